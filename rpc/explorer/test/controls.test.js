// Controllers, references, names and issuers' powers, in Chromium against real nodes.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { shortened } from "../src/format/text.js";
import { DIGEST, everyPage, genesis, ODD_REFERENCE, populate, propose } from "./bank.js";
import { visit } from "./browser.js";
import { expectAt, expectToFit, ids, network, page, saveStatement, shows, start, text } from "./session.js";
import { signed } from "./signing.js";

start(genesis, populate);

const short = (name) => shortened(network.key(name));
const follow = (name, within = "main") =>
  page.locator(within).getByRole("link", { name, exact: true }).first().press("Enter");

test("every action and change is told in words, through any wrappers", async () => {
  const phrases = {
    act_for: ["bank/ann pays 12.50 USD to shop", "For bank/ann, by its custodian bank", "Reference INV-7"],
    signed: ["bank pays 1.00 USD to shop", `For bank, signed by its key ${short("bank-2")}`],
    nested: ["bank/ann pays 20.00 USD", "For bank/ann, by its custodian bank For bank, signed by its key"],
    ordered: ["Joint transfer", "bank/dee pays 3.00 USD", "by its custodian desk", "Reference D-1", "Signed by bob"],
    referenced: ["alice pays 9.90 USD to shop Reference INV-7"],
    repeat: ["had used this reference already", "by its custodian bank"],
    stranger: ["For bank/ann, sent by mallory, which does not control it"],
    unwrapped: ["a signing key did not name its account"],
    cancel: [`bank (key ${short("bank-2")}) uses up a nonce`],
    replace_key: [`bank replaces its key with ${short("bank-2")}`, network.key("bank-2")],
    recover: ["alice starts to recover carol with the new key"],
    set_recovery: ["carol lets alice recover it, after a delay of 7 days"],
    open_keyless_accounts: ["bank opens bank/ann, bank/c2, bank/c3 in the custody of bank"],
    rename: ["bank renames", "to “=bank/<i>ben”"],
    capture_part: ["shop captures 150.00 BOND of the hold", "Captured 150.00 BOND Seized 1.00 BOND Left 249.00 BOND"],
    net_swap: [
      "3 legs among 3 accounts, settled on net positions",
      "alice 5,000.00 4,950.00 −50.00 USD",
      "shop 0.00 2.00 +2.00 BOND",
    ],
    freeze_outgoing: ["state stops alice from paying out BOND"],
    set_approval: ["state approves alice, bob, shop to hold BOND"],
    disapproval: ["state no longer approves shop to hold BOND"],
    unapproved: ["had not approved a recipient", "BOND Seizable Approved holders only"],
    seize: ["state seizes 10.00 BOND from alice for state", "9.00 BOND of the available balance 1.00 BOND of the hold"],
    consent_to_issuer: ["state consents to bob issuing CHF"],
    set_asset_policy: ["Make BOND seizable by its issuer, and for approved holders only"],
    reserve_prefix: ["Reserve the names that begin with “bank/” for bank"],
    set_suspended: ["Suspend dave"],
    rename_account: ["Rename", "to “cy”"],
  };
  for (const [kind, expected] of Object.entries(phrases)) await expectAt(`transaction/${ids[kind]}`, ...expected);
  await expectAt("account/mallory", "bank/ann pays 0.09 USD to shop Sent by mallory");

  const reference = readFileSync(new URL("../../../docs/transactions.md", import.meta.url), "utf8");
  for (const [title, firstTag] of [
    ["Actions", 20],
    ["Changes", 11],
  ]) {
    const rows = reference
      .split(`\n## ${title}\n`)[1]
      .split("\n#")[0]
      .matchAll(/^\| (\d+) \| `(\w+)`/gm);
    for (const [, tag, type] of rows) assert.ok(tag < firstTag || type in phrases, `${type} has no words`);
  }
});

