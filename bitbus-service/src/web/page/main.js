// The page's start. It follows the event stream, and shows the view that the link names.
//
// Events only change the copy of the laboratory in lab.js. Four times a second, `render` hands
// that copy to the modules of the visible view, which update the elements of index.html:
//
//     #LINE:ADDRESS   live          overview, alarms, points, commands, files
//     #history?…      history       history, with series-picker, history-events and plots
//     #past           past alarms   past-alarms
//     #archive        archive       archive
//
// The stream carries only the chosen station's points and the pinned ones, since a large laboratory
// has more than a browser can follow. It is opened anew whenever that choice changes.
//
// There is no build step: web/page.rs compiles these files into the program as they are.

import { showAlarms } from "./alarms.js";
import { NeedsToken, hasToken, readEvents, setToken } from "./api.js";
import { loadArchive } from "./archive.js";
import { refreshCommands, selectCommandStation } from "./commands.js";
import { byId, input, setText } from "./dom.js";
import { listFiles, selectFileStation, showTransfers } from "./files.js";
import { formatTimeOfDay } from "./format.js";
import { showHistory } from "./history.js";
import {
  isStale,
  lab,
  ownerKey,
  pointKey,
  stationKey,
  stationLabel,
  storeAlarm,
  storeStatus,
} from "./lab.js";
import { showCollectionFaults, showFrames, showLines, showStations } from "./overview.js";
import { loadPastAlarms } from "./past-alarms.js";
import { pinnedKeys } from "./pins.js";
import { showPoints } from "./points.js";
import { addSample, breakTraces } from "./traces.js";

/** @import { Alarm, Point, Snapshot, Status } from "./types.js" */

const RENDER_MS = 250;
const FRAMES_MS = 1000;
const RETRY_MS = 1000;
/** A stream that is silent for this long is given up, since a master that hangs closes nothing. */
const MAX_SILENCE_MS = 10000;
const VIEWS = ["live", "history", "past", "archive"];
/** The reason for which the page ends a stream in order to ask for other points. */
const CHOICE_CHANGED = "changed";

/** The key of the station that the live view shows. */
let chosenStation = "";
let shownView = "";
let areFilesListed = false;
let stream = { query: "", connection: new AbortController() };

/** @param {Point[]} points */
function storePoints(points) {
  for (const point of points) {
    lab.points.set(pointKey(point), point);
    addSample(point);
  }
}

/** @param {Snapshot} snapshot */
function storeSnapshot(snapshot) {
  lab.points.clear();
  storePoints(snapshot.points);
  lab.alarms.clear();
  for (const alarm of snapshot.listed) {
    storeAlarm(alarm);
  }
  storeStatus(snapshot.status);
}

function showSignedIn() {
  byId("sign-in").hidden = true;
  byId("sign-out").hidden = !hasToken();
  // A link cannot carry the token.
  byId("links").hidden = hasToken();
}

/**
 * @param {string} name
 * @param {any} data
 */
function handleEvent(name, data) {
  if (isStale() || name === "missed") {
    breakTraces();
  }
  lab.heardAt = performance.now();

  switch (name) {
    case "snapshot":
      showSignedIn();
      storeSnapshot(data);
      render();
      break;
    case "status":
      storeStatus(data);
      break;
    case "points":
      storePoints(data);
      break;
    case "listed":
      storeAlarm(data);
      break;
  }
}

/** @returns {string} */
function wantedStreamQuery() {
  const query = new URLSearchParams({ station: chosenStation });
  for (const key of pinnedKeys) {
    query.append("point", key);
  }
  return String(query);
}

/** @param {string} view */
function showOnlyView(view) {
  for (const name of VIEWS) {
    byId(name).hidden = name !== view;
    byId(`to-${name}`).ariaCurrent = name === view ? "page" : null;
  }
  if (view === "history") {
    // Its tab leads back to the same curves.
    byId("to-history").setAttribute("href", location.hash);
  }
}

/** @returns {string} */
function livenessText() {
  if (!isStale()) {
    return "Live";
  }
  if (!lab.status) {
    return "Not connected to the master yet.";
  }
  return `Stale: no news from the master since ${formatTimeOfDay(lab.status.time)}. Trying again…`;
}

/**
 * @param {Alarm[]} alarms
 * @returns {string}
 */
function pageTitle(alarms) {
  if (isStale()) {
    return "(stale) bitbus";
  }
  return alarms.length > 0 ? `(${alarms.length} alarms) bitbus` : "bitbus";
}

