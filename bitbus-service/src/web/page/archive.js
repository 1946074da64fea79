// The archive view: the master's copies of records, with downloads.

import { call, download } from "./api.js";
import { byId, element, input, setText, showOutcome } from "./dom.js";
import { formatSize } from "./format.js";
import { fullLabel, hasWords, lab, ownerKey, stationKey, stationLabel } from "./lab.js";

/** @typedef {{line: string, station: number, name: string, size: number}} ArchivedRecord */

const MAX_RECORDS_SHOWN = 500;
/** With more stations than this, the view begins with the chosen one's records alone. */
const FEW_STATIONS = 20;

const output = byId("archive-result");
const stationSelect = input("archive-station");
/** @type {ArchivedRecord[]} */
let records = [];

/**
 * @param {ArchivedRecord} record
 * @returns {HTMLElement}
 */
function recordRow(record) {
  const station = ownerKey(record);
  const path = `archive/${station}/${encodeURIComponent(record.name)}`;
  const button = element("button", "link", record.name);
  button.title = "Download";
  button.onclick = () => showOutcome(output, () => download(path, record.name));

  return element(
    "li",
    "",
    element("small", "", stationLabel(station)),
    element("div", "", button),
    element("span", "muted", formatSize(record.size)),
  );
}

function showRecords() {
  const words = input("archive-filter").value;
  const found = records.filter((record) => hasWords(fullLabel(record), words));
  byId("records").replaceChildren(...found.slice(0, MAX_RECORDS_SHOWN).map(recordRow));

  const bytes = found.reduce((sum, record) => sum + record.size, 0);
  let summary = `${found.length} records, ${formatSize(bytes)}.`;
  if (found.length > MAX_RECORDS_SHOWN) {
    summary += ` These are ${MAX_RECORDS_SHOWN} of them: type words to find others.`;
  }
  setText(byId("record-count"), summary);
}

/**
 * Names that begin with their time then come newest first.
 * @param {ArchivedRecord} one
 * @param {ArchivedRecord} other
 * @returns {number}
 */
function byNameDescending(one, other) {
  if (one.name === other.name) {
    return 0;
  }
  return one.name < other.name ? 1 : -1;
}

function loadRecords() {
  const station = stationSelect.value;
  return showOutcome(output, async () => {
    /** @type {ArchivedRecord[]} */
    const listed = await call("GET", station ? `archive?station=${station}` : "archive");
    if (station === stationSelect.value) {
      records = listed.sort(byNameDescending);
      showRecords();
    }
  });
}

/** @param {string} chosenStation */
export function loadArchive(chosenStation) {
  const keys = (lab.status?.stations ?? []).map(stationKey);
  const options = keys.map((key) => new Option(stationLabel(key), key));
  stationSelect.replaceChildren(new Option("All stations", ""), ...options);
  stationSelect.value = keys.length > FEW_STATIONS ? chosenStation : "";
  return loadRecords();
}

stationSelect.onchange = loadRecords;
input("archive-filter").oninput = showRecords;
