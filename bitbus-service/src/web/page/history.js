// The history view. Its controls only change the link, and it draws whatever the link asks for.

import { download, fetchCurves, messageOf, seriesQuery } from "./api.js";
import { byId, input, setText, showOutcome } from "./dom.js";
import { fetchEpisodes, fetchSettings, showEvents } from "./history-events.js";
import { masterNow, pointKey } from "./lab.js";
import { fixedRange, historyLink, linkedView } from "./links.js";
import { isDragging, showPlots } from "./plots.js";
import { showSeriesPicker, togglePlotted } from "./series-picker.js";

/** @import { HistoryView } from "./links.js" */
/** @import { Curve } from "./types.js" */

/** The ranges that end now, by their seconds. */
const RANGE_NAMES = {
  600: "10 minutes",
  3600: "1 hour",
  28800: "8 hours",
  86400: "1 day",
  259200: "3 days",
  604800: "1 week",
  2592000: "30 days",
  31536000: "1 year",
};
/** How far each button moves the two ends of the range, as a share of its length. */
const RANGE_BUTTONS = {
  earlier: { from: -0.5, to: -0.5 },
  later: { from: 0.5, to: 0.5 },
  "zoom-in": { from: 0.25, to: -0.25 },
  "zoom-out": { from: -0.5, to: 0.5 },
};
/** About what a plot's labels and padding take of its panel's width. */
const PLOT_MARGIN_PIXELS = 80;
const MIN_COLUMNS = 100;
const TYPICAL_COLUMNS = 1000;
/** A range that ended less than this ago is taken to reach the present. */
const PRESENT_MS = 10000;
const MIN_REFRESH_MS = 2000;
const PAST_REFRESH_MS = 60000;

const output = byId("history-result");
/** What was last asked for. */
let loaded = { hash: "", width: 0, at: -Infinity };
let isLoading = false;

/**
 * @param {number} from
 * @param {number} to
 */
function zoom(from, to) {
  location.hash = historyLink(linkedView().pointKeys, fixedRange(from, to));
}

/**
 * Sets a `datetime-local` input, unless the user is in it.
 * @param {HTMLInputElement} field
 * @param {number} time
 */
function showTime(field, time) {
  if (document.activeElement === field) {
    return;
  }
  const zoneOffsetMs = new Date(time).getTimezoneOffset() * 60000;
  const localTime = new Date(time - zoneOffsetMs).toISOString();
  field.value = localTime.slice(0, "yyyy-mm-ddThh:mm:ss".length);
}

/** @param {HistoryView} view */
function showRange({ from, to, lastSeconds }) {
  input("range").value = lastSeconds in RANGE_NAMES ? String(lastSeconds) : "";
  showTime(input("from"), from);
  showTime(input("to"), to);
}

/**
 * A point that has had several units has a curve for each. Its empty ones are left out, unless all
 * of them are empty.
 * @param {Curve[]} curves
 * @returns {Curve[]}
 */
function withoutNeedlessCurves(curves) {
  const keysWithValues = new Set(curves.filter((curve) => curve.spans.length > 0).map(pointKey));
  return curves.filter((curve) => curve.spans.length > 0 || !keysWithValues.has(pointKey(curve)));
}

/** Fetches what the link asks for, and draws it unless the link has changed meanwhile. */
async function loadAndDraw() {
  const { hash } = location;
  const view = linkedView();
  const { pointKeys, from, to } = view;
  const columns = Math.max(MIN_COLUMNS, byId("charts").clientWidth - PLOT_MARGIN_PIXELS);
  const [curves, alarms, settings] = await Promise.all([
    fetchCurves(pointKeys, { ...fixedRange(from, to), width: String(columns) }),
    fetchEpisodes(view),
    fetchSettings(view),
  ]);
  if (hash !== location.hash) {
    return;
  }

  showPlots({
    curves: withoutNeedlessCurves(curves),
    from,
    to,
    alarms,
    settingTimes: settings.map((setting) => Date.parse(setting.time)),
    onZoom: zoom,
    onRemove: togglePlotted,
  });
  showEvents(alarms, settings, pointKeys);
  showRange(view);

  const foundKeys = curves.map(pointKey);
  const absent = pointKeys.filter((key) => !foundKeys.includes(key));
  if (absent.length > 0) {
    throw new Error(`The history has no ${absent.join(", ")}.`);
  }
}

/** @param {number} width */
async function reload(width) {
  const isNewLink = loaded.hash !== location.hash;
  loaded = { hash: location.hash, width, at: performance.now() };
  isLoading = true;
  try {
    await loadAndDraw();
    // A mere refresh leaves a copied link on show.
    if (isNewLink || output.className === "bad") {
      setText(output, "", "");
    }
  } catch (error) {
    setText(output, messageOf(error), "bad");
  } finally {
    isLoading = false;
  }
}

/**
 * A range that reaches the present is drawn again whenever it has moved by about a pixel.
 * @param {HistoryView} view
 * @returns {number}
 */
function refreshPeriod({ from, to }) {
  if (to > masterNow() - PRESENT_MS) {
    return Math.max(MIN_REFRESH_MS, (to - from) / TYPICAL_COLUMNS);
  }
  return PAST_REFRESH_MS;
}

export function showHistory() {
  const view = linkedView();
  const width = byId("charts").clientWidth;
  showSeriesPicker(view.pointKeys);
  for (const id of ["share", "export-csv", "export-parquet"]) {
    input(id).disabled = view.pointKeys.length === 0;
  }

  const isOld = performance.now() - loaded.at > refreshPeriod(view);
  const hasChanged = loaded.hash !== location.hash || loaded.width !== width;
  if ((isOld || hasChanged) && !isLoading && !isDragging()) {
    reload(width);
  }
}

function applyChosenRange() {
  const { pointKeys, from, to } = linkedView();
  const last = input("range").value;
  location.hash = historyLink(pointKeys, last ? { last } : fixedRange(from, to));
}

function applyTypedRange() {
  const from = Date.parse(input("from").value);
  const to = Date.parse(input("to").value);
  if (from > 0 && to > from) {
    zoom(from, to);
  }
}

/** @returns {Promise<string>} */
async function copyLink() {
  const { pointKeys, from, to } = linkedView();
  const url = String(new URL(historyLink(pointKeys, fixedRange(from, to)), location.href));
  try {
    await navigator.clipboard.writeText(url);
    return `Copied ${url}`;
  } catch {
    // Only a page that came by HTTPS or from this computer may use the clipboard.
    return `Copy this link: ${url}`;
  }
}

/**
 * @param {string} format
 * @returns {Promise<void>}
 */
function exportAs(format) {
  const { pointKeys, from, to } = linkedView();
  const query = seriesQuery(pointKeys, { ...fixedRange(from, to), shape: "wide", format });
  return download(`history?${query}`, `history.${format}`);
}

input("range").append(new Option("fixed", ""));
for (const [seconds, name] of Object.entries(RANGE_NAMES)) {
  input("range").append(new Option(name, seconds));
}
input("range").onchange = applyChosenRange;
input("from").onchange = applyTypedRange;
input("to").onchange = applyTypedRange;

for (const [id, shift] of Object.entries(RANGE_BUTTONS)) {
  byId(id).onclick = () => {
    const { from, to } = linkedView();
    const length = to - from;
    zoom(from + shift.from * length, to + shift.to * length);
  };
}

byId("share").onclick = () => showOutcome(output, copyLink);
byId("export-csv").onclick = () => showOutcome(output, () => exportAs("csv"));
byId("export-parquet").onclick = () => showOutcome(output, () => exportAs("parquet"));
