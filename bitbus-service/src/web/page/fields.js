// Inputs for a point's new value, or a command's argument.

import { element } from "./dom.js";
import { findLabel } from "./format.js";

/** @import { Declaration, Value } from "./types.js" */

/**
 * @param {Declaration} declared
 * @returns {HTMLOptionElement[]} None, if its value is to be typed.
 */
function stateOptions({ kind, labels = [] }) {
  if (kind === "integer") {
    return labels.map(({ number, name }) => new Option(name, String(number)));
  }
  if (kind === "boolean") {
    const off = new Option(findLabel(labels, 0) ?? "off", "0");
    const on = new Option(findLabel(labels, 1) ?? "on", "1");
    return [off, on];
  }
  return [];
}

/**
 * What follows a field's title: its range, its bits or its unit.
 * @param {Declaration} declared
 * @returns {string}
 */
function hint({ kind, range, unit, labels = [] }) {
  if (range) {
    const [low, high] = range;
    return `, ${low} to ${high} ${unit}`.trimEnd();
  }
  if (kind === "bits" && labels.length > 0) {
    const names = labels.map((label) => label.name);
    return `, any of ${names.join(", ")}`;
  }
  return unit ? `, in ${unit}` : "";
}

/**
 * @param {Declaration} declared
 * @returns {HTMLInputElement | HTMLSelectElement}
 */
function emptyControl(declared) {
  const options = stateOptions(declared);
  if (options.length > 0) {
    // The first choice is empty, so that no state is set by a stray click.
    return element("select", "", new Option("", ""), ...options);
  }
  const textBox = element("input");
  textBox.autocomplete = "off";
  return textBox;
}

/**
 * @param {string} title
 * @param {Declaration} declared
 * @param {Value} initial
 * @returns {{label: HTMLLabelElement, control: HTMLInputElement | HTMLSelectElement}} The label
 *   contains the control.
 */
export function field(title, declared, initial = null) {
  const control = emptyControl(declared);
  control.required = declared.kind !== "text";
  if (typeof initial === "boolean") {
    control.value = initial ? "1" : "0";
  } else {
    control.value = String(initial ?? "");
  }

  const label = element("label", "", title + hint(declared), control);
  return { label, control };
}
