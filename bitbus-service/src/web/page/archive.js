// The archive's records, with downloads.

import { call, download, stationKey } from "./api.js";
import { byId, element, input, report, setText } from "./dom.js";
import { hasWords, lab, label, owner } from "./lab.js";
import { size } from "./values.js";

const SHOWN = 500;
/** With more stations, the view begins with one of them. */
const FEW_STATIONS = 20;

/** @type {{line: string, station: number, name: string, size: number}[]} */
let records = [];

function showRows() {
  const found = records.filter((record) =>
    hasWords(`${label(owner(record))} ${record.name}`, input("archive-filter").value),
  );
  byId("records").replaceChildren(
    ...found.slice(0, SHOWN).map((record) => {
      const get = Object.assign(element("button", "link", record.name), { title: "Download" });
      get.onclick = () =>
        report(byId("archive-result"), () =>
          download(`archive/${owner(record)}/${encodeURIComponent(record.name)}`, record.name).then(
            () => "",
          ),
        );
      return element(
        "li",
        "",
        element("small", "", label(owner(record))),
        element("div", "", get),
        element("span", "muted", size(record.size)),
      );
    }),
  );
  const total = `${found.length} records, ${size(found.reduce((sum, record) => sum + record.size, 0))}.`;
  setText(
    byId("record-count"),
    found.length > SHOWN
      ? `${total} These are ${SHOWN} of them: type words to find others.`
      : total,
  );
}

function list() {
  const station = input("archive-station").value;
  return report(byId("archive-result"), async () => {
    /** @type {typeof records} */
    const listed = await call("GET", station ? `archive?station=${station}` : "archive");
    if (station !== input("archive-station").value) return "";
    // Names that begin with their time come newest first.
    records = listed.sort((a, b) => Number(a.name < b.name) - Number(a.name > b.name));
    showRows();
    return "";
  });
}

/** @param {string} chosen */
export function loadArchive(chosen) {
  const stations = (lab.status?.stations ?? []).map(({ line, address }) =>
    stationKey(line, address),
  );
  byId("archive-station").replaceChildren(
    new Option("All stations", ""),
    ...stations.map((key) => new Option(label(key), key)),
  );
  input("archive-station").value = stations.length > FEW_STATIONS ? chosen : "";
  return list();
}

input("archive-station").onchange = list;
input("archive-filter").oninput = showRows;
