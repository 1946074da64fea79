// The view of past alarms: from the alarm log, and before its beginning from the history.

import { formatAct } from "./alarms.js";
import { call } from "./api.js";
import { byId, element, input, link, setText, showOutcome } from "./dom.js";
import { toEpisodes } from "./episodes.js";
import { formatDuration, formatMoment } from "./format.js";
import { hasWords, masterNow, ownerKey, pointKey, stationLabel } from "./lab.js";
import { historyLink, rangeAround } from "./links.js";

/** @import { Episode } from "./episodes.js" */
/** @import { Alarm, LogEntry } from "./types.js" */
/** @typedef {Episode & {text: string, acts: string[]}} PastAlarm */

const MAX_ALARMS_SHOWN = 300;
/** Alarms of these kinds are about a point, and so have a curve to link to. */
const KINDS_WITH_CURVES = ["low", "high", "flags", "failed", "tripped", "unconfirmed"];
/** The history may date an alarm a little before the log does, and must not repeat it. */
const OVERLAP_MS = 5000;

/**
 * The newest first.
 * @type {PastAlarm[]}
 */
let pastAlarms = [];

/**
 * @param {PastAlarm} past
 * @returns {string}
 */
function formatLength({ alarm, from, to }) {
  if (to === null) {
    return "Still raised";
  }
  const repeats = alarm.count > 1 ? `, ${alarm.count} times` : "";
  return `For ${formatDuration(to - from)}${repeats}`;
}

/**
 * @param {PastAlarm} past
 * @returns {HTMLElement | string}
 */
function title({ alarm, from, to, text }) {
  if (!KINDS_WITH_CURVES.includes(alarm.kind)) {
    return text;
  }
  const range = rangeAround(from, to ?? masterNow());
  return link(historyLink([pointKey(alarm)], range), text);
}

/**
 * @param {PastAlarm} past
 * @returns {HTMLElement}
 */
function pastAlarmRow(past) {
  // The history does not store an alarm's level.
  const level = past.alarm.level ?? "alarm";
  const details = [formatLength(past), ...past.acts].join(" · ");
  return element(
    "li",
    "",
    element("small", "", formatMoment(past.from)),
    element("span", level === "warning" ? "badge warn" : "badge bad", level),
    element("div", "", title(past), element("p", "muted", details)),
  );
}

/**
 * @param {number} count
 * @returns {string}
 */
function listNote(count) {
  if (count > MAX_ALARMS_SHOWN) {
    return `These are the latest ${MAX_ALARMS_SHOWN} of ${count}: type words to find others.`;
  }
  return count === 0 ? "There are none." : "";
}

function showPastAlarms() {
  const words = input("past-filter").value;
  const found = pastAlarms.filter(({ text, alarm, acts }) =>
    hasWords(`${text} ${alarm.level ?? ""} ${acts.join(" ")}`, words),
  );
  byId("past-alarms").replaceChildren(...found.slice(0, MAX_ALARMS_SHOWN).map(pastAlarmRow));
  setText(byId("past-count"), listNote(found.length));
}

/** @returns {Promise<PastAlarm[]>} Each alarm as its last entry has it. */
async function fetchFromLog() {
  /** @type {LogEntry[]} */
  const log = await call("GET", "alarms/log");
  /** @type {Map<number, PastAlarm>} */
  const alarmsById = new Map();
  for (const { change, act, alarm } of log) {
    const acts = alarmsById.get(alarm.id)?.acts ?? [];
    if (act) {
      acts.push(`${change} ${formatAct(act)}`);
    }
    const from = Date.parse(alarm.since);
    const to = alarm.raised ? null : Date.parse(alarm.time);
    alarmsById.set(alarm.id, { alarm, from, to, text: alarm.text, acts });
  }
  return [...alarmsById.values()];
}

/**
 * @param {number} logStart When the log's earliest alarm was raised.
 * @returns {Promise<PastAlarm[]>} None, if the master keeps no history.
 */
async function fetchFromHistory(logStart) {
  const end = new Date(logStart - OVERLAP_MS).toISOString();
  /** @type {Alarm[]} */
  const changes = await call("GET", `history/alarms?to=${end}`).catch(() => []);
  return toEpisodes(changes).map(({ alarm, from, to }) => ({
    alarm,
    from,
    to: to ?? logStart,
    text: `${stationLabel(ownerKey(alarm))}: ${alarm.name} ${alarm.kind}`,
    acts: [],
  }));
}

export function loadPastAlarms() {
  return showOutcome(byId("past-result"), async () => {
    const logged = await fetchFromLog();
    const logStart = Math.min(masterNow(), ...logged.map((past) => past.from));
    const earlier = await fetchFromHistory(logStart);

    pastAlarms = [...logged, ...earlier];
    pastAlarms.sort((one, other) => other.from - one.from);
    showPastAlarms();
  });
}

input("past-filter").oninput = showPastAlarms;
