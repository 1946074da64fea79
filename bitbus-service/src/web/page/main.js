// Follows the event stream, and shows the view that the link names.

import { aimAt, listFiles, showTransfers } from "./actions.js";
import { showAlarms } from "./alarms.js";
import { NeedsToken, follow, hasToken, setToken, stationKey } from "./api.js";
import { loadArchive } from "./archive.js";
import { followCommands } from "./commands.js";
import { byId, input, setText, timeOfDay } from "./dom.js";
import { showHistory } from "./history.js";
import { isStale, lab, label, owner, pointKey, takeAlarm, takeStatus } from "./lab.js";
import { shortfalls, showFrames, showLines, showShortfalls, showStations } from "./overview.js";
import { loadPast } from "./past.js";
import { pins, showPoints } from "./points.js";
import { addSample, breakTraces } from "./traces.js";

/** @import { Point, Status } from "./api.js" */

const RENDER_MS = 250;
const FRAMES_MS = 1000;
const RETRY_MS = 1000;
const RECONNECT_MS = 10000;
const VIEWS = ["live", "history", "past", "archive"];

let chosen = "";
let shownView = "";
let filesAreListed = false;
let stream = { query: "", connection: new AbortController() };

/** @param {Point} point */
function takePoint(point) {
  lab.points.set(pointKey(point), point);
  addSample(point);
}

/** @param {string} name @param {any} data */
function take(name, data) {
  if (isStale() || name === "missed") breakTraces();
  lab.heardAt = performance.now();
  if (name === "snapshot") {
    byId("sign-in").hidden = true;
    // A link cannot carry the token.
    [byId("links").hidden, byId("sign-out").hidden] = [hasToken(), !hasToken()];
    lab.points.clear();
    lab.alarms.clear();
    data.points.forEach(takePoint);
    data.listed.forEach(takeAlarm);
    takeStatus(data.status);
    render();
  }
  if (name === "status") takeStatus(data);
  if (name === "points") data.forEach(takePoint);
  if (name === "listed") takeAlarm(data);
}

/** A large laboratory has more points than a browser can follow. @returns {string} */
function wantedPoints() {
  return String(
    new URLSearchParams([["station", chosen], ...[...pins].map((key) => ["point", key])]),
  );
}

/** @param {Status} status */
function renderLive({ stations, transfers }) {
  const station = stations.find(({ line, address }) => stationKey(line, address) === chosen);
  if (!filesAreListed && station?.awake) {
    filesAreListed = true;
    listFiles();
  }
  followCommands(chosen, station?.awake ?? false);
  showStations(stations, chosen);
  showShortfalls(shortfalls(station));
  showTransfers(transfers.filter((transfer) => owner(transfer) === chosen));
  showPoints(chosen);
  setText(
    byId("awake-count"),
    `${stations.filter(({ awake }) => awake).length} of ${stations.length} awake`,
  );
  if (chosen) setText(byId("station-title"), label(chosen) + (station?.awake ? "" : " (asleep)"));
}

function render() {
  const [{ status }, place] = [lab, location.hash.slice(1).split("?")[0]];
  const [view, alarms] = [VIEWS.includes(place) ? place : "live", [...lab.alarms.values()]];
  for (const name of VIEWS)
    [byId(name).hidden, byId(`to-${name}`).ariaCurrent] = [
      name !== view,
      name === view ? "page" : null,
    ];
  if (view === "history") byId("to-history").setAttribute("href", location.hash);
  document.body.classList.toggle("stale", isStale());
  const outage = status
    ? `Stale: no news from the master since ${timeOfDay(status.time)}. Trying again…`
    : "Not connected to the master yet.";
  setText(byId("liveness"), isStale() ? outage : "Live");
  document.title = isStale()
    ? "(stale) bitbus"
    : alarms.length
      ? `(${alarms.length} alarms) bitbus`
      : "bitbus";
  setText(
    byId("alarm-badge"),
    alarms.length ? String(alarms.length) : "",
    `badge ${alarms.some(({ level }) => level === "alarm") ? "bad" : "warn"}`,
  );
  showAlarms(alarms);
  if (!status) return;

  const keys = status.stations.map(({ line, address }) => stationKey(line, address));
  const wanted = [place, chosen, keys[0]].find((key) => keys.includes(key)) ?? "";
  if (wanted !== chosen) {
    [chosen, filesAreListed] = [wanted, false];
    byId("to-live").setAttribute("href", `#${chosen}`);
    aimAt(chosen);
  }
  if (stream.query !== wantedPoints()) stream.connection.abort("changed");
  showLines(status.lines);
  if (view === "live") renderLive(status);
  if (view === "history") showHistory();
  if (view === "past" && shownView !== view) loadPast();
  if (view === "archive" && shownView !== view) loadArchive(chosen);
  shownView = view;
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
    stream = { query: wantedPoints(), connection: new AbortController() };
    const [{ query, connection }, startedAt] = [stream, performance.now()];
    const watchdog = setInterval(
      () =>
        performance.now() - Math.max(lab.heardAt, startedAt) > RECONNECT_MS && connection.abort(),
      RETRY_MS,
    );
    const error = await follow(query, connection.signal, take).catch(
      (/** @type {unknown} */ error) => error,
    );
    clearInterval(watchdog);
    if (connection.signal.reason === "changed") continue;
    lab.heardAt = -Infinity;
    await (error instanceof NeedsToken ? askForToken() : pause(RETRY_MS));
  }
}

async function keepFramesFresh() {
  for (; ; await pause(FRAMES_MS)) {
    const isWanted = shownView === "live" && byId("frames-panel").hasAttribute("open");
    if (lab.status && isWanted && !isStale())
      await showFrames(chosen, lab.status.lines.length > 1).catch(() => {});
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
