// Draws curves against time, for a point's card and for the history.

import { named } from "./values.js";

/** @import { Declaration, Point } from "./api.js" */
/** @typedef {[first: number, last: number, opening: number, closing: number, low: number, high: number, count: number, followsGap: number]} Span */
/** @typedef {{spans: Span[], point: Pick<Declaration, "kind" | "labels"> & Partial<Point>, colour: number}} Trace */
/** @typedef {{from: number, to: number, tone: string}} Band */
/** @typedef {{traces: Trace[], from: number, to: number, left?: number, bands?: Band[], marks?: number[]}} Chart */

const TOP = 10;
const AXIS_HEIGHT = 20;
const DIGIT_WIDTH = 6.6;
const SECOND = 1000;
const DAY = 86400 * SECOND;
const TIME_STEPS = [
  0.001, 0.005, 0.02, 0.1, 0.5, 1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 10800, 21600,
  43200,
]
  .map((it) => it * SECOND)
  .concat([1, 2, 7, 14, 30, 91, 365].map((it) => it * DAY));

/** @param {string} tag @param {Record<string, string | number>} attributes @param {string} [text] @returns {SVGElement} */
export function shape(tag, attributes, text = "") {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  Object.entries(attributes).forEach(([name, value]) => made.setAttribute(name, String(value)));
  made.textContent = text;
  return made;
}

/** @param {Trace[]} traces @returns {[value: number, tone: string][]} */
function limitsOf(traces) {
  /** @type {[number | undefined, string][]} */
  const all = traces.flatMap(({ point }) => [
    [point.warning_low, "warn"],
    [point.warning_high, "warn"],
    [point.low, "bad"],
    [point.high, "bad"],
  ]);
  return [...new Map(all)].flatMap(([value, tone]) => (value === undefined ? [] : [[value, tone]]));
}

/** The values that a plot spans, and those that it labels. @param {Trace[]} traces @param {number} count */
function valueAxis(traces, count) {
  const spans = traces.flatMap((trace) => trace.spans);
  let [low, high] = spans.reduce(
    ([low, high], span) => [Math.min(low, span[4]), Math.max(high, span[5])],
    [Infinity, -Infinity],
  );
  const { point } = traces[0];
  if (point.kind === "boolean" || (point.kind === "integer" && point.labels)) {
    const states =
      point.kind === "boolean"
        ? [0, 1]
        : (point.labels ?? []).map(({ number }) => number).filter((it) => it >= low && it <= high);
    const ticks = states.filter((_, index) => index % Math.ceil(states.length / (count + 1)) === 0);
    return {
      low: Math.min(low, ...states) - 0.15,
      high: Math.max(high, ...states) + 0.15,
      ticks: ticks.map((value) => ({ value, text: named(point, value).slice(0, 12) })),
    };
  }
  // A limit is shown unless it is so far off that it would flatten the curve.
  const reach = 4 * (high - low || Math.abs(high) / 20 || 1);
  const near = limitsOf(traces)
    .map(([value]) => value)
    .filter((value) => value > low - reach && value < high + reach);
  [low, high] = [Math.min(low, ...near), Math.max(high, ...near)];
  const margin = (high - low) / 14 || Math.abs(high) / 20 || 1;
  [low, high] = [low - margin, high + margin];
  const power = 10 ** Math.floor(Math.log10((high - low) / count));
  const step = Math.max(
    point.kind === "float" ? 0 : 1,
    [1, 2, 5, 10].map((it) => it * power).find((it) => (high - low) / it <= count + 1) ?? power,
  );
  const values = Array.from(
    { length: count + 2 },
    (_, index) => (Math.ceil(low / step) + index) * step,
  ).filter((value) => value <= high);
  return {
    low,
    high,
    ticks: values.map((value) => ({ value, text: String(Number(value.toPrecision(14))) })),
  };
}

/** The room that the labels of these traces need. @param {Trace[]} traces @returns {number} */
export function labelWidth(traces) {
  return Math.max(
    34,
    ...valueAxis(traces, 4).ticks.map(({ text }) => text.length * DIGIT_WIDTH + 12),
  );
}

