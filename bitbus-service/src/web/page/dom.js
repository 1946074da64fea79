// Everything on the page is built here, from text nodes, so that no name can become markup.

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {string} className
 * @param {(Node | string)[]} children
 * @returns {HTMLElementTagNameMap[Tag]}
 */
export function element(tag, className = "", ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

/** @param {string} id @returns {HTMLElement} */
export function byId(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

/** @param {string} id @returns {HTMLInputElement} */
export function input(id) {
  return /** @type {HTMLInputElement} */ (byId(id));
}

/**
 * Leaves unchanged text alone, so that selections stay and screen readers do not repeat it.
 * @param {Element} target @param {string} text @param {string} [className]
 */
export function setText(target, text, className = target.className) {
  if (target.textContent !== text) target.textContent = text;
  if (target.className !== className) target.className = className;
}

/**
 * A list whose rows are made once and then updated, so that focus and typing survive.
 * @template Item
 * @param {HTMLElement} parent
 * @param {(item: Item) => string} keyOf
 * @param {(item: Item) => [HTMLElement, (item: Item) => void]} make
 * @returns {(items: Item[]) => void}
 */
export function keyedList(parent, keyOf, make) {
  /** @type {Map<string, [HTMLElement, (item: Item) => void]>} */
  const rows = new Map();
  return (items) => {
    const wanted = new Set(items.map(keyOf));
    for (const [key, [row]] of rows) {
      if (!wanted.has(key) && rows.delete(key)) row.remove();
    }
    // Moving a row would take the focus from what is being typed in it.
    const isInUse =
      parent.contains(document.activeElement) &&
      document.activeElement?.matches("input:not([type=checkbox]), select");
    items.forEach((item, index) => {
      const [row, update] = rows.get(keyOf(item)) ?? make(item);
      rows.set(keyOf(item), [row, update]);
      if (parent.children[index] !== row && !(isInUse && row.isConnected))
        parent.insertBefore(row, parent.children[index] ?? null);
      update(item);
    });
  };
}

/**
 * Runs `work` on submission, never twice at once, and shows what came of it.
 * @param {HTMLElement} form @param {HTMLElement} result @param {() => Promise<string>} work
 */
export function onSubmit(form, result, work) {
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    if (form.ariaBusy === "true") return;
    form.ariaBusy = "true";
    await report(result, work);
    form.ariaBusy = "false";
  });
}

/** @param {HTMLElement} result @param {() => Promise<string>} work */
export async function report(result, work) {
  setText(result, "", "");
  try {
    const text = await work();
    setText(result, text, text ? "good" : "");
  } catch (error) {
    setText(result, error instanceof Error ? error.message : String(error), "bad");
  }
}

/** @param {string} time @returns {string} */
export function timeOfDay(time) {
  return new Date(time).toLocaleTimeString([], { hourCycle: "h23" });
}

/** With its day, unless that is today. @param {string} time @returns {string} */
export function moment(time) {
  const date = new Date(time);
  const day = date.toLocaleDateString([], { weekday: "short", day: "numeric", month: "short" });
  return date.toDateString() === new Date().toDateString()
    ? timeOfDay(time)
    : `${day} ${timeOfDay(time)}`;
}
