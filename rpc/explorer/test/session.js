// The network and the browser that the tests of one file share.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { after, afterEach, before } from "node:test";
import { launch, visit } from "./browser.js";
import { Network } from "./network.js";

export const network = new Network();
export let page, ids;
const faults = [];
let browser;

/** Any exception, breach of the policy, missing file or request outside `base` fails the test in which it comes. */
export async function open(base, address = "") {
  const tab = await browser.newPage({ permissions: ["clipboard-read", "clipboard-write"] });
  tab.on("pageerror", (error) => faults.push(error.stack));
  tab.on("request", (request) => request.url().startsWith(base) || faults.push(request.url()));
  tab.on("console", (message) => {
    // Chromium asks for the tab's icon at each new address, also while the node is down.
    const isRefusal = message.location().url.startsWith(`${base}v1/`) || /502|ERR_CONNECTION/.test(message.text());
    if (message.type() === "error" && !isRefusal) faults.push(`${message.location().url}: ${message.text()}`);
  });
  await tab.goto(`${base}#/${address}`);
  return tab;
}

export function start(genesis, populate) {
  before(async () => {
    await network.start(genesis(network));
    ids = await populate(network);
    browser = await launch();
    page = await open(network.url());
  });
  afterEach(() => assert.deepEqual(faults.splice(0), []));
  after(() => Promise.all([browser?.close(), network.stop()]));
}

export const text = async (selector = "main") => (await page.locator(selector).innerText()).replace(/\s+/g, " ");
export const shows = (words, tab = page) => tab.locator("main", { hasText: words }).waitFor();

export async function expectAt(address, ...phrases) {
  await visit(page, address);
  const shown = await text();
  for (const phrase of phrases) assert.ok(shown.includes(phrase), `${address} lacks "${phrase}" in: ${shown}`);
}

/** The page is whole and no wider than the window, and each number is on one line and in full view. */
export async function expectToFit(address) {
  await visit(page, address);
  assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), page.viewportSize().width, address);
  assert.doesNotMatch(await text(), /undefined|NaN|\[object|could not be loaded|No such page|Not found/, address);
  const spoilt = await page.locator("main .number").evaluateAll((numbers) =>
    numbers.flatMap((number) => {
      const range = new Range();
      range.selectNodeContents(number);
      const [line, ...more] = range.getClientRects();
      const room = number.closest("td, dd, li").getBoundingClientRect();
      return more.length > 0 || line.left < room.left - 1 || line.right > room.right + 1 ? [number.textContent] : [];
    }),
  );
  assert.deepEqual(spoilt, [], address);
}

export async function saveStatement() {
  const button = page.getByText("Statement as CSV");
  const [download] = await Promise.all([page.waitForEvent("download"), button.press("Enter")]);
  return readFileSync(await download.path(), "utf8")
    .trim()
    .split("\r\n");
}
