// The state of the bus: its lines, its stations and its recent frames.

import { call } from "./api.js";
import { byId, element, input, keyedList, setText } from "./dom.js";
import { formatMilliseconds, formatTimeOfDay } from "./format.js";
import { hasWords, lab, ownerKey, stationKey, stationLabel } from "./lab.js";

/** @import { Widget } from "./dom.js" */
/** @import { Frame, Line, Station } from "./types.js" */

/**
 * @typedef {object} Badge
 * @property {string} text
 * @property {string} tone The class that gives its colour.
 */

/**
 * @typedef {object} StationItem
 * @property {Station} station
 * @property {string} label
 * @property {boolean} isChosen
 * @property {Badge} badge
 */

const MAX_FRAMES_SHOWN = 100;
/** With more stations than this they get a filter, and those with a fault come first. */
const FEW_STATIONS = 12;
const TONES_BY_URGENCY = ["bad", "warn", "good"];
/** An archive that is further behind than this is reported. */
const MAX_BEHIND_SECONDS = 60;
/** A smaller clock offset is shown as 0.0 ms, and so gets no sign. */
const MIN_OFFSET_SECONDS = 5e-5;
/** The same width as in style.css. */
const PHONE_LAYOUT = "(max-width: 860px)";

/** @param {string} key */
export function chooseStation(key) {
  location.hash = key;
  const block = matchMedia(PHONE_LAYOUT).matches ? "start" : "nearest";
  byId("station-title").scrollIntoView({ block });
}

/**
 * @param {Line} line
 * @returns {string} It is empty while all is well.
 */
function lineFault({ down, trouble, duty }) {
  if (down) {
    return `down: ${down}`;
  }
  return trouble ?? (duty === "at work" ? "" : duty);
}

/**
 * @param {Line} initial
 * @returns {Widget<Line>}
 */
function lineRow(initial) {
  const name = element("strong", "", initial.name);
  const url = element("small", "", initial.url);
  const meter = element("meter");
  meter.ariaLabel = "Load";
  const figures = element("small");
  const fault = element("span", "badge bad");

  return {
    node: element("li", "", name, url, meter, figures, fault),
    update(line) {
      meter.hidden = line.load === null;
      meter.value = line.load ?? 0;
      const load = line.load === null ? "" : `${(100 * line.load).toFixed(1)}% load · `;
      const pace = `${line.frames_per_second.toFixed(0)} frames/s`;
      setText(figures, `${load}${pace} · ${line.damaged} damaged`);
      setText(fault, lineFault(line));
    },
  };
}

export const showLines = keyedList(byId("lines"), (line) => line.name, lineRow);

/**
 * @param {Station} station
 * @returns {string}
 */
function formatClockOffset({ clock_offset: offset, synchronised }) {
  if (offset === null) {
    return "–";
  }
  if (!synchronised) {
    return "not set";
  }

  const seconds = Math.abs(offset);
  const amount = seconds < 1 ? `${(1000 * seconds).toFixed(1)} ms` : `${seconds.toFixed(1)} s`;
  if (seconds < MIN_OFFSET_SECONDS) {
    return amount;
  }
  return offset < 0 ? `−${amount}` : `+${amount}`;
}

/**
 * What is wrong with the collection of a station's records.
 * @param {Station} station
 * @returns {string[]} No text is there twice.
 */
function collectionFaults({ collection }) {
  const faults = collection.troubles.map(({ name, cause }) => `${name}: ${cause}`);
  const unlisted = collection.trouble_count - collection.troubles.length;
  if (unlisted > 0) {
    faults.push(`${unlisted} more faults`);
  }

  const { behind, waiting, waiting_bytes: bytes } = collection;
  if (behind > MAX_BEHIND_SECONDS) {
    const amount = waiting ? `: ${bytes} bytes in ${waiting} records` : "";
    faults.push(`The archive is ${Math.round(behind / 60)} min behind${amount}`);
  }
  return [...new Set(faults)];
}

const showFaultRows = keyedList(
  byId("collection"),
  (/** @type {string} */ fault) => fault,
  (fault) => ({ node: element("li", "", fault) }),
);

/** @param {Station | undefined} station */
export function showCollectionFaults(station) {
  showFaultRows(station ? collectionFaults(station) : []);
}

