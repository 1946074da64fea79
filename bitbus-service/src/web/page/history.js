// The history view. All that it shows is in the link, so that it can be shared.

import { call, download } from "./api.js";
import { byId, element, input, keyedList, moment, report, setText } from "./dom.js";
import { episodes } from "./episodes.js";
import { around, historyLink, lab, label, now, owner, pointKey } from "./lab.js";
import { isDragging, showPlots } from "./plots.js";
import { duration, exact } from "./values.js";

/** @import { Alarm, Curve, Series } from "./api.js" */
/** @import { Episode } from "./episodes.js" */
/** @typedef {Series & {time: string, value: number | boolean}} Setting */

const MAX_SERIES = 16;
const SERIES_SHOWN = 200;
const EVENTS_SHOWN = 100;
const MIN_MS = 20;
/** Their keys are seconds. */
const RANGES = {
  600: "10 minutes",
  3600: "1 hour",
  28800: "8 hours",
  86400: "1 day",
  259200: "3 days",
  604800: "1 week",
  2592000: "30 days",
  31536000: "1 year",
};
const USUAL_SECONDS = 3600;

let loaded = { hash: "", width: 0, at: -Infinity, isBusy: false };
let listed = {
  words: /** @type {string?} */ (null),
  at: -Infinity,
  series: /** @type {Series[]} */ ([]),
};

/** `last` is the seconds up to now, or 0 for a fixed range. */
function view() {
  const query = new URLSearchParams(location.hash.split("?").slice(1).join("?"));
  const [series, from, to] = [
    [...new Set(query.getAll("series"))].slice(0, MAX_SERIES),
    Date.parse(query.get("from") ?? ""),
    Date.parse(query.get("to") ?? ""),
  ];
  if (from >= 0 && to > from) return { series, from, to, last: 0 };
  const last = Math.min(1e9, Math.abs(Number(query.get("last")))) || USUAL_SECONDS;
  return { series, from: now() - last * 1000, to: now(), last };
}

/** @param {number} from @param {number} to @returns {Record<string, string>} */
function fixed(from, to) {
  const start = Math.max(0, from);
  return {
    from: new Date(start).toISOString(),
    to: new Date(Math.min(2.5e14, Math.max(to, start + MIN_MS))).toISOString(),
  };
}

/** @param {number} from @param {number} to */
function zoom(from, to) {
  location.hash = historyLink(view().series, fixed(from, to));
}

/** @param {string} key */
function toggle(key) {
  const { series, from, to, last } = view();
  if (!series.includes(key) && series.length === MAX_SERIES)
    return setText(
      byId("history-result"),
      `${MAX_SERIES} points are shown: remove one first.`,
      "bad",
    );
  location.hash = historyLink(
    series.includes(key) ? series.filter((it) => it !== key) : [...series, key],
    last ? { last: String(last) } : fixed(from, to),
  );
}

/** @param {string[]} series @param {Record<string, string>} more @returns {string} */
function query(series, more) {
  return String(
    new URLSearchParams([...series.map((key) => ["series", key]), ...Object.entries(more)]),
  );
}

/** @param {Episode[]} alarms @param {Setting[]} settings @param {string[]} series */
function showEvents(alarms, settings, series) {
  const events = [
    ...alarms.map(({ alarm, from, to }) => ({
      about: alarm,
      from,
      to: to ?? now(),
      tone: "bad",
      what: alarm.kind,
      text: to === null ? "still raised" : `for ${duration(to - from)}`,
    })),
    ...settings.map((it) => ({
      about: it,
      from: Date.parse(it.time),
      to: Date.parse(it.time),
      tone: "set",
      what: "set",
      text: `to ${typeof it.value === "boolean" ? (it.value ? "on" : "off") : exact(it.value)} ${it.unit}`,
    })),
  ].sort((a, b) => b.from - a.from);
  const rows = events.slice(0, EVENTS_SHOWN).map(({ about, from, to, tone, what, text }) => {
    const link = Object.assign(element("a", "", `${label(owner(about))} ${about.name}`), {
      href: historyLink(series, around(from, to)),
    });
    return element(
      "li",
      "",
      element("small", "", moment(new Date(from).toISOString())),
      element("span", `badge ${tone}`, what),
      element("span", "", link, ` ${text}`),
    );
  });
  if (events.length > rows.length)
    rows.push(
      element("li", "muted", `And ${events.length - rows.length} earlier: zoom in to see them.`),
    );
  byId("events").replaceChildren(...rows);
  byId("events-panel").hidden = rows.length === 0;
}

