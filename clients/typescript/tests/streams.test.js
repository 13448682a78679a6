// Final receipts, postings and past balances, and which ledger a stream is of.

import assert from "node:assert/strict";
import { after, test } from "node:test";

import { Client } from "paxledger";

import { startBed } from "./bed.js";

const bed = await startBed();
after(bed.stop);
const { client, pay } = bed;
const OTHER = { genesisHash: "00".repeat(32) };

// Ann pays 1 to 4 cents, in a block each, and Ben pays 5. Cat holds 7 cents, which lapse.
const [ann, ben, cat] = [await bed.payer(), await bed.payer(), await bed.payer()];
const paid = [];
for (const key of [ann, ann, ann, ann, ben]) {
  paid.push(await bed.settle(client.send(key, pay(BigInt(paid.length + 1)), { wait: "block" })));
}
const hold = { type: "hold", to: (await bed.key("alice")).publicKey, asset: "USD", amount: 7n };
const held = await bed.settle(client.send(cat, { ...hold, lapses_at: Date.now() + 4_000 }));
const accounts = [ann.publicKey, ben.publicKey];

async function take(iterable, count = Infinity) {
  const items = [];
  for await (const item of iterable) if (items.push(item) === count) break;
  return items;
}

async function first(notices, type) {
  for await (const notice of notices) if (notice.type === type) return notice[type];
}

const faultsLeft = async () => (await bed.tell()).faults;

test("finals fail over with no gap or repeat", async () => {
  // The proxy breaks off after two receipts and before their progress, so the next node sends them again.
  await bed.tell({ faults: ["cut_late"] });
  const payer = await bed.payer();
  const followed = [...accounts, payer.publicKey];
  const notices = new Client([bed.proxy_url, bed.urls[2]]).finals(followed, { fromHeight: 1 });
  const receipts = [];
  while (receipts.length < 5) receipts.push((await notices.next()).value.receipt);
  const progress = (await notices.next()).value;
  const live = await client.send(payer, pay(6n));
  const next = await first(notices, "receipt");
  assert.deepEqual(
    [...receipts, next].map(({ id }) => id),
    [...paid, live].map(({ id }) => id),
  );
  assert.deepEqual(receipts[4].accounts, { [ben.publicKey]: { USD: -5n } });
  assert.deepEqual(await faultsLeft(), []);
  assert.ok(progress.height >= paid[4].block);
  assert.equal((await first(client.finals(followed, { fromHeight: progress.height + 1 }), "receipt")).id, live.id);
});

test("postings resume", async () => {
  await bed.tell({ faults: ["cut_late"] });
  const followed = await take(new Client([bed.proxy_url, bed.urls[2]]).postings({ accounts }), 7);
  assert.deepEqual(
    followed.map(({ change }) => change),
    [100_000n, 100_000n, -1n, -2n, -3n, -4n, -5n],
  );
  assert.deepEqual(await faultsLeft(), []);
  assert.deepEqual(await take(client.postings({ accounts, cursor: followed[3].id }), 1), [followed[4]]);
  assert.deepEqual(await take(client.postings({ accounts: ben.publicKey, fromHeight: 1 }), 1), [followed[6]]);

  assert.deepEqual(await take(client.listPostings({ accounts })), followed);
  const some = client.listPostings({ accounts, cursor: followed[2].id, toHeight: followed[4].block });
  assert.deepEqual(await take(some), followed.slice(3, 5));
  assert.throws(() => client.postings({ accounts: [] }), /at least one account/);
});

test("past balances and a statement", async () => {
  const [since, until] = [(await client.block(paid[1].block)).time, (await client.block(paid[3].block)).time];
  const { opening, closing } = await client.statement(ann.publicKey, "USD", { since, until });
  assert.deepEqual([opening.balance, closing.balance], [99_999n, 99_994n]);
  assert.equal((await client.account(ann.publicKey, { time: since })).balances.USD, 99_999n);
  const atGenesis = await take(client.accounts({ height: 0 }));
  assert.deepEqual(new Set(atGenesis.map(({ balances }) => balances.USD)), new Set([100_000n]));
  await assert.rejects(client.asset("USD", { time: "2999-01-01T00:00:00Z" }), { reason: "incomplete" });
});

test("a stream keeps to its ledger", async () => {
  const foreign = new Client(bed.urls, OTHER);
  for (const stream of [foreign.events(1), foreign.finals("bob"), foreign.postings()]) {
    await assert.rejects(take(stream, 1), { reason: "other_ledger" });
  }

  // Two nodes, to the client. The first one's refusal must not end the call when the second breaks off.
  await bed.tell({ faults: ["other_ledger", "cut"] });
  const blocks = await take(new Client([bed.proxy_url, bed.proxy_url.slice(0, -1)]).events(1), 2);
  assert.deepEqual([blocks[0].height, blocks[1].height, await faultsLeft()], [1, 2, []]);
});

test("a node of the first release is asked for its ledger", async () => {
  const old = await bed.faulty(["first_release", "first_release"]);
  assert.equal((await take(old.events(1), 1))[0].height, 1);
  assert.deepEqual(await faultsLeft(), ["first_release"]);
  await assert.rejects(take(new Client(bed.proxy_url, OTHER).events(1), 1), { reason: "other_ledger" });
  assert.deepEqual(await faultsLeft(), []);
});

test("a lapse is a notice and part of a block", async () => {
  const lapse = await first(client.finals(cat.publicKey, { fromHeight: 1 }), "lapse");
  assert.deepEqual([lapse.hold, lapse.change, lapse.held_change], [held.id, 0n, -7n]);
  const [block] = await take(client.events(lapse.block, { account: cat.publicKey }), 1);
  assert.deepEqual(block.lapses, [lapse]);
});
