// Signing keys, keyless accounts, issuers' controls, and the other actions of version 2 of the rules.

import assert from "node:assert/strict";
import { after, test } from "node:test";

import { Client, Key, netSwapId, sign } from "paxledger";

import { soon, startBed } from "./bed.js";

const bed = await startBed();
after(bed.stop);
const { client, genesisHash, liar, pay, settle, urls } = bed;
const refused = (reason) => ({ name: "RefusedError", reason });

test("a new key acts for the account, and the old one is refused", async () => {
  const [payer, sender, second, third] = [await bed.payer(), new Client(urls), Key.generate(), Key.generate()];
  const [paid, early] = [await sender.send(payer, pay(1n), { reference: "A" }), bed.sign(payer, 1n, 1)];
  await sender.submit(early);
  await settle(sender.replaceKey(payer, second));
  await assert.rejects(sender.send(payer, pay(1n)), refused("key_replaced"));
  await assert.rejects(sender.submit(bed.sign(payer, 1n, 3)), refused("key_replaced"));
  assert.equal((await sender.submit(early)).status, "succeeded");
  await settle(sender.send(payer, { type: "cancel" }));
  await settle(sender.submit(sign(payer, { type: "cancel" }, { genesisHash, nonce: 4 })));
  for (const key of [payer, second]) assert.equal((await sender.send(key, pay(1n), { reference: "A" })).id, paid.id);
  const wrapped = { type: "act_for", account: payer.publicKey, action: pay(10n) };
  for (const action of [pay(10n), wrapped, { type: "cancel" }, { type: "anchor", digest: "11".repeat(32) }]) {
    await settle(sender.send(second, action));
  }
  await settle(sender.replaceKey(second, third));
  await settle(sender.send(third, pay(100n), { forAccount: payer.publicKey }));
  assert.deepEqual(await bed.spent(payer), [122n, 5]);
  await assert.rejects(sender.keyOf(third.publicKey), /no account, but a signing key/);
  for (const key of [payer.publicKey, "22".repeat(32)]) assert.equal(await sender.keyOf(key), key);
});

test("a custodian pays for its customers", async () => {
  const [bank, sender, newKey, bensKey] = [await bed.payer(), new Client(urls), Key.generate(), Key.generate()];
  const [ann, ben] = await bed.customers(bank, ["north/ann", "north/ben"], 100n);
  const opened = [];
  for await (const { key } of sender.accounts({ openedBy: bank.publicKey })) opened.push(key);
  assert.deepEqual(opened, [ann, ben].sort());
  const checks = await sender.checkOpenings(bank.publicKey, [{ name: "north/ann" }, { name: "B0B" }, { name: "new" }]);
  assert.deepEqual([checks.open, checks.refused], [[0], [{ index: 1, reason: "look_alike", looks_like: "bob" }]]);
  const openWith = async (custodian) =>
    (await sender.checkOpenings(bank.publicKey, [{ name: "north/ann" }], { custodian })).open;
  assert.deepEqual([await openWith(bank.publicKey), await openWith(ben)], [[0], []]);
  const first = await sender.send(bank, pay(10n), { forAccount: ann, reference: "A" });
  await settle(sender.replaceKey(bank, newKey));
  assert.equal((await sender.send(newKey, pay(10n), { forAccount: ann, reference: "A" })).id, first.id);
  const nested = await settle(sender.send(newKey, pay(20n), { forAccount: ben, reference: "A" }));
  const shown = await sender.transactionProof(nested.id, { inBlock: true });
  assert.deepEqual(shown.transaction, (await sender.transaction(nested.id)).transaction);
  await settle(sender.replaceKey(newKey, bensKey, { forAccount: ben }));
  await settle(sender.send(bensKey, pay(1n)));
  const failed = await sender.send(newKey, pay(1n), { forAccount: ben, wait: "block" });
  assert.equal((await sender.transactionProof(failed.id, { inBlock: true })).reason, "not_controller");
  assert.deepEqual([(await client.account(ann)).balances.USD, (await client.account(ben)).balances.USD], [90n, 79n]);
});

test("a recovery account starts a recovery", async () => {
  const [payer, helper, newKey] = [await bed.payer(), await bed.payer(), Key.generate()];
  await client.send(payer, { type: "set_recovery", recovery: { account: helper.publicKey, delay_ms: 10 ** 9 } });
  await settle(client.replaceKey(helper, newKey, { recovering: payer.publicKey }));
  assert.equal((await client.account(payer.publicKey)).recovery.new_key, newKey.publicKey);
  await assert.rejects(client.send(newKey, pay(1n)), refused("key_replaced"));
});

test("a suspension is noticed, and so is its end", async () => {
  const [payer, sender] = [await bed.payer(), new Client(urls)];
  await sender.send(payer, pay(1n));
  await bed.govern({ type: "set_suspended", account: payer.publicKey, suspended: true });
  const unknown = await sender.send(payer, pay(10n)).catch((error) => error);
  assert.match(unknown.message, /may have run.*suspended/);
  await assert.rejects(sender.send(payer, pay(100n)), refused("suspended"));
  await bed.govern({ type: "set_suspended", account: payer.publicKey, suspended: false });
  await settle(sender.send(payer, pay(1_000n)));
  assert.equal((await sender.submit(unknown.transaction)).status, "succeeded");
  assert.deepEqual(await bed.spent(payer), [1_011n, 3]);
});

