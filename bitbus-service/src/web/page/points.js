// The chosen station's points: values, plots and set-points.

import { call, stationKey } from "./api.js";
import { byId, element, keyedList, onSubmit, rounded, setText, timeOfDay } from "./dom.js";
import { WINDOW_SECONDS, draw, shape } from "./plot.js";

/** @import { Alarm, Point } from "./api.js" */
/** @import { Sample } from "./plot.js" */

const MOST_SAMPLES = 12000;

/** @type {Map<string, Sample[]>} */
const traces = new Map();
let traced = "";

/** @param {Point | Alarm} point @returns {string} */
export function pointKey(point) {
  return `${stationKey(point.line, point.station)}/${point.name}`;
}

/** Plots are kept for one station, and begin with what the history has. @param {string} station */
export async function startPlots(station) {
  traces.clear();
  traced = station;
  /** @type {Point[]} */
  const rows = await call("GET", `history?station=${station}&from=${WINDOW_SECONDS}s`).catch(() => []);
  if (traced !== station) return;
  const live = new Map(traces);
  traces.clear();
  rows.forEach(addSample);
  for (const [key, samples] of live) {
    const earlier = (traces.get(key) ?? []).filter(([time]) => time < (samples[0]?.[0] ?? Infinity));
    traces.set(key, [...earlier, ...samples]);
  }
}

/** @param {Point} point */
export function addSample(point) {
  if (stationKey(point.line, point.station) !== traced || point.time === null) return;
  const samples = traces.get(pointKey(point)) ?? [];
  const time = Date.parse(point.time);
  samples.push([time, point.quality === "fresh" ? Number(point.split?.[1] ?? point.value) : null]);
  while (samples.length > MOST_SAMPLES || samples[0][0] < time - WINDOW_SECONDS * 1000) samples.shift();
  traces.set(pointKey(point), samples);
}

/** @param {number} bits @returns {string} */
function hex(bits) {
  return `0x${bits.toString(16).padStart(4, "0")}`;
}

/** @param {Point} point @returns {string} */
function shown({ kind, value }) {
  if (value === null) return "–";
  if (typeof value === "boolean") return value ? "on" : "off";
  return kind === "bits" ? hex(value) : rounded(value);
}

/** @param {Point} point @returns {string} */
function details(point) {
  if (point.quality !== "fresh") return point.reason ?? (point.time ? `last read at ${timeOfDay(point.time)}` : "not read yet");
  return [
    point.peaks && `peaks ${rounded(point.peaks[0], 4)} to ${rounded(point.peaks[1], 4)}`,
    point.smoothed !== undefined && `smoothed ${rounded(point.smoothed, 4)}`,
    point.split && `flags ${hex(point.split[0])}, value ${point.split[1]}`,
    point.ever_set !== undefined && `ever set ${hex(point.ever_set)}`,
  ].filter(Boolean).join(" · ");
}

/** @param {Point} point @returns {HTMLElement[]} */
function setPointForm(point) {
  const field = Object.assign(element("input"), { required: true, autocomplete: "off" });
  field.ariaLabel = `New value for ${point.name}`;
  const hint = point.range ? `New value, ${point.range[0]} to ${point.range[1]}` : point.kind === "boolean" ? "New value, on or off" : "New value";
  const form = element("form", "fields", element("label", "", hint, field), element("button", "primary", "Set"));
  const result = element("output");
  onSubmit(form, result, async () => {
    const path = `stations/${stationKey(point.line, point.station)}/points/${encodeURIComponent(point.name)}`;
    return `It now holds ${shown(await call("PUT", path, { value: field.value }))} ${point.unit}`;
  });
  return [form, result];
}

/** @type {(items: {point: Point, alarms: Alarm[], now: number}[]) => void} */
export const showPoints = keyedList(
  byId("points"),
  ({ point }) => JSON.stringify([pointKey(point), point.kind, point.unit, point.writable, point.range]),
  ({ point }) => {
    const [badge, value, note] = [element("span", "badge"), element("span"), element("p", "muted")];
    const svg = shape("svg", { role: "img", "aria-label": `Plot of ${point.name}` });
    const heading = element("div", "heading", element("h3", "", point.name), badge);
    const card = element("article", "", heading, element("p", "value", value, element("small", "", point.unit)), svg, note);
    if (point.writable) card.append(...setPointForm(point));
    return [card, ({ point, alarms, now }) => {
      const isOld = point.quality !== "fresh";
      card.className = `panel point${isOld ? " old" : ""}${alarms.length ? " alarmed" : ""}`;
      setText(badge, isOld ? point.quality : alarms.map(({ kind }) => `${kind} alarm`).join(", "), `badge ${isOld ? "warn" : "bad"}`);
      setText(value, shown(point));
      setText(note, details(point));
      draw(svg, traces.get(pointKey(point)) ?? [], [point.low, point.high].flatMap((limit) => limit ?? []), now);
    }];
  },
);
