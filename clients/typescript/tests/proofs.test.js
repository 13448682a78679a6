// Proofs and certificates from a ledger whose validators have changed.

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { env } from "node:process";
import { after, test } from "node:test";

import { checkCertificate, checkProof, Client, InvalidProofError, Key, sign } from "paxledger";

import { startBed } from "./bed.js";

const bed = await startBed();
after(bed.stop);
const { client, genesisHash, liar, pay, urls } = bed;

// A payment, the removal of validator 3, and another payment.
const sender = await bed.payer();
const early = await client.send(sender, pay(1n), { wait: "block" });
const earlyProof = JSON.parse((await client.transactionProof(early.id)).json);
const removal = { type: "remove_validator", key: (await bed.key("v3")).publicKey };
const proposal = { type: "propose", changes: [removal], lapses_at: Date.now() + 600_000 };
const change = await client.send(await bed.key("treasury"), proposal, { wait: "block" });
for (const url of urls) {
  const events = new Client(url).events(change.block + 2);
  await events.next();
  await events.return();
}
const [, , late] = await client.sendMany(sender, Array(3).fill({ action: pay(10n), memo: "März" }), { wait: "block" });
const proofs = {
  receipt: await client.transactionProof(late.id),
  inBlock: await client.transactionProof(late.id, { inBlock: true }),
  account: await client.accountProof(sender.publicKey, { after: late.id }),
  absence: await client.accountProof(Key.generate().publicKey),
};
const trust = `${late.block}:${(await client.block(late.block)).hash}`;
const zeros = "00".repeat(32);
const invalid = (message) => ({ name: "InvalidProofError", message });

test("a file from the CLI shows the payment", async () => {
  const file = `${bed.folder}/late.proof`;
  execFileSync(env.PAXLEDGER_BINARY, ["proof", "tx", late.id, "--rpc", urls[1], "--out", file]);
  const shown = checkProof(readFileSync(file), genesisHash);
  assert.deepEqual([shown.id, shown.status, shown.reason], [late.id, "succeeded", null]);
  assert.deepEqual(shown.transaction, (await client.transaction(late.id)).transaction);
  assert.deepEqual(
    shown.assets.map(({ code, decimals }) => `${code} ${decimals}`),
    ["GOLD 0", "USD 2"],
  );
  assert.equal(shown.validator_sets.length, 2);
});

test("only a block proof names the block", () => {
  const { receipt, inBlock } = proofs;
  assert.deepEqual([receipt.block, inBlock.block.height], [null, late.block]);
  assert.deepEqual([inBlock.status, inBlock.transaction], ["succeeded", receipt.transaction]);
});

test("an account and an absence are shown", async () => {
  const { height, stale, ...account } = await client.account(sender.publicKey);
  assert.ok(height >= proofs.account.block.height || stale);
  const provable = ["key", "name", "next_nonce", "balances", "held", "frozen", "signers"];
  const expected = Object.fromEntries(provable.map((name) => [name, account[name]]));
  assert.deepEqual(checkProof(proofs.account.json, genesisHash).account, expected);
  assert.equal(checkProof(proofs.absence.json, genesisHash).account, null);
});

test("what has not paid is shown as such", async () => {
  const payer = await bed.payer();
  const [failed, rival, unsent] = [bed.sign(payer, 10n ** 9n, 0), bed.sign(payer, 1n, 0), bed.sign(payer, 1n, 5)];
  assert.deepEqual(
    [(await client.submit(failed)).status, (await client.submit(rival)).status],
    ["failed", "superseded"],
  );
  for (const inBlock of [false, true]) {
    const { status, reason } = await client.transactionProof(failed.id, { inBlock });
    assert.deepEqual([status, reason], ["failed", "insufficient_funds"]);
  }
  const certified = await client.certify([failed.id, rival, unsent]);
  assert.deepEqual(
    certified.map((each) => each && each.status),
    ["failed", "never_runs", null],
  );
  const foreign = sign(Key.generate(), { type: "cancel" }, { genesisHash: "ab".repeat(32), nonce: 0 });
  await assert.rejects(client.certify([foreign]), /not signed for the ledger/);
});

for (const [kind, { json }] of Object.entries(proofs)) {
  test(`a changed proof is refused: ${kind}`, () => {
    const envelope = JSON.parse(json);
    const proof = Buffer.from(envelope.proof, "hex");
    const changes = [Buffer.concat([proof, Buffer.of(0)])];
    // A sample, since each signature takes milliseconds. The Python tests take a denser one.
    for (let at = proof.length - 1; at >= 0; at -= 29) {
      const flipped = Buffer.from(proof);
      flipped[at] ^= 1 << (at % 8);
      changes.push(flipped, proof.subarray(0, at));
    }
    for (const changed of changes) {
      assert.throws(() => checkProof({ ...envelope, proof: changed.toString("hex") }, genesisHash), InvalidProofError);
    }
  });
}

