// Points as cards or as a table: the pinned ones, and those of the chosen station or of all.

import { call } from "./api.js";
import { draw, shape } from "./chart.js";
import { control } from "./controls.js";
import { byId, element, input, keyedList, moment, setText } from "./dom.js";
import { hasWords, historyLink, isStale, lab, label, now, owner, pointKey } from "./lab.js";
import { WINDOW_MS, spansOf, trace } from "./traces.js";
import { exact, hex, named, rounded, shown } from "./values.js";

/** @import { Alarm, Point } from "./api.js" */
/** @typedef {{point: Point, alarms: Alarm[], isAway: boolean}} Item */

const MAX_PINNED = 24;
const MAX_CARDS = 36;
/** A station with more begins as a table. */
const FEW_POINTS = 12;
const MAX_ROWS = 300;
const SEARCH_MS = 1000;
const PINS = "bitbus pins";

export const pins = new Set(
  (localStorage.getItem(PINS) ?? "").split("\n").filter((key) => /^[\w-]+:\d+\/./.test(key)),
);
/** @type {{words: string, at: number, points: Point[] | null}} */
const search = { words: "", at: -Infinity, points: null };
let isLayoutChosen = false;

/** @param {Point} point @returns {string} */
function details(point) {
  if (point.quality !== "fresh")
    return point.reason ?? (point.time ? `last read at ${moment(point.time)}` : "not read yet");
  return [
    point.cause,
    point.peaks && `peaks ${exact(point.peaks[0])} to ${exact(point.peaks[1])}`,
    point.smoothed !== undefined && `smoothed ${rounded(point.smoothed)}`,
    point.split && `flags ${hex(point.split[0])}, value ${point.split[1]}`,
    point.ever_set !== undefined &&
      `ever set ${point.split || point.kind !== "bits" ? hex(point.ever_set) : named(point, point.ever_set)}`,
  ]
    .filter(Boolean)
    .join(" · ");
}

/** @param {Item} item @returns {[text: string, tone: string]} */
function state({ point, alarms }) {
  if (point.quality !== "fresh") return [point.quality, "warn"];
  const text = alarms
    .map(({ kind, level }) => (point.interlock ? kind : `${kind} ${level}`))
    .join(", ");
  return [text, alarms.some(({ level }) => level === "alarm") ? "bad" : text ? "warn" : ""];
}

/** What cards and rows have in common. @param {Item} item */
function parts({ point }) {
  const [key, [setter, updateSetter]] = [pointKey(point), control(point)];
  const [pin, badge, value, note] = [
    element("button", "pin"),
    element("span"),
    element("span"),
    element("small"),
  ];
  const title =
    point.kind === "text"
      ? element("span")
      : Object.assign(element("a"), { href: historyLink([key]), title: "Its history" });
  pin.ariaLabel = `Pin ${point.name}`;
  pin.onclick = () => {
    if (!pins.delete(key))
      pins.size < MAX_PINNED
        ? pins.add(key)
        : alert(`${MAX_PINNED} points are pinned: unpin one first.`);
    localStorage.setItem(PINS, [...pins].join("\n"));
  };
  const reading = [value, element("small", "", point.unit)];
  /** @param {Item} item */
  const update = (item) => {
    const [text, tone] = state(item);
    setText(title, item.isAway ? `${label(owner(point))} ${point.name}` : point.name);
    setText(badge, text, `badge ${tone}`);
    setText(value, shown(item.point), item.point.quality === "fresh" ? "" : "old");
    setText(note, details(item.point));
    setText(pin, pins.has(key) ? "★" : "☆");
    pin.ariaPressed = String(pins.has(key));
    updateSetter(item.point);
    return tone;
  };
  return { pin, title, badge, reading, note, setter, update };
}

/** @param {Item} item @returns {[HTMLElement, (item: Item) => void]} */
function card(item) {
  const [{ pin, title, badge, reading, note, setter, update }, { point }] = [parts(item), item];
  const plots =
    point.kind === "text" || point.interlock
      ? []
      : [shape("svg", { class: "chart", role: "img", "aria-label": `Plot of ${point.name}` })];
  const heading = element("div", "heading", element("h3", "", title), pin);
  const value = element(
    "p",
    point.kind === "text" || point.labels ? "value words" : "value",
    ...reading,
  );
  const made = element(
    "article",
    "",
    heading,
    element("p", "muted", point.description ?? ""),
    element("div", "heading reading", value, badge),
    ...plots,
    note,
    setter,
  );
  return [
    made,
    (item) => {
      made.className = `panel point ${update(item) === "bad" ? "alarmed" : ""}`;
      const [spans, to] = [spansOf(pointKey(point)), now()];
      const window =
        [30000, 60000, 120000].find((span) => (spans[0]?.[0] ?? to) > to - span) ?? WINDOW_MS;
      plots.forEach((svg) =>
        draw(svg, { traces: [{ spans, point: item.point, colour: 0 }], from: to - window, to }),
      );
    },
  ];
}

