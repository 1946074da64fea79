// Draws curves against time as SVG, for a point's card and for the history.

import { limitsOf, timeTicks, valueAxis } from "./axes.js";

/** @import { Tick } from "./axes.js" */
/** @import { Declaration, Point, Span } from "./types.js" */

/**
 * @typedef {object} Trace
 * @property {Span[]} spans
 * @property {Pick<Declaration, "kind" | "labels"> & Partial<Point>} point
 * @property {number} colour It is drawn with the class `c0`, `c1` and so on.
 */

/** @typedef {{from: number, to: number, tone: string}} Band */

/**
 * @typedef {object} Chart
 * @property {Trace[]} traces They share one value axis.
 * @property {number} from
 * @property {number} to
 * @property {number} [left] The room for labels, where several charts must line up.
 * @property {Band[]} [bands] Times to shade, such as those of alarms.
 * @property {number[]} [marks] Times to flag, such as those of settings.
 */

/**
 * @typedef {object} Area Where the curves go, in pixels.
 * @property {number} left
 * @property {number} right
 * @property {number} bottom
 * @property {(time: number) => number} xOf
 */

// These are in pixels.
export const RIGHT_MARGIN = 2;
const TOP = 10;
const TIME_AXIS_HEIGHT = 20;
const TIME_LABEL_SPACING = 72;
const HALF_TIME_LABEL_WIDTH = 30;
const DIGIT_WIDTH = 6.6;
const LABEL_PADDING = 6;
const MIN_LABEL_WIDTH = 34;
const MIN_BAND_WIDTH = 2;
/** Moves a text's baseline so that the text is centred on a height. */
const HALF_TEXT_HEIGHT = 4;
/** A taller chart has room for more ticks. */
const MAX_SHORT_HEIGHT = 120;

const INTERVALS_IF_SHORT = 2;
const INTERVALS_IF_TALL = 4;

/**
 * @param {string} tag
 * @param {Record<string, string | number>} attributes
 * @param {string} [text]
 * @returns {SVGElement}
 */
export function svgElement(tag, attributes, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) {
    node.setAttribute(name, String(value));
  }
  node.textContent = text;
  return node;
}

/**
 * An empty chart.
 * @param {string} className
 * @param {string[]} pointNames What it will show, for screen readers.
 * @returns {SVGElement}
 */
export function chartElement(className, pointNames) {
  const label = `Plot of ${pointNames.join(", ")}`;
  return svgElement("svg", { class: className, role: "img", "aria-label": label });
}

/**
 * The room that the value labels of these traces need.
 * @param {Trace[]} traces
 * @returns {number}
 */
export function labelWidth(traces) {
  const { ticks } = valueAxis(traces, INTERVALS_IF_TALL);
  const widths = ticks.map(({ text }) => text.length * DIGIT_WIDTH + 2 * LABEL_PADDING);
  return Math.max(MIN_LABEL_WIDTH, ...widths);
}

/**
 * @param {number} value
 * @param {number} low
 * @param {number} high
 * @returns {number}
 */
export function clamp(value, low, high) {
  return Math.min(high, Math.max(low, value));
}

/**
 * A tenth of a pixel is enough, and keeps paths short.
 * @param {number} pixels
 * @returns {number}
 */
function toTenths(pixels) {
  return Math.round(pixels * 10) / 10;
}

/**
 * A trace as a path's data. A state or a setting holds until the next sample, so it is drawn in
 * steps. Nothing leads across a gap.
 * @param {Trace} trace
 * @param {(time: number) => number} xOf
 * @param {(value: number) => number} yOf
 * @returns {string}
 */
function tracePath({ spans, point }, xOf, yOf) {
  const isStepped = point.kind !== "float" || point.writable;
  let path = "";
  for (const { first, last, opening, closing, low, high, count, followsGap } of spans) {
    if (path === "" || followsGap) {
      // The line of no length shows a lone sample as a dot.
      path += `M${xOf(first)} ${yOf(opening)}h0`;
    } else if (isStepped) {
      path += `H${xOf(first)}V${yOf(opening)}`;
    } else {
      path += `L${xOf(first)} ${yOf(opening)}`;
    }
    if (count === 1) {
      continue;
    }

    const isMonotonic = low === Math.min(opening, closing) && high === Math.max(opening, closing);
    if (isMonotonic && !isStepped) {
      path += `L${xOf(last)} ${yOf(closing)}`;
    } else {
      // A vertical stroke through both extremes, so that no spike is lost.
      path += `V${yOf(low)}V${yOf(high)}V${yOf(closing)}H${xOf(last)}`;
    }
  }
  return path;
}

