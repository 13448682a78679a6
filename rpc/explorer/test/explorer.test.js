// The explorer in Chromium, as the nodes of a real network serve it.

import assert from "node:assert/strict";
import { test } from "node:test";
import { visit } from "./browser.js";
import { everyPage, genesis, ODD_NAME, populate, SALES } from "./ledger.js";
import { TOKEN } from "./network.js";
import { startProxy } from "./proxy.js";
import { expectAt, expectToFit, ids, network, open, page, saveStatement, shows, start, text } from "./session.js";
import { transfer } from "./signing.js";

start(genesis, populate);

test("every kind of action is told in words", async () => {
  const phrases = {
    transfer: ["payroll pays 11,235.75 USD to 3 accounts", "December wages", "payroll bob 3,745.25 USD"],
    large: ["0.009007199254740993 WEI", "after the year 9999"],
    failed: ["Failed", "A payer had less available than it would have paid."],
    hold: ["alice sets aside 400.00 USD for bob", "Captured 250.00 USD Returned 150.00 USD"],
    capture: ["bob captures 250.00 USD of the hold", "from alice for bob, and closes it"],
    release: ["bob releases the hold", "Released Placed 15.00 EUR"],
    swap: ["5,300.00 USD from alice for 2.000 GOLD from bob", "Classic"],
    back_out: ["alice backs out of swapping", "Backing out pays none of this"],
    open_accounts: ["treasury opens carol"],
    mint: ["treasury mints 3,000.00 EUR for carol"],
    burn: ["treasury burns 1,000.00 EUR"],
    freeze: ["treasury freezes carol for EUR"],
    unfreeze: ["treasury unfreezes carol for USD"],
    cancel: ["treasury uses up a nonce"],
    open_joint_account: ["treasury opens fund for 2 of 3 signers"],
    joint: ["fund pays 1,850.00 USD to market", "Sender bob"],
    set_signers: ["fund now needs 2 of 3 signers"],
    propose: ["Add the asset CHF with 2 decimals, issued by treasury", "Add the registrar bob"],
    approve: ["bob approves the proposal"],
    withdraw: ["bob withdraws the proposal"],
    anchor: [ids.digest, "Universal"],
    evidence: ["west has signed two commits for height 7 in view 0"],
  };
  for (const [kind, expected] of Object.entries(phrases)) await expectAt(`transaction/${ids[kind]}`, ...expected);
});

test("blocks, accounts, assets, validators and proposals show what the ledger holds", async () => {
  const block = await network.get(`blocks/${(await network.get(`transactions/${ids.swap}`)).block}`);
  const signers = block.certificate.signatures.map(({ name }) => name).join(" ");
  await expectAt(`block/${block.hash}`, `Block ${block.height}`, block.state_root, `Signed by ${signers}`);
  assert.match(await text('[aria-label="Ordered part"]'), /Swap/);
  await expectAt("block/0", "Genesis", "This block holds no transactions.");
  await expectAt("account/alice", "Admin", "USD 46,651.25 120.00 46,771.25", "−5,300.00 USD", "+2.000 GOLD");
  await page.getByLabel("As of block").fill("0");
  await page.keyboard.press("Enter");
  await shows("48,200.75");
  await expectAt("account/alice?height=999999", "This node has no such block.");
  await expectAt("account/alice?tab=holds", "alice market in 2 h 120.00 USD");
  await expectAt("account/fund", "Joint account", "2 of 3 signers: alice bob");
  await expectAt("account/idle", "This account holds nothing.", "This account has no transactions yet.");
  await expectAt("accounts", "carol Frozen", "fund Joint");
  await expectAt("asset/WEI", "340,282,366,920,938,463,463.374607431768211455 WEI", "bob <0.01%", "reserve 99.99%");
  await expectAt("asset/..", "Nobody holds this asset.");
  await expectAt("assets", "EUR treasury 2 1 897,200.00");
  await expectAt("validators", "Observers", "Signed two commits for height 7");
  await shows("4 of 4");
  await expectAt(
    "proposals",
    "Withdrawn",
    "Executed",
    "Make the admins any 1 of alice, bob",
    "Remove the observer audit",
    "Approvals needed 2 of 3",
  );
  await expectAt(`proposal/${ids.openProposal}`, "Set the view timeout to 3,000 ms", "Let bob issue GOLD", "1 of 2");
  await expectAt(`anchor/${ids.digest}`, "alice", "Contract 17");
  for (const missing of ["block/999999", "account/nobody", `transaction/${"0".repeat(64)}`])
    await expectAt(missing, "Not found");
  for (const wrong of ["constructor", "transaction/%zz", "blocks?cursor=wrong"]) await expectAt(wrong, "No such page");
});

