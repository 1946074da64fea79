// The lints of the page and the browser tests. Prettier has the layout, and tsc the types.

import js from "@eslint/js";

/** These would let a station's name become markup. */
const MARKUP_PROPERTIES = ["innerHTML", "outerHTML", "insertAdjacentHTML"];

/** Compressed forms that no rule of ESLint's own finds. */
const COMPRESSED_FORMS = [
  {
    selector: "VariableDeclarator[id.type='ArrayPattern'][init.type='ArrayExpression']",
    message: "Give each name its own declaration.",
  },
  {
    selector: "AssignmentExpression[left.type='ArrayPattern']",
    message: "Assign one thing in each statement.",
  },
  {
    selector: ":not(ExpressionStatement, ForStatement) > AssignmentExpression",
    message: "Make an assignment a statement of its own.",
  },
  {
    selector: "CallExpression[callee.property.name='forEach']",
    message: "Use for…of, so that the effect shows.",
  },
  {
    selector: "CallExpression[callee.object.name='Object'][callee.property.name='assign']",
    message: "Assign each property by its name.",
  },
];

export default [
  js.configs.recommended,
  {
    rules: {
      // The type checker knows the browser's globals.
      "no-undef": "off",
      "no-restricted-properties": ["error", ...MARKUP_PROPERTIES.map((property) => ({ property }))],

      // These keep the code spelled out.
      "consistent-return": "error",
      curly: "error",
      eqeqeq: "error",
      "id-denylist": ["error", "it"],
      "id-length": ["error", { exceptions: ["x", "y"], properties: "never" }],
      "max-lines-per-function": ["error", 60],
      "no-nested-ternary": "error",
      "no-restricted-syntax": ["error", ...COMPRESSED_FORMS],
      "no-sequences": ["error", { allowInParentheses: false }],
      "no-shadow": "error",
      "no-unused-expressions": "error",
      "no-void": "error",
      "one-var": ["error", "never"],
      "prefer-const": "error",
    },
  },
];
