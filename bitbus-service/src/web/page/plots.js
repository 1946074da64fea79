// The history's plots: one for each unit, with a shared cursor and zooming by a drag.

import { rangeOf } from "./axes.js";
import { RIGHT_MARGIN, chartElement, clamp, drawChart, labelWidth, svgElement } from "./chart.js";
import { byId, element, setText } from "./dom.js";
import { formatNumber } from "./format.js";
import { fullLabel, pointKey } from "./lab.js";

/** @import { Band, Trace } from "./chart.js" */
/** @import { Episode } from "./episodes.js" */
/** @import { Curve, Span } from "./types.js" */

/**
 * @typedef {object} Plots What to show.
 * @property {Curve[]} curves
 * @property {number} from
 * @property {number} to
 * @property {Episode[]} alarms
 * @property {number[]} settingTimes
 * @property {(from: number, to: number) => void} onZoom
 * @property {(pointKey: string) => void} onRemove
 */

/** @typedef {Trace & {curve: Curve, readout: HTMLElement}} PlottedTrace */

/**
 * @typedef {object} Drawn What is on the page.
 * @property {Plots} plots
 * @property {number} left The room for labels, which all the plots share.
 * @property {SVGElement[]} svgs There is at least one.
 * @property {PlottedTrace[]} traces
 * @property {HTMLElement} caption
 */

/** As many as style.css has. */
const COLOURS = 8;
/** A shorter drag is a click. */
const MIN_DRAG_PIXELS = 8;
/** The cursor reads a span that is this near, even beside a gap. */
const CURSOR_REACH_PIXELS = 3;
/** Presses of an arrow key that take the cursor across a plot. */
const CURSOR_STEPS = 100;
/** In a shorter range, the cursor's time has milliseconds. */
const SHORT_RANGE_MS = 60000;

const container = byId("charts");
/** @type {Drawn | null} */
let drawn = null;
/** @type {number | null} */
let cursorTime = null;
/** @type {number | null} */
let dragStartTime = null;

/** @returns {boolean} */
export function isDragging() {
  return dragStartTime !== null;
}

/**
 * Floats share a plot if they have the same unit, or no unit and the same name.
 * @param {Curve} curve
 * @param {number} index
 * @returns {string}
 */
function plotKey(curve, index) {
  if (curve.kind !== "float") {
    return String(index);
  }
  return curve.unit || `/${curve.name}`;
}

/**
 * @param {Curve[]} curves
 * @returns {PlottedTrace[][]} The traces of each plot.
 */
function groupIntoPlots(curves) {
  /** @type {Map<string, PlottedTrace[]>} */
  const groups = new Map();
  for (const [index, curve] of curves.entries()) {
    // Today's limits and labels apply only if the point is still what it was then.
    const present = curve.point;
    const isUnchanged =
      present !== null && present.kind === curve.kind && present.unit === curve.unit;
    const trace = {
      curve,
      spans: curve.spans,
      point: isUnchanged ? present : curve,
      colour: index % COLOURS,
      readout: element("strong"),
    };

    const key = plotKey(curve, index);
    const earlier = groups.get(key) ?? [];
    groups.set(key, [...earlier, trace]);
  }
  return [...groups.values()];
}

/**
 * @param {PlottedTrace} trace
 * @param {Plots} plots
 * @returns {HTMLElement}
 */
function legendEntry({ curve, colour, readout }, { onRemove }) {
  const name = fullLabel(curve);
  const removeButton = element("button", "pin", "×");
  removeButton.ariaLabel = `Remove ${name}`;
  removeButton.onclick = () => onRemove(pointKey(curve));

  const swatch = element("i", `c${colour}`);
  return element("li", "", swatch, name, readout, element("small", "", curve.unit), removeButton);
}

/**
 * The times for which these traces' points had an alarm.
 * @param {PlottedTrace[]} traces
 * @param {Plots} plots
 * @returns {Band[]}
 */
function alarmBands(traces, { alarms, from, to }) {
  const keys = traces.map(({ curve }) => pointKey(curve));
  const episodes = alarms.filter(({ alarm }) => keys.includes(pointKey(alarm)));
  return episodes.map((episode) => ({
    from: Math.max(from, episode.from),
    to: episode.to ?? to,
    tone: ["stale", "failed"].includes(episode.alarm.kind) ? "warn" : "bad",
  }));
}

/** @param {Plots} plots */
export function showPlots(plots) {
  const caption = element("p", "muted");
  const groups = groupIntoPlots(plots.curves);
  if (groups.length === 0) {
    drawn = null;
    setText(caption, "Choose some points, of any stations, to see their curves.");
    container.replaceChildren(caption);
    return;
  }

  const figures = groups.map((traces) => {
    const [{ point }] = traces;
    const size = point.kind === "boolean" || point.labels ? "short" : "tall";
    const names = traces.map(({ curve }) => curve.name);
    const svg = chartElement(`chart ${size}`, names);
    const legend = element("ul", "legend", ...traces.map((trace) => legendEntry(trace, plots)));
    return { traces, svg, node: element("figure", "", legend, svg) };
  });
  container.replaceChildren(caption, ...figures.map((figure) => figure.node));

  const { from, to, settingTimes } = plots;
  const left = Math.max(...groups.map(labelWidth));
  for (const { traces, svg } of figures) {
    const bands = alarmBands(traces, plots);
    drawChart(svg, { traces, from, to, left, bands, marks: settingTimes });
    svg.append(svgElement("rect", { class: "selection", y: 0, height: "100%" }));
    svg.append(svgElement("path", { class: "cursor" }));
  }

  const svgs = figures.map((figure) => figure.svg);
  drawn = { plots, left, svgs, traces: groups.flat(), caption };
  showCursor();
}