test("an account's page says who controls it, and what stops it", async () => {
  await expectAt("account/bank%2Fann", "In custody", "Custodian bank acts for it", "Opened by bank");
  await follow("all that it has opened");
  await shows("bank/dee");
  assert.equal(await page.locator(".joined tbody tr").count(), 5);
  await expectAt("account/bank", `Signing key ${network.key("bank-2")} Next nonce 4`, "Reserved prefixes bank/");
  await expectAt("account/cy", "Former names bank/c3");
  await expectAt("account/dave", "This account is suspended");
  await expectAt("account/carol", "Recovery account alice can replace its key, after 7 days");
  assert.match(await text('[aria-label="A recovery is under way"]'), RegExp(`in 7 d.*${network.key("carol-2")}`));
  await expectAt("account/alice", "Approved to hold BOND", "Payments out frozen");
  await expectAt("account/alice?tab=holds", "400.00 BOND 150.00 BOND 1.00 BOND 249.00 BOND");
  await expectAt("account/shop", "Not approved");
  await expectAt("accounts", "dave Suspended", "carol Recovery under way", "alice Payments out frozen");
  assert.doesNotMatch(await text(), RegExp(`${short("bank-2")}|${short("carol-2")}`));
  await visit(page, `transaction/${ids.open_keyless_accounts}`);
  await follow("bank/c3");
  await page.getByRole("heading", { name: "cy" }).waitFor();
});

test("a signing key leads to its account, whose waiting transactions are the key's", async () => {
  for (const [key, name, standing] of [
    ["bank-2", "bank", "It signs for this account."],
    ["carol-2", "carol", "once the recovery takes effect"],
  ]) {
    await visit(page, `account/${network.key(key)}`);
    await shows(standing);
    assert.equal(await text("h1"), name);
  }
  const action = { type: "act_for", account: network.key("bank"), action: { type: "set_recovery" } };
  await network.submit(signed(network, "bank-2", 9, action), "none");
  await visit(page, "account/bank?tab=waiting");
  await shows("waits for nonce 4");
  await shows("bank lets nobody recover it");
});

test("an asset's policy and a waiting change of issuer show wherever it does", async () => {
  const waiting = ["A change of issuer is waiting", "BOND changes from state to bob", "in 30 d"];
  await expectAt("asset/BOND", ...waiting, "can seize it", "alice Payments out frozen", "shop Not approved");
  await expectAt(`proposal/${ids.waitingIssuer}`, ...waiting);
  for (const address of ["", "assets", "account/alice"])
    await expectAt(address, "BOND Seizable Approved holders only Issuer changing");
  assert.ok((await page.locator(".receipts").getByRole("img", { name: "Seizable" }).count()) > 0);
  await expectAt("proposals", "Executed Issuer changing", "Reserved prefixes “bank/” for bank");
  for (const address of ["asset/CHF", `proposal/${ids.doneIssuer}`]) {
    await visit(page, address);
    assert.doesNotMatch(await text(), /is waiting|Seizable/);
  }
});

test("a reference can be looked up as payer and as payee, and stays text", async () => {
  await expectAt("account/shop", "Reference INV-7", "Reference =A1;@b/../?#%20&<i>U+202E{id}");
  assert.equal(await page.locator("main i").count(), 0);
  await page.locator(`[data-key="${ids.nested}"] .remark a`).press("Enter");
  await page.locator(`[aria-label="As payer"] [data-key="${ids.nested}"]`).waitFor();
  await visit(page, "account/shop?tab=references");
  for (const [reference, words] of [
    [ODD_REFERENCE, "+20.00 USD"],
    ["Zoe\u0308", "+0.11 USD"],
    ["..", "No reference can be like this."],
    ["inv-7", "No stored payment to this account has this reference."],
    [" INV-7 ", "+12.50 USD"],
  ]) {
    await page.getByLabel("Reference", { exact: true }).fill(reference);
    await page.keyboard.press("Enter");
    await shows(words);
  }
  assert.match(await text('[aria-label="As payee"]'), /bank\/ann pays 12.50 .* alice pays 9.90/);
  assert.match(await text('[aria-label="As payer"]'), /has not used this reference/);
});

