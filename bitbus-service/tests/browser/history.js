// Looks back at an overheating from before the master's restart.
//
//     node bitbus-service/tests/browser/history.js URL

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { acceptNextDialog, checkBothWidths, launch, pointCard } from "./browser.js";

const [url] = process.argv.slice(2);
const { page, context, finish } = await launch(url);
const legend = page.locator(".legend");
const temperaturePlot = page.getByRole("img", { name: "Plot of temperature" });
const heaterPlot = page.getByRole("img", { name: "Plot of heater" });

/**
 * Clicks a button, and returns the text of the file that it downloads.
 * @param {import("playwright-core").Locator} button
 * @returns {Promise<string>}
 */
async function downloadBy(button) {
  const [download] = await Promise.all([page.waitForEvent("download"), button.click()]);
  return readFileSync(await download.path(), "utf8");
}

async function silenceIsNotShownAsNoAlarms() {
  await page.route("**/api/events*", (route) => route.abort());
  await page.goto(url);
  await page.getByText("Not connected to the master yet").waitFor();
  const note = await page.locator("#no-alarms").innerText();
  assert.equal(note, "Unknown: there is no news from the master.");
  await page.unroute("**/api/events*");
}

async function valuesKeepAllTheirDigits() {
  await pointCard(page, "count").getByText("9007199254740993").waitFor();
  await pointCard(page, "frequency").locator(".value").getByText("10000123.5").waitFor();
}

async function switchTheHeaterOff() {
  const heater = pointCard(page, "heater");
  acceptNextDialog(page);
  await heater.getByRole("switch", { checked: true }).click();
  await heater.getByRole("switch", { checked: false }).waitFor();
}

async function followAPastAlarmToItsCurve() {
  await page.getByRole("link", { name: "Past alarms" }).click();
  await page.getByText("acknowledged by night shift").waitFor();
  await checkBothWidths(page, "past");

  const name = "oven: temperature was too high, at worst 61.5 °C";
  await page.getByRole("link", { name }).click();
  await temperaturePlot.locator(".band.bad").waitFor();
  await temperaturePlot.locator("text.limit").getByText("50").waitFor();
  await page.locator("#events").getByText("oven setpoint to 80 °C").waitFor();
  await legend.getByText("21.5 to 61.5").waitFor();
}

async function zoomIntoTheMiddleOfTheAlarm() {
  const band = await temperaturePlot.locator(".band.bad").boundingBox();
  assert.ok(band);
  const y = band.y + 20;
  await page.mouse.move(band.x + band.width * 0.25, y);
  await page.mouse.down();
  await page.mouse.move(band.x + band.width * 0.75, y);
  await page.locator("#charts").getByText(/^At /).waitFor();
  await legend.getByText("61.5", { exact: true }).waitFor();

  await page.mouse.up();
  await page.mouse.move(0, 0);
  await page.getByText("Lowest and highest in this range").waitFor();
  await legend.getByText("61.5", { exact: true }).waitFor();
}

async function addACurveAndExportBoth() {
  await page.getByLabel("oven heater").check();
  await heaterPlot.waitFor();

  const csv = await downloadBy(page.getByRole("button", { name: "Export as CSV" }));
  const [header, ...rows] = csv.trim().split("\r\n");
  assert.equal(header, "time,7/temperature [°C],7/heater");
  assert.ok(rows.length > 5, csv);
  for (const row of rows) {
    assert.match(row, /Z,61\.5,1$/);
  }
}

async function shareTheViewByItsLink() {
  await page.getByRole("button", { name: "Copy link" }).click();
  const message = await page.locator("#history-result").getByText("#history?").innerText();
  const link = message.slice(message.indexOf("http"));

  const colleague = await context.newPage();
  await colleague.goto(link);
  await colleague.locator(".legend").getByText("61.5", { exact: true }).waitFor();
  await colleague.close();
}

async function aStateIsDrawnInStepsAndNotAcrossAnOutage() {
  await page.getByLabel("Range").selectOption("10 minutes");
  await legend.getByText("21.5 to 61.5").waitFor();

  // In a path, M begins a new stroke, and L draws a slope.
  const path = (await heaterPlot.locator(".trace").getAttribute("d")) ?? "";
  assert.match(path, /M.*M/);
  assert.doesNotMatch(path, /L/);
  await page.getByText(/The history has \d+ samples/).waitFor();
  await checkBothWidths(page, "history");
}

async function downloadARecord() {
  await page.getByRole("link", { name: "Archive" }).click();
  const text = await downloadBy(page.getByRole("button", { name: /run/ }));
  assert.equal(text, "cycle 1");
  await checkBothWidths(page, "archive");
}

await silenceIsNotShownAsNoAlarms();
await valuesKeepAllTheirDigits();
await switchTheHeaterOff();
await followAPastAlarmToItsCurve();
await zoomIntoTheMiddleOfTheAlarm();
await addACurveAndExportBoth();
await shareTheViewByItsLink();
await aStateIsDrawnInStepsAndNotAcrossAnOutage();
await downloadARecord();
await finish();
