// Chooses the points that the live view shows: the pinned ones, and those that pass the filter.

import { call } from "./api.js";
import { byId, input, keyedList, setText } from "./dom.js";
import { hasWords, isStale, lab, ownerKey, pointKey } from "./lab.js";
import { pinnedKeys } from "./pins.js";
import { pointBadge, pointCard, pointRow } from "./point-widgets.js";
import { keepTraces } from "./traces.js";

/** @import { PointItem } from "./point-widgets.js" */
/** @import { Alarm, Point } from "./types.js" */

const MAX_CARDS = 36;
const MAX_ROWS = 300;
/** More points than this begin as a table, and those with a fault come first. */
const FEW_POINTS = 12;
const TONES_BY_URGENCY = ["bad", "warn", ""];
const SEARCH_REFRESH_MS = 1000;

/** The latest search among all stations. */
const search = {
  words: "",
  askedAt: -Infinity,
  /**
   * It is null before the first answer, and after a failure.
   * @type {Point[] | null}
   */
  found: null,
};
/** The user has chosen between cards and a table, so the page no longer does. */
let isLayoutChosen = false;

/**
 * A point that is declared otherwise has another key, and so gets a new element.
 * @param {PointItem} item
 * @returns {string}
 */
function declarationKey({ point }) {
  const { kind, unit, writable, range, description, labels } = point;
  return JSON.stringify([pointKey(point), kind, unit, writable, range, description, labels]);
}

const showPinnedCards = keyedList(byId("pinned"), declarationKey, pointCard);
const showCards = keyedList(byId("points"), declarationKey, pointCard);
const showRows = keyedList(byId("point-rows"), declarationKey, pointRow);

/**
 * The event stream has only one station's points, so those of all stations must be asked for.
 * @param {string} words
 */
async function refreshSearch(words) {
  if (words === search.words && performance.now() - search.askedAt <= SEARCH_REFRESH_MS) {
    return;
  }
  search.words = words;
  search.askedAt = performance.now();

  // One more than fits shows that there are others.
  const path = `points?words=${encodeURIComponent(words)}&limit=${MAX_ROWS + 1}`;
  const found = await call("GET", path).catch(() => null);
  if (words === search.words) {
    search.found = found;
  }
}

/** @returns {Map<string, Alarm[]>} By the keys of their points. */
function raisedAlarmsByPoint() {
  /** @type {Map<string, Alarm[]>} */
  const byPoint = new Map();
  for (const alarm of lab.alarms.values()) {
    if (alarm.raised) {
      const key = pointKey(alarm);
      const earlier = byPoint.get(key) ?? [];
      byPoint.set(key, [...earlier, alarm]);
    }
  }
  return byPoint;
}

/**
 * @param {PointItem} one
 * @param {PointItem} other
 * @returns {number}
 */
function byUrgency(one, other) {
  return (
    TONES_BY_URGENCY.indexOf(pointBadge(one).tone) -
    TONES_BY_URGENCY.indexOf(pointBadge(other).tone)
  );
}

/**
 * What to say below the points.
 * @param {Point[] | null} found
 * @param {number} shownCount
 * @param {string} words
 * @returns {string}
 */
function listNote(found, shownCount, words) {
  if (found && found.length > shownCount) {
    return `These are the first ${shownCount}: type words to find others.`;
  }
  if (shownCount > 0) {
    return "";
  }
  if (!found || isStale()) {
    return "Unknown: there is no news of these points.";
  }
  return words ? "No point has these words." : "No points are known for this station.";
}

/**
 * @param {Map<string, Alarm[]>} raised
 * @returns {PointItem[]}
 */
function pinnedItems(raised) {
  const items = [];
  for (const key of pinnedKeys) {
    const point = lab.points.get(key);
    if (point) {
      items.push({ point, alarms: raised.get(key) ?? [], namesStation: true });
    }
  }
  return items;
}

/**
 * @param {Point[]} points
 * @param {string} words
 * @returns {Point[]}
 */
function filterByWords(points, words) {
  return points.filter(({ name, unit, description = "" }) =>
    hasWords(`${name} ${unit} ${description}`, words),
  );
}

/** @param {string} chosenStation */
export function showPoints(chosenStation) {
  const words = input("point-filter").value.trim();
  const isAllStations = input("everywhere").checked;
  const stationPoints = [...lab.points.values()].filter(
    (point) => ownerKey(point) === chosenStation,
  );
  if (isAllStations) {
    refreshSearch(words);
    input("as-table").checked = true;
  } else if (!isLayoutChosen) {
    input("as-table").checked = stationPoints.length > FEW_POINTS;
  }
  const found = isAllStations ? search.found : filterByWords(stationPoints, words);

  const raised = raisedAlarmsByPoint();
  const items = (found ?? []).map((point) => ({
    point,
    alarms: raised.get(pointKey(point)) ?? [],
    namesStation: isAllStations,
  }));
  if (items.length > FEW_POINTS) {
    items.sort(byUrgency);
  }

  const isTable = input("as-table").checked;
  const pinned = pinnedItems(raised);
  const cards = isTable ? [] : items.slice(0, MAX_CARDS);
  const rows = isTable ? items.slice(0, MAX_ROWS) : [];
  byId("pinned-panel").hidden = pinned.length === 0;
  byId("point-table").hidden = rows.length === 0;
  showPinnedCards(pinned);
  showCards(cards);
  showRows(rows);
  setText(byId("point-count"), listNote(found, cards.length + rows.length, words));

  const plotted = [...pinned, ...cards].filter(({ point }) => point.kind !== "text");
  keepTraces(plotted.map(({ point }) => pointKey(point)));
}

input("as-table").onchange = () => {
  isLayoutChosen = true;
};
