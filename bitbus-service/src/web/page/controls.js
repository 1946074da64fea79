// What sets a point: a switch, a list of states or a field.

import { call } from "./api.js";
import { element, onSubmit, report } from "./dom.js";
import { field } from "./fields.js";
import { lab, label, owner, pointKey } from "./lab.js";
import { named, shown } from "./values.js";

/** @import { Point } from "./api.js" */

/** @param {Point} point @param {string | boolean} value @returns {Promise<Point>} */
async function write(point, value) {
  /** @type {Point} */
  const held = await call(
    "PUT",
    `stations/${owner(point)}/points/${encodeURIComponent(point.name)}`,
    { value },
  );
  // The next scan may be a long way off.
  Object.assign(lab.points.get(pointKey(point)) ?? {}, {
    value: held.value,
    label: held.label,
    digits: held.digits,
  });
  return held;
}

/** It shows what the station holds, and not what was asked for. @param {Point} point @param {HTMLElement} result @returns {[HTMLElement, (point: Point) => void]} */
function toggle(point, result) {
  const button = Object.assign(element("button", "switch"), {
    role: "switch",
    ariaLabel: point.name,
  });
  button.onclick = () => {
    const wanted = button.ariaChecked !== "true";
    if (confirm(`Set ${point.name} of ${label(owner(point))} to ${named(point, Number(wanted))}?`))
      report(result, () => write(point, wanted).then(() => ""));
  };
  // While its state is unknown, there is no telling what a click would mean.
  const [list] = form(point, result);
  return [
    element("div", "", button, list),
    ({ value, quality }) => {
      button.ariaChecked = String(value === true);
      [button.hidden, list.hidden] = [quality !== "fresh", quality === "fresh"];
    },
  ];
}

/** @param {Point} point @param {HTMLElement} result @returns {[HTMLElement, (point: Point) => void]} */
function form(point, result) {
  const [title, control] = field("New value", point);
  control.ariaLabel = `New value for ${point.name}`;
  control.title = title.firstChild?.textContent ?? "";
  const made = element(
    "form",
    "fields",
    ...(point.interlock ? [] : [title]),
    element("button", "primary", point.interlock ? "Reset" : "Set"),
  );
  onSubmit(made, result, async () => {
    const held = await write(point, point.interlock ? "armed" : control.value);
    return point.interlock ? "" : `It now holds ${shown(held)} ${point.unit}`;
  });
  return [made, ({ interlock, value }) => void (interlock && (made.hidden = value === 0))];
}

/** @param {Point} point @returns {[HTMLElement, (point: Point) => void]} */
export function control(point) {
  if (!point.writable) return [element("div", "control"), () => {}];
  const result = element("output");
  const [made, update] = (point.kind === "boolean" ? toggle : form)(point, result);
  return [element("div", "control", made, result), update];
}
