// A reference succeeds once, whoever repeats it and whatever one node says.

import assert from "node:assert/strict";
import { after, test } from "node:test";

import { Client, ReferenceConflictError } from "paxledger";

import { soon, startBed } from "./bed.js";

const bed = await startBed();
after(bed.stop);
const { client, liar, pay, settle, urls } = bed;

test("a repeat gets the first receipt, and other terms a conflict", async () => {
  const [payer, other, reference] = [await bed.payer(), new Client(urls), "cafe\u0301/7"];
  const first = await new Client(urls).send(payer, pay(10n), { reference: "caf\u00e9/7", memo: "first" });
  const again = await other.send(payer, pay(10n), { reference, wait: "block", onSigned: assert.fail });
  assert.deepEqual([again.id, again.status, typeof again.block], [first.id, "succeeded", "number"]);
  const conflict = await other.send(payer, pay(11n), { reference }).catch((error) => error);
  assert.ok(conflict instanceof ReferenceConflictError);
  assert.deepEqual([conflict.reason, conflict.receipt.id], ["reference_conflict", first.id]);
  await settle(first);
  assert.deepEqual(await bed.spent(payer), [10n, 1]);
  assert.equal((await other.reference(payer.publicKey, reference)).transaction.memo, "first");
  assert.equal((await other.incomingPayments("bob", reference).next()).value.id, first.id);
  assert.ok((await other.incomingPayments("bob", reference, { fromHeight: again.block + 1 }).next()).done);
  await assert.rejects(other.reference(payer.publicKey, "other"), { reason: "not_found" });
});

test("a failure leaves it unused, and a hold's time is no term", async () => {
  const [payer, options] = [await bed.payer(), { reference: "A" }];
  assert.equal((await client.send(payer, pay(10n ** 9n), options)).reason, "insufficient_funds");
  const hold = { type: "hold", ...pay(10n).legs[0], lapses_at: soon() };
  const first = await client.send(payer, hold, options);
  assert.equal((await client.send(payer, { ...hold, lapses_at: soon() + 1 }, options)).id, first.id);
  assert.deepEqual(await bed.spent(payer), [10n, 2]);
});

test("a batch may hold repeats and conflicts", async () => {
  const payer = await bed.payer();
  const earlier = await client.send(payer, pay(1n), { reference: "A" });
  const orders = [[1n, "A"], [2n, "A"], [4n], [8n, "B"], [8n, "B"], [16n, "B"]];
  const intents = orders.map(([amount, reference]) => ({ action: pay(amount), reference }));
  const results = await client.sendMany(payer, intents);
  assert.deepEqual([results[0].id, results[1].receipt.id], [earlier.id, earlier.id]);
  assert.deepEqual([results[4].id, results[5].receipt.id], [results[3].id, results[3].id]);
  assert.equal((await bed.spent(payer))[0], 13n);
});

test("more references than one request takes are checked", async () => {
  const payer = await bed.payer();
  const paid = await client.send(payer, pay(1n), { reference: "1000" });
  const asked = Array.from({ length: 1_002 }, (_, n) => ({ account: payer.publicKey, reference: String(n) }));
  const ids = (await client.checkReferences(asked)).map(({ receipt }) => receipt && receipt.id);
  assert.deepEqual(ids, [...Array(1_000).fill(null), paid.id, null]);
});

for (const before of [[], [{ action: pay(1n) }]]) {
  test(`the loser of a race gets the winner's receipt, with ${before.length} nonces between them`, async () => {
    const payer = await bed.payer();
    let won;
    const onSigned = async () => (won ??= await new Client(urls[1]).send(payer, pay(10n), { reference: "A" }));
    const results = await client.sendMany(payer, [...before, { action: pay(10n), reference: "A" }], { onSigned });
    assert.equal(results.at(-1).id, won.id);
    assert.deepEqual(await bed.spent(payer), before.length ? [11n, 3] : [10n, 1]);
  });
}

test("two wallets race on each reference", async () => {
  const [payer, clients] = [await bed.payer(), [new Client(urls), new Client([...urls].reverse())]];
  for (let n = 0; n < 10; n++) {
    const sends = clients.map((each) => each.send(payer, pay(10n), { reference: `INV-${n}` }));
    const [one, other] = await Promise.all(sends);
    assert.equal((await settle(one)).id, other.id);
  }
  assert.equal((await bed.spent(payer))[0], 100n);
});

test("a refused repeat does not hold up later nonces", async () => {
  const [payer, sender] = [await bed.payer(), new Client(urls)];
  const first = await settle(sender.send(payer, pay(10n), { reference: "A", wait: "block" }));
  const unchecked = { type: "referenced", reference: "A", checked_height: first.block, action: pay(10n) };
  const [refused, later] = await sender.sendMany(payer, [{ action: unchecked }, { action: pay(1n) }]);
  assert.match(refused.message, /reference_used/);
  await settle(later);
  await assert.rejects(sender.send(payer, unchecked), { name: "OutcomeUnknownError", message: /reference_used/ });
  await settle(sender.send(payer, pay(1n)));
  assert.deepEqual(await bed.spent(payer), [12n, 5]);
});

test("a false refusal is checked", async () => {
  for (const others of [[], urls]) {
    const payer = await bed.payer();
    await settle(new Client([liar("refused_reference_used"), ...others]).send(payer, pay(10n), { reference: "A" }));
    assert.deepEqual(await bed.spent(payer), [10n, 1]);
  }
});

async function assertNotBelieved(lie, payer, reference) {
  const alone = new Client(liar(lie), { timeoutMs: 2_000 });
  await assert.rejects(alone.send(payer, pay(10n), { reference, onSigned: assert.fail }), {
    name: "ReferenceUnknownError",
    message: /certificate does not show|proof is invalid/,
  });
  return settle(new Client([liar(lie), ...urls]).send(payer, pay(10n), { reference }));
}

for (const lie of bed.reference_lies.unused) {
  test(`a used reference that is called unused is not paid again: ${lie}`, async () => {
    const payer = await bed.payer();
    const first = await settle(client.send(payer, pay(10n), { reference: "A" }));
    assert.equal((await assertNotBelieved(lie, payer, "A")).id, first.id);
    assert.deepEqual(await bed.spent(payer), [10n, 1]);
  });
}

for (const lie of [...bed.reference_lies.paid, ...bed.reference_lies.unused_for_longer]) {
  test(`an unused reference is paid whatever one node says: ${lie}`, async () => {
    const payer = await bed.payer();
    await client.send(await bed.key("alice"), pay(10n), { reference: "B" });
    await client.send(payer, pay(10n), { reference: "decoy" });
    await client.send(payer, pay(10n ** 9n), { reference: "B", wait: "block" });
    await assertNotBelieved(lie, payer, "B");
    assert.deepEqual(await bed.spent(payer), [20n, 3]);
  });
}

test("wrong arguments are named before anything is sent", async () => {
  const payer = await bed.payer();
  for (const reference of ["", " A", "A\n", "..", "x".repeat(129)]) {
    await assert.rejects(client.send(payer, pay(1n), { reference }), /a reference has 1 to 128 bytes/);
  }
  await assert.rejects(client.send(payer, { type: "cancel" }, { reference: "A" }), /cancel takes neither/);
  const wrapped = { type: "act_for", account: payer.publicKey, action: pay(1n) };
  await assert.rejects(client.send(payer, wrapped, { reference: "A" }), /cannot hold act_for/);
  assert.throws(() => new Client(urls, { referenceWindowMs: 0 }), /referenceWindowMs/);
  assert.deepEqual(await bed.spent(payer), [0n, 0]);
});
