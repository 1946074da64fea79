// Builds and updates elements. All text goes in as text nodes, so that no name can become markup.

import { messageOf } from "./api.js";

/**
 * An element that is made once, and a function that brings it up to date.
 * @template Item
 * @typedef {{node: HTMLElement, update?: (item: Item) => void}} Widget
 */

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {string} className
 * @param {(Node | string)[]} children
 * @returns {HTMLElementTagNameMap[Tag]}
 */
export function element(tag, className = "", ...children) {
  const node = document.createElement(tag);
  node.className = className;
  node.append(...children);
  return node;
}

/**
 * @param {string} href
 * @param {string} text
 * @returns {HTMLAnchorElement}
 */
export function link(href, text) {
  const anchor = element("a", "", text);
  anchor.href = href;
  return anchor;
}

/**
 * @param {string} id
 * @returns {HTMLElement}
 */
export function byId(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

/**
 * An element with a value: an input, a select or a button.
 * @param {string} id
 * @returns {HTMLInputElement}
 */
export function input(id) {
  return /** @type {HTMLInputElement} */ (byId(id));
}

/**
 * Leaves unchanged text alone, so that selections stay and screen readers do not repeat it.
 * @param {Element} target
 * @param {string} text
 * @param {string} [className]
 */
export function setText(target, text, className = target.className) {
  if (target.textContent !== text) {
    target.textContent = text;
  }
  if (target.className !== className) {
    target.className = className;
  }
}

/**
 * @param {HTMLElement} parent
 * @returns {boolean}
 */
function isBeingTypedIn(parent) {
  const focused = document.activeElement;
  if (!focused || !parent.contains(focused)) {
    return false;
  }
  return focused.matches("input:not([type=checkbox]), select");
}

/**
 * A list whose rows are made once and then updated, so that focus and typing survive.
 * @template Item
 * @param {HTMLElement} parent
 * @param {(item: Item) => string} keyOf
 * @param {(item: Item) => Widget<Item>} makeRow
 * @returns {(items: Item[]) => void} Makes the list show these items, in this order.
 */
export function keyedList(parent, keyOf, makeRow) {
  /** @type {Map<string, Widget<Item>>} */
  const rows = new Map();

  return (items) => {
    const wantedKeys = new Set(items.map(keyOf));
    for (const [key, row] of rows) {
      if (!wantedKeys.has(key)) {
        rows.delete(key);
        row.node.remove();
      }
    }

    // Moving a row would take the focus from what is being typed in it.
    const mayMoveRows = !isBeingTypedIn(parent);
    for (const [index, item] of items.entries()) {
      const key = keyOf(item);
      const row = rows.get(key) ?? makeRow(item);
      rows.set(key, row);

      const occupant = parent.children[index] ?? null;
      if (occupant !== row.node && (mayMoveRows || !row.node.isConnected)) {
        parent.insertBefore(row.node, occupant);
      }
      row.update?.(item);
    }
  };
}

/**
 * Runs `work`, and shows in `output` the text that it returns or the error that it throws.
 * @param {HTMLElement} output
 * @param {() => Promise<string | void>} work
 */
export async function showOutcome(output, work) {
  setText(output, "", "");
  try {
    const text = (await work()) ?? "";
    setText(output, text, text ? "good" : "");
  } catch (error) {
    setText(output, messageOf(error), "bad");
  }
}

/**
 * Runs `work` when the form is submitted, never twice at once, and shows its outcome.
 * @param {HTMLElement} form
 * @param {HTMLElement} output
 * @param {() => Promise<string | void>} work
 */
export function onSubmit(form, output, work) {
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    if (form.ariaBusy === "true") {
      return;
    }
    form.ariaBusy = "true";
    await showOutcome(output, work);
    form.ariaBusy = "false";
  });
}