/** @param {Alarm[]} alarms */
function showHeader(alarms) {
  document.title = pageTitle(alarms);
  document.body.classList.toggle("stale", isStale());
  setText(byId("liveness"), livenessText());

  const count = alarms.length > 0 ? String(alarms.length) : "";
  const tone = alarms.some((alarm) => alarm.level === "alarm") ? "bad" : "warn";
  setText(byId("alarm-badge"), count, `badge ${tone}`);
}

/**
 * Chooses the station that the link names. Failing that the choice stays, or falls on the first.
 * @param {Status} status
 * @param {string} linkTarget
 */
function updateChosenStation(status, linkTarget) {
  const keys = status.stations.map(stationKey);
  const candidates = [linkTarget, chosenStation, keys[0]];
  const wanted = candidates.find((key) => keys.includes(key)) ?? "";
  if (wanted === chosenStation) {
    return;
  }

  chosenStation = wanted;
  areFilesListed = false;
  byId("to-live").setAttribute("href", `#${chosenStation}`);
  selectCommandStation(chosenStation);
  selectFileStation(chosenStation);
}

/** @param {Status} status */
function showLiveView({ stations, transfers }) {
  const station = stations.find((candidate) => stationKey(candidate) === chosenStation);
  if (station?.awake) {
    if (!areFilesListed) {
      areFilesListed = true;
      listFiles();
    }
    refreshCommands();
  }

  showStations(stations, chosenStation);
  showCollectionFaults(station);
  showTransfers(transfers.filter((transfer) => ownerKey(transfer) === chosenStation));
  showPoints(chosenStation);

  const awakeCount = stations.filter(({ awake }) => awake).length;
  setText(byId("awake-count"), `${awakeCount} of ${stations.length} awake`);
  if (chosenStation) {
    const suffix = station?.awake ? "" : " (asleep)";
    setText(byId("station-title"), stationLabel(chosenStation) + suffix);
  }
}

function render() {
  const [linkTarget] = location.hash.slice(1).split("?");
  const view = VIEWS.includes(linkTarget) ? linkTarget : "live";
  showOnlyView(view);

  const alarms = [...lab.alarms.values()];
  showHeader(alarms);
  showAlarms(alarms);

  const { status } = lab;
  if (!status) {
    return;
  }
  updateChosenStation(status, linkTarget);
  if (stream.query !== wantedStreamQuery()) {
    stream.connection.abort(CHOICE_CHANGED);
  }
  showLines(status.lines);

  const isJustOpened = view !== shownView;
  shownView = view;
  if (view === "live") {
    showLiveView(status);
  } else if (view === "history") {
    showHistory();
  } else if (view === "past" && isJustOpened) {
    loadPastAlarms();
  } else if (view === "archive" && isJustOpened) {
    loadArchive(chosenStation);
  }
}

/**
 * @param {number} milliseconds
 * @returns {Promise<void>}
 */
function sleep(milliseconds) {
  return new Promise((resolve) => setTimeout(resolve, milliseconds));
}

/** @returns {Promise<void>} Resolves once the user has given one. */
function askForToken() {
  const form = byId("sign-in");
  if (!form.hidden) {
    setText(byId("sign-in-result"), "That token was refused.", "bad");
  }
  form.hidden = false;
  input("token").select();

  return new Promise((resolve) => {
    form.onsubmit = (event) => {
      event.preventDefault();
      setToken(input("token").value);
      resolve();
    };
  });
}

/**
 * Handles the events of `stream` until it ends, fails or falls silent.
 * @returns {Promise<unknown>} What was thrown, if anything.
 */
async function followStream() {
  const { query, connection } = stream;
  const startedAt = performance.now();
  const watchdog = setInterval(() => {
    const silence = performance.now() - Math.max(lab.heardAt, startedAt);
    if (silence > MAX_SILENCE_MS) {
      connection.abort();
    }
  }, RETRY_MS);

  try {
    await readEvents(query, connection.signal, handleEvent);
    return null;
  } catch (error) {
    return error;
  } finally {
    clearInterval(watchdog);
  }
}

async function stayConnected() {
  for (;;) {
    stream = { query: wantedStreamQuery(), connection: new AbortController() };
    const error = await followStream();
    if (stream.connection.signal.reason === CHOICE_CHANGED) {
      continue;
    }

    lab.heardAt = -Infinity;
    if (error instanceof NeedsToken) {
      await askForToken();
    } else {
      await sleep(RETRY_MS);
    }
  }
}

async function keepFramesFresh() {
  for (;;) {
    const isVisible = shownView === "live" && byId("frames-panel").hasAttribute("open");
    if (lab.status && isVisible && !isStale()) {
      try {
        await showFrames(chosenStation, lab.status.lines);
      } catch {
        // The header shows an outage, and the next round tries again.
      }
    }
    await sleep(FRAMES_MS);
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
