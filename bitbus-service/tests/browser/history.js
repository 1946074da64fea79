// Looks back at an overheating from before the master's restart.
//
//     node bitbus-service/tests/browser/history.js URL

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { launch } from "./browser.js";

const [url] = process.argv.slice(2);
const { page, context, lookAtBothWidths, finish } = await launch(url);
/** @param {string} name */
const point = (name) =>
  page.getByRole("article").filter({ has: page.getByRole("heading", { name, exact: true }) });
/** @param {import("playwright-core").Locator} button */
const downloaded = async (button) =>
  readFileSync(
    await (await Promise.all([page.waitForEvent("download"), button.click()]))[0].path(),
    "utf8",
  );

await page.route("**/api/events*", (route) => route.abort());
await page.goto(url);
await page.getByText("Not connected to the master yet").waitFor();
assert.equal(
  await page.locator("#no-alarms").innerText(),
  "Unknown: there is no news from the master.",
);
await page.unroute("**/api/events*");

await point("count").getByText("9007199254740993").waitFor();
await point("frequency").locator(".value").getByText("10000123.5").waitFor();
page.once("dialog", (dialog) => dialog.accept());
await point("heater").getByRole("switch", { checked: true }).click();
await point("heater").getByRole("switch", { checked: false }).waitFor();

await page.getByRole("link", { name: "Past alarms" }).click();
await page.getByText("acknowledged by night shift").waitFor();
await lookAtBothWidths("past");
await page.getByRole("link", { name: "oven: temperature was too high, at worst 61.5 °C" }).click();
const plot = page.getByRole("img", { name: "Plot of temperature" });
await plot.locator(".band.bad").waitFor();
await plot.locator("text.limit").getByText("50").waitFor();
await page.locator("#events").getByText("oven setpoint to 80 °C").waitFor();
await page.locator(".legend").getByText("21.5 to 61.5").waitFor();

// Into the middle of the alarm.
const band = await plot.locator(".band.bad").boundingBox();
assert.ok(band);
await page.mouse.move(band.x + band.width * 0.25, band.y + 20);
await page.mouse.down();
await page.mouse.move(band.x + band.width * 0.75, band.y + 20);
await page.locator("#charts").getByText(/^At /).waitFor();
await page.locator(".legend").getByText("61.5", { exact: true }).waitFor();
await page.mouse.up();
await page.mouse.move(0, 0);
await page.getByText("Lowest and highest in this range").waitFor();
await page.locator(".legend").getByText("61.5", { exact: true }).waitFor();
await page.getByLabel("oven heater").check();
await page.getByRole("img", { name: "Plot of heater" }).waitFor();

const [header, ...rows] = (await downloaded(page.getByRole("button", { name: "Export as CSV" })))
  .trim()
  .split("\r\n");
assert.equal(header, "time,7/temperature [°C],7/heater");
assert.ok(rows.length > 5 && rows.every((row) => row.endsWith("Z,61.5,1")), rows.join());

await page.getByRole("button", { name: "Copy link" }).click();
const link = (await page.locator("#history-result").getByText("#history?").innerText()).replace(
  /^.*?http/,
  "http",
);
const colleague = await context.newPage();
await colleague.goto(link);
await colleague.locator(".legend").getByText("61.5", { exact: true }).waitFor();
await colleague.close();

// The station was off for a while, and a state changes in a step.
await page.getByLabel("Range").selectOption("10 minutes");
await page.locator(".legend").getByText("21.5 to 61.5").waitFor();
const steps = await page
  .getByRole("img", { name: "Plot of heater" })
  .locator(".trace")
  .getAttribute("d");
assert.ok(steps && steps.split("M").length > 2 && !steps.includes("L"), `${steps}`);
await page.getByText(/The history has \d+ samples/).waitFor();
await lookAtBothWidths("history");

await page.getByRole("link", { name: "Archive" }).click();
assert.equal(await downloaded(page.getByRole("button", { name: /run/ })), "cycle 1");
await lookAtBothWidths("archive");
await finish();
