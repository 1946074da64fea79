// Keeps a copy of the laboratory's state from the event stream, and shows it.

import { aimAt, listFiles, showTransfers } from "./actions.js";
import { showAlarms } from "./alarms.js";
import { NeedsToken, follow, hasToken, setToken, stationKey } from "./api.js";
import { followCommands } from "./commands.js";
import { byId, input, setText, timeOfDay } from "./dom.js";
import { shortfalls, showFrames, showLines, showShortfalls, showStations } from "./overview.js";
import { addSample, pointKey, showPoints, startPlots } from "./points.js";

/** @import { Alarm, Point, Status } from "./api.js" */

const RENDER_MS = 250;
const FRAMES_MS = 1000;
const RETRY_MS = 1000;
/** A status comes twice a second, so this much silence is an outage. */
const STALE_MS = 3000;
const RECONNECT_MS = 10000;

/** @type {Status | null} */
let status = null;
/** @type {Map<string, Point>} */
const points = new Map();
/** @type {Map<number, Alarm>} */
const alarms = new Map();
let heardAt = -Infinity;
let statusAt = 0;
let chosen = "";
let filesAreListed = false;

/** @param {Alarm} alarm */
function takeAlarm(alarm) {
  if (alarm.stage !== "closed" || alarm.shelved) alarms.set(alarm.id, alarm);
  else alarms.delete(alarm.id);
}

/** @param {Point} point */
function takePoint(point) {
  points.set(pointKey(point), point);
  addSample(point);
}

/** @param {string} name @param {any} data */
function take(name, data) {
  heardAt = performance.now();
  if (name === "snapshot") {
    byId("sign-in").hidden = true;
    // A link cannot carry the token.
    [byId("links").hidden, byId("sign-out").hidden] = [hasToken(), !hasToken()];
    points.clear();
    alarms.clear();
    data.points.forEach(takePoint);
    data.listed.forEach(takeAlarm);
    if (chosen) startPlots(chosen);
    take("status", data.status);
  }
  if (name === "status") [status, statusAt] = [data, heardAt];
  if (name === "points") data.forEach(takePoint);
  if (name === "listed") takeAlarm(data);
}

function isStale() {
  return performance.now() - heardAt > STALE_MS;
}

/** @param {Status} status */
function renderState({ time, lines, stations, transfers }) {
  const byKey = new Map(stations.map((station) => [stationKey(station.line, station.address), station]));
  /** @param {string} key */
  const label = (key) => byKey.get(key)?.name ?? (lines.length > 1 ? key : `station ${key.split(":")[1]}`);
  const wanted = [location.hash.slice(1), ...byKey.keys()].find((key) => byKey.has(key)) ?? "";
  if (wanted !== chosen) {
    [chosen, filesAreListed] = [wanted, false];
    aimAt(chosen);
    startPlots(chosen);
  }
  if (!filesAreListed && byKey.get(chosen)?.awake) {
    filesAreListed = true;
    listFiles();
  }
  followCommands(chosen, byKey.get(chosen)?.awake ?? false);

  const raised = [...alarms.values()].filter((alarm) => alarm.raised);
  /** @param {Alarm | Point | import("./api.js").Transfer} item */
  const owner = (item) => stationKey(item.line, item.station);
  const alarmed = new Set(raised.map(owner));
  // The master's clock, which the samples are stamped by, and not this computer's.
  const now = Date.parse(time) + performance.now() - statusAt;
  showLines(lines);
  showAlarms([...alarms.values()]);
  showStations([...byKey].map(([key, station]) => ({ station, label: label(key), isChosen: key === chosen, hasAlarm: alarmed.has(key) })));
  showShortfalls(shortfalls(byKey.get(chosen)));
  showTransfers(transfers.filter((transfer) => owner(transfer) === chosen));
  const own = [...points.values()].filter((point) => owner(point) === chosen);
  showPoints(own.map((point) => ({ point, now, alarms: raised.filter((alarm) => pointKey(alarm) === pointKey(point)) })));
  setText(byId("awake-count"), `${stations.filter((station) => station.awake).length} of ${stations.length} awake`);
  if (chosen) setText(byId("station-title"), label(chosen) + (byKey.get(chosen)?.awake ? "" : " (asleep)"));
}

function render() {
  document.body.classList.toggle("stale", isStale());
  const outage = status ? `Stale: no news from the master since ${timeOfDay(status.time)}. Trying again…` : "Not connected to the master yet.";
  setText(byId("liveness"), isStale() ? outage : "Live");
  document.title = isStale() ? "(stale) bitbus" : alarms.size ? `(${alarms.size} alarms) bitbus` : "bitbus";
  if (status) renderState(status);
}

/** @param {number} milliseconds @returns {Promise<void>} */
function pause(milliseconds) {
  return new Promise((resolve) => setTimeout(resolve, milliseconds));
}

/** @returns {Promise<void>} */
function askForToken() {
  const form = byId("sign-in");
  if (!form.hidden) setText(byId("sign-in-result"), "That token was refused.", "bad");
  form.hidden = false;
  input("token").select();
  return new Promise((resolve) => {
    form.onsubmit = (event) => {
      event.preventDefault();
      resolve(setToken(input("token").value));
    };
  });
}

async function stayConnected() {
  for (;;) {
    const [connection, startedAt] = [new AbortController(), performance.now()];
    const watchdog = setInterval(() => performance.now() - Math.max(heardAt, startedAt) > RECONNECT_MS && connection.abort(), RETRY_MS);
    const error = await follow(connection.signal, take).catch((/** @type {unknown} */ error) => error);
    clearInterval(watchdog);
    heardAt = -Infinity;
    await (error instanceof NeedsToken ? askForToken() : pause(RETRY_MS));
  }
}

async function keepFramesFresh() {
  for (; ; await pause(FRAMES_MS)) {
    if (status && !isStale()) await showFrames(chosen, status.lines.length > 1).catch(() => {});
  }
}

// The link must not change the hash, which names the chosen station.
document.querySelector(".skip")?.addEventListener("click", (event) => {
  event.preventDefault();
  byId("station-title").focus();
});
byId("sign-out").addEventListener("click", () => {
  setToken("");
  location.reload();
});
addEventListener("hashchange", render);
setInterval(render, RENDER_MS);
stayConnected();
keepFramesFresh();