/**
 * @param {StationItem} initial
 * @returns {Widget<StationItem>}
 */
function stationRow(initial) {
  const button = element("button", "link");
  const state = element("span");
  const clock = element("td", "number");
  const errors = element("td", "number");
  const records = element("td", "number");
  const row = element("tr", "", element("td", "", button), element("td", "", state));
  row.append(clock, errors, records);
  row.onclick = () => chooseStation(stationKey(initial.station));

  return {
    node: row,
    update({ station, label, isChosen, badge }) {
      setText(button, label);
      button.ariaPressed = String(isChosen);
      setText(state, badge.text, `badge ${badge.tone}`);
      setText(clock, formatClockOffset(station));
      setText(errors, String(station.timeouts + station.damaged));
      setText(records, String(station.records));
    },
  };
}

const showStationRows = keyedList(byId("stations"), (item) => stationKey(item.station), stationRow);

/**
 * @param {string} level
 * @returns {Set<string>} The keys of the stations that have a raised alarm of this level.
 */
function stationsWithRaised(level) {
  const raised = [...lab.alarms.values()].filter((alarm) => alarm.raised && alarm.level === level);
  return new Set(raised.map(ownerKey));
}

/**
 * The most urgent thing that can be said of a station.
 * @param {Station} station
 * @param {Set<string>} alarmed
 * @param {Set<string>} warned
 * @returns {Badge}
 */
function stationBadge(station, alarmed, warned) {
  const key = stationKey(station);
  if (!station.awake) {
    return { text: "asleep", tone: "warn" };
  }
  if (alarmed.has(key)) {
    return { text: "alarm", tone: "bad" };
  }
  if (collectionFaults(station).length > 0) {
    return { text: "records", tone: "bad" };
  }
  if (warned.has(key)) {
    return { text: "warning", tone: "warn" };
  }
  return { text: "awake", tone: "good" };
}

/**
 * @param {StationItem} item
 * @returns {boolean}
 */
function passesStationFilter({ station, label, badge }) {
  const text = `${label} ${station.line} ${station.address} ${badge.text}`;
  return hasWords(text, input("station-filter").value);
}

/**
 * @param {StationItem} one
 * @param {StationItem} other
 * @returns {number}
 */
function byUrgency(one, other) {
  return TONES_BY_URGENCY.indexOf(one.badge.tone) - TONES_BY_URGENCY.indexOf(other.badge.tone);
}

/**
 * @param {Station[]} stations
 * @param {string} chosenStation
 */
export function showStations(stations, chosenStation) {
  const alarmed = stationsWithRaised("alarm");
  const warned = stationsWithRaised("warning");
  const items = stations.map((station) => ({
    station,
    label: stationLabel(stationKey(station)),
    isChosen: stationKey(station) === chosenStation,
    badge: stationBadge(station, alarmed, warned),
  }));

  const areFew = items.length <= FEW_STATIONS;
  input("station-filter").hidden = areFew;
  showStationRows(areFew ? items : items.filter(passesStationFilter).sort(byUrgency));
}

/**
 * @param {Frame} frame
 * @param {Line[]} lines With several, the frame's own is named.
 * @returns {string}
 */
function formatFrame({ line, time, sent, station, text }, lines) {
  const moment = formatTimeOfDay(time) + formatMilliseconds(time);
  const lineName = lines.length > 1 ? `${line} ` : "";
  const direction = sent ? "to  " : "from";
  const address = String(station ?? "?").padStart(3);
  return `${moment}  ${lineName}${direction} ${address}  ${text}`;
}

/**
 * @param {string} chosenStation
 * @param {Line[]} lines
 */
export async function showFrames(chosenStation, lines) {
  if (input("frames-paused").checked || document.hidden) {
    return;
  }
  /** @type {Frame[]} */
  let frames = await call("GET", "frames");
  if (input("frames-chosen").checked) {
    frames = frames.filter(
      ({ line, station }) => ownerKey({ line, station: station ?? 0 }) === chosenStation,
    );
  }

  frames.sort((one, other) => other.time.localeCompare(one.time));
  const rows = frames.slice(0, MAX_FRAMES_SHOWN).map((frame) => formatFrame(frame, lines));
  setText(byId("frames"), rows.join("\n"));
}
