// The chosen station's points: values, plots and set-points.

import { call, stationKey } from "./api.js";
import { byId, element, keyedList, onSubmit, rounded, setText, timeOfDay } from "./dom.js";
import { field } from "./fields.js";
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
  if (stationKey(point.line, point.station) !== traced || point.time === null || typeof point.value === "string") return;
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

/** @param {Point} point @param {number} bits @returns {string} */
function bitNames({ kind, labels, split }, bits) {
  if (kind !== "bits" || !labels || split) return hex(bits);
  const set = [...Array(32).keys()].filter((bit) => (bits >>> bit) & 1);
  return set.map((bit) => labels.find(({ number }) => number === bit)?.name ?? `bit ${bit}`).join(", ") || "none";
}

/** @param {Point} point @returns {string} */
function shown({ kind, value, label, labels }) {
  if (value === null) return "–";
  if (label !== undefined || typeof value === "string") return label ?? String(value);
  if (kind === "bits" && labels && value === 0) return "none";
  if (typeof value === "boolean") return value ? "on" : "off";
  return kind === "bits" ? hex(value) : rounded(value);
}

/** @param {Point} point @returns {string} */
function details(point) {
  if (point.quality !== "fresh") return point.reason ?? (point.time ? `last read at ${timeOfDay(point.time)}` : "not read yet");
  return [
    point.cause,
    point.peaks && `peaks ${rounded(point.peaks[0], 4)} to ${rounded(point.peaks[1], 4)}`,
    point.smoothed !== undefined && `smoothed ${rounded(point.smoothed, 4)}`,
    point.split && `flags ${hex(point.split[0])}, value ${point.split[1]}`,
    point.ever_set !== undefined && `ever set ${bitNames(point, point.ever_set)}`,
  ].filter(Boolean).join(" · ");
}

/** @param {Point} point @returns {HTMLElement[]} */
function setPointForm(point) {
  const [label, control] = field("New value", point);
  control.ariaLabel = `New value for ${point.name}`;
  const button = element("button", "primary", point.interlock ? "Reset" : "Set");
  const [form, result] = [element("form", "fields", ...(point.interlock ? [] : [label]), button), element("output")];
  onSubmit(form, result, async () => {
    const path = `stations/${stationKey(point.line, point.station)}/points/${encodeURIComponent(point.name)}`;
    const held = await call("PUT", path, { value: point.interlock ? "armed" : control.value });
    return point.interlock ? "" : `It now holds ${shown(held)} ${point.unit}`;
  });
  return [form, result];
}

/** @type {(items: {point: Point, alarms: Alarm[], now: number}[]) => void} */
export const showPoints = keyedList(
  byId("points"),
  ({ point }) => JSON.stringify([pointKey(point), point.kind, point.unit, point.writable, point.range, point.description, point.labels]),
  ({ point }) => {
    const [badge, value, note] = [element("span", "badge"), element("span"), element("p", "muted")];
    const svg = shape("svg", { role: "img", "aria-label": `Plot of ${point.name}` });
    const heading = element("div", "heading", element("h3", "", point.name), badge);
    const isPlotted = point.kind !== "text" && !point.interlock;
    const reading = element("p", point.kind === "text" || point.labels ? "value words" : "value", value, element("small", "", point.unit));
    const card = element("article", "", heading, element("p", "muted", point.description ?? ""), reading, ...(isPlotted ? [svg] : []), note);
    const [form, result] = point.writable ? setPointForm(point) : [];
    if (form) card.append(form, result);
    return [card, ({ point, alarms, now }) => {
      const isOld = point.quality !== "fresh";
      card.className = `panel point${isOld ? " old" : ""}${alarms.length ? " alarmed" : ""}`;
      setText(badge, isOld ? point.quality : alarms.map(({ kind, level }) => (point.interlock ? kind : `${kind} ${level}`)).join(", "), `badge ${isOld ? "warn" : "bad"}`);
      setText(value, shown(point));
      setText(note, details(point));
      if (form && point.interlock) form.hidden = point.value === 0;
      if (isPlotted) draw(svg, traces.get(pointKey(point)) ?? [], [point.low, point.high].flatMap((limit) => limit ?? []), now);
    }];
  },
);
