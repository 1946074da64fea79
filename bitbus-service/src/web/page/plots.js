// The history's plots: one for each unit, with a shared cursor and zooming by a drag.

import { draw, labelWidth, shape } from "./chart.js";
import { byId, element, setText } from "./dom.js";
import { label, owner, pointKey } from "./lab.js";
import { named } from "./values.js";

/** @import { Curve } from "./api.js" */
/** @import { Span, Trace } from "./chart.js" */
/** @import { Episode } from "./episodes.js" */
/** @typedef {{curves: Curve[], from: number, to: number, alarms: Episode[], settings: number[], onZoom: (from: number, to: number) => void, onRemove: (key: string) => void}} Plots */

const COLOURS = 8;
/** A shorter drag is a click. */
const LEAST_DRAG = 8;

const charts = byId("charts");
/** @type {{plots: Plots, left: number, svgs: SVGElement[], readouts: [Trace, HTMLElement][], clock: HTMLElement} | null} */
let drawn = null;
/** Both are times. @type {{cursor: number | null, dragFrom: number | null}} */
const pointer = { cursor: null, dragFrom: null };

/** @returns {boolean} */
export function isDragging() {
  return pointer.dragFrom !== null;
}

/** @param {Plots} plots */
export function showPlots(plots) {
  const { curves, from, to, alarms, settings } = plots;
  /** @type {Map<string, (Trace & {curve: Curve})[]>} */
  const groups = new Map();
  curves.forEach((curve, index) => {
    const isAsThen = curve.point?.kind === curve.kind && curve.point.unit === curve.unit;
    const key =
      curve.unit && curve.kind === "float"
        ? curve.unit
        : curve.kind === "float"
          ? `/${curve.name}`
          : String(index);
    groups.set(key, [
      ...(groups.get(key) ?? []),
      {
        curve,
        spans: curve.spans,
        point: (isAsThen && curve.point) || curve,
        colour: index % COLOURS,
      },
    ]);
  });
  const [left, clock] = [Math.max(...[...groups.values()].map(labelWidth)), element("p", "muted")];
  /** @type {[Trace, HTMLElement][]} */
  const readouts = [];
  const figures = [...groups.values()].map((traces) => {
    const legend = traces.map((trace) => {
      const [{ curve }, readout, remove] = [
        trace,
        element("strong"),
        element("button", "pin", "×"),
      ];
      const name = `${label(owner(curve))} ${curve.name}`;
      Object.assign(remove, {
        ariaLabel: `Remove ${name}`,
        onclick: () => plots.onRemove(pointKey(curve)),
      });
      readouts.push([trace, readout]);
      return element(
        "li",
        "",
        element("i", `c${trace.colour}`),
        name,
        readout,
        element("small", "", curve.unit),
        remove,
      );
    });
    const isShort = traces[0].point.kind === "boolean" || traces[0].point.labels;
    const svg = shape("svg", {
      class: `chart ${isShort ? "short" : "tall"}`,
      role: "img",
      "aria-label": `Plot of ${traces.map(({ curve }) => curve.name).join(", ")}`,
    });
    return { traces, svg, figure: element("figure", "", element("ul", "legend", ...legend), svg) };
  });
  charts.replaceChildren(clock, ...figures.map(({ figure }) => figure));
  for (const { traces, svg } of figures) {
    const own = alarms.filter(({ alarm }) =>
      traces.some(({ curve }) => pointKey(curve) === pointKey(alarm)),
    );
    const bands = own.map((it) => ({
      from: Math.max(from, it.from),
      to: it.to ?? to,
      tone: ["stale", "failed"].includes(it.alarm.kind) ? "warn" : "bad",
    }));
    draw(svg, { traces, from, to, left, bands, marks: settings });
    svg.append(
      shape("rect", { class: "selection", y: 0, height: "100%" }),
      shape("path", { class: "cursor" }),
    );
  }
  drawn = figures.length
    ? { plots, left, svgs: figures.map(({ svg }) => svg), readouts, clock }
    : null;
  if (!drawn) setText(clock, "Choose some points, of any stations, to see their curves.");
  showCursor();
}