test("each block's pages part its transactions where its header does", async () => {
  // Which path a transfer takes depends on timing, and a commuting part is needed here.
  for (let nonce = 1, path; path !== "fast"; nonce++) {
    assert.ok(nonce < 20, "no transfer takes the fast path");
    ({ path } = await network.submit(transfer(network, "nameless", nonce, [["payroll", "USD", 1]])));
  }
  const { items: blocks } = await network.get("blocks?limit=1000");
  for (const { height, commuting_count: commuting, transaction_count: all } of blocks) {
    const counts = [0, 0];
    for (let address = `#/block/${height}`; address;) {
      await visit(page, address.slice(2));
      counts[0] += await page.locator('[aria-label="Commuting part"] tbody tr').count();
      counts[1] += await page.locator('[aria-label="Ordered part"] tbody tr').count();
      address = await page.evaluate(() => document.querySelector(".pager a:last-child")?.getAttribute("href"));
    }
    assert.deepEqual(counts, [commuting, all - commuting], `block ${height}`);
  }
});

test("the keyboard reaches everything through one search box", async () => {
  const pasted = (hash) => ` 0x${hash.slice(0, 32)} ${hash.slice(32)} `.toUpperCase();
  const { hash } = await network.get("blocks/2");
  const searches = [
    ["1", "Block 1"],
    [pasted(hash), "Block 2"],
    [pasted(ids.mint), /^Mint/],
    [" alice ", "alice"],
    [pasted(network.key("bob")), "bob"],
    ["GOLD", "GOLD"],
    [pasted(ids.digest), "Anchored digest"],
    ["south", "Validators"],
    ["<i>nobody", "Nothing found"],
  ];
  for (const [query, title] of searches) {
    await page.keyboard.press("/");
    await page.keyboard.insertText(query);
    await page.keyboard.press("Enter");
    await page.getByRole("heading", { level: 1, name: title, exact: true }).waitFor();
  }
  await page.goBack();
  await page.locator("tr[aria-current]", { hasText: "south" }).waitFor();
  await visit(page, "account/idle");
  await page.keyboard.press("Tab");
  await page.keyboard.press("Enter");
  await page.getByText("Copied").waitFor();
  assert.equal(await page.evaluate(() => navigator.clipboard.readText()), network.key("idle"));
});

test("a history's pages can be reloaded, and miss nothing", async () => {
  await visit(page, "account/bakery");
  const memos = await page.locator(".memo").allInnerTexts();
  for (const range of ["26 to 50", `51 to ${SALES + 1}`]) {
    await page.getByRole("link", { name: "Next" }).click();
    await shows(range);
    memos.push(...(await page.locator(".memo").allInnerTexts()));
  }
  assert.equal(new Set(memos).size, SALES + 1);
  await page.getByRole("link", { name: "Previous" }).click();
  await shows("26 to 50");
  await page.reload();
  await shows("26 to 50");
  assert.deepEqual(await page.locator(".memo").allInnerTexts(), memos.slice(25, 50));
  await page.getByLabel("To (UTC)").fill("2025-12-31");
  await page.getByRole("button", { name: "Filter" }).click();
  await page.mouse.move(0, 0);
  await shows("No transaction matches.");
});

test("names and memos stay text, in the page and in a statement", async () => {
  await expectAt(`transaction/${ids.odd}`, "<b>oddU+202Eeman</b> pays", '"<img src=x>"U+000AU+202Eabc');
  assert.equal(await page.locator("main :is(b, img)").count(), 0);
  assert.doesNotMatch(await page.locator("main").textContent(), /\u202E/);
  await visit(page, `account/${encodeURIComponent(ODD_NAME)}`);
  assert.equal(await page.title(), "<b>odd[U+202E]eman</b> · paxledger");

  await visit(page, "account/bakery");
  const [header, ...rows] = await saveStatement();
  assert.equal(header, "time,block,transaction,action,status,counterparties,memo,reference,asset,change,balance");
  const { time, block } = await network.get(`transactions/${ids.odd}`);
  const texts = `<b>odd[U+202E]eman</b>,"'=1+1;'@A1,""<img src=x>""[U+000A][U+202E]abc"`;
  const odd = rows.find((row) => row.includes(ids.odd));
  assert.equal(odd.replace(/,[\d.]+$/, ""), `${time},${block},${ids.odd},transfer,succeeded,${texts},,USD,0.01`);
  let cents = 310_000n;
  for (const row of rows) {
    const [change, balance] = row.replaceAll(".", "").split(",").slice(-2).map(BigInt);
    assert.equal(balance, (cents += change));
  }
  assert.equal(`${cents}`, (await network.get("accounts/bakery")).balances.USD);

  await visit(page, `account/bob?asset=USD&from=${time.slice(0, 10)}`);
  const statement = (await saveStatement()).join("\n");
  assert.match(statement, /,capture,succeeded,alice,,,USD,250.00,/);
  assert.doesNotMatch(statement, /GOLD|WEI/);
});

