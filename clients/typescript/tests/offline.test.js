import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { execFileSync } from "node:child_process";
import { existsSync, mkdtempSync, readFileSync, rmSync, statSync } from "node:fs";
import { tmpdir } from "node:os";
import { env } from "node:process";
import { test } from "node:test";

import * as paxledger from "paxledger";

import { isValid } from "./node_modules/paxledger/dist/ed25519.js";
import { Reader, toBytes } from "./node_modules/paxledger/dist/encoding.js";
import { FAILURES } from "./node_modules/paxledger/dist/failures.js";
import { UNSIGNED } from "./node_modules/paxledger/dist/layouts.js";
import { signingKeyId, unusedReferenceId } from "./node_modules/paxledger/dist/signing.js";
import { isAdmissible } from "./node_modules/paxledger/dist/validation.js";
import { layersOf, referenceOf } from "./node_modules/paxledger/dist/wrappers.js";

const { formatAmount, Key, parseAmount, sign, SignedTransaction } = paxledger;
const text = readFileSync(`${env.PAXLEDGER_ROOT}/ledger/vectors/transactions.json`, "utf8");
const vectors = JSON.parse(text, (name, value) => (name === "amount" ? BigInt(value) : value));
const genesisHash = vectors.genesis_hash;
const keyOf = (seed) => new Key(Buffer.from(seed, "hex"));
const keys = Object.fromEntries(vectors.keys.map(({ key, seed }) => [key, keyOf(seed)]));

test("the package is installed and typed", () => {
  assert.ok(existsSync("node_modules/paxledger/dist/index.d.ts"));
});

test("vectors", () => {
  const wires = JSON.parse(text).cases.map((each) => each.transaction);
  assert.ok(wires.length > 0);
  for (const [place, vector] of vectors.cases.entries()) {
    const read = SignedTransaction.fromJson(JSON.stringify(wires[place]), genesisHash);
    assert.equal(read.id, vector.id, vector.name);
    assert.equal(JSON.parse(read.json).signature, vector.signature);
    assert.deepEqual(SignedTransaction.fromJson(read.json, genesisHash), read);
    let { action, nonce, memo, expires_at: expiresAt } = vector.transaction;
    if (vector.sender_seed) {
      assert.deepEqual(sign(keyOf(vector.sender_seed), action, { genesisHash, nonce, memo, expiresAt }), read);
    } else {
      assert.deepEqual(JSON.parse(read.json), wires[place]);
    }
    if (vector.order) {
      assert.equal(paxledger.orderId(action.order, genesisHash), vector.order.id);
      for (const each of action.signatures) assert.deepEqual(keys[each.key].cosign(vector.order.id), each);
      action = action.order.action;
    }
    action = layersOf(action).at(-1);
    for (const [listed, idOf] of [
      [vector.swap, paxledger.swapId],
      [vector.net_swap, paxledger.netSwapId],
    ]) {
      if (!listed) continue;
      assert.equal(idOf(action.terms, genesisHash), listed.id);
      for (const each of action.signatures ?? []) assert.deepEqual(keys[each.key].cosign(listed.id), each);
    }
    if (vector.appointment) {
      assert.equal(paxledger.appointmentId(action.account, action.new_key.key, genesisHash), vector.appointment.id);
      assert.deepEqual(keys[action.new_key.key].cosign(vector.appointment.id), action.new_key);
      assert.equal(signingKeyId(action.new_key.key, action.account), vector.signing_key.id);
    }
    vector.keyless_accounts?.forEach((key, index) => assert.equal(paxledger.keylessAccountKey(vector.id, index), key));
    if (vector.unused_reference) {
      const { account, reference } = referenceOf(vector.transaction);
      const height = layersOf(vector.transaction.action).at(-2).checked_height;
      const { since_ms: sinceMs, id } = vector.unused_reference;
      assert.equal(unusedReferenceId(account, reference, sinceMs, height), id);
    }
    if (vector.joint_account) assert.equal(paxledger.jointAccountKey(vector.id), vector.joint_account);
  }
});

test("a wrong field is named", () => {
  const hold = { type: "hold", to: `0x${genesisHash.toUpperCase()}`, asset: "USD", amount: 1n, lapses_at: 1 };
  for (const [fields, message] of [
    [{ amount: 1050 }, /action.amount must be a bigint/],
    [{ amount: -1n }, /action.amount must be from 0/],
    [{ amount: 2n ** 128n }, /action.amount must be from 0/],
    [{ lapses_at: 2 ** 53 }, /action.lapses_at must be a whole number/],
    [{ to: "bob" }, /action.to must be 64 hex digits/],
    [{ asset: "\ud800" }, /action.asset is not valid Unicode/],
    [{ amuont: 1n }, /unknown field 'amuont'/],
    [{ type: "toString" }, /action.type must be one of/],
  ]) {
    assert.throws(() => sign(Key.generate(), { ...hold, ...fields }, { genesisHash, nonce: 0 }), message);
  }
});

