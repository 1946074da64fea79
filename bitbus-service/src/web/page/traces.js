// The last minutes of the points that have cards: from the history, and then from each scan.

import { call } from "./api.js";
import { now, pointKey } from "./lab.js";

/** @import { Curve, Point } from "./api.js" */
/** @import { Span } from "./chart.js" */

export const WINDOW_MS = 300000;
const COLUMNS = 300;
/** A gap may have been filled since. */
const REFRESH_MS = 20000;

/** @type {Map<string, {spans: Span[], isBroken: boolean}>} */
const traces = new Map();
let askedFor = "";
let askedAt = -Infinity;

/** Whatever came while the page heard nothing is missing, so no line leads on from here. */
export function breakTraces() {
  traces.forEach((trace) => (trace.isBroken = true));
  askedFor = "";
}

/** @param {Point} point */
export function addSample(point) {
  const trace = traces.get(pointKey(point));
  if (!trace) return;
  if (point.quality !== "fresh" || point.time === null) return void (trace.isBroken = true);
  const [time, value, last] = [Date.parse(point.time), Number(point.value), trace.spans.at(-1)];
  if (last && time <= last[1]) return;
  if (last && !trace.isBroken && time - last[0] < WINDOW_MS / COLUMNS / 2) {
    trace.spans[trace.spans.length - 1] = [
      last[0],
      time,
      last[2],
      value,
      Math.min(last[4], value),
      Math.max(last[5], value),
      last[6] + 1,
      last[7],
    ];
  } else {
    trace.spans.push([time, time, value, value, value, value, 1, Number(trace.isBroken)]);
  }
  trace.isBroken = false;
  while (trace.spans[0][1] < time - WINDOW_MS) trace.spans.shift();
}

/** @param {string} key @returns {Span[]} */
export function spansOf(key) {
  return traces.get(key)?.spans ?? [];
}

/** Keeps traces for just these points. @param {string[]} keys */
export async function trace(keys) {
  const query = String(
    new URLSearchParams([...new Set(keys)].sort().map((key) => ["series", key])),
  );
  if (query === askedFor && performance.now() - askedAt < REFRESH_MS) return;
  [askedFor, askedAt] = [query, performance.now()];
  [...traces.keys()].filter((key) => !keys.includes(key)).forEach((key) => traces.delete(key));
  keys
    .filter((key) => !traces.has(key))
    .forEach((key) => traces.set(key, { spans: [], isBroken: false }));
  /** @type {Curve[]} */
  const curves = query
    ? await call("GET", `history/curves?${query}&from=${WINDOW_MS}ms&width=${COLUMNS}`).catch(
        () => [],
      )
    : [];
  for (const curve of curves.filter(
    ({ spans, unit, point }) => spans.length > 0 && unit === point?.unit,
  )) {
    const [kept, end] = [traces.get(pointKey(curve)), curve.spans[curve.spans.length - 1][1]];
    if (!kept) continue;
    const later = kept.spans.filter(([first]) => first > end);
    // The history is about a second behind, so a longer silence may be an outage.
    const pace = curve.spans.length > 1 ? end - curve.spans[curve.spans.length - 2][1] : Infinity;
    if (later.length) later[0][7] = Number(later[0][0] - end > Math.max(3000, 2.5 * pace));
    else kept.isBroken = now() - end > Math.max(3000, 2.5 * pace);
    kept.spans = [...curve.spans, ...later];
  }
}
