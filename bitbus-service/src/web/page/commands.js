// A form for each of the chosen station's named commands.

import { call } from "./api.js";
import { byId, element, keyedList, onSubmit } from "./dom.js";
import { field } from "./fields.js";

/** @import { Command } from "./api.js" */

/** A station may be restarted with other commands at any time. */
const REFRESH_MS = 10000;

let station = "";
let askedAt = -Infinity;

/** @type {(items: {owner: string, command: Command}[]) => void} */
const showCommands = keyedList(
  byId("commands"),
  (item) => JSON.stringify(item),
  ({ owner, command }) => {
    const fields = command.arguments.map((argument) =>
      field(argument.name, argument, argument.default),
    );
    fields.forEach(([label], index) => (label.title = command.arguments[index].description ?? ""));
    const [button, result] = [element("button", "primary", "Run"), element("output")];
    button.ariaLabel = `Run ${command.name}`;
    const inputs = element("div", "fields", ...fields.map(([label]) => label), button);
    const form = element(
      "form",
      "panel",
      element("h3", "", command.name),
      element("p", "muted", command.description),
      inputs,
      result,
    );
    onSubmit(form, result, async () => {
      const values = Object.fromEntries(
        command.arguments.map(({ name }, index) => [name, fields[index][1].value]),
      );
      /** @type {{lines: string[]}} */
      const { lines } = await call(
        "POST",
        `stations/${owner}/commands/${encodeURIComponent(command.name)}`,
        values,
      );
      return lines.join("\n") || "Done";
    });
    return [form, () => {}];
  },
);

/** @param {string} chosen @param {boolean} isAwake */
export async function followCommands(chosen, isAwake) {
  if (chosen !== station) {
    [station, askedAt] = [chosen, -Infinity];
    showCommands([]);
  }
  if (!isAwake || document.hidden || performance.now() - askedAt < REFRESH_MS) return;
  const isFirst = askedAt === -Infinity;
  askedAt = performance.now();
  /** @type {Command[] | null} */
  const commands = await call("GET", `stations/${chosen}/commands`).catch(() => null);
  if (chosen !== station || !commands) return;
  showCommands(commands.map((command) => ({ owner: chosen, command })));
  if (isFirst) byId("raw-command").toggleAttribute("open", commands.length === 0);
}
