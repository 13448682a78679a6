// Searching, filtering, approving and watching, also while nodes are down.

import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { propose } from "./bank.js";
import { visit } from "./browser.js";
import { TOKEN } from "./network.js";
import { expectAt, expectToFit, ids, network, open, page, shows, start, text } from "./session.js";
import { transfer } from "./signing.js";

const LONG_CODE = "WRAPPED-MONEY-MARKET-FUND-2031-A";
let nonce = 0;
const sale = (memo, asset = "USD", units = 1) => transfer(network, "alice", nonce++, [["bob", asset, units]], memo);

function genesis() {
  const account = (name, balances) => ({ name, key: network.key(name), balances });
  const owned = { USD: "1000", WETH: "98765432.123456789012345678", [LONG_CODE]: "123456789012" };
  return {
    chain_id: "everyday",
    genesis_time: "2026-01-01T00:00:00Z",
    rules_version: 2,
    admins: { threshold: 2, accounts: ["alice", "bob", "carol"] },
    registrars: ["carol"],
    assets: [
      { code: "USD", decimals: 2, issuer: "carol" },
      { code: "WETH", decimals: 18 },
      { code: LONG_CODE, decimals: 2 },
    ],
    accounts: [account("alice", owned), ...["bob", "carol", "Zo\u00EB", "Acme Inc."].map((name) => account(name))],
    parameters: { block_interval_ms: 50, min_block_gap_ms: 10, view_timeout_ms: 2000 },
  };
}

start(genesis, async () => {
  // A genesis file's names are composed, but a transaction's are taken as they are.
  await network.act("carol", { type: "open_keyless_accounts", custodian: network.key("carol"), names: ["Rene\u0301"] });
  await network.submit(Array.from({ length: 30 }, () => sale("")));
  const [wei, long] = await network.submit([
    sale("", "WETH", 1234567123456789012345678n),
    sale("", LONG_CODE, 123456789012),
  ]);
  return { wei: wei.id, long: long.id };
});

test("a search copes with punctuation, links and either Unicode form, and keeps a miss's text", async () => {
  const box = page.getByRole("searchbox");
  for (const [query, title] of [
    [`(${ids.wei}).`, /^Transfer/],
    ["“alice”,", "alice"],
    [`see id=${ids.wei}&x`, /^Transfer/],
    ['"Acme Inc."', "Acme Inc."],
    [`<https://ledger.example/#/transaction/${ids.long}>`, /^Transfer/],
    ["https://ledger.example/#/account/Zo%C3%AB?tab=holds", "Zo\u00EB"],
    ["Ren\u00E9", "Rene\u0301"],
    ["Zoe\u0308", "Zo\u00EB"],
    ["alcie", "Nothing found"],
  ]) {
    await box.fill(query);
    await box.press("Enter");
    await page.getByRole("heading", { level: 1, name: title, exact: true }).waitFor();
    assert.equal(await box.inputValue(), title === "Nothing found" ? query : "");
  }
  await page.reload();
  await shows("Nothing found");
  assert.equal(await box.inputValue(), "alcie");
});

test("a history has dates, and an impossible one is refused in words", async () => {
  const { time } = await network.get(`transactions/${ids.wei}`);
  await expectAt("account/alice", `${time.slice(0, 19).replace("T", " ")} UTC`);
  const refuses = async (words) => {
    await page.getByText("Statement as CSV").press("Enter");
    await shows(`Nothing was saved: ${words}`);
  };
  await page.getByLabel("From (UTC)").pressSequentially("02302027");
  await refuses("a day is incomplete or impossible");
  await expectAt("account/alice?to=2027-02-30", "“2027-02-30” is not a day of the calendar");
  await refuses("a day is incomplete or impossible");
  await expectAt("account/alice?from=2027-02-02&to=2027-02-01", "the first day is after the last");
  await refuses("the first day is after the last");
});

test("balances as of a block stay in view, and the next page of a list comes into it", async () => {
  const topOf = async (selector) => Math.round((await page.locator(selector).boundingBox()).y);
  await visit(page, "account/alice");
  const before = await topOf('[aria-label="Balances"]');
  await page.getByLabel("As of block").fill("0");
  await page.keyboard.press("Enter");
  await shows("Balances after block 0");
  assert.equal(await topOf('[aria-label^="Balances"]'), before);
  assert.ok(await page.locator('[name="height"]:focus').isVisible());
  await page.getByRole("link", { name: "Next" }).press("Enter");
  await shows("26 to");
  assert.ok(Math.abs(await topOf(".joined")) < 100);
});