test("statements name the right counterparty, and add up", async () => {
  const expected = {
    "bank/ann": { act_for: ["transfer,succeeded,shop,Flowers,INV-7,USD,-12.50"] },
    shop: {
      nested: [`transfer,succeeded,bank/ann,,"'=A1;'@b/../?#%20&<i>[U+202E]{id}",USD,20.00`],
      signed: ["transfer,succeeded,bank,,,USD,1.00"],
      ordered: ["transfer,succeeded,bank/dee,,D-1,USD,3.00"],
      capture_part: ["capture_part,succeeded,alice,,,BOND,150.00"],
    },
    alice: {
      capture_part: ["capture_part,succeeded,shop,,,BOND,-150.00"],
      seize: ["seize,succeeded,state,,,BOND,-10.00"],
      net_swap: ["net_swap,succeeded,shop,,,BOND,-2.00", "net_swap,succeeded,bob,,,USD,-50.00"],
    },
    state: { seize: ["seize,succeeded,alice,,,BOND,10.00"] },
    bank: { act_for: ["transfer,succeeded,bank/ann,Flowers,INV-7,,"], signed: ["transfer,succeeded,shop,,,USD,-1.00"] },
  };
  const totalsAt = async (name, query) => {
    const { balances, held } = await network.get(`accounts/${encodeURIComponent(name)}${query}`);
    return new Map(Object.entries(balances).map(([code, units]) => [code, BigInt(units) + BigInt(held[code] ?? 0)]));
  };
  for (const [name, kinds] of Object.entries(expected)) {
    await visit(page, `account/${encodeURIComponent(name)}`);
    const rows = (await saveStatement()).slice(1).map((row) => row.split(","));
    for (const [kind, wanted] of Object.entries(kinds)) {
      const found = rows.filter((row) => row[2] === ids[kind]).map((row) => row.slice(3, -1).join());
      assert.deepEqual(found, wanted, `${name}, ${kind}`);
    }
    const totals = await totalsAt(name, "?height=0");
    for (const [code, ...amounts] of rows.map((row) => row.slice(-3)).filter(([asset]) => asset)) {
      const [change, balance] = amounts.map((units) => BigInt(units.replace(".", "")));
      totals.set(code, totals.get(code) + change);
      assert.equal(balance, totals.get(code), name);
    }
    assert.deepEqual(totals, await totalsAt(name, ""), name);
  }
});

test("a part of a hold from before the period names the hold's other party", async () => {
  // All of this ledger is of one day, so the period is narrowed on its way to the node.
  const { time } = await network.get(`transactions/${ids.capture_part}`);
  const history = (url) => url.pathname.endsWith("/transactions");
  await page.route(history, (route) => route.continue({ url: `${route.request().url()}&since=${time}` }));
  await visit(page, "account/shop");
  const [, first] = await saveStatement();
  await page.unroute(history);
  assert.match(first, /,capture_part,succeeded,alice,,,BOND,150.00,150.00$/);
});

test("an anchor is marked if its key did not speak for the account", async () => {
  await expectAt(`anchor/${DIGEST}`, "Block bank");
  assert.equal(await page.locator("main .badge").count(), 0);
  // A correct node refuses such an anchor, so only a faulty one gets it into a block.
  for (const [status, words] of [
    ["key_replaced", "did not speak for the account"],
    ["suspended", "was suspended when a block took this anchor"],
  ]) {
    const json = await network.get(`anchors/${DIGEST}`);
    json.items[0].sender_status = status;
    await page.route("**/v1/anchors/*", (route) => route.fulfill({ json }));
    await expectAt(`transaction/${ids.anchor}`, words);
    await expectAt(`anchor/${DIGEST}`, words);
    await page.unroute("**/v1/anchors/*");
  }
});

test("every page fits a phone", async () => {
  await page.setViewportSize({ width: 360, height: 740 });
  for (const address of everyPage(network, ids)) await expectToFit(address);
});

test("a custodian's suspension shows on the accounts in its custody", async () => {
  await visit(page, "account/bank%2Fann");
  await network.act("admin", propose({ type: "set_suspended", account: network.key("bank"), suspended: true }));
  await shows("Its custodian is suspended");
});
