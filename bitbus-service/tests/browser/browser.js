// Headless Chromium on a page. SCREENSHOTS in the environment names a folder for pictures.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { chromium } from "playwright-core";

/** @param {string} url */
export async function launch(url) {
  const executablePath =
    process.env.CHROMIUM ?? execFileSync("which", ["chromium"]).toString().trim();
  const browser = await chromium.launch({ executablePath, args: ["--disable-quic"] });
  const context = await browser.newContext({
    viewport: { width: 1360, height: 900 },
    locale: "en-GB",
  });
  context.setDefaultTimeout(60000);
  /** @type {string[]} */
  const faults = [];
  context.on("weberror", (error) => faults.push(error.error().message));
  context.on(
    "request",
    (request) =>
      request.url().replace("blob:", "").startsWith(url) || faults.push(`loaded ${request.url()}`),
  );
  const page = await context.newPage();

  /** Checks that the page fits a phone, and returns its height there. @param {string} name @returns {Promise<number>} */
  async function lookAtBothWidths(name) {
    let height = 0;
    for (const [device, width] of /** @type {const} */ ([
      ["phone", 375],
      ["desktop", 1360],
    ])) {
      await page.setViewportSize({ width, height: 900 });
      await page.waitForFunction(() => document.documentElement.scrollWidth <= innerWidth);
      height ||= await page.evaluate(() => document.documentElement.scrollHeight);
      if (!process.env.SCREENSHOTS) continue;
      await page.evaluate(() => scrollTo(0, 0));
      await page.waitForTimeout(1000);
      await page.screenshot({
        path: `${process.env.SCREENSHOTS}/${name}-${device}.png`,
        fullPage: true,
      });
    }
    return height;
  }

  async function finish() {
    await browser.close();
    assert.deepEqual(faults, []);
  }

  return { page, context, lookAtBothWidths, finish };
}