test("amounts are exact", () => {
  for (const [text, decimals, units] of [
    ["10.50", 2, 1050n],
    ["0.05", 2, 5n],
    ["7", 0, 7n],
    ["3.40282366920938463463374607431768211455", 38, 2n ** 128n - 1n],
  ]) {
    assert.equal(parseAmount(text, decimals), units);
    assert.equal(formatAmount(units, decimals), text);
  }
  assert.deepEqual([parseAmount("10.500", 2), parseAmount("10.5", 2)], [1050n, 1050n]);
  assert.equal(formatAmount(-5n, 2), "-0.05");
  for (const text of ["10.505", "", "-1", "1e3", "1,000", "1.", "1\n", "\u0661", String(2n ** 128n), 10.5]) {
    assert.throws(() => parseAmount(text, 2), /amount|more than/);
  }
});

test("key files go both ways with the CLI", async (context) => {
  const folder = mkdtempSync(`${tmpdir()}/paxledger-keys-`);
  context.after(() => rmSync(folder, { recursive: true }));
  const cli = (...words) => execFileSync(env.PAXLEDGER_BINARY, ["key", ...words], { encoding: "utf8" }).trim();
  const [ours, theirs, key] = [`${folder}/ours`, `${folder}/theirs`, Key.generate()];
  assert.equal(cli("new", theirs), (await Key.load(theirs)).publicKey);
  await key.save(ours);
  await assert.rejects(Key.generate().save(ours), { code: "EEXIST" });
  assert.equal(cli("show", ours), key.publicKey);
  assert.equal(statSync(ours).mode & 0o777, 0o600);
  for (const flags of [["x25519"], ["ed25519", "-aes256", "-pass", "pass:word"]]) {
    execFileSync("openssl", ["genpkey", "-out", theirs, "-algorithm", ...flags]);
    await assert.rejects(Key.load(theirs), /theirs: this is not an unencrypted Ed25519/);
  }
});

test("every action is read back and found admissible", () => {
  for (const { name, transaction } of vectors.cases) {
    const { signature, ...unsigned } = transaction;
    const encoded = toBytes(UNSIGNED, unsigned, "transaction");
    const read = UNSIGNED.read(new Reader(encoded));
    assert.deepEqual(toBytes(UNSIGNED, read, "transaction"), encoded, name);
    assert.ok(isAdmissible({ ...read, signature }, genesisHash), name);
    assert.ok(!isAdmissible({ ...read, signature: "00".repeat(64) }, genesisHash), name);
  }
});

test("failures have their documented numbers", () => {
  const table = readFileSync(`${env.PAXLEDGER_ROOT}/docs/transactions.md`, "utf8").split("## Failures")[1];
  const rows = [...table.matchAll(/^\| (\d+) \| `(\w+)`/gm)].map(([, number, reason]) => [Number(number), reason]);
  assert.deepEqual(rows, [...FAILURES.entries()]);
});

test("bytes that nest without end are refused", () => {
  const layer = Buffer.concat([Buffer.of(20), Buffer.alloc(32)]);
  const bytes = Buffer.concat([Buffer.alloc(52), ...Array(5_000).fill(layer)]);
  assert.throws(() => UNSIGNED.read(new Reader(bytes)), /cannot hold it/);
});

test("signatures are checked by ZIP-215", () => {
  // Points of order 8 and 2, and the identity written with y = p + 1. With s = 0, any pair is valid.
  const small = [
    "c7176a703d4dd84fba3c0b760d10670f2a2053fa2c39ccc64ec7fd7792ac037a",
    `ec${"ff".repeat(30)}7f`,
    `ee${"ff".repeat(30)}7f`,
  ];
  assert.ok(small.every((key) => small.every((r) => isValid(key, Buffer.from("Zcash"), r + "00".repeat(32)))));
  const { key, signature } = new Key(Buffer.alloc(32)).cosign(genesisHash);
  const message = Buffer.from(genesisHash, "hex");
  assert.ok(isValid(key, message, signature));
  const reversed = (digits) => Buffer.from(digits, "hex").reverse().toString("hex");
  const s = BigInt(`0x${reversed(signature.slice(64))}`);
  for (const wrong of [s + 1n, s + 2n ** 252n + 27742317777372353535851937790883648493n]) {
    assert.ok(!isValid(key, message, signature.slice(0, 64) + reversed(wrong.toString(16).padStart(64, "0"))));
  }
  assert.ok(!isValid(`02${"00".repeat(31)}`, message, `01${"00".repeat(63)}`));
});
