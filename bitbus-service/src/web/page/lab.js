// A copy of the laboratory's state, kept from the event stream.

import { stationKey } from "./api.js";

/** @import { Alarm, Point, Status } from "./api.js" */

/** A status comes twice a second, so this much silence is an outage. */
const STALE_MS = 3000;

export const lab = {
  /** @type {Status | null} */
  status: null,
  /** Only those that the stream was asked for. @type {Map<string, Point>} */
  points: new Map(),
  /** @type {Map<number, Alarm>} */
  alarms: new Map(),
  /** @type {Map<string, string>} */
  names: new Map(),
  heardAt: -Infinity,
  statusAt: 0,
};

/** @returns {boolean} */
export function isStale() {
  return performance.now() - lab.heardAt > STALE_MS;
}

/** By the master's clock, which the samples are stamped by. @returns {number} */
export function now() {
  return lab.status ? Date.parse(lab.status.time) + performance.now() - lab.statusAt : Date.now();
}

/** @param {{line: string, station: number}} item @returns {string} */
export function owner({ line, station }) {
  return stationKey(line, station);
}

/** @param {{line: string, station: number, name: string}} point @returns {string} */
export function pointKey(point) {
  return `${owner(point)}/${point.name}`;
}

/** What people call a station. @param {string} key @returns {string} */
export function label(key) {
  return (
    lab.names.get(key) ??
    ((lab.status?.lines.length ?? 1) > 1 ? key : `station ${key.split(":").pop()}`)
  );
}

/** @param {Status} status */
export function takeStatus(status) {
  [lab.status, lab.statusAt] = [status, performance.now()];
  lab.names = new Map(
    status.stations.flatMap(({ line, address, name }) =>
      name ? [[stationKey(line, address), name]] : [],
    ),
  );
}

/** @param {Alarm} alarm */
export function takeAlarm(alarm) {
  if (alarm.stage !== "closed" || alarm.shelved) lab.alarms.set(alarm.id, alarm);
  else lab.alarms.delete(alarm.id);
}

/** Whether `text` has each of the words that were typed. @param {string} text @param {string} typed @returns {boolean} */
export function hasWords(text, typed) {
  return typed
    .toLowerCase()
    .split(/\s+/)
    .every((word) => text.toLowerCase().includes(word));
}

/** The link to these points' curves. @param {string[]} series @param {Record<string, string>} range @returns {string} */
export function historyLink(series, range = {}) {
  const query = new URLSearchParams([
    ...series.map((key) => ["series", key]),
    ...Object.entries(range),
  ]);
  return `#history?${String(query).replaceAll("%3A", ":").replaceAll("%2F", "/")}`;
}

/** A range with some room on either side. @param {number} from @param {number} to @returns {Record<string, string>} */
export function around(from, to) {
  const margin = Math.max(15000, (to - from) / 2);
  return { from: new Date(from - margin).toISOString(), to: new Date(to + margin).toISOString() };
}