test("one node does not decide who a key is", async () => {
  for (const lie of [`acts_for_${"11".repeat(32)}`, "suspended"]) {
    const [payer, nodes] = [await bed.payer(), [liar(lie), ...urls]];
    await settle(new Client(nodes).submit(bed.sign(payer, 1n, 0)));
    await settle(new Client(nodes).send(payer, pay(1n)));
    assert.equal(await new Client(nodes).keyOf(payer.publicKey), payer.publicKey);
  }
});

test("a liar cannot make a custodian pay from a customer's account", async () => {
  const [bank, newKey] = [await bed.payer(), Key.generate()];
  const [customer] = await bed.customers(bank, ["west/ann"], 100n);
  const url = liar(`acts_for_${customer}`);
  await assert.rejects(new Client(url).send(bank, pay(1n)), refused("not_found"));
  await settle(new Client([url, urls[1]]).replaceKey(bank, newKey));
  await assert.rejects(new Client(url, { timeoutMs: 2_000 }).send(newKey, pay(1n)), /whose signing key/);
  await settle(new Client([url, urls[1]]).send(newKey, pay(1n)));
  assert.deepEqual([(await bed.spent(bank))[0], (await client.account(customer)).balances.USD], [101n, 100n]);
});

test("an issuer approves, freezes and seizes", async () => {
  const [payer, issuer, bob] = [await bed.payer(), await bed.payer(), await bed.key("bob")];
  const [account, asset, policy] = [payer.publicKey, "BOND", { seizable: true, approved_holders_only: true }];
  const added = { type: "add_asset", code: asset, decimals: 0, issuer: issuer.publicKey };
  await bed.govern(added, { type: "set_asset_policy", asset, policy });
  const mint = { type: "mint", to: account, asset, amount: 100n };
  assert.equal((await client.send(issuer, mint)).reason, "not_approved");
  await client.send(issuer, { type: "set_approval", asset, holders: [account, bob.publicKey], approved: true });
  await client.send(issuer, mint);
  const placed = { type: "hold", to: bob.publicKey, asset, amount: 50n, lapses_at: soon() };
  const { id: hold } = await client.send(payer, placed);
  await client.send(bob, { type: "capture_part", hold, amount: 20n });
  await client.send(issuer, { type: "freeze_outgoing", account, asset });
  const parts = [{ amount: 1n }, { hold, amount: 5n }];
  await client.send(issuer, { type: "seize", account, to: issuer.publicKey, asset, parts });
  const [left, holder] = [await client.get(`/v1/holds/${hold}`), await client.account(account)];
  assert.deepEqual([left.captured, left.seized, left.remaining], [20n, 5n, 25n]);
  assert.deepEqual([holder.balances.BOND, holder.may_receive], [49n, [asset]]);
  assert.deepEqual((await client.asset(asset)).policy, policy);
});

test("a net swap needs only the difference", async () => {
  const [payer, other] = [await bed.payer(), await bed.payer()];
  const leg = (from, to, amount) => ({ from: from.publicKey, to: to.publicKey, asset: "USD", amount });
  const legs = [leg(payer, other, 10n ** 9n + 5n), leg(other, payer, 10n ** 9n)];
  const terms = { salt: "33".repeat(32), lapses_at: soon(), legs };
  const signatures = [payer, other].map((each) => each.cosign(netSwapId(terms, genesisHash)));
  await settle(client.send(payer, { type: "net_swap", terms, signatures }));
  assert.deepEqual(await bed.spent(payer), [5n, 1]);
});

test("the client agrees with a node on what is malformed", async () => {
  const payer = await bed.payer();
  const [key, bob] = [payer.publicKey, (await bed.key("bob")).publicKey];
  const actFor = (action) => ({ type: "act_for", account: key, action });
  const referenced = (action, reference = "A") => ({ type: "referenced", reference, checked_height: 0, action });
  const seize = { type: "seize", account: bob, to: key, asset: "USD", parts: [{ amount: 1n }] };
  const legs = [key, bob].map((from) => ({ from, to: key, asset: "USD", amount: 2n ** 127n }));
  const terms = { salt: key, lapses_at: 1, legs };
  for (const action of [
    actFor(actFor(actFor(pay(1n)))),
    actFor({ type: "cancel" }),
    actFor(pay(0n)),
    referenced(actFor(pay(1n))),
    referenced(pay(1n), ".."),
    referenced(pay(1n), "e\u0301"),
    { type: "replace_key", account: key, new_key: Key.generate().cosign(key) },
    { type: "set_recovery", recovery: { account: bob, delay_ms: 999 } },
    { type: "open_keyless_accounts", custodian: key, names: ["a", "a"] },
    { type: "rename", account: key, name: bob },
    { type: "capture_part", hold: key, amount: 0n },
    { type: "net_swap", terms, signatures: [payer.cosign(netSwapId(terms, genesisHash))] },
    { type: "set_approval", asset: "USD", holders: [], approved: true },
    { ...seize, to: bob },
    { ...seize, parts: [{ amount: 1n }, { amount: 2n }] },
    { type: "propose", changes: [{ type: "reserve_prefix", prefix: "" }], lapses_at: 1 },
  ]) {
    const reason = /malformed_transaction|bad_signature/;
    await assert.rejects(client.submit(sign(payer, action, { genesisHash, nonce: 0 })), refused(reason));
  }
});
