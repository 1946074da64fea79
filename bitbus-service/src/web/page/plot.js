import { rounded } from "./dom.js";

export const WINDOW_SECONDS = 120;
const HEIGHT = 96;
const TOP = 8;
const BOTTOM = HEIGHT - 20;
const LEAST_MARGIN = 44;
const DIGIT_WIDTH = 7;

/** @typedef {[time: number, value: number | null]} Sample */

/** @param {string} tag @param {Record<string, string | number>} attributes @param {string} [text] @returns {SVGElement} */
export function shape(tag, attributes, text = "") {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  Object.entries(attributes).forEach(([name, value]) => made.setAttribute(name, String(value)));
  made.textContent = text;
  return made;
}

/**
 * Draws the last two minutes, or less if there is less. A null breaks the line.
 * @param {SVGElement} svg @param {Sample[]} samples @param {number[]} limits @param {number} now
 */
export function draw(svg, samples, limits, now) {
  const width = svg.clientWidth;
  const values = [...samples.flatMap(([, value]) => value ?? []), ...limits];
  if (values.length === 0) return svg.replaceChildren();
  const [lowest, highest] = [values.reduce((a, b) => Math.min(a, b)), values.reduce((a, b) => Math.max(a, b))];
  const label = (/** @type {number} */ value) => (Math.abs(value) < 1e7 ? rounded(value, 4) : value.toExponential(3));
  const left = Math.max(LEAST_MARGIN, ...[lowest, highest, ...limits].map((value) => label(value).length * DIGIT_WIDTH + 6));
  const seconds = [30, 60].find((span) => (samples[0]?.[0] ?? now) > now - span * 1000) ?? WINDOW_SECONDS;
  /** @param {number} time */
  const x = (time) => Math.max(left, width - 2 - ((now - time) / (seconds * 1000)) * (width - 2 - left));
  /** @param {number} value */
  const y = (value) => (highest === lowest ? (TOP + BOTTOM) / 2 : BOTTOM - ((value - lowest) / (highest - lowest)) * (BOTTOM - TOP));

  const isClear = (/** @type {number} */ value) => limits.every((limit) => Math.abs(y(limit) - y(value)) > 11);
  const levels = [...new Set([lowest, highest].filter(isClear)), ...limits].flatMap((value) => {
    const kind = limits.includes(value) ? "limit" : "grid";
    return [
      shape("path", { class: kind, d: `M${left} ${y(value)}H${width}` }),
      shape("text", { class: kind === "limit" ? kind : "", x: left - 5, y: y(value) + 4, "text-anchor": "end" }, label(value)),
    ];
  });
  const steps = samples.map(([time, value], index) => {
    if (value === null) return "";
    const place = `${Math.min(x(time), width).toFixed(1)} ${y(value).toFixed(1)}`;
    return (samples[index - 1]?.[1] ?? null) === null ? `M${place}h0` : `L${place}`;
  });
  svg.replaceChildren(
    ...levels,
    shape("path", { class: "trace", d: steps.join("") }),
    shape("text", { x: left, y: HEIGHT - 3 }, `${seconds} s ago`),
    shape("text", { x: width, y: HEIGHT - 3, "text-anchor": "end" }, "now"),
  );
}
