// Checks proofs and receipt certificates, as docs/proofs.md lays them out. None of it needs a node.

import { blake3 } from "@noble/hashes/blake3.js";

import { isValid } from "./ed25519.js";
import {
  AMOUNT,
  fromHex,
  HASH,
  hashOf,
  isObject,
  KEY,
  type Codec,
  codec,
  list,
  oneOf,
  optional,
  type Read,
  Reader,
  SIGNATURE,
  STRING,
  struct,
  toBytes,
  U16,
  U32,
  U64,
  U8,
} from "./encoding.js";
import { InvalidProofError } from "./errors.js";
import { FAILURES } from "./failures.js";
import { SIGNERS, UNSIGNED } from "./layouts.js";
import { isAdmissible } from "./validation.js";
import { fromFields } from "./signing.js";
import type {
  Account,
  AccountProof,
  CertifiedReceipts,
  FinalReceipt,
  ProvenBlock,
  Transaction,
  TransactionProof,
} from "./types.js";
import {
  ascends,
  CERTIFICATE,
  ValidatorChain,
  checkCertified,
  checkSignatures,
  demand,
  hashed,
  HEADER,
  type Header,
  MEMBERS,
  parsePin,
  SET,
  setOf,
  SETS,
  SIGNATURES,
  toleratedFaults,
  type ValidatorSet,
} from "./validators.js";

const MAX_PROOF_BYTES = 16 << 20;
const MAX_RECEIPTS = 10_000;
const ENVELOPE_FIELDS = ["format", "genesis_hash", "subject", "proof", "pinned_header"];

const REGISTRY = hashed(
  "paxledger/registry/1",
  struct({
    chainId: STRING,
    first: SET,
    later: list(SET),
    observers: MEMBERS,
    addresses: list(struct({ key: KEY, addresses: list(STRING) })),
    adminThreshold: U32,
    admins: list(KEY),
    registrars: list(KEY),
    assets: list(struct({ code: STRING, decimals: U8, issuer: optional(KEY), supply: AMOUNT, frozen_accounts: U64 })),
    rules: list(U64),
  }),
);
const AMOUNTS = list(struct({ asset: U32, amount: AMOUNT }));
const ACCOUNT_EXTRAS = struct({
  held: AMOUNTS,
  frozen: list(U32),
  signers: optional(SIGNERS),
  cancelled: list(U64),
  records: U32,
});
const LEAF = hashed(
  "paxledger/state-leaf/1",
  struct({ key: KEY, name: optional(STRING), nextNonce: U64, balances: AMOUNTS, extras: optional(ACCOUNT_EXTRAS) }),
);
/** With its bytes, since a number in it may have more digits than JavaScript keeps. */
const SIGNED = codec(UNSIGNED, (reader) => {
  const start = reader.index;
  const unsigned = UNSIGNED.read(reader);
  const bytes = reader.data.subarray(start, reader.index);
  return { bytes, fields: { ...unsigned, signature: SIGNATURE.read(reader) } as Transaction };
});
const STATUS = oneOf("succeeded", "failed", "never_runs");
const RECEIPT = struct({ id: HASH, status: STATUS, reason: optional(STRING) });
const RECEIPT_SIGNATURE = struct({ signer: U16, skipped: list(U32), signature: SIGNATURE });
const FAILURE = optional(U8);
const STATE = struct({
  sets: SETS,
  block: optional(struct({ header: HEADER, certificate: CERTIFICATE })),
  recordsRoot: HASH,
  registry: REGISTRY,
});
const ACCOUNT_PROOF = struct({
  state: STATE,
  key: KEY,
  leaf: optional(LEAF),
  branches: list(struct({ bit: U8, other: HASH })),
});
const BLOCK_PROOF = struct({
  state: STATE,
  accountsRoot: HASH,
  header: HEADER,
  certificate: CERTIFICATE,
  index: U32,
  path: list(HASH),
  signed: SIGNED,
  failure: FAILURE,
});
const RECEIPT_PROOF = struct({
  state: STATE,
  accountsRoot: HASH,
  status: STATUS,
  reason: optional(STRING),
  signatures: SIGNATURES,
  signed: SIGNED,
});

type Envelope = Record<string, unknown>;

