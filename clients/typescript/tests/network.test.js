import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { env, execPath } from "node:process";
import { after, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";

import { Client, Key, OutcomeUnknownError, sign, swapId } from "paxledger";

import { startBed } from "./bed.js";

const bed = await startBed();
after(bed.stop);
const { client, genesisHash, pay } = bed;

const statuses = (results) => results.map((result) => result.status ?? result.reason);
const range = (from, to) => Array.from({ length: to - from }, (_, place) => from + place);
const succeeded = (count) => Array(count).fill("succeeded");

async function take(iterable, count = Infinity) {
  const items = [];
  for await (const item of iterable) if (items.push(item) === count) break;
  return items;
}

test("the example in the README", () => {
  const readme = readFileSync(`${env.PAXLEDGER_ROOT}/clients/typescript/README.md`, "utf8");
  const example = /```js\n(.*?)```/s
    .exec(readme)[1]
    .replace(/http:\/\/127.0.0.1:720(\d)/g, (_, node) => bed.urls[node])
    .replace("devnet", bed.folder);
  const printed = execFileSync(execPath, ["--input-type=module", "-e", example], { encoding: "utf8" });
  assert.deepEqual(printed.trim().split("\n"), example.match(/(?<=; \/\/ ).*/g));
});

test("wrong settings are named", () => {
  assert.throws(() => new Client([]), /at least one node/);
  assert.throws(() => new Client(bed.urls[1].replace("http://", "")), /URL must be/);
  assert.throws(() => new Client(bed.urls[1], { token: "secret\n" }), /a token has only/);
  assert.throws(() => new Client(bed.urls[1], { trust: genesisHash }), /HEIGHT:HASH/);
});

test("large amounts, swaps, holds, anchors and failures", async () => {
  const [payer, treasury, much] = [await bed.payer(), await bed.key("treasury"), 2n ** 100n + 1n];
  const lapses_at = Date.now() + 600_000;
  const mint = { type: "mint", to: treasury.publicKey, asset: "GOLD", amount: much };
  assert.equal((await client.send(treasury, mint)).status, "succeeded");
  const legs = [
    { from: treasury.publicKey, to: payer.publicKey, asset: "GOLD", amount: much },
    { from: payer.publicKey, to: treasury.publicKey, asset: "USD", amount: 1n },
  ];
  const terms = { salt: "00".repeat(32), lapses_at, legs };
  const actions = [
    { type: "swap", terms, signatures: [treasury, payer].map((key) => key.cosign(swapId(terms, genesisHash))) },
    { type: "anchor", digest: "11".repeat(32) },
    { type: "hold", to: treasury.publicKey, asset: "GOLD", amount: 2n ** 64n, lapses_at },
    pay(10n ** 9n),
  ];
  const intents = actions.map((action) => ({ action, memo: "März ☕" }));
  const results = await client.sendMany(payer, intents);
  assert.deepEqual(statuses(results), [...succeeded(3), "failed"]);
  assert.equal(results[3].reason, "insufficient_funds");
  const { balances, held } = await client.account(payer.publicKey);
  assert.deepEqual([balances.GOLD, held], [much - 2n ** 64n, { GOLD: 2n ** 64n }]);
  assert.equal((await client.asset("GOLD")).supply, much);
  assert.equal((await client.get(`/v1/holds/${results[2].id}`)).amount, 2n ** 64n);
  assert.deepEqual((await client.transaction(results[0].id, { wait: "block" })).transaction.action, actions[0]);
  await assert.rejects(client.send(Key.generate(), pay(1n)), { name: "RefusedError", reason: "not_found" });
  await assert.rejects(client.account("a/b?c"), /a\/b\?c/);
});

test("a long list is paid and paged", async () => {
  const payer = await bed.payer();
  const results = await client.sendMany(payer, Array(1_050).fill({ action: pay(1n) }), { wait: "block" });
  assert.deepEqual(await bed.spent(payer), [1_050n, 1_050]);
  const history = await take(client.history(payer.publicKey, { asset: "USD" }));
  const ids = (receipts) => receipts.map(({ id }) => id);
  assert.deepEqual(ids(history), ids(results).reverse());
  assert.deepEqual(history[0].changes, { USD: -1n });
  assert.deepEqual(await take(client.history(payer.publicKey, { until: "2021-01-01T00:00:00Z" })), []);
  assert.equal((await client.account(payer.publicKey, { height: 0 })).balances.USD, 100_000n);
  const holders = await take(client.items("/v1/assets/USD/holders", { limit: 5 }));
  assert.equal(holders.find(({ key }) => key === payer.publicKey).balance, 100_000n - 1_050n);
});

test("two clients with one key pay every time", async () => {
  const [payer, clients] = [await bed.payer(), bed.urls.slice(1).map((url) => new Client(url))];
  const calls = range(0, 16).map((turn) => clients[turn % 2].send(payer, pay(1n), { wait: "block" }));
  const results = await Promise.all(calls);
  assert.deepEqual(statuses(results), succeeded(16));
  await client.transaction([...results].sort((a, b) => b.block - a.block)[0].id, { wait: "block" });
  assert.deepEqual(await bed.spent(payer), [16n, 16]);
});

for (const fault of ["swallow", "hang", "bad_gateway", "garble", "busy", "busy_item"]) {
  test(`a retry is the same bytes and pays once: ${fault}`, async () => {
    const [payer, faulty] = [await bed.payer(), await bed.faulty([fault], { timeoutMs: 4_000 })];
    assert.equal((await faulty.send(payer, pay(5n))).status, "succeeded");
    const [first, ...later] = (await bed.tell()).submissions;
    assert.deepEqual(new Set(later.map(({ body }) => body)), new Set([first.body]));
    assert.ok(!fault.startsWith("busy") || later[0].at - first.at >= 1);
    assert.deepEqual(await bed.spent(payer), [5n, 1]);
  });
}

test("a stale nonce does not pass a new payment for an old one", async () => {
  const [payer, faulty, signed] = [await bed.payer(), await bed.faulty(["lag", "lag"]), []];
  const first = await client.send(payer, pay(5n));
  const second = await faulty.send(payer, pay(5n), { onSigned: (transaction) => signed.push(transaction) });
  assert.deepEqual([signed.length, signed[0].nonce, signed[1].nonce, signed[1].id], [2, 0, 1, second.id]);
  assert.notEqual(first.id, second.id);
  assert.deepEqual(await bed.spent(payer), [10n, 2]);
});

const DAY_MS = 86_400_000;

test("a ledger whose time is ahead gives expired at once", async (context) => {
  const [payer, now, signed] = [await bed.payer(), Date.now(), []];
  await client.send(payer, pay(1n), { wait: "block" });
  context.mock.method(Date, "now", () => now - 100 * DAY_MS);
  await assert.rejects(client.send(payer, pay(5n), { onSigned: (each) => signed.push(each) }), { reason: "expired" });
  assert.equal(signed.length, 1);
  assert.equal((await client.send(payer, pay(2n), { expiresInMs: 400 * DAY_MS })).status, "succeeded");
  assert.deepEqual(await bed.spent(payer), [3n, 2]);
});

test("an expiry after a lost nonce is not called unsent", async (context) => {
  const [payer, faulty, now] = [await bed.payer(), await bed.faulty(["lag"]), Date.now()];
  await client.send(payer, pay(1n));
  const onSigned = ({ nonce }) => nonce && context.mock.method(Date, "now", () => now + 100 * DAY_MS);
  await assert.rejects(faulty.send(payer, pay(5n), { onSigned }), /was superseded, and expired/);
  assert.deepEqual(await bed.spent(payer), [1n, 1]);
});

test("a batch that times out is sent in smaller parts", async () => {
  const [payer, faulty] = [await bed.payer(), await bed.faulty(["hold"], { timeoutMs: 12_000 })];
  assert.deepEqual(statuses(await faulty.sendMany(payer, Array(200).fill({ action: pay(1n) }))), succeeded(200));
  const [first, second] = (await bed.tell()).submissions.map(({ body }) => body.length);
  assert.ok(second < first / 3, `${first}, then ${second}`);
  assert.deepEqual(await bed.spent(payer), [200n, 200]);
});

test("refusals and wrong calls leave no gap", async () => {
  const payer = await bed.payer();
  const intents = (...amounts) => amounts.map((amount) => ({ action: pay(amount) }));
  const results = await client.sendMany(payer, intents(1n, 0n, 2n, 0n));
  assert.deepEqual(statuses(results), ["succeeded", "malformed_transaction", "succeeded", "malformed_transaction"]);
  await assert.rejects(client.sendMany(payer, intents(100n, 0.5)), TypeError);
  await assert.rejects(client.send(payer, pay(100n), { onSigned: () => Promise.reject(new Error("full")) }), /full/);
  await assert.rejects(client.send(payer, pay(100n), { expiresInMs: 1, onSigned: () => sleep(10) }), {
    reason: "expired",
  });
  assert.equal((await client.send(payer, pay(4n))).status, "succeeded");
  assert.deepEqual(await bed.spent(payer), [7n, 4]);
});

for (const fault of ["swallow", "drop"]) {
  test(`an unknown outcome carries the transaction and holds nothing up: ${fault}`, async () => {
    const [payer, faulty] = [await bed.payer(), await bed.faulty([fault, "revoke"])];
    const unknown = await faulty.send(payer, pay(5n)).catch((error) => error);
    assert.ok(unknown instanceof OutcomeUnknownError);
    assert.equal((await faulty.send(payer, pay(1n))).status, "succeeded");
    assert.equal((await faulty.submit(unknown.transaction)).status, "succeeded");
    assert.deepEqual(await bed.spent(payer), [6n, 2]);
  });
}

test("a malformed transaction that is left in doubt holds nothing up", async () => {
  const [payer, faulty] = [await bed.payer(), await bed.faulty(["revoke"], { timeoutMs: 6_000 })];
  await assert.rejects(faulty.send(payer, pay(0n)), OutcomeUnknownError);
  assert.equal((await faulty.send(payer, pay(1n))).status, "succeeded");
  assert.deepEqual(await bed.spent(payer), [1n, 2]);
});

test("a lost transaction that has expired is settled", async () => {
  // The client rests for a second after "busy", which outlasts the transaction.
  const [payer, faulty] = [await bed.payer(), await bed.faulty(["drop", "busy"])];
  assert.equal((await faulty.send(payer, pay(5n), { expiresInMs: 1_000 })).status, "expired");
  assert.equal((await faulty.send(payer, pay(1n), { wait: "block" })).status, "succeeded");
  assert.equal((await bed.spent(payer))[0], 1n);
  assert.deepEqual(statuses(await faulty.recover(payer, [bed.sign(payer, 5n, 0, { expiresAt: 1 })])), ["expired"]);
});

test("what every node refuses is refused", async () => {
  const payer = await bed.payer();
  const [key, small] = [payer.publicKey, `01${"00".repeat(31)}`];
  const order = { account: key, nonce: 0, lapses_at: 1, action: { type: "cancel" } };
  const malformed = [
    { type: "transfer", legs: [] },
    { type: "burn", asset: "X".repeat(33), amount: 1n },
    { type: "hold", to: key, asset: "USD", amount: 1n, lapses_at: 0 },
    { type: "open_accounts", accounts: [{ key: small }] },
    { type: "open_accounts", accounts: [{ key, name: "dan " }] },
    { type: "set_signers", signers: { threshold: 2, keys: [key] } },
    { type: "joint", order, signatures: [] },
    { type: "propose", changes: [{ type: "set_parameters", view_timeout_ms: 1 }], lapses_at: 1 },
  ];
  const forged = { type: "joint", order, signatures: [payer.cosign("00".repeat(32))] };
  const refused = [
    ...[...malformed, forged].map((action) => sign(payer, action, { genesisHash, nonce: 0 })),
    sign(payer, pay(1n), { genesisHash: "00".repeat(32), nonce: 0 }),
    bed.sign(Key.generate(), 1n, 0),
    bed.sign(payer, 1n, 70_000),
  ];
  assert.deepEqual(statuses(await client.submitMany(refused)), [
    ...malformed.map(() => "malformed_transaction"),
    ...["bad_signature", "bad_signature", "unknown_sender", "nonce_too_far_ahead"],
  ]);
});

test("a write is read back on any node", async () => {
  const [payer, other] = [await bed.payer(), new Client(bed.urls[2])];
  const { id } = await client.send(payer, pay(5n));
  const { balances, height, stale } = await other.account(payer.publicKey, { after: id });
  assert.deepEqual([balances.USD, typeof height, typeof stale], [99_995n, "number", "boolean"]);
  assert.equal((await take(other.history(payer.publicKey, { after: id })))[0].id, id);
});

test("a node that hangs is passed over", async () => {
  await bed.tell({ faults: ["hang"] });
  const [payer, sender] = [await bed.payer(), new Client([bed.proxy_url, bed.urls[1]], { timeoutMs: 3_000 })];
  assert.deepEqual(statuses([await sender.send(payer, pay(5n)), await sender.send(payer, pay(5n))]), succeeded(2));
  assert.equal((await bed.tell()).submissions.length, 1);
  assert.deepEqual(await bed.spent(payer), [10n, 2]);
});

test("the books add up under every fault at once", async () => {
  const faults = Array(4).fill(["swallow", "drop", "revoke", "garble", "bad_gateway", "drop", "revoke"]).flat();
  const [payer, shared, rival] = [await bed.payer(), await bed.faulty(faults), new Client(bed.urls[2])];
  const [amounts, results] = [range(0, 60).values(), []];
  async function caller() {
    for (const amount of amounts) {
      const [action, options] = [pay(BigInt(amount % 7 ? amount : 0)), amount % 3 ? {} : { expiresInMs: 20 }];
      [results[amount]] = await (amount % 11 ? shared : rival).sendMany(payer, [{ action }], options);
    }
  }
  await Promise.all(range(0, 12).map(caller));
  assert.deepEqual((await bed.tell()).faults, []);
  const unknown = range(0, 60).filter((amount) => results[amount] instanceof OutcomeUnknownError);
  const saved = unknown.map((amount) => results[amount].transaction);
  for (const [place, result] of (await shared.recover(payer, saved)).entries()) results[unknown[place]] = result;
  assert.equal((await shared.send(payer, pay(1n))).status, "succeeded");
  assert.ok(statuses(results).every(Boolean));
  const paid = results.reduce((sum, { status }, amount) => (status === "succeeded" ? sum + amount : sum), 0);
  assert.ok(paid > 0);
  assert.equal((await bed.spent(payer))[0], BigInt(paid + 1));
});

test("https, tokens and the wrong ledger", async () => {
  const payer = await bed.payer();
  const secure = (token) => new Client(bed.secure_url, { token, caFile: `${bed.folder}/tls.pem` });
  assert.equal((await secure(bed.tokens.submit).send(payer, pay(1n))).status, "succeeded");
  assert.equal((await take(secure(bed.tokens.read).events(1), 1))[0].height, 1);
  await assert.rejects(secure(bed.tokens.read).send(payer, pay(1n)), { reason: "forbidden" });
  await assert.rejects(secure().events(1).next(), { reason: "unauthorized" });
  await assert.rejects(new Client(bed.secure_url, { token: bed.tokens.submit, timeoutMs: 1_000 }).status(), {
    name: "UnavailableError",
    message: /self-signed/,
  });
  const foreign = new Client(bed.urls[1], { genesisHash: "00".repeat(32), timeoutMs: 1_000 });
  await assert.rejects(foreign.status(), new RegExp(`its genesis hash is ${genesisHash}`));
});

test("events resume after a cut and a stall, and end on a signal", async () => {
  const [payer, start, receipts] = [await bed.payer(), (await client.status()).height + 1, []];
  while (receipts.length < 4) receipts.push(await client.send(payer, pay(1n), { wait: "block" }));
  const heights = range(start, receipts[3].block + 1);
  const faulty = await bed.faulty(["cut", "stall", "cut"], { timeoutMs: 3_000 });
  const blocks = await take(faulty.events(start), heights.length);
  assert.deepEqual(
    blocks.map(({ height }) => height),
    heights,
  );
  assert.deepEqual((await bed.tell({ faults: ["cut"] })).faults, []);
  const [stop, seen] = [new AbortController(), []];
  for await (const block of faulty.events(0, { account: payer.publicKey, signal: stop.signal })) {
    if (seen.push(...block.transactions) === 4) void sleep(50).then(() => stop.abort());
  }
  assert.deepEqual(
    seen.map(({ id, changes }) => [id, changes]),
    receipts.map(({ id }) => [id, { USD: -1n }]),
  );
});

test("a node is killed under callers and a follower", async () => {
  const [payer, start, results] = [await bed.payer(), (await client.status()).height, []];
  const sender = new Client(bed.urls.slice(0, 2));
  const events = new Client(bed.urls.slice(0, 2)).events(start);
  const first = (await events.next()).value;
  async function caller() {
    for (let turn = 0; turn < 6; turn++) {
      if (results.push(await sender.send(payer, pay(1n), { wait: "block" })) === 30) await bed.tell({ kill: 0 });
    }
  }
  await Promise.all(range(0, 20).map(caller));
  assert.deepEqual(statuses(results), succeeded(120));
  assert.deepEqual(await bed.spent(payer), [120n, 120]);
  const last = Math.max(...results.map(({ block }) => block));
  const heights = [first, ...(await take(events, last - start))].map(({ height }) => height);
  assert.deepEqual(heights, range(start, last + 1));
  const unsent = sign(payer, pay(1n), { genesisHash, nonce: 120 });
  await assert.rejects(new Client(bed.urls[0], { timeoutMs: 500 }).submit(unsent), {
    name: "UnavailableError",
    message: /ECONNREFUSED/,
  });
});
