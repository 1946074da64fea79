// The list of alarms, and acknowledging and shelving them.

import { call } from "./api.js";
import { byId, element, input, keyedList, setText, showOutcome } from "./dom.js";
import { formatMoment } from "./format.js";
import { isStale, ownerKey } from "./lab.js";
import { chooseStation } from "./overview.js";

/** @import { Widget } from "./dom.js" */
/** @import { Act, Alarm } from "./types.js" */

const MAX_ALARMS_SHOWN = 200;
const NAME_STORAGE_KEY = "bitbus name";
/** What the user may choose, and how the API writes it. */
const SHELF_TIMES = {
  "15 minutes": "15m",
  "1 hour": "1h",
  "8 hours": "8h",
  "1 day": "1d",
  "3 days": "3d",
};

/**
 * What "Acknowledge all" acknowledges. It has only alarms that are shown.
 * @type {number[]}
 */
let unacknowledgedIds = [];

/**
 * Acknowledges, shelves or unshelves, with the operator's name and note.
 * @param {string} path
 * @param {object} [fields]
 * @returns {Promise<void>}
 */
function sendAct(path, fields) {
  return showOutcome(byId("alarm-result"), async () => {
    const body = { ...fields, by: input("operator").value, note: input("alarm-note").value };
    await call("POST", `alarms/${path}`, body);
    input("alarm-note").value = "";
  });
}

/**
 * Who did it, and their note.
 * @param {Act} act
 * @returns {string}
 */
export function formatAct({ by, note }) {
  return note ? `by ${by}: ${note}` : `by ${by}`;
}

/**
 * When it was raised, and what people have done about it.
 * @param {Alarm} alarm
 * @returns {string}
 */
function alarmDetails({ id, raised, since, time, count, acknowledged, shelved }) {
  const start = formatMoment(since);
  const period = raised ? `since ${start}` : `from ${start} to ${formatMoment(time)}`;
  const repeats = count > 1 ? `, ${count} times` : "";

  const lines = [`No. ${id}, ${period}${repeats}`];
  if (acknowledged) {
    lines.push(`Acknowledged at ${formatMoment(acknowledged.time)} ${formatAct(acknowledged)}`);
  }
  if (shelved) {
    lines.push(`Shelved until ${formatMoment(shelved.until ?? "")} ${formatAct(shelved)}`);
  }
  return lines.join("\n");
}

/**
 * @param {number} id
 * @returns {Required<Widget<Alarm>>}
 */
function alarmButtons(id) {
  const acknowledge = element("button", "", "Acknowledge");
  acknowledge.onclick = () => sendAct(`${id}/acknowledge`);

  const shelfTime = element("select", "", new Option("Shelve for…", ""));
  shelfTime.ariaLabel = `Shelve alarm ${id} for`;
  for (const [text, time] of Object.entries(SHELF_TIMES)) {
    shelfTime.append(new Option(text, time));
  }
  const shelve = element("button", "", "Shelve");
  shelve.onclick = async () => {
    await sendAct(`${id}/shelve`, { for: shelfTime.value });
    shelfTime.value = "";
  };

  const unshelve = element("button", "", "Unshelve");
  unshelve.onclick = () => sendAct(`${id}/unshelve`);

  return {
    node: element("div", "acts", acknowledge, shelfTime, shelve, unshelve),
    update(alarm) {
      acknowledge.hidden = Boolean(alarm.acknowledged);
      shelfTime.hidden = Boolean(alarm.shelved);
      shelve.hidden = !shelfTime.value;
      unshelve.hidden = !alarm.shelved;
    },
  };
}

/**
 * @param {Alarm} initial
 * @returns {Widget<Alarm>}
 */
function alarmRow(initial) {
  const badge = element("span");
  const title = element(initial.station ? "button" : "span", "what");
  if (initial.station) {
    title.onclick = () => chooseStation(ownerKey(initial));
  }
  const details = element("small");
  const buttons = alarmButtons(initial.id);
  const row = element("li", "", element("div", "", badge, " ", title), details, buttons.node);

  return {
    node: row,
    update(alarm) {
      const tone = alarm.level === "alarm" ? "bad" : "warn";
      const needsAttention = alarm.stage === "raised" && !alarm.shelved;
      row.className = needsAttention ? tone : "quiet";
      setText(badge, alarm.raised ? alarm.level : `${alarm.level}, cleared`, `badge ${tone}`);
      setText(title, alarm.text);
      setText(details, alarmDetails(alarm));
      buttons.update(alarm);
    },
  };
}

const showRows = keyedList(byId("alarms"), (alarm) => String(alarm.id), alarmRow);

/**
 * Shelved alarms come last, cleared ones after raised ones, and warnings after alarms.
 * @param {Alarm} one
 * @param {Alarm} other
 * @returns {number}
 */
function byUrgency(one, other) {
  return (
    Number(Boolean(one.shelved)) - Number(Boolean(other.shelved)) ||
    Number(!one.raised) - Number(!other.raised) ||
    Number(one.level !== "alarm") - Number(other.level !== "alarm") ||
    one.id - other.id
  );
}

/**
 * @param {Alarm[]} alarms
 * @returns {string}
 */
function listNote(alarms) {
  if (isStale()) {
    return "Unknown: there is no news from the master.";
  }
  return alarms.length === 0 ? "None is raised or unacknowledged." : "";
}

/** @param {Alarm[]} alarms */
export function showAlarms(alarms) {
  const shown = [...alarms].sort(byUrgency).slice(0, MAX_ALARMS_SHOWN);
  showRows(shown);

  const isCutShort = alarms.length > shown.length;
  setText(byId("alarm-count"), isCutShort ? `the first ${shown.length} of ${alarms.length}` : "");
  setText(byId("no-alarms"), listNote(alarms));

  unacknowledgedIds = shown.filter((alarm) => !alarm.acknowledged).map((alarm) => alarm.id);
  byId("acknowledge-all").hidden = unacknowledgedIds.length < 2;
  byId("alarm-fields").hidden = alarms.length === 0;
}

input("operator").value = localStorage.getItem(NAME_STORAGE_KEY) ?? "";
input("operator").onchange = () => localStorage.setItem(NAME_STORAGE_KEY, input("operator").value);
byId("acknowledge-all").onclick = () => sendAct("acknowledge", { ids: unacknowledgedIds });
