// The master's API. Paths are relative, so the page also works under a proxy's prefix.

/**
 * @typedef {{name: string, url: string, down: string?, duty: string, trouble: string?, load: number?, frames_per_second: number, damaged: number}} Line
 * @typedef {{line: string, address: number, name: string?, awake: boolean, clock_offset: number?, synchronised: boolean?, timeouts: number, damaged: number, records: number, collection: Collection}} Station
 * @typedef {{waiting: number, waiting_bytes: number, behind: number, trouble_count: number, troubles: {name: string, cause: string}[]}} Collection
 * @typedef {{name: string, kind: string, unit: string, writable: boolean, range: number[]?, description?: string, labels?: {number: number, name: string}[], interlock?: boolean}} Declaration
 * @typedef {{name: string, description: string, arguments: (Declaration & {default: number | boolean | string | null})[]}} Command
 * @typedef {Declaration & {line: string, station: number, value: number | boolean | string | null, label?: string, digits?: string, warning_low?: number, warning_high?: number, cause?: string, time: string?, quality: string, reason?: string, low?: number, high?: number, peaks?: number[], smoothed?: number, ever_set?: number, split?: number[]}} Point
 * @typedef {{line: string, station: number, name: string, kind: string, raised: boolean, time: string, id: number, level: string, stage: string, text: string, since: string, count: number, acknowledged?: Act, shelved?: Act}} Alarm
 * @typedef {{line: string, station: number, name: string, kind: string, unit: string}} Series
 * @typedef {Series & {point: Point?, spans: import("./chart.js").Span[]}} Curve
 * @typedef {{by: string, time: string, note: string, until?: string}} Act
 * @typedef {{line: string, station: number, name: string, done: number, total: number?}} Transfer
 * @typedef {{time: string, lines: Line[], stations: Station[], transfers: Transfer[]}} Status
 */

const TOKEN = "bitbus token";
const UNKNOWN = "outcome unknown: the connection to the master failed";

export class NeedsToken extends Error {}

/** @param {string} token */
export function setToken(token) {
  sessionStorage.setItem(TOKEN, token.replace(/[^!-~]/g, ""));
}

/** @returns {boolean} */
export function hasToken() {
  return Boolean(sessionStorage.getItem(TOKEN));
}

/** @returns {Record<string, string>} */
function headers() {
  const token = sessionStorage.getItem(TOKEN);
  return token ? { authorization: `Bearer ${token}` } : {};
}

/** @param {string} line @param {number} address @returns {string} */
export function stationKey(line, address) {
  return `${line}:${address}`;
}

/** @param {number} status @param {string} body @returns {Error} */
function failure(status, body) {
  let text = `outcome unknown: the server answered ${status}`;
  try {
    text = JSON.parse(body).error ?? text;
  } catch {
    // It came from a proxy, not from the master.
  }
  return status === 401 ? new NeedsToken(text) : new Error(text);
}

/** @param {string} path @param {RequestInit} [options] @returns {Promise<Response>} */
export async function request(path, options = {}) {
  // A browser may send a request again unasked when its connection fails.
  const key = options.method &&
    options.method !== "GET" && {
      "idempotency-key": crypto.getRandomValues(new Uint32Array(4)).join("-"),
    };
  const response = await fetch(`api/${path}`, {
    ...options,
    headers: { ...headers(), ...key },
  }).catch(() => {
    throw new Error(UNKNOWN);
  });
  if (!response.ok) throw failure(response.status, await response.text());
  return response;
}

/** @param {string} method @param {string} path @param {unknown} [body] @returns {Promise<any>} */
export async function call(method, path, body) {
  return (await request(path, { method, body: JSON.stringify(body) })).json();
}

/** Without a token the browser fetches it itself, however large it is. @param {string} path @param {string} name */
export async function download(path, name) {
  const href = hasToken() ? URL.createObjectURL(await (await request(path)).blob()) : `api/${path}`;
  Object.assign(document.createElement("a"), { href, download: name.split("/").pop() }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

/** @param {string} path @param {File} file @param {(sent: number) => void} onProgress @returns {Promise<void>} */
export function upload(path, file, onProgress) {
  return new Promise((resolve, reject) => {
    const transfer = new XMLHttpRequest();
    transfer.open("PUT", `api/${path}`);
    Object.entries(headers()).forEach(([name, value]) => transfer.setRequestHeader(name, value));
    transfer.upload.onprogress = (event) => onProgress(event.loaded);
    transfer.onload = () =>
      transfer.status === 200 ? resolve() : reject(failure(transfer.status, transfer.responseText));
    transfer.onerror = () => reject(new Error(UNKNOWN));
    transfer.send(file);
  });
}

/**
 * Reads events until the stream ends. EventSource cannot send a token, so this uses fetch.
 * @param {string} query @param {AbortSignal} signal @param {(name: string, data: any) => void} onEvent
 */
export async function follow(query, signal, onEvent) {
  const reader = (await request(`events?${query}`, { signal })).body
    ?.pipeThrough(new TextDecoderStream())
    .getReader();
  let pending = "";
  for (let piece = await reader?.read(); piece && !piece.done; piece = await reader?.read()) {
    const events = (pending + piece.value).split("\n\n");
    pending = events.pop() ?? "";
    for (const [name, data] of events.map((event) => event.split("\n"))) {
      onEvent(name.slice("event: ".length), JSON.parse(data.slice("data: ".length)));
    }
  }
}
