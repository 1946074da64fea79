// Finds the trouble in the example `large_lab`, which has 50,000 points.
//
//     node bitbus-service/tests/browser/large.js URL

import assert from "node:assert/strict";
import { launch } from "./browser.js";

const [url] = process.argv.slice(2);
const { page, lookAtBothWidths, finish } = await launch(url);
const [stations, points] = [page.locator("#stations tr"), page.locator("#point-rows tr")];
page.setDefaultTimeout(180000);

await page.goto(url);
await stations.nth(3).filter({ hasText: "rack 237" }).getByText("alarm").waitFor();
await stations.first().getByRole("button", { name: "rack 57" }).click();
await points.first().filter({ hasText: "cell_83_temperature" }).getByText("high alarm").waitFor();
assert.equal(await points.count(), 200);
await points.getByText("remote, contactor closed").waitFor();
await page.getByRole("button", { name: "Pin cell_83_temperature" }).click();
await page.getByLabel("New value for mode").selectOption("rest");
await points.filter({ hasText: "mode" }).getByRole("button", { name: "Set" }).click();
await page.getByText("It now holds rest").waitFor();
assert.ok((await lookAtBothWidths("large")) < 4000);

await page.getByLabel("Filter stations").fill("rack 200");
await stations.getByRole("button", { name: "rack 200" }).click();
await page.getByLabel("Filter points").fill("cell_9_");
await page.waitForFunction(() => document.querySelectorAll("#point-rows tr").length === 2);
await page.reload();
await page
  .locator("#pinned")
  .getByRole("article")
  .filter({ hasText: "rack 57 cell_83_temperature" })
  .getByText("52", { exact: true })
  .first()
  .waitFor();
await page.getByLabel("All stations").check();
await page.getByLabel("Filter points").fill("cell_83_temp");
await points.nth(249).waitFor();
await points.nth(3).filter({ hasText: "rack 237 cell_83_temperature" }).waitFor();
await finish();
