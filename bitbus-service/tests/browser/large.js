// Finds the hot cells in the example `large_lab`, which has 50,000 points.
//
//     node bitbus-service/tests/browser/large.js URL

import assert from "node:assert/strict";
import { checkBothWidths, launch } from "./browser.js";

const TIMEOUT_MS = 180000;
const MAX_PHONE_HEIGHT = 4000;

const [url] = process.argv.slice(2);
const { page, finish } = await launch(url);
const stationRows = page.locator("#stations tr");
const pointRows = page.locator("#point-rows tr");

/** Racks 57, 117, 177 and 237 each have a hot cell. */
async function whatHasAnAlarmComesFirst() {
  await stationRows.nth(3).filter({ hasText: "rack 237" }).getByText("alarm").waitFor();
  await stationRows.first().getByRole("button", { name: "rack 57" }).click();

  const hotCell = pointRows.first().filter({ hasText: "cell_83_temperature" });
  await hotCell.getByText("high alarm").waitFor();
  assert.equal(await pointRows.count(), 200);
  await pointRows.getByText("remote, contactor closed").waitFor();
}

async function pinAndSetInTheTable() {
  await page.getByRole("button", { name: "Pin cell_83_temperature" }).click();
  await page.getByLabel("New value for mode").selectOption("rest");
  await pointRows.filter({ hasText: "mode" }).getByRole("button", { name: "Set" }).click();
  await page.getByText("It now holds rest").waitFor();

  const phoneHeight = await checkBothWidths(page, "large");
  assert.ok(phoneHeight < MAX_PHONE_HEIGHT);
}

async function filterStationsAndPoints() {
  await page.getByLabel("Filter stations").fill("rack 200");
  await stationRows.getByRole("button", { name: "rack 200" }).click();
  await page.getByLabel("Filter points").fill("cell_9_");
  await page.waitForFunction(() => document.querySelectorAll("#point-rows tr").length === 2);
}

async function aPinOutlastsAReload() {
  await page.reload();
  const pinnedCards = page.locator("#pinned").getByRole("article");
  const card = pinnedCards.filter({ hasText: "rack 57 cell_83_temperature" });
  await card.getByText("52", { exact: true }).first().waitFor();
}

async function searchAllStations() {
  await page.getByLabel("All stations").check();
  await page.getByLabel("Filter points").fill("cell_83_temp");
  await pointRows.nth(249).waitFor();
  await pointRows.nth(3).filter({ hasText: "rack 237 cell_83_temperature" }).waitFor();
}

page.setDefaultTimeout(TIMEOUT_MS);
await page.goto(url);
await whatHasAnAlarmComesFirst();
await pinAndSetInTheTable();
await filterStationsAndPoints();
await aPinOutlastsAReload();
await searchAllStations();
await finish();
