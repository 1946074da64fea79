// The points that the user has pinned above every station. The browser remembers them.

const MAX_PINNED = 24;
const STORAGE_KEY = "bitbus pins";
const POINT_KEY_PATTERN = /^[\w-]+:\d+\/./;

// A key that the API would refuse must not reach the event stream's query.
const storedKeys = (localStorage.getItem(STORAGE_KEY) ?? "").split("\n");
export const pinnedKeys = new Set(storedKeys.filter((key) => POINT_KEY_PATTERN.test(key)));

/** @param {string} key */
export function togglePin(key) {
  if (pinnedKeys.has(key)) {
    pinnedKeys.delete(key);
  } else if (pinnedKeys.size < MAX_PINNED) {
    pinnedKeys.add(key);
  } else {
    alert(`${MAX_PINNED} points are pinned: unpin one first.`);
  }
  localStorage.setItem(STORAGE_KEY, [...pinnedKeys].join("\n"));
}
