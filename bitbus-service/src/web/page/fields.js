// Inputs for a point's new value, or a command's argument.

import { element } from "./dom.js";

/** @import { Declaration } from "./api.js" */

/** The choices of a state, as their values and names. @param {Declaration} declared @returns {[string, string][]} */
function choices({ kind, labels = [] }) {
  if (kind === "integer") return labels.map(({ number, name }) => [String(number), name]);
  if (kind !== "boolean") return [];
  return ["off", "on"].map((word, state) => [
    String(state),
    labels.find(({ number }) => number === state)?.name ?? word,
  ]);
}

/** @param {Declaration} declared @returns {string} */
function hint({ kind, range, unit, labels = [] }) {
  if (range) return `, ${range[0]} to ${range[1]} ${unit}`.trimEnd();
  if (kind === "bits" && labels.length)
    return `, any of ${labels.map(({ name }) => name).join(", ")}`;
  return unit ? `, in ${unit}` : "";
}

/**
 * A choice begins empty unless it has a default, so that no state is set by a stray click.
 * @param {string} title @param {Declaration} declared @param {number | boolean | string | null} initial
 * @returns {[HTMLLabelElement, HTMLInputElement | HTMLSelectElement]}
 */
export function field(title, declared, initial = null) {
  const options = choices(declared);
  const control = options.length
    ? element("select")
    : Object.assign(element("input"), { autocomplete: "off" });
  if (options.length)
    control.append(...[["", ""], ...options].map(([value, name]) => new Option(name, value)));
  control.value =
    initial === null ? "" : String(typeof initial === "boolean" ? Number(initial) : initial);
  control.required = declared.kind !== "text";
  return [element("label", "", title + hint(declared), control), control];
}