/** The codecs and JSON.parse throw these for what does not fit them. */
function asInvalid<Shown>(check: () => Shown): Shown {
  try {
    return check();
  } catch (error) {
    if (!(error instanceof RangeError || error instanceof TypeError || error instanceof SyntaxError)) throw error;
    throw new InvalidProofError(`it is malformed: ${error.message.slice(0, 300)}`);
  }
}

function envelopeOf(given: unknown, genesisHash: string): Envelope {
  const text = given instanceof Uint8Array ? new TextDecoder().decode(given) : given;
  const fields: unknown = typeof text === "string" ? JSON.parse(text) : text;
  demand(isObject(fields), "it is not a JSON object");
  const theirs = HASH(fields.genesis_hash, "genesis_hash", []);
  demand(theirs === genesisHash, `it is of another ledger, whose genesis hash is ${theirs}`);
  return fields;
}

function decode<Value>(envelope: Envelope, field: string, of: Codec<Value>): Value {
  const text = envelope[field];
  if (typeof text !== "string" || text.length % 2 || /[^0-9a-f]/i.test(text)) {
    throw new TypeError(`${field} must be a string of hex digits`);
  }
  demand(text.length <= 2 * MAX_PROOF_BYTES, `${field} has more than ${MAX_PROOF_BYTES} bytes`);
  const reader = new Reader(fromHex(text));
  const value = of.read(reader);
  demand(!reader.left, `bytes are left over after ${field}`);
  return value;
}

function pinnedHeaderOf(envelope: Envelope): Header | undefined {
  return (envelope.pinned_header ?? null) === null ? undefined : decode(envelope, "pinned_header", HEADER);
}

function branch(tree: number, bit: number, left: string, right: string): string {
  const key = Buffer.concat([Buffer.from("paxledger/merkle-tree-branch/1"), Uint8Array.of(tree, bit)]);
  return Buffer.from(blake3(fromHex(left + right), { key })).toString("hex");
}

function accountsRootOf({ key, leaf, branches }: Read<typeof ACCOUNT_PROOF>): string {
  return branches.reduce(
    (root, { bit, other }) =>
      (BigInt(`0x${key}`) >> BigInt(255 - bit)) & 1n ? branch(2, bit, other, root) : branch(2, bit, root, other),
    leaf?.hash ?? "00".repeat(32),
  );
}

function transactionsRoot(leaf: string, index: number, count: number, path: string[]): string | undefined {
  if (index >= count) return undefined;
  let used = 0;
  for (; count > 1; index = Math.floor(index / 2), count = Math.ceil(count / 2)) {
    if (index % 2 === 0 && index + 1 === count) continue;
    const other = path[used++];
    if (other === undefined) return undefined;
    leaf = index % 2 ? branch(1, 0, other, leaf) : branch(1, 0, leaf, other);
  }
  return used === path.length ? leaf : undefined;
}

/** The part that all proofs share: from the genesis hash to the state after one block. */
function checkState(
  { sets, block, recordsRoot, registry }: Read<typeof STATE>,
  accountsRoot: string,
  genesisHash: string,
) {
  const chain = new ValidatorChain(sets, genesisHash);
  const [validators, header] = [chain.newest, block?.header ?? sets.genesis];
  if (block) checkCertified(validators, header, block.certificate, genesisHash);
  chain.headers.push(header);
  const setAt = (height: number) => setOf(height, registry.first, registry.later);
  demand(
    hashOf("paxledger/state/1", fromHex(accountsRoot + recordsRoot + registry.hash)) === header.stateRoot &&
      setAt(header.height).hash === validators.hash,
    "the state in it is not the one that its block names",
  );
  if (setAt(header.height + 1).hash !== validators.hash) chain.handOver(header, setAt(header.height + 1));
  return { chain, validators, header, setAt, assets: registry.assets };
}

function provenBlock({ height, hash, timeMs }: Header): ProvenBlock {
  return { height, hash, time_ms: timeMs };
}

