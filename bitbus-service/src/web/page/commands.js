// The chosen station's commands: a form for each named one, and one for any command by its number.

import { call } from "./api.js";
import { byId, element, input, keyedList, onSubmit, setText } from "./dom.js";
import { field } from "./fields.js";

/** @import { Widget } from "./dom.js" */
/** @import { Command } from "./types.js" */
/** @typedef {{station: string, command: Command}} StationCommand */

/** A station may be restarted with other commands at any time. */
const REFRESH_MS = 10000;
const MAX_FUNCTION = 255;
/** A reply of no more bytes may be a number that only happens to be printable. */
const MAX_NUMBER_BYTES = 8;

/** The chosen station's key. Work takes a copy, since the choice may change while it waits. */
let chosenStation = "";
let askedAt = -Infinity;

/**
 * @param {StationCommand} item
 * @returns {Widget<StationCommand>}
 */
function commandForm({ station, command }) {
  const inputs = element("div", "fields");
  /** @type {Map<string, {value: string}>} */
  const controls = new Map();
  for (const argument of command.arguments) {
    const { label, control } = field(argument.name, argument, argument.default);
    label.title = argument.description ?? "";
    inputs.append(label);
    controls.set(argument.name, control);
  }
  const runButton = element("button", "primary", "Run");
  runButton.ariaLabel = `Run ${command.name}`;
  inputs.append(runButton);

  const heading = element("h3", "", command.name);
  const description = element("p", "muted", command.description);
  const output = element("output");
  const form = element("form", "panel", heading, description, inputs, output);

  onSubmit(form, output, async () => {
    const entries = [...controls].map(([name, control]) => [name, control.value]);
    const path = `stations/${station}/commands/${encodeURIComponent(command.name)}`;
    /** @type {{lines: string[]}} */
    const { lines } = await call("POST", path, Object.fromEntries(entries));
    return lines.join("\n") || "Done";
  });
  return { node: form };
}

// A command that is declared otherwise has another key, and so gets a new form.
const showCommands = keyedList(byId("commands"), (item) => JSON.stringify(item), commandForm);

/** @param {string} station */
export function selectCommandStation(station) {
  chosenStation = station;
  askedAt = -Infinity;
  showCommands([]);
  setText(byId("command-result"), "", "");
}

/** Asks the chosen station for its named commands, unless that was done a short while ago. */
export async function refreshCommands() {
  if (document.hidden || performance.now() - askedAt < REFRESH_MS) {
    return;
  }
  const station = chosenStation;
  const isFirstTime = askedAt === -Infinity;
  askedAt = performance.now();

  /** @type {Command[] | null} */
  const commands = await call("GET", `stations/${station}/commands`).catch(() => null);
  if (!commands || station !== chosenStation) {
    return;
  }
  showCommands(commands.map((command) => ({ station, command })));
  if (isFirstTime) {
    byId("raw-command").toggleAttribute("open", commands.length === 0);
  }
}

/**
 * A reply as text if it looks like text, and otherwise as hex.
 * @param {string[]} hexBytes
 * @returns {string}
 */
function formatReply(hexBytes) {
  const bytes = hexBytes.map((pair) => parseInt(pair, 16));
  const text = new TextDecoder().decode(new Uint8Array(bytes));
  const isPrintable = /^[\n -~]*$/.test(text) && text.length === bytes.length;
  return isPrintable && bytes.length > MAX_NUMBER_BYTES ? text : hexBytes.join(" ");
}

/** @returns {Promise<string>} */
async function sendCommandByNumber() {
  const typed = input("function").value.trim();
  const isNumber = /^(\d+|0x[\da-f]+)$/i.test(typed);
  if (!isNumber || Number(typed) > MAX_FUNCTION) {
    throw new Error("A function is 0 to 255, or 0x00 to 0xff.");
  }

  const station = chosenStation;
  const command = { function: Number(typed), args: input("args").value };
  /** @type {{body: string}} */
  const { body } = await call("POST", `stations/${station}/commands`, command);
  const hexBytes = body.match(/../g) ?? [];
  return `${station} replied with ${hexBytes.length} bytes\n${formatReply(hexBytes)}`.trim();
}

onSubmit(byId("command"), byId("command-result"), sendCommandByNumber);