/** Round times, in this computer's zone. @param {number} from @param {number} to @param {number} count */
function timeTicks(from, to, count) {
  const step = TIME_STEPS.find((it) => (to - from) / it <= count) ?? (to - from) / count;
  const zone = new Date(to).getTimezoneOffset() * 60 * SECOND;
  const times = Array.from(
    { length: count + 1 },
    (_, index) => (Math.ceil((from - zone) / step) + index) * step + zone,
  );
  return times
    .filter((time) => time <= to)
    .map((time) => {
      const date = new Date(time);
      const day = date.toLocaleDateString([], {
        day: "numeric",
        month: "short",
        ...(step > 14 * DAY && { year: "2-digit" }),
      });
      const clock =
        date.toTimeString().slice(0, step < 60 * SECOND ? 8 : 5) +
        (step < SECOND ? date.toISOString().slice(19, 23) : "");
      return { time, text: step >= DAY || clock === "00:00" ? day : clock };
    });
}

/** A state holds until the next sample, and nothing leads across a gap. @param {Trace} trace @param {(time: number) => string} x @param {(value: number) => string} y */
function path({ spans, point }, x, y) {
  const isStepped = point.kind !== "float" || point.writable;
  return spans
    .map(([first, last, opening, closing, low, high, count, followsGap], index) => {
      const start =
        index === 0 || followsGap
          ? `M${x(first)} ${y(opening)}h0`
          : isStepped
            ? `H${x(first)}V${y(opening)}`
            : `L${x(first)} ${y(opening)}`;
      if (count === 1) return start;
      const isMonotonic = low === Math.min(opening, closing) && high === Math.max(opening, closing);
      return isMonotonic && !isStepped
        ? `${start}L${x(last)} ${y(closing)}`
        : `${start}V${y(low)}V${y(high)}V${y(closing)}H${x(last)}`;
    })
    .join("");
}

/** @param {SVGElement} svg @param {Chart} chart */
export function draw(svg, { traces, from, to, left = labelWidth(traces), bands = [], marks = [] }) {
  const [width, bottom] = [svg.clientWidth, svg.clientHeight - AXIS_HEIGHT];
  const across = (/** @type {number} */ time) =>
    left + Math.min(1, Math.max(0, (time - from) / (to - from))) * (width - 2 - left);
  const x = (/** @type {number} */ time) => across(time).toFixed(1);
  const times = timeTicks(from, to, Math.max(2, Math.floor((width - left) / 72))).flatMap(
    ({ time, text }) => [
      shape("path", { class: "grid", d: `M${x(time)} ${TOP}V${bottom}` }),
      shape(
        "text",
        { x: x(time), y: bottom + 15, "text-anchor": across(time) > width - 30 ? "end" : "middle" },
        text,
      ),
    ],
  );
  const shading = bands.map((band) =>
    shape("rect", {
      class: `band ${band.tone}`,
      x: x(band.from),
      y: TOP,
      width: Math.max(2, across(band.to) - across(band.from)),
      height: bottom - TOP,
    }),
  );
  const flags = marks.map((time) =>
    shape("path", { class: "mark", d: `M${x(time)} ${bottom}V${TOP}l-4 -8h8l-4 8` }),
  );
  if (traces.every(({ spans }) => spans.length === 0)) {
    return svg.replaceChildren(
      ...shading,
      ...times,
      shape(
        "text",
        { x: (left + width) / 2, y: (TOP + bottom) / 2 + 4, "text-anchor": "middle" },
        "No values in this range",
      ),
    );
  }
  const { low, high, ticks } = valueAxis(traces, bottom > 120 ? 4 : 2);
  const height = (/** @type {number} */ value) =>
    bottom - ((value - low) / (high - low)) * (bottom - TOP);
  const y = (/** @type {number} */ value) => height(value).toFixed(1);
  const limits = limitsOf(traces).filter(([value]) => value > low && value < high);
  const levels = ticks.flatMap(({ value, text }) => [
    shape("path", { class: "grid", d: `M${left} ${y(value)}H${width}` }),
    shape("text", { x: left - 6, y: height(value) + 4, "text-anchor": "end" }, text),
  ]);
  const lines = limits.flatMap(([value, tone]) => [
    shape("path", { class: `limit ${tone}`, d: `M${left} ${y(value)}H${width}` }),
    shape("text", { class: `limit ${tone}`, x: left + 4, y: height(value) - 3 }, String(value)),
  ]);
  const curves = traces.map((trace) =>
    shape("path", { class: `trace c${trace.colour}`, d: path(trace, x, y) }),
  );
  svg.replaceChildren(...shading, ...times, ...levels, ...flags, ...curves, ...lines);
}