/** The span at `time`, unless that is in a gap or beyond the ends. @param {Span[]} spans @param {number} time @param {number} reach @returns {Span | undefined} */
function spanAt(spans, time, reach) {
  const next = spans.findIndex((span) => span[1] >= time);
  const [before, after] = [spans[(next < 0 ? spans.length : next) - 1], spans[next]];
  const distance = (/** @type {Span | undefined} */ span) =>
    span ? Math.max(0, span[0] - time, time - span[1]) : Infinity;
  const nearest = distance(before) < distance(after) ? before : after;
  return (before && after && !after[7]) || distance(nearest) <= reach ? nearest : undefined;
}

function showCursor() {
  if (!drawn) return;
  const {
    plots: { from, to },
    left,
    svgs,
    readouts,
    clock,
  } = drawn;
  const [cursor, width] = [
    pointer.cursor !== null && pointer.cursor >= from && pointer.cursor <= to
      ? pointer.cursor
      : null,
    svgs[0].clientWidth - 2 - left,
  ];
  const x = (/** @type {number} */ time) => left + ((time - from) / (to - from)) * width;
  const [start, end] =
    cursor === null ? [0, 0] : [cursor, pointer.dragFrom ?? cursor].map(x).sort((a, b) => a - b);
  for (const svg of svgs) {
    svg
      .querySelector(".cursor")
      ?.setAttribute("d", cursor === null ? "" : `M${x(cursor)} 0V${svg.clientHeight}`);
    Object.entries({ x: start, width: end - start }).forEach(([name, value]) =>
      svg.querySelector(".selection")?.setAttribute(name, String(value)),
    );
  }
  for (const [{ spans, point }, readout] of readouts) {
    const under =
      cursor === null
        ? spans
        : [spanAt(spans, cursor, (3 * (to - from)) / width)].flatMap((span) =>
            span ? [span] : [],
          );
    const extremes = [
      Math.min(...under.map((span) => span[4])),
      Math.max(...under.map((span) => span[5])),
    ];
    setText(
      readout,
      under.length
        ? [...new Set(extremes)]
            .map(
              (value) =>
                (Math.abs(value) >= 2 ** 53 && point?.kind === "integer" ? "about " : "") +
                named(point, value),
            )
            .join(" to ")
        : "no value",
    );
  }
  const fraction = to - from < 60000 ? { fractionalSecondDigits: /** @type {const} */ (3) } : {};
  const moment =
    cursor !== null &&
    new Date(cursor).toLocaleString([], {
      weekday: "short",
      day: "numeric",
      month: "short",
      hour: "2-digit",
      minute: "2-digit",
      second: "2-digit",
      hourCycle: "h23",
      ...fraction,
    });
  setText(
    clock,
    moment
      ? `At ${moment}`
      : "Lowest and highest in this range. Point at a plot to read it, and drag to zoom.",
  );
}

/** @param {PointerEvent} event @returns {number | null} */
function timeAt(event) {
  if (!drawn) return null;
  const [{ from, to }, box] = [drawn.plots, drawn.svgs[0].getBoundingClientRect()];
  return (
    from +
    Math.min(
      1,
      Math.max(0, (event.clientX - box.left - drawn.left) / (box.width - 2 - drawn.left)),
    ) *
      (to - from)
  );
}

/** @param {Partial<typeof pointer>} change */
function move(change) {
  Object.assign(pointer, change);
  showCursor();
}

charts.onpointerdown = (event) => {
  if (!(event.target instanceof SVGElement) || event.button !== 0) return;
  charts.setPointerCapture(event.pointerId);
  move({ cursor: timeAt(event), dragFrom: timeAt(event) });
};
charts.onpointermove = (event) => move({ cursor: timeAt(event) });
charts.onpointerleave = (event) => void (event.pointerType === "mouse" && move({ cursor: null }));
charts.onpointercancel = () => move({ dragFrom: null });
charts.onpointerup = () => {
  const { cursor, dragFrom } = pointer;
  move({ dragFrom: null });
  if (!drawn || cursor === null || dragFrom === null) return;
  const pixels =
    (Math.abs(cursor - dragFrom) / (drawn.plots.to - drawn.plots.from)) * charts.clientWidth;
  if (pixels >= LEAST_DRAG)
    drawn.plots.onZoom(Math.min(cursor, dragFrom), Math.max(cursor, dragFrom));
};
charts.onkeydown = (event) => {
  const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
  if (!drawn || !step) return;
  const { from, to } = drawn.plots;
  move({
    cursor: Math.min(
      to,
      Math.max(from, (pointer.cursor ?? (from + to) / 2) + (step * (to - from)) / 100),
    ),
  });
};