/**
 * @param {Span | undefined} span
 * @param {number} time
 * @returns {number}
 */
function distance(span, time) {
  return span ? Math.max(0, span.first - time, time - span.last) : Infinity;
}

/**
 * The span nearest to `time`, unless that is further than `reach` into a gap or beyond the ends.
 * @param {Span[]} spans
 * @param {number} time
 * @param {number} reach
 * @returns {Span | undefined}
 */
function spanAt(spans, time, reach) {
  const index = spans.findIndex((span) => span.last >= time);
  const after = spans[index];
  const before = after ? spans[index - 1] : spans.at(-1);

  const nearest = distance(before, time) < distance(after, time) ? before : after;
  const isOnTheLine = before && after && !after.followsGap;
  return isOnTheLine || distance(nearest, time) <= reach ? nearest : undefined;
}

/**
 * The lowest and the highest value of these spans.
 * @param {Trace["point"]} point
 * @param {Span[]} spans
 * @returns {string}
 */
function readoutText(point, spans) {
  if (spans.length === 0) {
    return "no value";
  }
  const { low, high } = rangeOf(spans);
  const values = low === high ? [low] : [low, high];
  const texts = values.map((value) => {
    const mayBeRounded = point.kind === "integer" && Math.abs(value) > Number.MAX_SAFE_INTEGER;
    const text = formatNumber(point, value);
    return mayBeRounded ? `about ${text}` : text;
  });
  return texts.join(" to ");
}

/**
 * @param {SVGElement} svg
 * @param {string} cursorPath
 * @param {number} selectionX
 * @param {number} selectionWidth
 */
function setOverlay(svg, cursorPath, selectionX, selectionWidth) {
  svg.querySelector(".cursor")?.setAttribute("d", cursorPath);
  const selection = svg.querySelector(".selection");
  selection?.setAttribute("x", String(selectionX));
  selection?.setAttribute("width", String(selectionWidth));
}

/** @param {Drawn} shown */
function showWholeRange({ svgs, traces, caption }) {
  for (const svg of svgs) {
    setOverlay(svg, "", 0, 0);
  }
  for (const { point, spans, readout } of traces) {
    setText(readout, readoutText(point, spans));
  }
  setText(
    caption,
    "Lowest and highest in this range. Point at a plot to read it, and drag to zoom.",
  );
}

/**
 * @param {Drawn} shown
 * @param {number} time
 */
function showMoment({ plots, left, svgs, traces, caption }, time) {
  const rangeMs = plots.to - plots.from;
  const msPerPixel = rangeMs / (svgs[0].clientWidth - RIGHT_MARGIN - left);
  const cursorX = left + (time - plots.from) / msPerPixel;
  const dragX = left + ((dragStartTime ?? time) - plots.from) / msPerPixel;
  for (const svg of svgs) {
    const cursorPath = `M${cursorX} 0V${svg.clientHeight}`;
    setOverlay(svg, cursorPath, Math.min(cursorX, dragX), Math.abs(cursorX - dragX));
  }

  for (const { point, spans, readout } of traces) {
    const span = spanAt(spans, time, CURSOR_REACH_PIXELS * msPerPixel);
    setText(readout, readoutText(point, span ? [span] : []));
  }

  const moment = new Date(time).toLocaleString([], {
    weekday: "short",
    day: "numeric",
    month: "short",
    hour: "2-digit",
    minute: "2-digit",
    second: "2-digit",
    fractionalSecondDigits: rangeMs < SHORT_RANGE_MS ? 3 : undefined,
    hourCycle: "h23",
  });
  setText(caption, `At ${moment}`);
}

function showCursor() {
  if (!drawn) {
    return;
  }
  if (cursorTime !== null && cursorTime >= drawn.plots.from && cursorTime <= drawn.plots.to) {
    showMoment(drawn, cursorTime);
  } else {
    showWholeRange(drawn);
  }
}

/**
 * @param {PointerEvent} event
 * @returns {number | null}
 */
function timeUnderPointer(event) {
  if (!drawn) {
    return null;
  }
  const { plots, left, svgs } = drawn;
  const box = svgs[0].getBoundingClientRect();
  const share = (event.clientX - box.left - left) / (box.width - RIGHT_MARGIN - left);
  return plots.from + clamp(share, 0, 1) * (plots.to - plots.from);
}

function endDrag() {
  dragStartTime = null;
  showCursor();
}

container.onpointerdown = (event) => {
  const isMainButton = event.button === 0;
  if (!isMainButton || !(event.target instanceof SVGElement)) {
    return;
  }
  container.setPointerCapture(event.pointerId);
  cursorTime = timeUnderPointer(event);
  dragStartTime = cursorTime;
  showCursor();
};

container.onpointermove = (event) => {
  cursorTime = timeUnderPointer(event);
  showCursor();
};

container.onpointerleave = (event) => {
  // A finger leaves whenever it is lifted, and the reading should stay.
  if (event.pointerType === "mouse") {
    cursorTime = null;
    showCursor();
  }
};

container.onpointercancel = endDrag;

container.onpointerup = () => {
  const start = dragStartTime;
  const end = cursorTime;
  endDrag();
  if (!drawn || start === null || end === null) {
    return;
  }

  const { from, to, onZoom } = drawn.plots;
  const pixels = (Math.abs(end - start) / (to - from)) * container.clientWidth;
  if (pixels >= MIN_DRAG_PIXELS) {
    onZoom(Math.min(start, end), Math.max(start, end));
  }
};

container.onkeydown = (event) => {
  const direction = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
  if (!drawn || !direction) {
    return;
  }
  const { from, to } = drawn.plots;
  const start = cursorTime ?? (from + to) / 2;
  cursorTime = clamp(start + (direction * (to - from)) / CURSOR_STEPS, from, to);
  showCursor();
};