/**
 * @param {Tick} tick
 * @param {Area} area
 * @returns {SVGElement[]}
 */
function timeTickElements({ value, text }, { right, bottom, xOf }) {
  const x = xOf(value);
  const anchor = x > right - HALF_TIME_LABEL_WIDTH ? "end" : "middle";
  return [
    svgElement("path", { class: "grid", d: `M${x} ${TOP}V${bottom}` }),
    svgElement("text", { x, y: bottom + 15, "text-anchor": anchor }, text),
  ];
}

/**
 * @param {Band} band
 * @param {Area} area
 * @returns {SVGElement}
 */
function bandElement({ from, to, tone }, { bottom, xOf }) {
  const x = xOf(from);
  const width = Math.max(MIN_BAND_WIDTH, xOf(to) - x);
  return svgElement("rect", { class: `band ${tone}`, x, y: TOP, width, height: bottom - TOP });
}

/**
 * A vertical line with a triangle on top.
 * @param {number} time
 * @param {Area} area
 * @returns {SVGElement}
 */
function markElement(time, { bottom, xOf }) {
  return svgElement("path", { class: "mark", d: `M${xOf(time)} ${bottom}V${TOP}l-4 -8h8l-4 8` });
}

/**
 * All that depends on the value axis, from the back to the front.
 * @param {Trace[]} traces
 * @param {number[]} marks
 * @param {Area} area
 * @returns {SVGElement[]}
 */
function valueElements(traces, marks, area) {
  const { left, right, bottom, xOf } = area;
  const intervals = bottom > MAX_SHORT_HEIGHT ? INTERVALS_IF_TALL : INTERVALS_IF_SHORT;
  const { low, high, ticks } = valueAxis(traces, intervals);
  /** @param {number} value */
  const yOf = (value) => toTenths(bottom - ((value - low) / (high - low)) * (bottom - TOP));

  const elements = [];
  for (const { value, text } of ticks) {
    const y = yOf(value);
    const position = { x: left - LABEL_PADDING, y: y + HALF_TEXT_HEIGHT, "text-anchor": "end" };
    elements.push(svgElement("path", { class: "grid", d: `M${left} ${y}H${right}` }));
    elements.push(svgElement("text", position, text));
  }
  for (const time of marks) {
    elements.push(markElement(time, area));
  }
  for (const trace of traces) {
    const path = tracePath(trace, xOf, yOf);
    elements.push(svgElement("path", { class: `trace c${trace.colour}`, d: path }));
  }
  for (const { value, tone } of limitsOf(traces)) {
    if (value > low && value < high) {
      const y = yOf(value);
      const className = `limit ${tone}`;
      elements.push(svgElement("path", { class: className, d: `M${left} ${y}H${right}` }));
      elements.push(svgElement("text", { class: className, x: left + 4, y: y - 3 }, String(value)));
    }
  }
  return elements;
}

/**
 * @param {Area} area
 * @returns {SVGElement}
 */
function noValuesElement({ left, right, bottom }) {
  const x = (left + right) / 2;
  const y = (TOP + bottom) / 2 + HALF_TEXT_HEIGHT;
  return svgElement("text", { x, y, "text-anchor": "middle" }, "No values in this range");
}

/**
 * Replaces all that `svg` holds. It must be on the page, since its size is measured.
 * @param {SVGElement} svg
 * @param {Chart} chart
 */
export function drawChart(svg, chart) {
  const { traces, from, to, left = labelWidth(traces), bands = [], marks = [] } = chart;
  const right = svg.clientWidth;
  /** @type {Area} */
  const area = {
    left,
    right,
    bottom: svg.clientHeight - TIME_AXIS_HEIGHT,
    xOf(time) {
      const share = clamp((time - from) / (to - from), 0, 1);
      return toTenths(left + share * (right - RIGHT_MARGIN - left));
    },
  };

  const shading = bands.map((band) => bandElement(band, area));
  const intervals = Math.max(2, Math.floor((right - left) / TIME_LABEL_SPACING));
  const timeAxis = timeTicks(from, to, intervals).flatMap((tick) => timeTickElements(tick, area));
  const hasValues = traces.some((trace) => trace.spans.length > 0);
  const content = hasValues ? valueElements(traces, marks, area) : [noValuesElement(area)];
  svg.replaceChildren(...shading, ...timeAxis, ...content);
}
