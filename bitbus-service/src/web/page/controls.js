// What sets a point: a switch, a list of states, a field or an interlock's reset button.

import { call } from "./api.js";
import { element, onSubmit, showOutcome } from "./dom.js";
import { field } from "./fields.js";
import { formatNumber, formatValue } from "./format.js";
import { lab, ownerKey, pointKey, stationLabel } from "./lab.js";

/** @import { Widget } from "./dom.js" */
/** @import { Point } from "./types.js" */

/** The value of an interlock that is not tripped. */
const ARMED = 0;

/**
 * @param {Point} point
 * @param {string | boolean} value
 * @returns {Promise<Point>} The point as the station holds it afterwards.
 */
async function write(point, value) {
  const path = `stations/${ownerKey(point)}/points/${encodeURIComponent(point.name)}`;
  /** @type {Point} */
  const held = await call("PUT", path, { value });

  // It is shown at once, since the next scan may be a long way off.
  const shown = lab.points.get(pointKey(point));
  if (shown) {
    shown.value = held.value;
    shown.label = held.label;
    shown.digits = held.digits;
  }
  return held;
}

/**
 * @param {Point} point
 * @param {HTMLElement} output
 * @returns {Widget<Point>}
 */
function resetForm(point, output) {
  const form = element("form", "fields", element("button", "primary", "Reset"));
  onSubmit(form, output, async () => {
    await write(point, "armed");
  });
  return {
    node: form,
    update({ value }) {
      form.hidden = value === ARMED;
    },
  };
}

/**
 * @param {Point} point
 * @param {HTMLElement} output
 * @returns {Widget<Point>}
 */
function valueForm(point, output) {
  const { label, control } = field("New value", point);
  control.ariaLabel = `New value for ${point.name}`;
  // The table hides the label, which tells the range.
  control.title = label.firstChild?.textContent ?? "";

  const form = element("form", "fields", label, element("button", "primary", "Set"));
  onSubmit(form, output, async () => {
    const held = await write(point, control.value);
    return `It now holds ${formatValue(held)} ${point.unit}`;
  });
  return { node: form };
}

/**
 * @param {Point} point
 * @param {HTMLElement} output
 * @returns {Widget<Point>}
 */
function writeForm(point, output) {
  return point.interlock ? resetForm(point, output) : valueForm(point, output);
}

/**
 * A switch shows what the station holds, and not what was asked for.
 * @param {Point} point
 * @param {HTMLElement} output
 * @returns {Widget<Point>}
 */
function toggleSwitch(point, output) {
  const button = element("button", "switch");
  button.role = "switch";
  button.ariaLabel = point.name;
  button.onclick = () => {
    const wanted = button.ariaChecked !== "true";
    const station = stationLabel(ownerKey(point));
    if (confirm(`Set ${point.name} of ${station} to ${formatNumber(point, Number(wanted))}?`)) {
      showOutcome(output, async () => {
        await write(point, wanted);
      });
    }
  };

  // While the state is unknown a click could mean either, so a list stands in for the switch.
  const fallback = writeForm(point, output).node;
  return {
    node: element("div", "", button, fallback),
    update({ value, quality }) {
      const isKnown = quality === "fresh";
      button.ariaChecked = String(value === true);
      button.hidden = !isKnown;
      fallback.hidden = isKnown;
    },
  };
}

/**
 * @param {Point} point
 * @returns {Widget<Point>} It is empty unless the point is writable.
 */
export function pointControl(point) {
  if (!point.writable) {
    return { node: element("div", "control") };
  }
  const output = element("output");
  const widget = point.kind === "boolean" ? toggleSwitch(point, output) : writeForm(point, output);
  return { node: element("div", "control", widget.node, output), update: widget.update };
}
