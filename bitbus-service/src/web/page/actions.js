// Commands and files for the chosen station.

import { call, request, upload } from "./api.js";
import { byId, element, input, keyedList, onSubmit, report, setText } from "./dom.js";
import { size } from "./values.js";

/** @import { Transfer } from "./api.js" */

const FILES_SHOWN = 500;

let station = "";

/** @param {string} owner @param {string} name @returns {string} */
function filePath(owner, name) {
  return `stations/${owner}/files/${encodeURIComponent(name)}`;
}

/** @param {string} owner @param {{name: string, size: number}} file @returns {HTMLElement} */
function fileRow(owner, file) {
  const [get, remove] = [element("button", "link", file.name), element("button", "link", "Remove")];
  get.title = "Download";
  remove.ariaLabel = `Remove ${file.name}`;
  get.onclick = () =>
    report(byId("file-result"), async () => {
      const href = URL.createObjectURL(await (await request(filePath(owner, file.name))).blob());
      Object.assign(element("a"), { href, download: file.name.split("/").pop() }).click();
      setTimeout(() => URL.revokeObjectURL(href), 60000);
      return `Got ${file.name}`;
    });
  remove.onclick = () =>
    confirm(`Remove ${file.name} from ${owner}?`) &&
    report(byId("file-result"), async () => {
      await call("DELETE", filePath(owner, file.name));
      await listFiles();
      return `Removed ${file.name}`;
    });
  return element("li", "", get, element("span", "muted", size(file.size)), remove);
}

export async function listFiles() {
  const owner = station;
  /** @type {{name: string, size: number}[] | Error} */
  const files = await call("GET", `stations/${owner}/files`).catch(
    (/** @type {Error} */ error) => error,
  );
  if (owner !== station) return;
  if (files instanceof Error)
    return byId("files").replaceChildren(element("li", "muted", `No listing: ${files.message}`));
  // The station's own records come last, since there may be thousands.
  const isRecord = (/** @type {{name: string}} */ file) =>
    Number(/^(archived|records)\//.test(file.name));
  const rows = files
    .sort((a, b) => isRecord(a) - isRecord(b))
    .slice(0, FILES_SHOWN)
    .map((file) => fileRow(owner, file));
  const rest = files.length - rows.length;
  if (rest > 0 || files.length === 0)
    rows.push(element("li", "muted", rest ? `${rest} more` : "It has no files."));
  byId("files").replaceChildren(...rows);
}

/** @param {string} chosen */
export function aimAt(chosen) {
  station = chosen;
  ["command-result", "file-result"].forEach((id) => setText(byId(id), "", ""));
  byId("files").replaceChildren();
}

/** @type {(transfers: Transfer[]) => void} */
export const showTransfers = keyedList(
  byId("transfers"),
  (it) => `${it.line}:${it.station}/${it.name}`,
  (transfer) => {
    const [bar, figures] = [element("progress"), element("span", "muted")];
    bar.ariaLabel = transfer.name;
    return [
      element("li", "", transfer.name, bar, figures),
      ({ done, total }) => {
        if (total) Object.assign(bar, { max: total, value: done });
        setText(figures, total ? `${size(done)} of ${size(total)}` : "");
      },
    ];
  },
);

onSubmit(byId("command"), byId("command-result"), async () => {
  const text = input("function").value.trim();
  if (!/^(\d+|0x[\da-f]+)$/i.test(text) || Number(text) > 255)
    throw new Error("A function is 0 to 255, or 0x00 to 0xff.");
  const owner = station;
  /** @type {{body: string}} */
  const { body } = await call("POST", `stations/${owner}/commands`, {
    function: Number(text),
    args: input("args").value,
  });
  const bytes = (body.match(/../g) ?? []).map((pair) => parseInt(pair, 16));
  const isText =
    bytes.length > 8 && bytes.every((byte) => byte === 10 || (byte >= 32 && byte < 127));
  const content = isText
    ? new TextDecoder().decode(new Uint8Array(bytes))
    : body.replace(/..(?!$)/g, "$& ");
  return `${owner} replied with ${bytes.length} bytes\n${content}`.trim();
});

onSubmit(byId("upload"), byId("file-result"), async () => {
  const [file, owner] = [input("file").files?.[0], station];
  if (!file) return "";
  await upload(filePath(owner, file.name), file, (sent) => {
    setText(
      byId("file-result"),
      sent < file.size
        ? `${size(sent)} of ${size(file.size)} are with the master`
        : "Sending it over the bus…",
    );
  });
  await listFiles();
  return `${file.name} is on ${owner}, checked by its hash`;
});

byId("refresh-files").onclick = listFiles;