test("a malformed file gets a clear error", () => {
  const envelope = JSON.parse(proofs.receipt.json);
  for (const [file, message] of [
    [Buffer.of(255, 0), /malformed/],
    ["[".repeat(100_000), /malformed/],
    ["[]", /not a JSON object/],
    [{ ...envelope, format: 3 }, /format or subject/],
    [{ ...envelope, note: 1 }, /unknown field/],
    [{ ...envelope, proof: null }, /hex digits/],
    [{ ...envelope, proof: "ff".repeat(1_000) }, /end too soon/],
    [{ ...envelope, genesis_hash: zeros }, /another ledger/],
    [{ ...envelope, subject: { type: "transaction", id: early.id } }, /another transaction/],
  ]) {
    assert.throws(() => checkProof(file, genesisHash), invalid(message));
  }
  assert.throws(() => checkProof({ ...envelope, genesis_hash: zeros }, zeros), invalid(/this ledger's genesis/));
});

test("a pin accepts what the pinned validators sign", async () => {
  const pinned = new Client(urls[1], { trust, verify: true });
  assert.equal((await pinned.send(await bed.payer(), pay(1n))).status, "succeeded");
  for (const proof of [await pinned.transactionProof(early.id), await pinned.accountProof("bob")]) {
    assert.deepEqual(checkProof(proof.json, genesisHash, { trust }), proof);
  }
});

test("a wrong pin is refused before anything is signed", async () => {
  const pinned = new Client(urls, { trust: `${late.block}:${"00".repeat(32)}`, verify: true });
  await assert.rejects(pinned.send(await bed.payer(), pay(1n), { onSigned: () => assert.fail("it was signed") }), {
    name: "RefusedError",
    message: /check `trust`.*does not hold the trusted block/,
  });
});

test("a pin refuses earlier validators and other blocks", async () => {
  const earlyBlock = await client.get(`/v1/proofs/transactions/${early.id}`, { pin: late.block });
  assert.equal(checkProof(earlyBlock, genesisHash).status, "succeeded");
  for (const [proof, pin, message] of [
    [earlyBlock, trust, /from before the trusted block/],
    [{ ...earlyProof, pinned_header: earlyBlock.pinned_header }, trust, /not those of the trusted/],
    [earlyBlock, `${late.block}:${zeros}`, /does not hold the trusted block/],
  ]) {
    assert.throws(() => checkProof(proof, genesisHash, { trust: pin }), invalid(message));
  }
});

for (const lie of ["retired", "fork"]) {
  test(`a forgery by retired keys holds only without a pin: ${lie}`, async () => {
    const transaction = bed.sign(await bed.payer(), 1n, 0);
    assert.equal((await new Client(liar(lie)).submit(transaction)).status, "superseded");
    await assert.rejects(new Client(liar(lie), { trust, timeoutMs: 3_000 }).submit(transaction), {
      name: "OutcomeUnknownError",
      message: /trusted block/,
    });
  });
}

test("a sound node shows that the signers have retired", async () => {
  const payer = await bed.payer();
  assert.equal((await new Client([liar("retired"), ...urls]).send(payer, pay(10n))).status, "succeeded");
  assert.deepEqual(await bed.spent(payer), [10n, 1]);
});

test("retired keys cannot call a used reference unused", async () => {
  const payer = await bed.payer();
  const first = await bed.settle(client.send(payer, pay(10n), { reference: "INV-7" }));
  const check = (...given) => new Client(...given).checkReferences([{ account: payer.publicKey, reference: "INV-7" }]);
  assert.equal((await check(liar("retired")))[0].receipt, null);
  assert.equal((await check([liar("retired"), ...urls]))[0].receipt.id, first.id);
  assert.equal((await check(urls, { trust }))[0].receipt.id, first.id);
  await assert.rejects(check(liar("retired"), { trust, timeoutMs: 3_000 }), /trusted block/);
});

test("two histories leave it in doubt unless a pin decides", async () => {
  const [payer, nodes] = [await bed.payer(), [liar("fork"), ...urls]];
  const unknown = await new Client(nodes, { timeoutMs: 6_000 }).send(payer, pay(10n)).catch((error) => error);
  assert.match(unknown.message, /two histories/);
  assert.equal((await new Client(nodes, { trust }).submit(unknown.transaction)).status, "succeeded");
  assert.deepEqual(await bed.spent(payer), [10n, 1]);
});

test("a certificate is checked offline", async () => {
  const response = await globalThis.fetch(`${urls[1]}/v1/certificates`, {
    method: "POST",
    body: JSON.stringify([late.id]),
  });
  const [answer, receipt] = [await response.json(), { id: late.id, status: "succeeded", reason: null }];
  assert.deepEqual(checkCertificate(answer, genesisHash).receipts, [receipt]);
  assert.deepEqual(checkCertificate({ ...answer, signatures: [] }, genesisHash).receipts, []);
  const [signature] = answer.signatures;
  for (const [changed, message] of [
    [{ receipts: [{ ...receipt, status: "never_runs" }] }, /signature of the receipts is wrong/],
    [{ receipts: [null] }, /must be objects/],
    [{ signatures: [{ ...signature, signer: 9 }] }, /not a validator/],
    [{ signatures: [{ ...signature, skipped: [1] }] }, /not there/],
  ]) {
    assert.throws(() => checkCertificate({ ...answer, ...changed }, genesisHash), invalid(message));
  }
});