/** @param {Item} item @returns {[HTMLElement, (item: Item) => void]} */
function row(item) {
  const { pin, title, badge, reading, note, setter, update } = parts(item);
  const name = Object.assign(element("td", "", title), { title: item.point.description ?? "" });
  return [
    element(
      "tr",
      "",
      element("td", "", pin),
      name,
      element("td", "number value", ...reading),
      element("td", "", badge, " ", note),
      element("td", "", setter),
    ),
    update,
  ];
}

/** A point that is declared anew gets a new element. @param {Item} item @returns {string} */
function identity({ point }) {
  return JSON.stringify([
    pointKey(point),
    point.kind,
    point.unit,
    point.writable,
    point.range,
    point.description,
    point.labels,
  ]);
}

const [showPinned, showCards, showRows] = [
  keyedList(byId("pinned"), identity, card),
  keyedList(byId("points"), identity, card),
  keyedList(byId("point-rows"), identity, row),
];

/** The stream has only one station's points, so those of all are asked for. @param {string} words @returns {Point[] | null} */
function searchEverywhere(words) {
  if (words !== search.words || performance.now() - search.at > SEARCH_MS) {
    Object.assign(search, { words, at: performance.now() });
    const found = call(
      "GET",
      `points?words=${encodeURIComponent(words)}&limit=${MAX_ROWS + 1}`,
    ).catch(() => null);
    found.then((points) => void (search.words === words && (search.points = points)));
  }
  return search.points;
}

/** @param {string} chosen */
export function showPoints(chosen) {
  /** @type {Map<string, Alarm[]>} */
  const raised = new Map();
  lab.alarms.forEach(
    (alarm) =>
      alarm.raised && raised.set(pointKey(alarm), [...(raised.get(pointKey(alarm)) ?? []), alarm]),
  );
  const item = (/** @type {Point} */ point, /** @type {boolean} */ isAway) => ({
    point,
    isAway,
    alarms: raised.get(pointKey(point)) ?? [],
  });
  const [words, isEverywhere] = [input("point-filter").value.trim(), input("everywhere").checked];
  const own = [...lab.points.values()].filter((point) => owner(point) === chosen);
  const found = isEverywhere
    ? searchEverywhere(words)
    : own.filter((it) => hasWords(`${it.name} ${it.unit} ${it.description ?? ""}`, words));
  const items = (found ?? []).map((point) => item(point, isEverywhere));
  if (!isLayoutChosen || isEverywhere)
    input("as-table").checked = isEverywhere || own.length > FEW_POINTS;
  const isTable = input("as-table").checked;
  const rank = (/** @type {Item} */ it) => ["bad", "warn", ""].indexOf(state(it)[1]);
  const shownItems = (
    items.length > FEW_POINTS ? items.sort((a, b) => rank(a) - rank(b)) : items
  ).slice(0, isTable ? MAX_ROWS : MAX_CARDS);
  const pinned = [...pins]
    .flatMap((key) => lab.points.get(key) ?? [])
    .map((point) => item(point, true));
  byId("pinned-panel").hidden = pinned.length === 0;
  byId("point-table").hidden = !isTable || shownItems.length === 0;
  showPinned(pinned);
  showCards(isTable ? [] : shownItems);
  showRows(isTable ? shownItems : []);
  trace(
    [...pinned, ...(isTable ? [] : shownItems)]
      .filter(({ point }) => point.kind !== "text")
      .map(({ point }) => pointKey(point)),
  );
  const none =
    isStale() || !found
      ? "Unknown: there is no news of these points."
      : words
        ? "No point has these words."
        : "No points are known for this station.";
  setText(
    byId("point-count"),
    items.length === 0
      ? none
      : items.length > shownItems.length
        ? `These are the first ${shownItems.length}: type words to find others.`
        : "",
  );
}

input("as-table").onchange = () => (isLayoutChosen = true);
