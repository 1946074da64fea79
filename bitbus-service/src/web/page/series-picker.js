// The history view's list of points, in which those to plot are ticked.

import { call, messageOf } from "./api.js";
import { byId, element, input, keyedList, setText } from "./dom.js";
import { fullLabel, pointKey } from "./lab.js";
import { MAX_SERIES, fixedRange, historyLink, linkedView } from "./links.js";

/** @import { Widget } from "./dom.js" */
/** @import { Series } from "./types.js" */
/** @typedef {{series: Series, isPlotted: boolean}} PickerItem */

const MAX_SERIES_LISTED = 200;
const REFRESH_MS = 10000;

/** The latest search. */
const search = {
  /** @type {string | null} */
  words: null,
  askedAt: -Infinity,
  /** @type {Series[]} */
  found: [],
};

/**
 * Adds a point to the plots or removes it, by changing the link.
 * @param {string} key
 */
export function togglePlotted(key) {
  const { pointKeys, from, to, lastSeconds } = linkedView();
  const range = lastSeconds ? { last: String(lastSeconds) } : fixedRange(from, to);
  if (pointKeys.includes(key)) {
    const others = pointKeys.filter((other) => other !== key);
    location.hash = historyLink(others, range);
  } else if (pointKeys.length < MAX_SERIES) {
    location.hash = historyLink([...pointKeys, key], range);
  } else {
    setText(byId("history-result"), `${MAX_SERIES} points are shown: remove one first.`, "bad");
  }
}

/**
 * @param {PickerItem} initial
 * @returns {Widget<PickerItem>}
 */
function pickerRow({ series }) {
  const box = element("input");
  box.type = "checkbox";
  box.onchange = () => togglePlotted(pointKey(series));
  const name = element("span");
  const unit = element("small", "", series.unit);

  return {
    node: element("li", "", element("label", "check", box, name, unit)),
    update({ isPlotted }) {
      box.checked = isPlotted;
      setText(name, fullLabel(series));
    },
  };
}

const showRows = keyedList(byId("series"), (item) => pointKey(item.series), pickerRow);

/**
 * @param {string} words
 * @returns {Promise<{series: Series[], note: string}>} After a failure, the note says what it was.
 */
async function fetchSeries(words) {
  const path = `history/series?words=${encodeURIComponent(words)}&limit=${MAX_SERIES_LISTED}`;
  try {
    const [series, outlook] = await Promise.all([
      call("GET", path),
      call("GET", "history/outlook"),
    ]);
    return { series, note: outlook.text };
  } catch (error) {
    return { series: [], note: messageOf(error) };
  }
}

async function refreshSearch() {
  const words = input("series-filter").value.trim();
  if (words === search.words && performance.now() - search.askedAt < REFRESH_MS) {
    return;
  }
  search.words = words;
  search.askedAt = performance.now();

  const { series, note } = await fetchSeries(words);
  if (words === search.words) {
    // A point that has had several units has a series for each, and gets one row.
    const plottable = series.filter(({ kind }) => kind !== "text");
    const byPoint = new Map(plottable.map((one) => [pointKey(one), one]));
    search.found = [...byPoint.values()];
  }

  const isCutShort = series.length === MAX_SERIES_LISTED;
  const advice = `These are the first ${MAX_SERIES_LISTED}: type words to find others.`;
  setText(byId("outlook"), isCutShort ? `${advice} ${note}` : note);
}

/** @param {string[]} plottedKeys */
export function showSeriesPicker(plottedKeys) {
  refreshSearch();
  const items = search.found.map((series) => ({
    series,
    isPlotted: plottedKeys.includes(pointKey(series)),
  }));
  showRows(items);
}
