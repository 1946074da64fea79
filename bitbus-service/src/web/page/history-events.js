// The alarms and settings within the history view's range: fetching them, and their list.

import { call } from "./api.js";
import { byId, element, link } from "./dom.js";
import { toEpisodes } from "./episodes.js";
import { formatDuration, formatExact, formatMoment } from "./format.js";
import { fullLabel, masterNow, pointKey } from "./lab.js";
import { fixedRange, historyLink, rangeAround } from "./links.js";

/** @import { Episode } from "./episodes.js" */
/** @import { HistoryView } from "./links.js" */
/** @import { Badge } from "./overview.js" */
/** @import { Alarm, Setting } from "./types.js" */

/**
 * @typedef {object} ListedEvent
 * @property {Alarm | Setting} subject
 * @property {number} from
 * @property {number} to
 * @property {Badge} badge
 * @property {string} text
 */

const MAX_EVENTS_SHOWN = 100;

/**
 * A point's key as a query has it. A point's name may hold a slash, and a station's key may not.
 * @param {string} key
 * @returns {{station: string, point: string}}
 */
function splitPointKey(key) {
  const [station] = key.split("/");
  return { station, point: key.slice(key.indexOf("/") + 1) };
}

/**
 * @param {"alarms" | "settings"} table
 * @param {Record<string, string>} filter
 * @returns {Promise<any[]>}
 */
function fetchRows(table, filter) {
  return call("GET", `history/${table}?${new URLSearchParams(filter)}`);
}

/**
 * The rows of all points of the stations that these points belong to.
 * @param {"alarms" | "settings"} table
 * @param {string[]} pointKeys
 * @param {Record<string, string>} range
 * @returns {Promise<any[]>}
 */
async function fetchStationRows(table, pointKeys, range) {
  const stations = new Set(pointKeys.map((key) => splitPointKey(key).station));
  const requests = [...stations].map((station) => fetchRows(table, { station, ...range }));
  const answers = await Promise.all(requests);
  return answers.flat();
}

/**
 * The changes of these points' alarms, and their stations' trips.
 * @param {string[]} pointKeys
 * @param {Record<string, string>} range
 * @returns {Promise<Alarm[]>}
 */
async function fetchAlarmChanges(pointKeys, range) {
  // Each answer has a limit, so each shown point is asked for by itself.
  const [ofStations, ...ofPoints] = await Promise.all([
    fetchStationRows("alarms", pointKeys, range),
    ...pointKeys.map((key) => fetchRows("alarms", { ...splitPointKey(key), ...range })),
  ]);
  const otherTrips = ofStations.filter(
    (alarm) => alarm.kind === "tripped" && !pointKeys.includes(pointKey(alarm)),
  );
  return [...otherTrips, ...ofPoints.flat()];
}

/**
 * The alarms that were raised at some time in the view's range.
 * @param {HistoryView} view
 * @returns {Promise<Episode[]>}
 */
export async function fetchEpisodes({ pointKeys, from, to }) {
  // An alarm may have begun long before the range, and may end long after it.
  const end = fixedRange(from, to).to;
  const [earlier, later] = await Promise.all([
    fetchAlarmChanges(pointKeys, { to: end }),
    fetchAlarmChanges(pointKeys, { from: end }),
  ]);

  const changes = [...earlier, ...later];
  changes.sort((one, other) => Date.parse(other.time) - Date.parse(one.time));
  return toEpisodes(changes).filter(
    (episode) => episode.from < to && (episode.to ?? Infinity) > from,
  );
}

/**
 * What was set in the view's range, at the stations of its points.
 * @param {HistoryView} view
 * @returns {Promise<Setting[]>}
 */
export function fetchSettings({ pointKeys, from, to }) {
  return fetchStationRows("settings", pointKeys, fixedRange(from, to));
}

/**
 * @param {Episode} episode
 * @returns {ListedEvent}
 */
function alarmEvent({ alarm, from, to }) {
  return {
    subject: alarm,
    from,
    to: to ?? masterNow(),
    badge: { text: alarm.kind, tone: "bad" },
    text: to === null ? "still raised" : `for ${formatDuration(to - from)}`,
  };
}

/**
 * @param {number | boolean} value
 * @returns {string}
 */
function formatSetValue(value) {
  if (typeof value === "boolean") {
    return value ? "on" : "off";
  }
  return formatExact(value);
}

/**
 * @param {Setting} setting
 * @returns {ListedEvent}
 */
function settingEvent(setting) {
  const time = Date.parse(setting.time);
  return {
    subject: setting,
    from: time,
    to: time,
    badge: { text: "set", tone: "set" },
    text: `to ${formatSetValue(setting.value)} ${setting.unit}`,
  };
}

/**
 * @param {ListedEvent} event
 * @param {string[]} pointKeys The curves that its link zooms into.
 * @returns {HTMLElement}
 */
function eventRow({ subject, from, to, badge, text }, pointKeys) {
  const zoomLink = link(historyLink(pointKeys, rangeAround(from, to)), fullLabel(subject));
  return element(
    "li",
    "",
    element("small", "", formatMoment(from)),
    element("span", `badge ${badge.tone}`, badge.text),
    element("span", "", zoomLink, ` ${text}`),
  );
}

/**
 * @param {Episode[]} alarms
 * @param {Setting[]} settings
 * @param {string[]} pointKeys
 */
export function showEvents(alarms, settings, pointKeys) {
  const events = [...alarms.map(alarmEvent), ...settings.map(settingEvent)];
  events.sort((one, other) => other.from - one.from);

  const rows = events.slice(0, MAX_EVENTS_SHOWN).map((event) => eventRow(event, pointKeys));
  const leftOut = events.length - rows.length;
  if (leftOut > 0) {
    rows.push(element("li", "muted", `And ${leftOut} earlier: zoom in to see them.`));
  }
  byId("events").replaceChildren(...rows);
  byId("events-panel").hidden = rows.length === 0;
}