test("a live list stands still under the pointer, and keeps the row that has the focus", async () => {
  const rows = () => page.locator("tbody tr").evaluateAll((all) => all.map((row) => row.dataset.key));
  await visit(page, "transactions");
  const before = await rows();
  await page.locator("tbody tr").first().hover();
  await network.submit(sale("While pointing"));
  await page.getByText("This list is paused").waitFor();
  assert.deepEqual(await rows(), before);
  await page.mouse.move(0, 0);
  await shows("While pointing");

  const last = page.locator(`[data-key="${(await rows()).at(-1)}"] .identity a`);
  await last.focus();
  await network.submit(sale("While focused"));
  await page.getByText("This list is paused").waitFor();
  assert.ok(await last.evaluate((link) => link === document.activeElement));
  await last.blur();
  await shows("While focused");
});

test("a waiting transaction shows its nonce, and the one that it waits for", async () => {
  const early = await network.submit(transfer(network, "alice", nonce + 5, [["bob", "USD", 1]]), "none");
  await visit(page, "waiting");
  await shows("waits for nonce");
  await expectAt("account/alice?tab=waiting", `${nonce + 5} waits for nonce ${nonce}`);
  await expectAt(`transaction/${early.id}`, `has seen nothing with nonce ${nonce}`);
});

test("a proposal shows an approver whole keys, who loses a role, and present values", async () => {
  const changes = [
    `--add-observer centre,${network.key("centre")} --remove-observer audit`,
    "--admins bob,Zo\u00EB --threshold 1 --set view_timeout_ms=3000 --set-issuer USD,bob",
  ];
  await expectAt(
    `proposal/${await network.run("bob", `proposal new ${changes.join(" ")}`)}`,
    `Add the observer centre Its key: ${network.key("centre")}`,
    `Remove the observer audit Its key: ${network.key("audit")}`,
    "Now any 2 of",
    "Gains the role: Zo\u00EB",
    "The view timeout is now 2,000 ms.",
    "Let bob issue USD Loses the role: carol Unless the issuer approves or consents, it takes effect after 30 days.",
  );
  assert.match(await text(".steps"), /Loses the role: (alice, carol|carol, alice)/);
});

test("no link to a proposal that was never made leads nowhere", async () => {
  const change = { type: "add_registrar", account: network.key("nobody") };
  const failed = await network.act("bob", propose(change), { fails: "unknown_account" });
  const approval = await network.act("carol", { type: "approve", proposal: failed }, { fails: "unknown_proposal" });
  for (const id of [failed, approval]) {
    await expectAt(`transaction/${id}`, "Failed");
    assert.equal(await page.locator('main [href^="#/proposal/"]').count(), 0);
  }
  await expectAt(`proposal/${failed}`, "This proposal has not been made", "did not exist", "See its transaction");
});

test("a phone breaks and hides no long amount", async () => {
  await page.setViewportSize({ width: 360, height: 740 });
  const lists = ["", "transactions", "accounts", "assets", "account/alice", "asset/WETH", `asset/${LONG_CODE}`];
  for (const address of [...lists, `transaction/${ids.wei}`, `transaction/${ids.long}`]) await expectToFit(address);
});

test("a revoked token takes down even a page that is not live", async () => {
  const tab = await open(network.url("audit"), "block/1");
  await tab.getByLabel("Token").fill(TOKEN);
  await tab.keyboard.press("Enter");
  await shows("State root", tab);
  await network.stopNode("audit");
  writeFileSync(join(network.folder, "tokens"), "read another-token-that-may-read\n");
  await network.startNode("audit");
  await shows("This node does not know that token.", tab);
  assert.doesNotMatch(await tab.locator("body").innerText(), /State root|everyday|Served by/);
  await tab.close();
});

test("it says when no payment can become final, and calls nobody in step once its own node stops", async () => {
  await visit(page, "validators");
  await Promise.all(["south", "west"].map((name) => network.stopNode(name)));
  await page.getByRole("alert").getByText("reaches 2 of 4 validators, and it takes 3").waitFor();
  assert.match(await text("#banner"), /no payment can become final/);
  assert.match(await text(), /In step/);
  await network.stopNode("north");
  await page.getByRole("alert").getByText("the node does not answer").waitFor();
  assert.doesNotMatch(await text(), /In step|2 of 4/);
});
