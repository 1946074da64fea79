// Values as text.

/** @import { Declaration, Point } from "./api.js" */

/** Every digit that the instrument gave, and none that binary arithmetic has added. @param {number} value @returns {string} */
export function exact(value) {
  if (
    Number.isInteger(value) ||
    String(value)
      .replace(/\D|e.*/g, "")
      .replace(/^0+/, "").length < 13
  )
    return String(value);
  const asFloat32 = [6, 7, 8, 9]
    .map((digits) => Number(value.toPrecision(digits)))
    .find((short) => Math.fround(short) === value);
  return String(asFloat32 ?? Number(value.toPrecision(15)));
}

/** For a figure that was worked out. It keeps all that stands before the point. @param {number} value @returns {string} */
export function rounded(value) {
  return String(
    Number(value.toPrecision(Math.min(15, Math.max(5, Math.log10(Math.abs(value) || 1) + 3)))),
  );
}

/** @param {number} bytes @returns {string} */
export function size(bytes) {
  return bytes < 1e4
    ? `${bytes} B`
    : bytes < 1e7
      ? `${(bytes / 1e3).toFixed(0)} kB`
      : `${(bytes / 1e6).toFixed(0)} MB`;
}

/** @param {number} milliseconds @returns {string} */
export function duration(milliseconds) {
  const seconds = milliseconds / 1000;
  if (seconds < 120) return `${Math.round(seconds)}\u00a0s`;
  return seconds < 7200
    ? `${Math.round(seconds / 60)}\u00a0min`
    : seconds < 172800
      ? `${(seconds / 3600).toFixed(1)}\u00a0h`
      : `${(seconds / 86400).toFixed(1)}\u00a0days`;
}

/** @param {number} bits @returns {string} */
export function hex(bits) {
  return `0x${bits.toString(16).padStart(4, "0")}`;
}

/** A number as its point names it. @param {Pick<Declaration, "kind" | "labels">} point @param {number} value @returns {string} */
export function named({ kind, labels }, value) {
  const nameOf = (/** @type {number} */ number) =>
    labels?.find((label) => label.number === number)?.name;
  if (kind !== "bits")
    return (
      (kind === "float" ? undefined : nameOf(value)) ??
      (kind === "boolean" ? (value ? "on" : "off") : exact(value))
    );
  if (!labels) return hex(value);
  return (
    [...Array(32).keys()]
      .filter((bit) => (value >>> bit) & 1)
      .map((bit) => nameOf(bit) ?? `bit ${bit}`)
      .join(", ") || "none"
  );
}

/** @param {Point} point @returns {string} */
export function shown(point) {
  const { value, label, digits } = point;
  return value === null
    ? "–"
    : (label ?? digits ?? (typeof value === "string" ? value : named(point, Number(value))));
}
