// Links to the history view. A link holds all that the view shows, so that it can be shared:
//
//     #history?series=main:7/temperature&last=3600
//     #history?series=main:7/temperature&from=2026-03-14T09:00:00Z&to=2026-03-14T10:00:00Z

import { seriesQuery } from "./api.js";
import { masterNow } from "./lab.js";

/**
 * @typedef {object} HistoryView
 * @property {string[]} pointKeys
 * @property {number} from In ms since 1970.
 * @property {number} to
 * @property {number} lastSeconds The length of a range that ends now, or 0 for a fixed one.
 */

export const MAX_SERIES = 16;
const DEFAULT_SECONDS = 3600;
const MAX_SECONDS = 1e9;
const MIN_RANGE_MS = 20;
const MIN_MARGIN_MS = 15000;
/** A time shortly before the year 10000, which the API cannot read. */
const MAX_TIME_MS = 2.5e14;

/**
 * The link to these points' curves.
 * @param {string[]} pointKeys
 * @param {Record<string, string>} range
 * @returns {string}
 */
export function historyLink(pointKeys, range = {}) {
  const query = seriesQuery(pointKeys, range);
  const readableQuery = query.replaceAll("%3A", ":").replaceAll("%2F", "/");
  return `#history?${readableQuery}`;
}

/**
 * What the page's present link asks for.
 * @returns {HistoryView}
 */
export function linkedView() {
  const [, ...queryParts] = location.hash.split("?");
  const query = new URLSearchParams(queryParts.join("?"));
  const pointKeys = [...new Set(query.getAll("series"))].slice(0, MAX_SERIES);

  const from = Date.parse(query.get("from") ?? "");
  const to = Date.parse(query.get("to") ?? "");
  if (from >= 0 && to > from) {
    return { pointKeys, from, to, lastSeconds: 0 };
  }

  const askedSeconds = Math.abs(Number(query.get("last")));
  const lastSeconds = Math.min(MAX_SECONDS, askedSeconds) || DEFAULT_SECONDS;
  const now = masterNow();
  return { pointKeys, from: now - lastSeconds * 1000, to: now, lastSeconds };
}

/**
 * A range as a link or a query has it, made to fit what the API takes.
 * @param {number} from
 * @param {number} to
 * @returns {Record<string, string>}
 */
export function fixedRange(from, to) {
  const start = Math.max(0, from);
  const end = Math.min(MAX_TIME_MS, Math.max(to, start + MIN_RANGE_MS));
  return { from: new Date(start).toISOString(), to: new Date(end).toISOString() };
}

/**
 * A range with some room on either side.
 * @param {number} from
 * @param {number} to
 * @returns {Record<string, string>}
 */
export function rangeAround(from, to) {
  const margin = Math.max(MIN_MARGIN_MS, (to - from) / 2);
  return { from: new Date(from - margin).toISOString(), to: new Date(to + margin).toISOString() };
}
