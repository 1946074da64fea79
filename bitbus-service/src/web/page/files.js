// The chosen station's files: listing, downloading, uploading and removing them.

import { call, downloadThroughMemory, messageOf, upload } from "./api.js";
import { byId, element, input, keyedList, onSubmit, setText, showOutcome } from "./dom.js";
import { formatSize } from "./format.js";
import { ownerKey } from "./lab.js";

/** @import { Widget } from "./dom.js" */
/** @import { Transfer } from "./types.js" */
/** @typedef {{name: string, size: number}} StationFile */

const MAX_FILES_SHOWN = 500;

const output = byId("file-result");
/** The chosen station's key. Work takes a copy, since the choice may change while it waits. */
let chosenStation = "";

/** @param {string} station */
export function selectFileStation(station) {
  chosenStation = station;
  setText(output, "", "");
  byId("files").replaceChildren();
}

/**
 * @param {string} station
 * @param {string} name
 * @returns {string}
 */
function filePath(station, name) {
  return `stations/${station}/files/${encodeURIComponent(name)}`;
}

/**
 * @param {string} station
 * @param {StationFile} file
 * @returns {HTMLElement}
 */
function fileRow(station, { name, size }) {
  const downloadButton = element("button", "link", name);
  downloadButton.title = "Download";
  downloadButton.onclick = () =>
    showOutcome(output, async () => {
      await downloadThroughMemory(filePath(station, name), name);
      return `Got ${name}`;
    });

  const removeButton = element("button", "link", "Remove");
  removeButton.ariaLabel = `Remove ${name}`;
  removeButton.onclick = () => {
    if (!confirm(`Remove ${name} from ${station}?`)) {
      return;
    }
    showOutcome(output, async () => {
      await call("DELETE", filePath(station, name));
      await listFiles();
      return `Removed ${name}`;
    });
  };

  const sizeText = element("span", "muted", formatSize(size));
  return element("li", "", downloadButton, sizeText, removeButton);
}

/**
 * @param {StationFile} file
 * @returns {boolean}
 */
function isRecord(file) {
  return /^(archived|records)\//.test(file.name);
}

/**
 * @param {string} station
 * @param {StationFile[]} files
 * @returns {HTMLElement[]}
 */
function fileRows(station, files) {
  if (files.length === 0) {
    return [element("li", "muted", "It has no files.")];
  }
  // Records come last, since there may be thousands.
  const ordered = [...files.filter((file) => !isRecord(file)), ...files.filter(isRecord)];
  const rows = ordered.slice(0, MAX_FILES_SHOWN).map((file) => fileRow(station, file));
  if (files.length > rows.length) {
    rows.push(element("li", "muted", `${files.length - rows.length} more`));
  }
  return rows;
}

export async function listFiles() {
  const station = chosenStation;
  let rows;
  try {
    rows = fileRows(station, await call("GET", `stations/${station}/files`));
  } catch (error) {
    rows = [element("li", "muted", `No listing: ${messageOf(error)}`)];
  }
  if (station === chosenStation) {
    byId("files").replaceChildren(...rows);
  }
}

/**
 * @param {Transfer} transfer
 * @returns {Widget<Transfer>}
 */
function transferRow({ name }) {
  const bar = element("progress");
  bar.ariaLabel = name;
  const figures = element("span", "muted");

  return {
    node: element("li", "", name, bar, figures),
    update({ done, total }) {
      if (!total) {
        setText(figures, "");
        return;
      }
      bar.max = total;
      bar.value = done;
      setText(figures, `${formatSize(done)} of ${formatSize(total)}`);
    },
  };
}

export const showTransfers = keyedList(
  byId("transfers"),
  (transfer) => `${ownerKey(transfer)}/${transfer.name}`,
  transferRow,
);

/** @returns {Promise<string>} */
async function uploadChosenFile() {
  const station = chosenStation;
  const file = input("file").files?.[0];
  if (!file) {
    return "";
  }

  await upload(filePath(station, file.name), file, (sentBytes) => {
    if (sentBytes < file.size) {
      setText(output, `${formatSize(sentBytes)} of ${formatSize(file.size)} are with the master`);
    } else {
      setText(output, "Sending it over the bus…");
    }
  });
  await listFiles();
  return `${file.name} is on ${station}, checked by its hash`;
}

onSubmit(byId("upload"), output, uploadChosenFile);
byId("refresh-files").onclick = listFiles;
