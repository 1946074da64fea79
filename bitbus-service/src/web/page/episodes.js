// Pairs the history's raisings and clearings of alarms.

import { pointKey } from "./lab.js";

/** @import { Alarm } from "./api.js" */
/** @typedef {{alarm: Alarm, from: number, to: number | null}} Episode */

/** `to` is null for one that has not cleared. @param {Alarm[]} rows The newest first. @returns {Episode[]} */
export function episodes(rows) {
  /** @type {Map<string, Episode>} */
  const open = new Map();
  /** @type {Episode[]} */
  const all = [];
  for (const alarm of [...rows].reverse()) {
    const [key, time] = [`${pointKey(alarm)} ${alarm.kind}`, Date.parse(alarm.time)];
    const episode = open.get(key);
    if (alarm.raised && !episode) open.set(key, all[all.push({ alarm, from: time, to: null }) - 1]);
    if (!alarm.raised && episode && open.delete(key)) episode.to = time;
  }
  return all;
}
