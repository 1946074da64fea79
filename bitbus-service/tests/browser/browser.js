// What the browser tests share: headless Chromium, and ways to find things on the page.
//
// The ignored tests of bitbus-cli start a master and run these scripts against it. In the
// environment, CHROMIUM may name the browser, and SCREENSHOTS a folder for pictures.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { chromium } from "playwright-core";

/** @import { Locator, Page } from "playwright-core" */

const PHONE = { width: 375, height: 900 };
const DESKTOP = { width: 1360, height: 900 };
const TIMEOUT_MS = 60000;

/**
 * Opens an empty page. `finish` closes the browser, and fails if a script has thrown or if anything
 * was loaded from elsewhere than `url`.
 * @param {string} url
 */
export async function launch(url) {
  const executablePath =
    process.env.CHROMIUM ?? execFileSync("which", ["chromium"]).toString().trim();
  const browser = await chromium.launch({ executablePath, args: ["--disable-quic"] });
  const context = await browser.newContext({ viewport: DESKTOP, locale: "en-GB" });
  context.setDefaultTimeout(TIMEOUT_MS);

  /** @type {string[]} */
  const faults = [];
  context.on("weberror", (error) => faults.push(error.error().message));
  context.on("request", (request) => {
    const isOwn = request.url().replace("blob:", "").startsWith(url);
    if (!isOwn) {
      faults.push(`loaded ${request.url()}`);
    }
  });

  async function finish() {
    await browser.close();
    assert.deepEqual(faults, []);
  }

  const page = await context.newPage();
  return { page, context, finish };
}

/**
 * Waits until the page fits the screen's width.
 * @param {Page} page
 * @param {{width: number, height: number}} screen
 * @param {string} pictureName
 * @returns {Promise<number>} The page's height.
 */
async function checkFit(page, screen, pictureName) {
  await page.setViewportSize(screen);
  await page.waitForFunction(() => document.documentElement.scrollWidth <= innerWidth);
  const height = await page.evaluate(() => document.documentElement.scrollHeight);

  if (process.env.SCREENSHOTS) {
    await page.evaluate(() => scrollTo(0, 0));
    await page.waitForTimeout(1000);
    await page.screenshot({
      path: `${process.env.SCREENSHOTS}/${pictureName}.png`,
      fullPage: true,
    });
  }
  return height;
}

/**
 * Checks that the page fits a phone and a desktop.
 * @param {Page} page
 * @param {string} name For its pictures.
 * @returns {Promise<number>} Its height on the phone.
 */
export async function checkBothWidths(page, name) {
  const phoneHeight = await checkFit(page, PHONE, `${name}-phone`);
  await checkFit(page, DESKTOP, `${name}-desktop`);
  return phoneHeight;
}

/**
 * @param {Page} page
 * @param {string} name
 * @returns {Locator}
 */
export function pointCard(page, name) {
  const heading = page.getByRole("heading", { name, exact: true });
  return page.getByRole("article").filter({ has: heading });
}

/**
 * Says yes to the next question that the page asks.
 * @param {Page} page
 */
export function acceptNextDialog(page) {
  page.once("dialog", (dialog) => dialog.accept());
}
