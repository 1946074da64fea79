// Uses the page of a running `bitbus demo` as an operator would, in headless Chromium.
//
//     node bitbus-service/tests/browser/page.js URL TOKEN PID
//
// Near its end it stops the process PID for a moment, to see the page go stale.

import assert from "node:assert/strict";
import { acceptNextDialog, checkBothWidths, launch, pointCard } from "./browser.js";

/** @import { Locator } from "playwright-core" */

const [url, token, pid] = process.argv.slice(2);
const { page, finish } = await launch(url);
const liveBadge = page.locator("#liveness").getByText("Live", { exact: true });

/**
 * @param {string} name
 * @returns {Locator}
 */
function stationRow(name) {
  const button = page.getByRole("button", { name, exact: true });
  return page.getByRole("row").filter({ has: button });
}

/**
 * @param {string} name
 * @returns {Locator}
 */
function pointValue(name) {
  return pointCard(page, name).locator(".value");
}

/**
 * @param {string} name
 * @returns {Locator}
 */
function listedFile(name) {
  return page.locator("#files").getByRole("button", { name, exact: true });
}

/**
 * @param {string} name
 * @param {number} size
 */
async function beginUpload(name, size) {
  const file = { name, mimeType: "text/plain", buffer: Buffer.alloc(size, 7) };
  await page.getByLabel("File to send").setInputFiles(file);
  await page.getByRole("button", { name: "Upload" }).click();
}

async function signIn() {
  await page.goto(url);
  await page.getByLabel("asks for a token").fill(token);
  await page.keyboard.press("Enter");
  await liveBadge.waitFor();
}

/** The demo switches this bench off now and then. */
async function seeAStationFallAsleep() {
  await stationRow("bench 3").getByText("awake").waitFor();
  await stationRow("bench 3").getByText("asleep").waitFor();
}

async function setAPointByKeyboardAlone() {
  await stationRow("bench 7").getByRole("button").press("Enter");
  await page.getByRole("heading", { name: "bench 7" }).waitFor();

  await page.getByLabel("New value for setpoint").pressSequentially("99");
  await page.keyboard.press("Enter");
  await pointCard(page, "setpoint").getByText("its range is 0 to 20 A").waitFor();

  await page.keyboard.press("Control+A");
  await page.keyboard.type("17.5");
  await page.keyboard.press("Enter");
  await pointValue("setpoint").getByText("17.5", { exact: true }).waitFor();
  await pointValue("current")
    .getByText(/^17\.[45]/)
    .waitFor();
}

async function runANamedCommand() {
  await pointValue("status")
    .getByText(/charging|fan fault/)
    .waitFor();
  const amps = page.getByLabel("amps, 0 to 20 A");
  await amps.fill("21");
  await page.getByRole("button", { name: "Run charge" }).click();
  await page.getByText("amps cannot be 21").waitFor();

  await amps.fill("18");
  await page.keyboard.press("Enter");
  await page.getByText(/^cycle = \d+$/).waitFor();
  await pointValue("setpoint").getByText("18", { exact: true }).waitFor();
}

async function sendACommandByNumber() {
  // A click could miss, since the cards above change their height as alarms come and go.
  await page.locator("summary", { hasText: "Command by number" }).press("Enter");
  await page.getByLabel("Arguments in hex").fill("2a 7e");
  await page.getByRole("button", { name: "Send", exact: true }).click();
  await page.getByText("replied with 2 bytes 2a 7e").waitFor();
}

async function aFileNameNeverBecomesMarkup() {
  const name = "<img src=x onerror=alert(1)>.txt";
  await beginUpload(name, 10);
  await listedFile(name).waitFor();
  assert.equal(await page.locator("main img").count(), 0);

  acceptNextDialog(page);
  await page.getByRole("button", { name: `Remove ${name}` }).click();
  await page.getByText(`Removed ${name}`).waitFor();
}

async function aLargeUploadShowsItsProgress() {
  const name = "firmware.bin";
  await beginUpload(name, 400000);
  await page.getByRole("progressbar", { name }).waitFor();
  await listedFile(name).waitFor();
  assert.equal(await page.locator("main img").count(), 0);
}

async function shelveAndAcknowledgeAnAlarm() {
  await pointCard(page, "temperature").getByText("high alarm").waitFor();
  const text = /bench 7: temperature is too high, at worst [\d.]+ °C/;
  const alarm = page.locator("#alarms li").filter({ hasText: text });

  await page.getByLabel("Your name").fill("<b>night shift");
  await alarm.getByRole("combobox").selectOption("1 hour");
  await alarm.getByRole("button", { name: "Shelve", exact: true }).click();
  await alarm.getByText(/Shelved until .* by <b>night shift at 127.0.0.1/).waitFor();
  await alarm.getByRole("button", { name: "Unshelve" }).click();
  await alarm.getByRole("combobox").waitFor();

  await page.getByLabel("Note for the log").fill("door opened");
  await alarm.getByRole("button", { name: "Acknowledge" }).click();
  await page.reload();
  await alarm.getByText(/Acknowledged at .*: door opened/).waitFor();
}

async function seeRecentFrames() {
  await page.getByText("Recent frames").click();
  await page.locator("#frames").getByText("task").waitFor();
}

/** A master that hangs closes no connection, so the page must notice by itself. */
async function seeThePageGoStaleAndRecover() {
  process.kill(Number(pid), "SIGSTOP");
  try {
    await page.getByText("Stale: no news from the master").waitFor();
  } finally {
    process.kill(Number(pid), "SIGCONT");
  }
  await liveBadge.waitFor();
}

async function signOut() {
  await page.getByRole("button", { name: "Use another token" }).click();
  await page.getByLabel("asks for a token").waitFor();
}

await signIn();
await seeAStationFallAsleep();
await setAPointByKeyboardAlone();
await runANamedCommand();
await sendACommandByNumber();
await aFileNameNeverBecomesMarkup();
await aLargeUploadShowsItsProgress();
await shelveAndAcknowledgeAnAlarm();
await seeRecentFrames();
await checkBothWidths(page, "demo");
await seeThePageGoStaleAndRecover();
await signOut();
await finish();
