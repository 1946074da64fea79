// Lines, stations and frames.

import { call, stationKey } from "./api.js";
import { byId, element, input, keyedList, setText, timeOfDay } from "./dom.js";
import { hasWords, lab, label, owner } from "./lab.js";

/** @import { Line, Station } from "./api.js" */

const FRAMES_SHOWN = 100;
/** With more, they get a filter, and those in trouble come first. */
const FEW_STATIONS = 12;
/** An archive that is further behind than this many seconds is worth a word. */
const BEHIND = 60;

/** @param {string} station */
export function choose(station) {
  location.hash = station;
  byId("station-title").scrollIntoView({
    block: matchMedia("(max-width: 860px)").matches ? "start" : "nearest",
  });
}

/** @type {(lines: Line[]) => void} */
export const showLines = keyedList(
  byId("lines"),
  (line) => line.name,
  (line) => {
    const [meter, figures, trouble] = [
      element("meter"),
      element("small"),
      element("span", "badge bad"),
    ];
    meter.ariaLabel = "Load";
    return [
      element(
        "li",
        "",
        element("strong", "", line.name),
        element("small", "", line.url),
        meter,
        figures,
        trouble,
      ),
      (line) => {
        Object.assign(meter, { hidden: line.load === null, value: line.load ?? 0 });
        const load = line.load === null ? "" : `${(100 * line.load).toFixed(1)}% load · `;
        setText(
          figures,
          `${load}${line.frames_per_second.toFixed(0)} frames/s · ${line.damaged} damaged`,
        );
        setText(
          trouble,
          line.down
            ? `down: ${line.down}`
            : (line.trouble ?? (line.duty === "at work" ? "" : line.duty)),
        );
      },
    ];
  },
);

/** @param {Station} station @returns {string} */
function clock({ clock_offset: seconds, synchronised }) {
  if (seconds === null) return "–";
  if (!synchronised) return "not set";
  const sign = Math.abs(seconds) < 5e-5 ? "" : seconds < 0 ? "−" : "+";
  return Math.abs(seconds) < 1
    ? `${sign}${Math.abs(1000 * seconds).toFixed(1)} ms`
    : `${sign}${Math.abs(seconds).toFixed(1)} s`;
}

/** What is wrong with the collection of a station's records. @param {Station | undefined} station @returns {string[]} */
export function shortfalls(station) {
  if (!station) return [];
  const {
    waiting,
    waiting_bytes: bytes,
    behind,
    trouble_count: count,
    troubles,
  } = station.collection;
  const lines = troubles.map(({ name, cause }) => `${name}: ${cause}`);
  if (count > troubles.length) lines.push(`${count - troubles.length} more troubles`);
  if (behind > BEHIND)
    lines.push(
      `The archive is ${Math.round(behind / 60)} min behind${waiting ? `: ${bytes} bytes in ${waiting} records` : ""}`,
    );
  return [...new Set(lines)];
}

/** @type {(lines: string[]) => void} */
export const showShortfalls = keyedList(
  byId("collection"),
  (line) => line,
  (line) => [element("li", "", line), () => {}],
);

/** @type {(rows: {station: Station, label: string, isChosen: boolean, word: string, tone: string}[]) => void} */
const showRows = keyedList(
  byId("stations"),
  ({ station }) => stationKey(station.line, station.address),
  ({ station }) => {
    const [button, state] = [element("button", "link"), element("span")];
    const figures = [0, 1, 2].map(() => element("td", "number"));
    const row = element("tr", "", element("td", "", button), element("td", "", state), ...figures);
    row.onclick = () => choose(stationKey(station.line, station.address));
    return [
      row,
      ({ station, label, isChosen, word, tone }) => {
        setText(button, label);
        button.ariaPressed = String(isChosen);
        setText(state, word, `badge ${tone}`);
        [clock(station), station.timeouts + station.damaged, station.records].forEach(
          (figure, index) => setText(figures[index], String(figure)),
        );
      },
    ];
  },
);

/** @param {Station[]} stations @param {string} chosen */
export function showStations(stations, chosen) {
  const raised = [...lab.alarms.values()].filter((alarm) => alarm.raised);
  const [alarmed, warned] = ["alarm", "warning"].map(
    (level) => new Set(raised.filter((alarm) => alarm.level === level).map(owner)),
  );
  const rows = stations.map((station) => {
    const key = stationKey(station.line, station.address);
    const states = [
      [!station.awake, "asleep", "warn"],
      [alarmed.has(key), "alarm", "bad"],
      [shortfalls(station).length > 0, "records", "bad"],
      [warned.has(key), "warning", "warn"],
    ];
    const [, word, tone] = (states.find(([applies]) => applies) ?? [true, "awake", "good"]).map(
      String,
    );
    return { station, label: label(key), isChosen: key === chosen, word, tone };
  });
  input("station-filter").hidden = rows.length <= FEW_STATIONS;
  if (rows.length <= FEW_STATIONS) return showRows(rows);
  const rank = (/** @type {{tone: string}} */ row) => ["bad", "warn", "good"].indexOf(row.tone);
  showRows(
    rows
      .filter((row) =>
        hasWords(
          `${row.label} ${row.station.line} ${row.station.address} ${row.word}`,
          input("station-filter").value,
        ),
      )
      .sort((a, b) => rank(a) - rank(b)),
  );
}

/** @param {string} chosen @param {boolean} hasSeveralLines */
export async function showFrames(chosen, hasSeveralLines) {
  if (input("frames-paused").checked || document.hidden) return;
  /** @type {{line: string, time: string, sent: boolean, station: number?, text: string}[]} */
  const frames = await call("GET", "frames");
  const rows = frames
    .filter(
      ({ line, station }) =>
        !input("frames-chosen").checked || stationKey(line, station ?? 0) === chosen,
    )
    .sort((a, b) => b.time.localeCompare(a.time))
    .slice(0, FRAMES_SHOWN)
    .map(({ line, time, sent, station, text }) => {
      const place = `${hasSeveralLines ? `${line} ` : ""}${sent ? "to  " : "from"} ${String(station ?? "?").padStart(3)}`;
      return `${timeOfDay(time)}${time.slice(19, 23)}  ${place}  ${text}`;
    });
  setText(byId("frames"), rows.join("\n"));
}
