// Pairs the history's raisings and clearings of alarms.

import { pointKey } from "./lab.js";

/** @import { Alarm } from "./types.js" */

/**
 * @typedef {object} Episode The time for which an alarm was raised.
 * @property {Alarm} alarm
 * @property {number} from
 * @property {number?} to It is null if the alarm has not cleared.
 */

/**
 * @param {Alarm[]} changes The newest first.
 * @returns {Episode[]} The oldest first.
 */
export function toEpisodes(changes) {
  /** @type {Episode[]} */
  const episodes = [];
  /** @type {Map<string, Episode>} */
  const stillRaised = new Map();

  for (const alarm of [...changes].reverse()) {
    const key = `${pointKey(alarm)} ${alarm.kind}`;
    const time = Date.parse(alarm.time);
    const ongoing = stillRaised.get(key);
    if (alarm.raised && !ongoing) {
      const episode = { alarm, from: time, to: null };
      episodes.push(episode);
      stillRaised.set(key, episode);
    } else if (!alarm.raised && ongoing) {
      ongoing.to = time;
      stillRaised.delete(key);
    }
  }
  return episodes;
}
