// `recover`, and the recipe in clients/README.md.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { env } from "node:process";
import { after, test } from "node:test";

import { Client, PaxledgerError, SignedTransaction } from "paxledger";

import { startBed } from "./bed.js";

const bed = await startBed();
after(bed.stop);
const { client, pay, urls } = bed;

const [, recipe] = /```js\n(.*?)```/s.exec(readFileSync(`${env.PAXLEDGER_ROOT}/clients/README.md`, "utf8"));
const payOnce = new Function("PaxledgerError", "SignedTransaction", `return ${recipe}`)(
  PaxledgerError,
  SignedTransaction,
);

/** It runs `before[n]` and `after[n]` around swap number n. */
class Store extends Map {
  before = [];
  after = [];
  swaps = 0;

  async compareAndSwap(payment, old, json) {
    const number = this.swaps++;
    await this.before[number]?.();
    const isWon = this.get(payment) === old;
    if (isWon) this.set(payment, json);
    await this.after[number]?.();
    return isWon;
  }
}

for (const [winner, loser] of ["ab", "ba"]) {
  test(`two replicas that both sign anew pay once: ${winner} wins`, async () => {
    const [payer, a, b, store] = [await bed.payer(), new Client(urls[1]), new Client(urls[2]), new Store()];
    const payRent = (replica) => payOnce(replica, payer, store, "rent", pay(10n)).catch((error) => error);
    const calls = {};
    // A stores its transaction and pauses. B takes its nonce, and then recovers A's payment.
    const goOn = await new Promise((hasStored) => {
      store.after[0] = () => new Promise(hasStored);
      calls.a = payRent(a);
    });
    await b.send(payer, pay(1n));
    store[winner === "a" ? "before" : "after"][1] = () => (goOn(), calls.a);
    calls.b = payRent(b);
    const receipt = await calls[winner];
    assert.equal(receipt.status, "succeeded");
    assert.match((await calls[loser]).message, /taken this payment over/);
    assert.equal((await payRent(a)).id, receipt.id);
    assert.deepEqual(await bed.spent(payer), [11n, 2]);
  });
}

test("a payment that was stored and never sent is made once", async () => {
  const [payer, store] = [await bed.payer(), new Store()];
  store.after[0] = () => Promise.reject(new Error("crash"));
  await assert.rejects(payOnce(new Client(urls[1]), payer, store, "rent", pay(10n)), /crash/);
  assert.equal((await payOnce(new Client(urls[1]), payer, store, "rent", pay(10n))).status, "succeeded");
  assert.deepEqual([store.swaps, await bed.spent(payer)], [1, [10n, 1]]);
});

test("recovering nothing runs nothing", async () => {
  const payer = await bed.payer();
  const waiting = bed.sign(payer, 10n, 1);
  await assert.rejects(new Client(urls[1], { timeoutMs: 3_000 }).submit(waiting), {
    message: /waiting_for_nonce/,
    transaction: waiting,
  });
  assert.deepEqual(await new Client(urls[1]).recover(payer, []), []);
  await client.send(await bed.payer(), pay(1n), { wait: "block" });
  assert.equal((await client.transaction(waiting.id)).status, "pending");
  assert.deepEqual(await bed.spent(payer), [0n, 0]);
});

test("recovery sets nothing free that it was not given", async () => {
  const payer = await bed.payer();
  const signed = (nonce) => bed.sign(payer, 10n ** BigInt(nonce), nonce);
  await client.submit(signed(0));
  await client.submitMany([signed(2), signed(4)], { wait: "none" });
  const saved = [3, 0].map((nonce) => SignedTransaction.fromJson(signed(nonce).json, bed.genesisHash));
  const results = await new Client(urls[1]).recover(payer, saved);
  assert.deepEqual(
    results.map(({ status }) => status),
    ["succeeded", "succeeded"],
  );
  assert.deepEqual(await bed.spent(payer), [1_001n, 5]);
});

test("a payment whose block is pruned is in doubt until a full node is asked", async () => {
  await bed.tell({ prune: 0 });
  const [payer, filler, pruned] = [await bed.payer(), await bed.payer(), new Client(urls[0])];
  const old = await bed.sign(payer, 10n, 0);
  const { block: height } = await pruned.submit(old, { wait: "block" });
  while ((await pruned.status()).oldest_height <= height) {
    await pruned.sendMany(filler, Array(10).fill({ action: pay(1n) }), { wait: "block" });
  }
  await assert.rejects(pruned.transaction(old.id), (error) => error.oldestHeight > height);
  await assert.rejects(pruned.submit(old), { name: "OutcomeUnknownError", message: /pruned/ });
  assert.equal((await pruned.recover(payer, [old]))[0].name, "OutcomeUnknownError");

  const withFullNode = () => new Client(urls.slice(0, 2));
  assert.equal((await withFullNode().submit(old)).status, "succeeded");
  assert.equal((await withFullNode().transaction(old.id)).block, height);
  const history = [];
  for await (const { id } of withFullNode().history(payer.publicKey)) history.push(id);
  assert.deepEqual(history, [old.id]);
  assert.equal((await pruned.send(payer, pay(1n))).status, "succeeded");
});