function accountIn({ state, key, leaf }: Read<typeof ACCOUNT_PROOF>): Account | null {
  if (leaf?.key !== key) return null;
  const { assets } = state.registry;
  const code = (index: number) => {
    demand(assets[index], "its account has an asset that its registry lacks");
    return assets[index].code;
  };
  const byCode = (amounts: Read<typeof AMOUNTS>) => amounts.map(({ asset, amount }) => [code(asset), amount] as const);
  return {
    key,
    name: leaf.name,
    next_nonce: leaf.nextNonce,
    balances: Object.fromEntries([...assets.map(({ code }) => [code, 0n] as const), ...byCode(leaf.balances)]),
    held: Object.fromEntries(byCode(leaf.extras?.held ?? [])),
    frozen: leaf.extras?.frozen.map(code) ?? [],
    signers: leaf.extras?.signers ?? null,
  };
}

/** It checks the signatures, since an id covers neither those nor the content of evidence. */
function checkId({ bytes, fields }: Read<typeof SIGNED>, subject: string, genesisHash: string): void {
  const message = Buffer.concat([Buffer.from("paxledger/tx/1"), fromHex(genesisHash), bytes]);
  const isEvidence = fields.action.type === "evidence";
  const isSigned = isEvidence ? isAdmissible(fields, genesisHash) : isValid(fields.sender, message, fields.signature);
  demand(isSigned, "the signature of its transaction is wrong");
  const id = isEvidence ? fromFields(fields, genesisHash).id : hashOf("", message);
  demand(id === subject, "it is about another transaction than its subject");
}

function receiptBytes(receipt: FinalReceipt): Buffer {
  const hasReason = receipt.reason !== null;
  demand(hasReason === (receipt.status === "failed"), "a receipt has a reason if and only if it has failed");
  return toBytes(RECEIPT, receipt, "receipt");
}

function receiptsDigest(genesisHash: string, { epoch }: ValidatorSet, receipts: Buffer[]): string {
  const start = [fromHex(genesisHash), toBytes(U64, epoch, "epoch"), toBytes(U32, receipts.length, "receipts")];
  return hashOf("paxledger/receipts/1", ...start, Buffer.concat(receipts));
}

function checkAccountProof(envelope: Envelope, key: string, genesisHash: string) {
  const proof = decode(envelope, "proof", ACCOUNT_PROOF);
  const state = checkState(proof.state, accountsRootOf(proof), genesisHash);
  demand(proof.key === key, "it is about another key than its subject");
  const result = { type: "account" as const, key, account: accountIn(proof), block: provenBlock(state.header) };
  return { state, header: state.header, signers: state.validators, result };
}

function checkBlockProof(envelope: Envelope, id: string, genesisHash: string) {
  const proof = decode(envelope, "proof", BLOCK_PROOF);
  const { header, signed, failure } = proof;
  const state = checkState(proof.state, proof.accountsRoot, genesisHash);
  checkId(signed, id, genesisHash);
  const signers = state.setAt(header.height);
  const isCovered = header.height <= state.header.height && state.chain.hashes.includes(signers.hash);
  demand(isCovered, "its state does not show the validators of the transaction's block");
  checkCertified(signers, header, proof.certificate, genesisHash);
  const leaf = hashOf("paxledger/entry/1", fromHex(id + signed.fields.signature), toBytes(FAILURE, failure, "outcome"));
  const root = transactionsRoot(leaf, proof.index, header.transactionCount, proof.path);
  demand(root === header.transactionsRoot, "the transaction and outcome in it are not in its block");
  state.chain.headers.push(header);
  const receipt: FinalReceipt =
    failure === null
      ? { id, status: "succeeded", reason: null }
      : { id, status: "failed", reason: FAILURES[failure] ?? `failure_${failure}` };
  const result = { type: "transaction" as const, ...receipt, transaction: signed.fields, block: provenBlock(header) };
  return { state, header, signers, result };
}

function checkReceiptProof(envelope: Envelope, id: string, genesisHash: string) {
  const proof = decode(envelope, "proof", RECEIPT_PROOF);
  const state = checkState(proof.state, proof.accountsRoot, genesisHash);
  checkId(proof.signed, id, genesisHash);
  const [signers, receipt] = [state.chain.newest, { id, status: proof.status, reason: proof.reason }];
  const [count, needed] = [proof.signatures.length, toleratedFaults(signers) + 1];
  demand(count >= needed, `its receipt has ${count} signatures where ${needed} are needed`);
  const digest = receiptsDigest(genesisHash, signers, [receiptBytes(receipt)]);
  checkSignatures(signers, proof.signatures, () => digest, "its receipt");
  const result = { type: "transaction" as const, ...receipt, transaction: proof.signed.fields, block: null };
  return { state, header: state.header, signers, result };
}