test("the overview and a pending transaction follow the ledger, and keep the focus", async () => {
  const early = await network.submit(transfer(network, "payroll", 2, [["bob", "USD", 2]], "Out of turn"), "none");
  await visit(page, "waiting");
  await shows("Out of turn");
  await expectAt(`transaction/${early.id}`, "It waits for an earlier nonce");
  await page.getByText("As JSON").press("Enter");
  await network.submit(transfer(network, "payroll", 1, [["bob", "USD", 1]]));
  await shows("It is final, and stored in a block.");
  assert.ok(await page.locator("details[open] summary:focus").isVisible());

  await visit(page, "");
  const link = page.locator(`[data-key="${early.id}"] .identity a`);
  await link.focus();
  const { block } = await network.submit(transfer(network, "payroll", 3, [["bob", "USD", 3]], "Just in"));
  await shows("Just in");
  await page.locator(`.strip [href="#/block/${block}"]`).waitFor();
  assert.ok(await link.evaluate((element) => element === document.activeElement));
  assert.match(await text(".tiles"), /Time to finality [\d.]+ m?s .* On the fast path [\d.]+% .* Accounts 12/);
  assert.equal(await page.getByRole("img", { name: /at most/ }).count(), 2);
});

test("every page fits a phone, and the theme follows the system until one is chosen", async () => {
  await page.setViewportSize({ width: 360, height: 740 });
  for (const address of Object.values(await everyPage(network, ids))) {
    await expectToFit(address);
  }
  const background = () => page.evaluate(() => getComputedStyle(document.body).backgroundColor);
  const light = await background();
  await page.emulateMedia({ colorScheme: "dark" });
  assert.notEqual(await background(), light);
  await page.getByLabel("Switch between light and dark").click();
  await page.reload();
  assert.equal(await background(), light);
});

test("files come under a strict policy, without a token, and only when they have changed", async () => {
  const { headers, status } = await fetch(network.url("audit"));
  assert.equal(status, 200);
  assert.match(headers.get("content-security-policy"), /^default-src 'none'; script-src 'self';/);
  assert.equal((await fetch(network.url("audit"), { headers: { "if-none-match": headers.get("etag") } })).status, 304);
  assert.equal((await fetch(`${network.url("audit")}v1/status`)).status, 401);
  assert.equal((await fetch(`${network.url()}explorer/package.json`)).status, 404);
});

test("behind a prefix and with a token, it outlasts its node's restart", async (context) => {
  const proxy = await startProxy(network.url("audit"));
  context.after(proxy.stop);
  const tab = await open(proxy.url, "account/idle");
  const stream = tab.waitForResponse((response) => response.url().includes("v1/events") && response.ok());
  for (const [token, answer] of [
    ["not-the-right-token", "does not know that token"],
    [TOKEN, "This account holds nothing."],
  ]) {
    await tab.getByLabel("Token").fill(token);
    await tab.keyboard.press("Enter");
    await shows(answer, tab);
  }
  await stream;
  assert.equal((await fetch(await tab.getByText("API reference").evaluate((link) => link.href))).status, 200);
  await tab.reload();
  await shows("This account holds nothing.", tab);

  await visit(page, "validators");
  await network.stopNode("audit");
  await page.locator("tr", { hasText: "audit" }).getByText("Not connected").waitFor();
  await tab.getByRole("alert").getByText("the node does not answer").waitFor();
  await shows("This account holds nothing.", tab);
  await visit(tab, "transactions");
  await shows("The node does not answer", tab);
  await network.submit(transfer(network, "market", SALES, [["bob", "USD", 4]], "While it was down"));
  await network.startNode("audit");
  await shows("While it was down", tab);
  await tab.locator("#banner").waitFor({ state: "hidden" });

  await tab.getByText("Forget the token").click();
  await shows("This node needs a token", tab);
  await tab.close();
});

test("a pruned node's pages work, and say plainly what it no longer keeps", async () => {
  await network.stopNode("north");
  await network.startNode("north", "--retain", "2KiB", "--range-size", "1KiB");
  const { height } = await network.get("status");
  for (let nonce = SALES + 1; (await network.get("status")).oldest_height <= height;) {
    await network.submit(Array.from({ length: 10 }, () => transfer(network, "market", nonce++, [["bob", "USD", 1]])));
  }
  const kept = "This node keeps no records from before block";
  await expectAt(`transaction/${ids.transfer}`, kept, "This does not mean that a payment was not made.");
  await expectAt("block/1", kept);
  await expectAt(`anchor/${ids.digest}`, "Anchored digest", kept);
  await expectAt("account/alice?height=1", "Next nonce", kept);
  await expectAt("account/alice?tab=references&reference=INV-7", "As payer", "As payee", kept);
  await expectAt("account/idle", "Older ones may be on the next page.");
  await expectAt("account/market", "−0.01 USD");
  await expectAt(`proposal/${ids.openProposal}`, "Proposed in block");
  for (const address of ["", "blocks", "block/latest", "transactions", "validators", "asset/USD"]) {
    await visit(page, address);
    assert.doesNotMatch(await text(), /undefined|NaN|could not be loaded|Not kept/, address);
  }
});
