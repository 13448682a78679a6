// A stand-in passes each payment on, and then lies about it.

import assert from "node:assert/strict";
import { after, describe, test } from "node:test";

import { Client, OutcomeUnknownError } from "paxledger";

import { startBed } from "./bed.js";

const bed = await startBed();
after(bed.stop);
const { client, liar, pay, urls } = bed;

/** The payer has made one payment before. */
async function payThrough(nodes, timeoutMs) {
  const [payer, signed, sender] = [await bed.payer(), [], new Client(nodes, { timeoutMs })];
  await client.send(payer, pay(1n), { wait: "block" });
  const [result] = await sender.sendMany(payer, [{ action: pay(10n) }], { onSigned: (all) => signed.push(all.get(0)) });
  sender.close();
  await client.transaction(signed.at(-1).id, { wait: "final" });
  return { result, signings: signed.length, spent: await bed.spent(payer) };
}

// All at once, since some take their whole timeout.
describe("with a liar alone it is paid once and never called unpaid", { concurrency: true }, () => {
  for (const lie of bed.lies) {
    test(lie, async () => {
      const { result, signings, spent } = await payThrough([liar(lie)], 8_000);
      assert.ok(result instanceof OutcomeUnknownError, result.message ?? result.status);
      assert.deepEqual([signings, spent], [1, [11n, 2]]);
    });
  }
});

describe("with a liar and three sound nodes it is paid once and called paid", { concurrency: true }, () => {
  for (const lie of [...bed.lies, "high_nonce", "low_nonce", "genesis", "amnesia", "read_only"]) {
    test(lie, async () => {
      const { result, spent } = await payThrough([liar(lie), ...urls], 30_000);
      assert.deepEqual([result.status ?? result.message, spent], ["succeeded", [11n, 2]]);
    });
  }
});

test("a proof that contradicts the claim is the result", async () => {
  const payer = await bed.payer();
  assert.equal((await new Client(liar("caught")).send(payer, pay(10n))).status, "succeeded");
  assert.deepEqual(await bed.spent(payer), [10n, 1]);
});

test("a false expiry does not stop a superseded payment", async () => {
  const [payer, misled] = [await bed.payer(), new Client(liar("early_expiry"))];
  await misled.send(payer, pay(1n));
  await client.send(payer, pay(1n));
  assert.equal((await misled.send(payer, pay(10n))).status, "succeeded");
  assert.deepEqual(await bed.spent(payer), [12n, 3]);
});

test("one certificate proves a whole batch", async () => {
  const payer = await bed.payer();
  const signed = Array.from({ length: 20 }, (_, nonce) => bed.sign(payer, 10n ** 9n, nonce));
  await client.submitMany(signed, { wait: "block" });
  await bed.tell();
  const results = await new Client(liar("none")).submitMany(signed);
  assert.ok(results.every(({ status, reason }) => status === "failed" && reason === "insufficient_funds"));
  assert.deepEqual((await bed.tell()).certificate_sizes, [20]);
});

test("a false success is caught on request", async () => {
  const [payer, sender] = [await bed.payer(), new Client([liar("succeeded"), ...urls], { verify: true })];
  const { id, status } = await sender.send(payer, pay(10n));
  assert.equal(status, "succeeded");
  assert.equal((await client.account(payer.publicKey, { after: id })).balances.USD, 99_990n);
});

test("a wrong nonce from the only node holds up one call", async () => {
  const [payer, faulty] = [await bed.payer(), await bed.faulty(["lead"], { timeoutMs: 4_000 })];
  const unknown = await faulty.send(payer, pay(10n)).catch((error) => error);
  assert.match(unknown.message, /waiting_for_nonce/);
  assert.equal((await faulty.submit(unknown.transaction)).status, "succeeded");
  assert.deepEqual(await bed.spent(payer), [10n, 4]);
});

test("a tie on the genesis hash is an error", async () => {
  await assert.rejects(new Client([liar("genesis"), urls[1]]).status(), /disagree on the genesis hash/);
});

test("a look-up takes neither a 404 nor a failure on trust", async () => {
  const { id } = await client.send(await bed.payer(), pay(10n), { wait: "block" });
  for (const lie of ["amnesia", "failed"]) {
    assert.equal((await new Client([liar(lie), urls[1]]).transaction(id)).status, "succeeded");
  }
  await assert.rejects(new Client(liar("failed"), { timeoutMs: 3_000 }).transaction(id), {
    name: "OutcomeUnknownError",
    message: /`failed`/,
  });
});

test("keys and decimals are proven", async () => {
  const reader = new Client([liar("other_account"), urls[1]]);
  assert.equal((await reader.account("bob")).key, (await bed.key("alice")).publicKey);
  assert.equal((await reader.asset("USD")).decimals, 5);
  assert.deepEqual([await reader.decimalsOf("USD"), await reader.keyOf("bob")], [2, (await bed.key("bob")).publicKey]);
  await assert.rejects(reader.decimalsOf("EUR"), { reason: "not_found" });
});

test("a stale answer is passed over", async () => {
  assert.equal((await new Client([liar("stale_999999"), ...urls]).account("bob")).stale, false);
});

test("with no fresh node the highest answer is marked stale", async () => {
  const reader = new Client([3, 7, 5].map((height) => liar(`stale_${height}`)));
  const { height, stale } = await reader.account("bob");
  assert.deepEqual([height, stale], [7, true]);
  assert.equal((await reader.items("/v1/assets").next()).value.stale, true);
});

test("a node without certificates proves by blocks", async () => {
  const [payer, sender, nonces] = [await bed.payer(), new Client(liar("old"), { verify: true }), []];
  assert.equal((await sender.send(payer, pay(10n ** 9n))).reason, "insufficient_funds");
  await client.send(payer, pay(1n));
  assert.equal(
    (await sender.send(payer, pay(10n), { onSigned: ({ nonce }) => nonces.push(nonce) })).status,
    "succeeded",
  );
  assert.deepEqual(nonces, [1, 2]);
  await assert.rejects(sender.submit(bed.sign(payer, 100n, 3, { expiresAt: 1 })), { reason: "expired" });
  assert.deepEqual(await bed.spent(payer), [11n, 3]);
});
