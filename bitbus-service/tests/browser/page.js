// Uses the page of a running `bitbus demo` as an operator would, in headless Chromium.
//
//     node bitbus-service/tests/browser/page.js URL TOKEN PID
//
// It ends by stopping the process PID, to see the page go stale.

import assert from "node:assert/strict";
import { launch } from "./browser.js";

const [url, token, pid] = process.argv.slice(2);
const { page, lookAtBothWidths, finish } = await launch(url);

/** @param {string} name */
const station = (name) =>
  page.getByRole("row").filter({ has: page.getByRole("button", { name, exact: true }) });
/** @param {string} name */
const point = (name) =>
  page.getByRole("article").filter({ has: page.getByRole("heading", { name, exact: true }) });

await page.goto(url);
await page.getByLabel("asks for a token").fill(token);
await page.keyboard.press("Enter");
await page.locator("#liveness").getByText("Live", { exact: true }).waitFor();

// The demo switches this bench off now and then.
for (const state of ["awake", "asleep"]) await station("bench 3").getByText(state).waitFor();

// By keyboard alone.
await station("bench 7").getByRole("button").press("Enter");
await page.getByRole("heading", { name: "bench 7" }).waitFor();
await page.getByLabel("New value for setpoint").pressSequentially("99");
await page.keyboard.press("Enter");
await point("setpoint").getByText("its range is 0 to 20 A").waitFor();
await page.keyboard.press("Control+A");
await page.keyboard.type("17.5");
await page.keyboard.press("Enter");
await point("setpoint").locator(".value").getByText("17.5", { exact: true }).waitFor();
await point("current")
  .locator(".value")
  .getByText(/^17\.[45]/)
  .waitFor();

await point("status")
  .locator(".value")
  .getByText(/charging|fan fault/)
  .waitFor();
await page.getByLabel("amps, 0 to 20 A").fill("21");
await page.getByRole("button", { name: "Run charge" }).click();
await page.getByText("amps cannot be 21").waitFor();
await page.getByLabel("amps, 0 to 20 A").fill("18");
await page.keyboard.press("Enter");
await page.getByText(/^cycle = \d+$/).waitFor();
await point("setpoint").locator(".value").getByText("18", { exact: true }).waitFor();

await page.getByText("Command by number").click();
await page.getByLabel("Arguments in hex").fill("2a 7e");
await page.getByRole("button", { name: "Send", exact: true }).click();
await page.getByText("replied with 2 bytes 2a 7e").waitFor();

for (const [name, size] of /** @type {const} */ ([
  ["<img src=x onerror=alert(1)>.txt", 10],
  ["firmware.bin", 400000],
])) {
  await page
    .getByLabel("File to send")
    .setInputFiles({ name, mimeType: "text/plain", buffer: Buffer.alloc(size, 7) });
  await page.getByRole("button", { name: "Upload" }).click();
  if (size > 10) await page.getByRole("progressbar", { name }).waitFor();
  await page.locator("#files").getByRole("button", { name, exact: true }).waitFor();
  assert.equal(await page.locator("main img").count(), 0);
  if (size > 10) break;
  page.once("dialog", (dialog) => dialog.accept());
  await page.getByRole("button", { name: `Remove ${name}` }).click();
  await page.getByText(`Removed ${name}`).waitFor();
}

await point("temperature").getByText("high alarm").waitFor();
const overheating = page
  .locator("#alarms li")
  .filter({ hasText: /bench 7: temperature is too high, at worst [\d.]+ °C/ });
await page.getByLabel("Your name").fill("<b>night shift");
await overheating.getByRole("combobox").selectOption("1 hour");
await overheating.getByRole("button", { name: "Shelve", exact: true }).click();
await overheating.getByText(/Shelved until .* by <b>night shift at 127.0.0.1/).waitFor();
await overheating.getByRole("button", { name: "Unshelve" }).click();
await overheating.getByRole("combobox").waitFor();
await page.getByLabel("Note for the log").fill("door opened");
await overheating.getByRole("button", { name: "Acknowledge" }).click();
await page.reload();
await overheating.getByText(/Acknowledged at .*: door opened/).waitFor();
await page.getByText("Recent frames").click();
await page.locator("#frames").getByText("task").waitFor();
await lookAtBothWidths("demo");

// A master that hangs closes no connection, so the page must notice by itself.
process.kill(Number(pid), "SIGSTOP");
await page
  .getByText("Stale: no news from the master")
  .waitFor()
  .finally(() => process.kill(Number(pid), "SIGCONT"));
await page.locator("#liveness").getByText("Live", { exact: true }).waitFor();

await page.getByRole("button", { name: "Use another token" }).click();
await page.getByLabel("asks for a token").waitFor();

await finish();
