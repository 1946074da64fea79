// The page's copy of the laboratory's state, which main.js feeds from the event stream.
//
// A station's key is `LINE:ADDRESS`, and a point's is `LINE:ADDRESS/NAME`, as in the API.

/** @import { Alarm, Point, Status } from "./types.js" */

/** A status comes twice a second, so this much silence is an outage. */
const STALE_MS = 3000;

export const lab = {
  /** @type {Status | null} */
  status: null,
  /**
   * By their keys. It has only those that the stream was asked for.
   * @type {Map<string, Point>}
   */
  points: new Map(),
  /**
   * The listed alarms, by their ids.
   * @type {Map<number, Alarm>}
   */
  alarms: new Map(),
  /**
   * The names of the stations that have one, by their keys.
   * @type {Map<string, string>}
   */
  names: new Map(),
  /** When the last event came, by `performance.now()`. */
  heardAt: -Infinity,
  /** When `status` came, by the same clock. */
  statusAt: 0,
};

/** @returns {boolean} */
export function isStale() {
  return performance.now() - lab.heardAt > STALE_MS;
}

/**
 * The time by the master's clock, which stamps the samples. This computer's may differ.
 * @returns {number}
 */
export function masterNow() {
  if (!lab.status) {
    return Date.now();
  }
  return Date.parse(lab.status.time) + performance.now() - lab.statusAt;
}

/**
 * @param {{line: string, address: number}} station
 * @returns {string}
 */
export function stationKey({ line, address }) {
  return `${line}:${address}`;
}

/**
 * The key of the station that a point, an alarm, a record or a transfer belongs to.
 * @param {{line: string, station: number}} item
 * @returns {string}
 */
export function ownerKey({ line, station }) {
  return stationKey({ line, address: station });
}

/**
 * @param {{line: string, station: number, name: string}} point
 * @returns {string}
 */
export function pointKey(point) {
  return `${ownerKey(point)}/${point.name}`;
}

/**
 * What people call a station.
 * @param {string} key
 * @returns {string}
 */
export function stationLabel(key) {
  const name = lab.names.get(key);
  if (name) {
    return name;
  }
  const hasSeveralLines = lab.status !== null && lab.status.lines.length > 1;
  return hasSeveralLines ? key : `station ${key.split(":").pop()}`;
}

/**
 * What people call a point or a record, where its station is not evident.
 * @param {{line: string, station: number, name: string}} item
 * @returns {string}
 */
export function fullLabel(item) {
  return `${stationLabel(ownerKey(item))} ${item.name}`;
}

/** @param {Status} status */
export function storeStatus(status) {
  lab.status = status;
  lab.statusAt = performance.now();
  lab.names.clear();
  for (const station of status.stations) {
    if (station.name) {
      lab.names.set(stationKey(station), station.name);
    }
  }
}

/** @param {Alarm} alarm */
export function storeAlarm(alarm) {
  if (alarm.stage !== "closed" || alarm.shelved) {
    lab.alarms.set(alarm.id, alarm);
  } else {
    lab.alarms.delete(alarm.id);
  }
}

/**
 * Whether `text` has each of the words that were typed into a filter, in either case.
 * @param {string} text
 * @param {string} typed
 * @returns {boolean}
 */
export function hasWords(text, typed) {
  const lowerCaseText = text.toLowerCase();
  const words = typed.toLowerCase().split(/\s+/);
  return words.every((word) => lowerCaseText.includes(word));
}