async function load() {
  const [{ series, from, to, last }, { hash }] = [view(), location];
  const [range, stations] = [fixed(from, to), [...new Set(series.map((key) => key.split("/")[0]))]];
  /** @param {string} path @param {Record<string, string>} range @returns {Promise<any[]>} */
  const ofStations = async (path, range) =>
    (
      await Promise.all(
        stations.map((station) =>
          call("GET", `history/${path}?${query([], { station, ...range })}`),
        ),
      )
    ).flat();
  /** @type {[Curve[], Alarm[], Setting[]]} */
  const [curves, changes, settings] = await Promise.all([
    series.length
      ? call(
          "GET",
          `history/curves?${query(series, { ...range, width: String(Math.max(100, byId("charts").clientWidth - 80)) })}`,
        )
      : [],
    // An alarm may have begun long before the range, and end long after it. Each answer has a limit,
    // so a shown point is asked for by itself.
    Promise.all(
      ["to", "from"]
        .map((end) => ({ [end]: range.to }))
        .flatMap((part) => [
          ofStations("alarms", part).then((all) =>
            all.filter((it) => it.kind === "tripped" && !series.includes(pointKey(it))),
          ),
          ...series.map((key) =>
            call(
              "GET",
              `history/alarms?${query([], { station: key.split("/")[0], point: key.slice(key.indexOf("/") + 1), ...part })}`,
            ),
          ),
        ]),
    ).then((answers) => answers.flat().sort((a, b) => Date.parse(b.time) - Date.parse(a.time))),
    ofStations("settings", range),
  ]);
  if (hash !== location.hash) return "";
  const alarms = episodes(changes).filter((it) => it.from < to && (it.to ?? Infinity) > from);
  // A point that has had another unit has a series for each.
  const shown = curves.filter(
    (curve) =>
      curve.spans.length > 0 ||
      !curves.some((it) => pointKey(it) === pointKey(curve) && it.spans.length > 0),
  );
  showPlots({
    curves: shown,
    from,
    to,
    alarms,
    settings: settings.map(({ time }) => Date.parse(time)),
    onZoom: zoom,
    onRemove: toggle,
  });
  showEvents(alarms, settings, series);
  input("range").value = last in RANGES ? String(last) : "";
  for (const [id, time] of /** @type {const} */ ([
    ["from", from],
    ["to", to],
  ])) {
    if (document.activeElement !== input(id))
      input(id).value = new Date(time - new Date(time).getTimezoneOffset() * 60000)
        .toISOString()
        .slice(0, 19);
  }
  const absent = series.filter((key) => !curves.some((curve) => pointKey(curve) === key));
  if (absent.length) throw new Error(`The history has no ${absent.join(", ")}.`);
  return "";
}

/** @type {(series: Series[]) => void} */
const showSeries = keyedList(
  byId("series"),
  (series) => pointKey(series),
  (series) => {
    const [box, name] = [Object.assign(element("input"), { type: "checkbox" }), element("span")];
    box.onchange = () => toggle(pointKey(series));
    return [
      element("li", "", element("label", "check", box, name, element("small", "", series.unit))),
      () => {
        box.checked =
          byId("series").dataset.chosen?.split("\n").includes(pointKey(series)) ?? false;
        setText(name, `${label(owner(series))} ${series.name}`);
      },
    ];
  },
);

async function listSeries() {
  const words = input("series-filter").value.trim();
  if (words === listed.words && performance.now() - listed.at < 10000) return;
  listed = { ...listed, words, at: performance.now() };
  /** @type {[Series[], {text: string}]} */
  const [series, { text }] = await Promise.all([
    call("GET", `history/series?words=${encodeURIComponent(words)}&limit=${SERIES_SHOWN}`),
    call("GET", "history/outlook"),
  ]).catch((/** @type {Error} */ error) => [[], { text: error.message }]);
  if (listed.words === words)
    listed.series = [
      ...new Map(
        series.filter(({ kind }) => kind !== "text").map((it) => [pointKey(it), it]),
      ).values(),
    ];
  setText(
    byId("outlook"),
    (series.length === SERIES_SHOWN
      ? `These are the first ${SERIES_SHOWN}: type words to find others. `
      : "") + text,
  );
}

export function showHistory() {
  const [{ series, to, from }, width] = [view(), byId("charts").clientWidth];
  if (!lab.status) return;
  listSeries();
  byId("series").dataset.chosen = series.join("\n");
  showSeries(listed.series);
  ["share", "export-csv", "export-parquet"].forEach(
    (id) => (input(id).disabled = series.length === 0),
  );
  // A range that reaches the present is drawn again whenever it has moved by about a pixel.
  const isOld =
    performance.now() - loaded.at >
    (to > now() - 10000 ? Math.max(2000, (to - from) / 1000) : 60000);
  if (
    loaded.isBusy ||
    isDragging() ||
    !(isOld || loaded.hash !== location.hash || loaded.width !== width)
  )
    return;
  const isNew = loaded.hash !== location.hash;
  loaded = { hash: location.hash, width, at: performance.now(), isBusy: true };
  const result = byId("history-result");
  load()
    .then(
      () => (isNew || result.className === "bad") && setText(result, "", ""),
      (error) => setText(result, error.message, "bad"),
    )
    .finally(() => (loaded.isBusy = false));
}

byId("range").append(
  new Option("fixed", ""),
  ...Object.entries(RANGES).map(([seconds, text]) => new Option(text, seconds)),
);
input("range").onchange = () =>
  input("range").value
    ? (location.hash = historyLink(view().series, { last: input("range").value }))
    : zoom(view().from, view().to);
input("from").onchange = input("to").onchange = () => {
  const [from, to] = [Date.parse(input("from").value), Date.parse(input("to").value)];
  if (from > 0 && to > from) zoom(from, to);
};
for (const [id, [start, end]] of Object.entries({
  earlier: [-0.5, -0.5],
  later: [0.5, 0.5],
  "zoom-in": [0.25, -0.25],
  "zoom-out": [-0.5, 0.5],
})) {
  byId(id).onclick = () => {
    const { from, to } = view();
    zoom(from + start * (to - from), to + end * (to - from));
  };
}
byId("share").onclick = () =>
  report(byId("history-result"), async () => {
    const { series, from, to } = view();
    const link = String(new URL(historyLink(series, fixed(from, to)), location.href));
    // Only a page that came by HTTPS or from this computer may use the clipboard.
    return (
      (await navigator.clipboard?.writeText(link).then(
        () => `Copied ${link}`,
        () => null,
      )) ?? `Copy this link: ${link}`
    );
  });
for (const format of ["csv", "parquet"]) {
  byId(`export-${format}`).onclick = () =>
    report(byId("history-result"), async () => {
      const { series, from, to } = view();
      await download(
        `history?${query(series, { ...fixed(from, to), shape: "wide", format })}`,
        `history.${format}`,
      );
      return "";
    });
}
