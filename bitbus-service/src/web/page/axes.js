// Chooses the range and the ticks of a chart's axes. It touches no element.

import { formatMilliseconds, formatNumber } from "./format.js";

/** @import { Trace } from "./chart.js" */
/** @import { Span } from "./types.js" */
/** @typedef {{low: number, high: number}} Range */
/** @typedef {{value: number, text: string}} Tick */
/** @typedef {Range & {ticks: Tick[]}} ValueAxis */

const SECOND = 1000;
const MINUTE = 60 * SECOND;
const HOUR = 60 * MINUTE;
const DAY = 24 * HOUR;
const TIME_STEPS = [
  ...[1, 5, 20, 100, 500],
  ...[1, 2, 5, 10, 30].map((seconds) => seconds * SECOND),
  ...[1, 2, 5, 10, 30].map((minutes) => minutes * MINUTE),
  ...[1, 2, 3, 6, 12].map((hours) => hours * HOUR),
  ...[1, 2, 7, 14, 30, 91, 365].map((days) => days * DAY),
];

/** The room above the highest state and below the lowest. */
const STATE_MARGIN = 0.15;
const MAX_STATE_NAME = 12;
/** The room above and below the values, as a share of their range. */
const VALUE_MARGIN = 1 / 14;
/** A limit that is further from the values than this many times their range would flatten them. */
const LIMIT_REACH = 4;
/** Fewer than a float has, which hides the error of multiplying by a step such as 0.1. */
const TICK_DIGITS = 14;

/**
 * @param {Span[]} spans
 * @returns {Range}
 */
export function rangeOf(spans) {
  let low = Infinity;
  let high = -Infinity;
  for (const span of spans) {
    low = Math.min(low, span.low);
    high = Math.max(high, span.high);
  }
  return { low, high };
}

/**
 * The limits of the traces' warnings and alarms. A value is there only once.
 * @param {Trace[]} traces
 * @returns {{value: number, tone: string}[]}
 */
export function limitsOf(traces) {
  /** @type {Map<number | undefined, string>} */
  const tones = new Map();
  for (const { point } of traces) {
    tones.set(point.warning_low, "warn");
    tones.set(point.warning_high, "warn");
    tones.set(point.low, "bad");
    tones.set(point.high, "bad");
  }

  const limits = [];
  for (const [value, tone] of tones) {
    if (value !== undefined) {
      limits.push({ value, tone });
    }
  }
  return limits;
}

/**
 * An axis whose ticks are the names of states.
 * @param {Trace["point"]} point
 * @param {Range} range
 * @param {number} intervals
 * @returns {ValueAxis}
 */
function stateAxis(point, { low, high }, intervals) {
  const labelled = (point.labels ?? []).map((label) => label.number);
  const inRange = labelled.filter((state) => state >= low && state <= high);
  const states = point.kind === "boolean" ? [0, 1] : inRange;

  const stride = Math.ceil(states.length / (intervals + 1));
  const ticks = [];
  for (let index = 0; index < states.length; index += stride) {
    const value = states[index];
    ticks.push({ value, text: formatNumber(point, value).slice(0, MAX_STATE_NAME) });
  }
  return {
    low: Math.min(low, ...states) - STATE_MARGIN,
    high: Math.max(high, ...states) + STATE_MARGIN,
    ticks,
  };
}

/**
 * What stands in for the range of a curve that is flat at this value.
 * @param {number} value
 * @returns {number}
 */
function flatRange(value) {
  return Math.abs(value) / 20 || 1;
}

/**
 * Widens the values' range to hold the limits that are near it, and a margin.
 * @param {Range} values
 * @param {Trace[]} traces
 * @returns {Range}
 */
function widen(values, traces) {
  const reach = LIMIT_REACH * (values.high - values.low || flatRange(values.high));
  const limits = limitsOf(traces).map((limit) => limit.value);
  const near = limits.filter((limit) => limit > values.low - reach && limit < values.high + reach);

  const low = Math.min(values.low, ...near);
  const high = Math.max(values.high, ...near);
  const margin = (high - low) * VALUE_MARGIN || flatRange(high);
  return { low: low - margin, high: high + margin };
}

/**
 * A round step that divides `length` into about `intervals` parts.
 * @param {number} length
 * @param {number} intervals
 * @returns {number}
 */
function roundStep(length, intervals) {
  const powerOfTen = 10 ** Math.floor(Math.log10(length / intervals));
  const steps = [1, 2, 5, 10].map((factor) => factor * powerOfTen);
  return steps.find((step) => length / step <= intervals + 1) ?? powerOfTen;
}

/**
 * The values that a chart spans, and those that it labels.
 * @param {Trace[]} traces The first decides what kind of axis it is.
 * @param {number} intervals About how many there should be between its ticks.
 * @returns {ValueAxis}
 */
export function valueAxis(traces, intervals) {
  const values = rangeOf(traces.flatMap((trace) => trace.spans));
  const [{ point }] = traces;
  if (point.kind === "boolean" || (point.kind === "integer" && point.labels)) {
    return stateAxis(point, values, intervals);
  }

  const { low, high } = widen(values, traces);
  const minStep = point.kind === "float" ? 0 : 1;
  const step = Math.max(minStep, roundStep(high - low, intervals));
  const ticks = [];
  for (let index = 0; index < intervals + 2; index += 1) {
    const value = (Math.ceil(low / step) + index) * step;
    if (value <= high) {
      ticks.push({ value, text: String(Number(value.toPrecision(TICK_DIGITS))) });
    }
  }
  return { low, high, ticks };
}

/**
 * As much of a time as tells it from the ticks beside it. Midnight is shown as its day.
 * @param {number} time
 * @param {number} step
 * @returns {string}
 */
function timeTickText(time, step) {
  const date = new Date(time);
  const clockPattern = step < MINUTE ? "hh:mm:ss" : "hh:mm";
  const clock = date.toTimeString().slice(0, clockPattern.length);
  if (step < SECOND) {
    return clock + formatMilliseconds(time);
  }
  if (step < DAY && clock !== "00:00") {
    return clock;
  }
  const year = step > 14 * DAY ? "2-digit" : undefined;
  return date.toLocaleDateString([], { day: "numeric", month: "short", year });
}

/**
 * Times that are round in this computer's zone.
 * @param {number} from
 * @param {number} to
 * @param {number} intervals At most how many there may be between them.
 * @returns {Tick[]}
 */
export function timeTicks(from, to, intervals) {
  const length = to - from;
  const step =
    TIME_STEPS.find((candidate) => length / candidate <= intervals) ?? length / intervals;
  const zoneOffset = new Date(to).getTimezoneOffset() * MINUTE;

  const ticks = [];
  for (let index = 0; index <= intervals; index += 1) {
    const time = (Math.ceil((from - zoneOffset) / step) + index) * step + zoneOffset;
    if (time <= to) {
      ticks.push({ value: time, text: timeTickText(time, step) });
    }
  }
  return ticks;
}
