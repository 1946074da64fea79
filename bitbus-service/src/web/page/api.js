// Requests to the master's API. Paths are relative, so the page also works under a proxy's prefix.

/** @import { Curve, Span } from "./types.js" */

const TOKEN_STORAGE_KEY = "bitbus token";
const CONNECTION_FAILED = "outcome unknown: the connection to the master failed";
/** How long the browser has to save a file that the page holds in memory. */
const SAVE_MS = 60000;

/** The master wants a token, or has refused the one that was sent. */
export class NeedsToken extends Error {}

/** @param {string} token */
export function setToken(token) {
  const printable = token.replace(/[^!-~]/g, "");
  sessionStorage.setItem(TOKEN_STORAGE_KEY, printable);
}

/** @returns {boolean} */
export function hasToken() {
  return Boolean(sessionStorage.getItem(TOKEN_STORAGE_KEY));
}

/** @returns {Record<string, string>} */
function tokenHeaders() {
  const token = sessionStorage.getItem(TOKEN_STORAGE_KEY);
  return token ? { authorization: `Bearer ${token}` } : {};
}

/**
 * @param {number} status
 * @param {string} body
 * @returns {Error}
 */
function errorOfResponse(status, body) {
  let text = `outcome unknown: the server answered ${status}`;
  try {
    text = JSON.parse(body).error ?? text;
  } catch {
    // It came from a proxy, not from the master.
  }
  return status === 401 ? new NeedsToken(text) : new Error(text);
}

/**
 * What to tell the user of anything that was thrown.
 * @param {unknown} error
 * @returns {string}
 */
export function messageOf(error) {
  return error instanceof Error ? error.message : String(error);
}

/**
 * Throws unless the response is a success.
 * @param {string} path
 * @param {RequestInit} [options]
 * @returns {Promise<Response>}
 */
async function request(path, options = {}) {
  const headers = tokenHeaders();
  if (options.method && options.method !== "GET") {
    // A browser may send a request again unasked when its connection fails.
    headers["idempotency-key"] = crypto.getRandomValues(new Uint32Array(4)).join("-");
  }

  const response = await fetch(`api/${path}`, { ...options, headers }).catch(() => {
    throw new Error(CONNECTION_FAILED);
  });
  if (!response.ok) {
    throw errorOfResponse(response.status, await response.text());
  }
  return response;
}

/**
 * Sends JSON, and returns the answer's JSON.
 * @param {string} method
 * @param {string} path
 * @param {unknown} [body]
 * @returns {Promise<any>}
 */
export async function call(method, path, body) {
  const response = await request(path, { method, body: JSON.stringify(body) });
  return response.json();
}

/**
 * A query with a `series` for each point, and then the other parameters.
 * @param {string[]} pointKeys
 * @param {Record<string, string>} others
 * @returns {string}
 */
export function seriesQuery(pointKeys, others = {}) {
  const series = pointKeys.map((key) => ["series", key]);
  return String(new URLSearchParams([...series, ...Object.entries(others)]));
}

/**
 * The API sends a span as an array, to keep its answer small.
 * @param {number[]} numbers
 * @returns {Span}
 */
function toSpan([first, last, opening, closing, low, high, count, followsGap]) {
  return { first, last, opening, closing, low, high, count, followsGap: Boolean(followsGap) };
}

/**
 * @param {string[]} pointKeys
 * @param {Record<string, string>} parameters The range and the width.
 * @returns {Promise<Curve[]>}
 */
export async function fetchCurves(pointKeys, parameters) {
  if (pointKeys.length === 0) {
    return [];
  }
  /** @type {(Omit<Curve, "spans"> & {spans: number[][]})[]} */
  const curves = await call("GET", `history/curves?${seriesQuery(pointKeys, parameters)}`);
  return curves.map((curve) => ({ ...curve, spans: curve.spans.map(toSpan) }));
}

/**
 * @param {string} url
 * @param {string} name Its folders are left out.
 */
function save(url, name) {
  const link = document.createElement("a");
  link.href = url;
  link.download = name.slice(name.lastIndexOf("/") + 1);
  link.click();
}

/**
 * Fetches the whole file before it is saved, so that a failure is thrown.
 * @param {string} path
 * @param {string} name
 */
export async function downloadThroughMemory(path, name) {
  const response = await request(path);
  const url = URL.createObjectURL(await response.blob());
  save(url, name);
  setTimeout(() => URL.revokeObjectURL(url), SAVE_MS);
}

/**
 * Lets the browser fetch the file itself, however large it is, unless that needs a token.
 * @param {string} path
 * @param {string} name
 */
export async function download(path, name) {
  if (hasToken()) {
    await downloadThroughMemory(path, name);
  } else {
    save(`api/${path}`, name);
  }
}

/**
 * This uses XMLHttpRequest, since fetch does not tell an upload's progress.
 * @param {string} path
 * @param {File} file
 * @param {(sentBytes: number) => void} onProgress
 * @returns {Promise<void>}
 */
export function upload(path, file, onProgress) {
  return new Promise((resolve, reject) => {
    const transfer = new XMLHttpRequest();
    transfer.open("PUT", `api/${path}`);
    for (const [name, value] of Object.entries(tokenHeaders())) {
      transfer.setRequestHeader(name, value);
    }
    transfer.upload.onprogress = (event) => onProgress(event.loaded);
    transfer.onerror = () => reject(new Error(CONNECTION_FAILED));
    transfer.onload = () => {
      if (transfer.status === 200) {
        resolve();
      } else {
        reject(errorOfResponse(transfer.status, transfer.responseText));
      }
    };
    transfer.send(file);
  });
}

/**
 * Reads events until the stream ends. This uses fetch, since EventSource cannot send a token.
 * @param {string} query
 * @param {AbortSignal} signal
 * @param {(name: string, data: any) => void} onEvent
 */
export async function readEvents(query, signal, onEvent) {
  const response = await request(`events?${query}`, { signal });
  if (!response.body) {
    return;
  }
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();

  let unfinished = "";
  for (;;) {
    const piece = await reader.read();
    if (piece.done) {
      return;
    }
    const events = (unfinished + piece.value).split("\n\n");
    unfinished = events.pop() ?? "";
    for (const event of events) {
      const [nameLine, dataLine] = event.split("\n");
      const name = nameLine.slice("event: ".length);
      const data = JSON.parse(dataLine.slice("data: ".length));
      onEvent(name, data);
    }
  }
}
