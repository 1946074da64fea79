// One point, as a card with a small plot or as a row of the table.

import { chartElement, drawChart } from "./chart.js";
import { pointControl } from "./controls.js";
import { element, link, setText } from "./dom.js";
import {
  formatExact,
  formatHex,
  formatMoment,
  formatNumber,
  formatRounded,
  formatValue,
} from "./format.js";
import { fullLabel, masterNow, pointKey } from "./lab.js";
import { historyLink } from "./links.js";
import { pinnedKeys, togglePin } from "./pins.js";
import { WINDOW_MS, spansOf } from "./traces.js";

/** @import { Widget } from "./dom.js" */
/** @import { Badge } from "./overview.js" */
/** @import { Alarm, Point } from "./types.js" */

/**
 * @typedef {object} PointItem
 * @property {Point} point
 * @property {Alarm[]} alarms Its raised ones.
 * @property {boolean} namesStation It is shown among the points of other stations.
 */

/** A card's plot covers the first of these that holds all its samples, or else `WINDOW_MS`. */
const SHORT_WINDOWS_MS = [30000, 60000, 120000];

/**
 * Why a point has no value, or else what its rule has worked out.
 * @param {Point} point
 * @returns {string}
 */
function pointNote(point) {
  if (point.quality !== "fresh") {
    const lastRead = point.time ? `last read at ${formatMoment(point.time)}` : "not read yet";
    return point.reason ?? lastRead;
  }

  const notes = [];
  if (point.cause) {
    notes.push(point.cause);
  }
  if (point.peaks) {
    const [lowest, highest] = point.peaks;
    notes.push(`peaks ${formatExact(lowest)} to ${formatExact(highest)}`);
  }
  if (point.smoothed !== undefined) {
    notes.push(`smoothed ${formatRounded(point.smoothed)}`);
  }
  if (point.split) {
    const [flags, value] = point.split;
    notes.push(`flags ${formatHex(flags)}, value ${value}`);
  }
  if (point.ever_set !== undefined) {
    const labelsApply = point.kind === "bits" && !point.split;
    const bits = labelsApply ? formatNumber(point, point.ever_set) : formatHex(point.ever_set);
    notes.push(`ever set ${bits}`);
  }
  return notes.join(" · ");
}

/**
 * @param {PointItem} item
 * @returns {Badge} It is empty while all is well.
 */
export function pointBadge({ point, alarms }) {
  if (point.quality !== "fresh") {
    return { text: point.quality, tone: "warn" };
  }
  if (alarms.length === 0) {
    return { text: "", tone: "" };
  }
  const texts = alarms.map(({ kind, level }) => (point.interlock ? kind : `${kind} ${level}`));
  const tone = alarms.some(({ level }) => level === "alarm") ? "bad" : "warn";
  return { text: texts.join(", "), tone };
}

/**
 * A point's name, which leads to its history. A text has no curve to lead to.
 * @param {Point} point
 * @returns {HTMLElement}
 */
function titleElement(point) {
  if (point.kind === "text") {
    return element("span");
  }
  const title = link(historyLink([pointKey(point)]), "");
  title.title = "Its history";
  return title;
}

/**
 * The elements that cards and rows have in common.
 * @param {Point} point
 */
function commonParts(point) {
  const key = pointKey(point);
  const pin = element("button", "pin");
  pin.ariaLabel = `Pin ${point.name}`;
  pin.onclick = () => togglePin(key);
  const title = titleElement(point);
  const badge = element("span");
  const value = element("span");
  const unit = element("small", "", point.unit);
  const note = element("small");
  const control = pointControl(point);

  /** @param {PointItem} item */
  function update(item) {
    const isPinned = pinnedKeys.has(key);
    setText(pin, isPinned ? "★" : "☆");
    pin.ariaPressed = String(isPinned);
    setText(title, item.namesStation ? fullLabel(point) : point.name);

    const { text, tone } = pointBadge(item);
    setText(badge, text, `badge ${tone}`);
    setText(value, formatValue(item.point), item.point.quality === "fresh" ? "" : "old");
    setText(note, pointNote(item.point));
    control.update?.(item.point);
  }

  return { pin, title, badge, value, unit, note, control: control.node, update };
}

/**
 * @param {SVGElement} svg
 * @param {Point} point
 */
function drawRecentSamples(svg, point) {
  const spans = spansOf(pointKey(point));
  const to = masterNow();
  const age = to - (spans[0]?.first ?? to);
  const windowMs = SHORT_WINDOWS_MS.find((length) => age < length) ?? WINDOW_MS;
  drawChart(svg, { traces: [{ spans, point, colour: 0 }], from: to - windowMs, to });
}

/**
 * @param {PointItem} initial
 * @returns {Widget<PointItem>}
 */
export function pointCard({ point }) {
  const parts = commonParts(point);
  const isInWords = point.kind === "text" || point.labels;
  const reading = element("p", isInWords ? "value words" : "value", parts.value, parts.unit);
  const card = element(
    "article",
    "",
    element("div", "heading", element("h3", "", parts.title), parts.pin),
    element("p", "muted", point.description ?? ""),
    element("div", "heading reading", reading, parts.badge),
  );

  const hasPlot = point.kind !== "text" && !point.interlock;
  const plot = hasPlot ? chartElement("chart", [point.name]) : null;
  if (plot) {
    card.append(plot);
  }
  card.append(parts.note, parts.control);

  return {
    node: card,
    update(item) {
      parts.update(item);
      card.className = pointBadge(item).tone === "bad" ? "panel point alarmed" : "panel point";
      if (plot) {
        drawRecentSamples(plot, item.point);
      }
    },
  };
}

/**
 * @param {PointItem} initial
 * @returns {Widget<PointItem>}
 */
export function pointRow({ point }) {
  const parts = commonParts(point);
  const nameCell = element("td", "", parts.title);
  nameCell.title = point.description ?? "";
  const row = element(
    "tr",
    "",
    element("td", "", parts.pin),
    nameCell,
    element("td", "number value", parts.value, parts.unit),
    element("td", "", parts.badge, " ", parts.note),
    element("td", "", parts.control),
  );
  return { node: row, update: parts.update };
}
