// Values, sizes and times as text.

/** @import { Declaration, Point } from "./types.js" */

/** A number with this many significant digits or more was probably widened or computed. */
const SUSPICIOUS_DIGITS = 13;
/** The digits that a 64-bit float always holds. */
const MAX_DIGITS = 15;
const MIN_ROUNDED_DIGITS = 5;
const FLOAT32_DIGITS = [6, 7, 8, 9];
const BITS_IN_A_WORD = 32;

const MINUTE_SECONDS = 60;
const HOUR_SECONDS = 3600;
const DAY_SECONDS = 86400;
const NO_BREAK_SPACE = "\u00a0";

/**
 * @param {number} value
 * @returns {number}
 */
function significantDigits(value) {
  const mantissaDigits = String(value).replace(/\D|e.*/g, "");
  return mantissaDigits.replace(/^0+/, "").length;
}

/**
 * Every digit that the instrument gave, and none that binary arithmetic has added.
 * @param {number} value
 * @returns {string}
 */
export function formatExact(value) {
  if (Number.isInteger(value) || significantDigits(value) < SUSPICIOUS_DIGITS) {
    return String(value);
  }
  // A 32-bit float is shown as the shortest number that rounds to it.
  for (const digits of FLOAT32_DIGITS) {
    const shortened = Number(value.toPrecision(digits));
    if (Math.fround(shortened) === value) {
      return String(shortened);
    }
  }
  return String(Number(value.toPrecision(MAX_DIGITS)));
}

/**
 * For a figure that was worked out. It keeps all digits before the point, and two after it.
 * @param {number} value
 * @returns {string}
 */
export function formatRounded(value) {
  const magnitude = Math.log10(Math.abs(value) || 1);
  const digits = Math.min(MAX_DIGITS, Math.max(MIN_ROUNDED_DIGITS, magnitude + 3));
  return String(Number(value.toPrecision(digits)));
}

/**
 * @param {number} bits
 * @returns {string}
 */
export function formatHex(bits) {
  return `0x${bits.toString(16).padStart(4, "0")}`;
}

/**
 * @param {Declaration["labels"]} labels
 * @param {number} number
 * @returns {string | undefined}
 */
export function findLabel(labels, number) {
  return labels?.find((label) => label.number === number)?.name;
}

/**
 * @param {Declaration["labels"]} labels
 * @param {number} bits
 * @returns {string}
 */
function formatBits(labels, bits) {
  if (!labels) {
    return formatHex(bits);
  }
  const names = [];
  for (let bit = 0; bit < BITS_IN_A_WORD; bit += 1) {
    if ((bits >>> bit) & 1) {
      names.push(findLabel(labels, bit) ?? `bit ${bit}`);
    }
  }
  return names.join(", ") || "none";
}

/**
 * A number as its point shows it: by the name of its state or of its bits, if they have names.
 * @param {Pick<Declaration, "kind" | "labels">} point
 * @param {number} value
 * @returns {string}
 */
export function formatNumber({ kind, labels }, value) {
  switch (kind) {
    case "float":
      return formatExact(value);
    case "bits":
      return formatBits(labels, value);
    case "boolean":
      return findLabel(labels, value) ?? (value ? "on" : "off");
    default:
      return findLabel(labels, value) ?? formatExact(value);
  }
}

/**
 * A point's present value, without its unit.
 * @param {Point} point
 * @returns {string}
 */
export function formatValue(point) {
  const { value } = point;
  if (value === null) {
    return "–";
  }
  const text = typeof value === "string" ? value : formatNumber(point, Number(value));
  return point.label ?? point.digits ?? text;
}

/**
 * @param {number} bytes
 * @returns {string}
 */
export function formatSize(bytes) {
  if (bytes < 1e4) {
    return `${bytes} B`;
  }
  if (bytes < 1e7) {
    return `${(bytes / 1e3).toFixed(0)} kB`;
  }
  return `${(bytes / 1e6).toFixed(0)} MB`;
}

/**
 * In the largest unit of which there are at least two.
 * @param {number} milliseconds
 * @returns {string}
 */
export function formatDuration(milliseconds) {
  const seconds = milliseconds / 1000;
  if (seconds < 2 * MINUTE_SECONDS) {
    return `${Math.round(seconds)}${NO_BREAK_SPACE}s`;
  }
  if (seconds < 2 * HOUR_SECONDS) {
    return `${Math.round(seconds / MINUTE_SECONDS)}${NO_BREAK_SPACE}min`;
  }
  if (seconds < 2 * DAY_SECONDS) {
    return `${(seconds / HOUR_SECONDS).toFixed(1)}${NO_BREAK_SPACE}h`;
  }
  return `${(seconds / DAY_SECONDS).toFixed(1)}${NO_BREAK_SPACE}days`;
}

/**
 * @param {string | number} time
 * @returns {string}
 */
export function formatTimeOfDay(time) {
  return new Date(time).toLocaleTimeString([], { hourCycle: "h23" });
}

/**
 * The fraction of a time's second, as in ".250".
 * @param {string | number} time
 * @returns {string}
 */
export function formatMilliseconds(time) {
  const milliseconds = String(new Date(time).getUTCMilliseconds());
  return `.${milliseconds.padStart(3, "0")}`;
}

/**
 * A time with its day, unless that is today.
 * @param {string | number} time
 * @returns {string}
 */
export function formatMoment(time) {
  const date = new Date(time);
  if (date.toDateString() === new Date().toDateString()) {
    return formatTimeOfDay(time);
  }
  const day = date.toLocaleDateString([], { weekday: "short", day: "numeric", month: "short" });
  return `${day} ${formatTimeOfDay(time)}`;
}