function checkByFormat(envelope: Envelope, genesisHash: string) {
  const { format, subject } = envelope;
  if (isObject(subject) && Object.keys(subject).length === 2) {
    if (format === 1 && subject.type === "account") {
      return checkAccountProof(envelope, HASH(subject.key, "subject.key", []), genesisHash);
    }
    if ((format === 1 || format === 2) && subject.type === "transaction") {
      const check = format === 1 ? checkBlockProof : checkReceiptProof;
      return check(envelope, HASH(subject.id, "subject.id", []), genesisHash);
    }
  }
  throw new InvalidProofError("its format or subject is not one that this release knows");
}

/**
 * What a proof file shows, or an InvalidProofError. It may show a failure, so look at `status`.
 *
 * `proof` is the file's text or bytes, or its parsed JSON. Take `genesisHash` from your own genesis file.
 * `trust` pins a block, as "HEIGHT:HASH".
 */
export function checkProof(
  proof: unknown,
  genesisHash: string,
  { trust }: { trust?: string } = {},
): TransactionProof | AccountProof {
  const [genesis, pin] = [HASH(genesisHash, "genesisHash", []), parsePin(trust)];
  return asInvalid(() => {
    const envelope = envelopeOf(proof, genesis);
    const unknown = Object.keys(envelope).find((name) => !ENVELOPE_FIELDS.includes(name));
    if (unknown !== undefined) throw new RangeError(`it has the unknown field ${JSON.stringify(unknown)}`);
    const { state, header, signers, result } = checkByFormat(envelope, genesis);
    const pinnedHeader = pinnedHeaderOf(envelope);
    if (pin) state.chain.checkPin(pin, pinnedHeader, [state.header, header]);
    const json = JSON.stringify(envelope);
    return { ...result, assets: state.assets, validator_sets: state.chain.hashes, signed_by: signers.hash, json };
  });
}

/** A list in an answer, checked, and without the fields that later nodes may add. */
function objectsIn<Value>(envelope: Envelope, field: string, of: Codec<Value>, names: string[]): Value[] {
  const listed = envelope[field];
  demand(Array.isArray(listed) && listed.length <= MAX_RECEIPTS, `${field} is no list, or too long`);
  demand(listed.every(isObject), `${field} must be objects`);
  const known = listed.map((each) => Object.fromEntries(names.map((name) => [name, each[name]])));
  return list(of).read(new Reader(toBytes(list(of), known, field)));
}

/** The receipts that enough validators have signed in an answer of `POST /v1/certificates`. */
export function checkCertificate(
  certificate: unknown,
  genesisHash: string,
  { trust }: { trust?: string } = {},
): CertifiedReceipts {
  const [genesis, pin] = [HASH(genesisHash, "genesisHash", []), parsePin(trust)];
  return asInvalid(() => {
    const envelope = envelopeOf(certificate, genesis);
    const chain = new ValidatorChain(decode(envelope, "validator_sets", SETS), genesis);
    const pinnedHeader = pinnedHeaderOf(envelope);
    if (pin) chain.checkPin(pin, pinnedHeader, []);
    const receipts = objectsIn(envelope, "receipts", RECEIPT, ["id", "status", "reason"]);
    const signatures = objectsIn(envelope, "signatures", RECEIPT_SIGNATURE, ["signer", "skipped", "signature"]);
    for (const { skipped } of signatures) {
      demand(ascends([...skipped, receipts.length]), "a signer skips receipts that are not there");
    }
    const [encoded, skips] = [receipts.map(receiptBytes), signatures.map(({ skipped }) => new Set(skipped))];
    const signedBy = (turn: number) => encoded.filter((_, index) => !skips[turn]?.has(index));
    checkSignatures(
      chain.newest,
      signatures,
      (turn) => receiptsDigest(genesis, chain.newest, signedBy(turn)),
      "the receipts",
    );
    const signerCount = (index: number) => skips.filter((skipped) => !skipped.has(index)).length;
    const certified = receipts.filter((_, index) => signerCount(index) > toleratedFaults(chain.newest));
    return { receipts: certified, validator_sets: chain.hashes };
  });
}
