// Past alarms: from the board's log, and before its beginning from the history.

import { call } from "./api.js";
import { byId, element, input, moment, report, setText } from "./dom.js";
import { episodes } from "./episodes.js";
import { around, hasWords, historyLink, label, now, owner, pointKey } from "./lab.js";
import { duration } from "./values.js";

/** @import { Act, Alarm } from "./api.js" */
/** @import { Episode } from "./episodes.js" */
/** @typedef {Episode & {text: string, acts: string[]}} Past */

const SHOWN = 300;
const WITH_CURVES = ["low", "high", "flags", "failed", "tripped", "unconfirmed"];

/** @type {Past[]} */
let past = [];

function showRows() {
  const found = past.filter(({ text, acts, alarm }) =>
    hasWords(`${text} ${alarm.level ?? ""} ${acts.join(" ")}`, input("past-filter").value),
  );
  byId("past-alarms").replaceChildren(
    ...found.slice(0, SHOWN).map(({ alarm, from, to, text, acts }) => {
      const title = WITH_CURVES.includes(alarm.kind)
        ? Object.assign(element("a", "", text), {
            href: historyLink([pointKey(alarm)], around(from, to ?? now())),
          })
        : text;
      const story = [
        to === null
          ? "Still raised"
          : `For ${duration(to - from)}${alarm.count > 1 ? `, ${alarm.count} times` : ""}`,
        ...acts,
      ].join(" · ");
      const badge = element(
        "span",
        `badge ${alarm.level === "warning" ? "warn" : "bad"}`,
        alarm.level ?? "alarm",
      );
      return element(
        "li",
        "",
        element("small", "", moment(new Date(from).toISOString())),
        badge,
        element("div", "", title, element("p", "muted", story)),
      );
    }),
  );
  setText(
    byId("past-count"),
    found.length > SHOWN
      ? `These are the latest ${SHOWN} of ${found.length}: type words to find others.`
      : found.length
        ? ""
        : "There are none.",
  );
}

export function loadPast() {
  return report(byId("past-result"), async () => {
    /** @type {{time: string, change: string, act?: Act, alarm: Alarm}[]} */
    const log = await call("GET", "alarms/log");
    /** @type {Map<number, Past>} */
    const byNumber = new Map();
    for (const { change, act, alarm } of log) {
      const acts = [
        ...(byNumber.get(alarm.id)?.acts ?? []),
        ...(act ? [`${change} by ${act.by}${act.note && `: ${act.note}`}`] : []),
      ];
      byNumber.set(alarm.id, {
        alarm,
        from: Date.parse(alarm.since),
        to: alarm.raised ? null : Date.parse(alarm.time),
        text: alarm.text,
        acts,
      });
    }
    const start = [...byNumber.values()].reduce(
      (earliest, { from }) => Math.min(earliest, from),
      now(),
    );
    /** @type {Alarm[]} */
    const rows = await call(
      "GET",
      `history/alarms?to=${new Date(start - 5000).toISOString()}`,
    ).catch(() => []);
    const earlier = episodes(rows).map((it) => ({
      ...it,
      to: it.to ?? start,
      text: `${label(owner(it.alarm))}: ${it.alarm.name} ${it.alarm.kind}`,
      acts: [],
    }));
    past = [...byNumber.values(), ...earlier].sort((a, b) => b.from - a.from);
    showRows();
    return "";
  });
}

input("past-filter").oninput = showRows;
