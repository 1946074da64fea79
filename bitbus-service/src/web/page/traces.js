// The last minutes of the points that have cards: from the history, and then from each scan.

import { fetchCurves } from "./api.js";
import { masterNow, pointKey } from "./lab.js";

/** @import { Point, Span } from "./types.js" */

/**
 * @typedef {object} RecentSamples
 * @property {Span[]} spans The oldest first.
 * @property {boolean} isBroken Samples are missing after the last span.
 */

export const WINDOW_MS = 300000;
const COLUMNS = 300;
/** Samples within this time of each other share a span. */
const SPAN_MS = WINDOW_MS / COLUMNS / 2;
/** The history is asked again this often, since a gap may have been filled. */
const REFRESH_MS = 20000;
/** The history is about a second behind, so only a longer silence can be an outage. */
const MIN_GAP_MS = 3000;
/** A silence of this many of a point's usual periods is a gap. */
const GAP_PERIODS = 2.5;

/**
 * By the keys of their points.
 * @type {Map<string, RecentSamples>}
 */
const traces = new Map();
/** The keys for which the history was last asked, a line each. */
let askedFor = "";
let askedAt = -Infinity;

/** Call it when events were missed, so that no line is drawn across the gap. */
export function breakTraces() {
  for (const trace of traces.values()) {
    trace.isBroken = true;
  }
  askedFor = "";
}

/** @param {Point} point */
export function addSample(point) {
  const trace = traces.get(pointKey(point));
  if (!trace) {
    return;
  }
  if (point.quality !== "fresh" || point.time === null) {
    trace.isBroken = true;
    return;
  }

  const time = Date.parse(point.time);
  const value = Number(point.value);
  const newest = trace.spans.at(-1);
  if (newest && time <= newest.last) {
    return;
  }
  if (newest && !trace.isBroken && time - newest.first < SPAN_MS) {
    newest.last = time;
    newest.closing = value;
    newest.low = Math.min(newest.low, value);
    newest.high = Math.max(newest.high, value);
    newest.count += 1;
  } else {
    trace.spans.push({
      first: time,
      last: time,
      opening: value,
      closing: value,
      low: value,
      high: value,
      count: 1,
      followsGap: trace.isBroken,
    });
  }
  trace.isBroken = false;

  while (trace.spans[0].last < time - WINDOW_MS) {
    trace.spans.shift();
  }
}

/**
 * @param {string} key
 * @returns {Span[]}
 */
export function spansOf(key) {
  return traces.get(key)?.spans ?? [];
}

/**
 * Replaces a trace's start with what the history has, and judges whether the two join up.
 * @param {RecentSamples} trace
 * @param {Span[]} stored It is not empty.
 */
function mergeStored(trace, stored) {
  const end = stored[stored.length - 1].last;
  const period = end - (stored.at(-2)?.last ?? -Infinity);
  const maxSilence = Math.max(MIN_GAP_MS, GAP_PERIODS * period);

  const later = trace.spans.filter((span) => span.first > end);
  if (later.length > 0) {
    later[0].followsGap = later[0].first - end > maxSilence;
  } else {
    trace.isBroken = masterNow() - end > maxSilence;
  }
  trace.spans = [...stored, ...later];
}

/**
 * Keeps traces for just these points.
 * @param {string[]} keys
 */
export async function keepTraces(keys) {
  const wanted = [...new Set(keys)].sort();
  const askingFor = wanted.join("\n");
  if (askingFor === askedFor && performance.now() - askedAt < REFRESH_MS) {
    return;
  }
  askedFor = askingFor;
  askedAt = performance.now();

  for (const key of traces.keys()) {
    if (!wanted.includes(key)) {
      traces.delete(key);
    }
  }
  for (const key of wanted) {
    if (!traces.has(key)) {
      traces.set(key, { spans: [], isBroken: false });
    }
  }

  // A master may keep no history. Its plots then begin empty.
  const range = { from: `${WINDOW_MS}ms`, width: String(COLUMNS) };
  const curves = await fetchCurves(wanted, range).catch(() => []);
  for (const curve of curves) {
    const trace = traces.get(pointKey(curve));
    const hasPresentUnit = curve.unit === curve.point?.unit;
    if (trace && hasPresentUnit && curve.spans.length > 0) {
      mergeStored(trace, curve.spans);
    }
  }
}
