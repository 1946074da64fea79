// The list of alarms, and acknowledging and shelving them.

import { call, stationKey } from "./api.js";
import { byId, element, input, keyedList, moment, report, setText } from "./dom.js";
import { isStale } from "./lab.js";
import { choose } from "./overview.js";

/** @import { Act, Alarm } from "./api.js" */

const ALARMS_SHOWN = 200;
const NAME = "bitbus name";
const SHELF_TIMES = {
  "15 minutes": "15m",
  "1 hour": "1h",
  "8 hours": "8h",
  "1 day": "1d",
  "3 days": "3d",
};

/** @type {number[]} */
let unacknowledged = [];

/** @param {string} path @param {object} [fields] @returns {Promise<void>} */
function act(path, fields) {
  return report(byId("alarm-result"), async () => {
    await call("POST", `alarms/${path}`, {
      ...fields,
      by: input("operator").value,
      note: input("alarm-note").value,
    });
    input("alarm-note").value = "";
    return "";
  });
}

/** @param {Act} act @returns {string} */
function signature({ by, note }) {
  return `by ${by}${note ? `: ${note}` : ""}`;
}

/** @param {Alarm} alarm @returns {string} */
function story({ id, raised, since, time, count, acknowledged, shelved }) {
  return [
    `No. ${id}, ${raised ? `since ${moment(since)}` : `from ${moment(since)} to ${moment(time)}`}${count > 1 ? `, ${count} times` : ""}`,
    acknowledged && `Acknowledged at ${moment(acknowledged.time)} ${signature(acknowledged)}`,
    shelved && `Shelved until ${moment(shelved.until ?? "")} ${signature(shelved)}`,
  ]
    .filter(Boolean)
    .join("\n");
}

/** @type {(alarms: Alarm[]) => void} */
const showRows = keyedList(
  byId("alarms"),
  ({ id }) => String(id),
  ({ id, line, station }) => {
    const [badge, title, details] = [
      element("span"),
      element(station ? "button" : "span", "what"),
      element("small"),
    ];
    const [acknowledge, unshelve] = [
      element("button", "", "Acknowledge"),
      element("button", "", "Unshelve"),
    ];
    const shelve = element(
      "select",
      "",
      new Option("Shelve for…", ""),
      ...Object.entries(SHELF_TIMES).map(([text, time]) => new Option(text, time)),
    );
    const confirm = element("button", "", "Shelve");
    shelve.ariaLabel = `Shelve alarm ${id} for`;
    if (station) title.onclick = () => choose(stationKey(line, station));
    acknowledge.onclick = () => act(`${id}/acknowledge`);
    unshelve.onclick = () => act(`${id}/unshelve`);
    confirm.onclick = () =>
      act(`${id}/shelve`, { for: shelve.value }).then(() => (shelve.value = ""));
    const row = element(
      "li",
      "",
      element("div", "", badge, " ", title),
      details,
      element("div", "acts", acknowledge, shelve, confirm, unshelve),
    );
    return [
      row,
      (alarm) => {
        const tone = alarm.level === "alarm" ? "bad" : "warn";
        row.className = alarm.stage === "raised" && !alarm.shelved ? tone : "quiet";
        setText(badge, alarm.raised ? alarm.level : `${alarm.level}, cleared`, `badge ${tone}`);
        setText(title, alarm.text);
        setText(details, story(alarm));
        acknowledge.hidden = Boolean(alarm.acknowledged);
        [shelve.hidden, unshelve.hidden, confirm.hidden] = [
          Boolean(alarm.shelved),
          !alarm.shelved,
          !shelve.value,
        ];
      },
    ];
  },
);

/** @param {Alarm[]} alarms */
export function showAlarms(alarms) {
  const rank = (/** @type {Alarm} */ it) =>
    (it.shelved ? 4 : 0) + (it.raised ? 0 : 2) + (it.level === "alarm" ? 0 : 1);
  const shown = alarms.sort((a, b) => rank(a) - rank(b) || a.id - b.id).slice(0, ALARMS_SHOWN);
  // Nobody acknowledges what they were not shown.
  unacknowledged = shown.filter((alarm) => !alarm.acknowledged).map((alarm) => alarm.id);
  showRows(shown);
  setText(
    byId("alarm-count"),
    alarms.length > shown.length ? `the first ${shown.length} of ${alarms.length}` : "",
  );
  setText(
    byId("no-alarms"),
    isStale()
      ? "Unknown: there is no news from the master."
      : alarms.length
        ? ""
        : "None is raised or unacknowledged.",
  );
  byId("acknowledge-all").hidden = unacknowledged.length < 2;
  byId("alarm-fields").hidden = alarms.length === 0;
}

input("operator").value = localStorage.getItem(NAME) ?? "";
input("operator").onchange = () => localStorage.setItem(NAME, input("operator").value);
byId("acknowledge-all").onclick = () => act("acknowledge", { ids: unacknowledged });
