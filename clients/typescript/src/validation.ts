// Whether every correct node refuses a transaction, whatever the ledger holds.
//
// A node that refuses a transaction may have passed it on. So its answer `malformed_transaction` or
// `bad_signature` counts only when these checks agree. They must never be stricter than a node's.

import { isUsableKey, isValid } from "./ed25519.js";
import { fromHex, hashOf, type Read, toBytes, U64 } from "./encoding.js";
import { EVIDENCE, mayNest, SUBJECT } from "./layouts.js";
import { appointmentId, encodeTransaction, isUniversal, netSwapId, orderId, swapId } from "./signing.js";
import type { Action, Change, Cosignature, Signers, SwapLeg, Transaction } from "./types.js";
import { layersOf, needsAccount } from "./wrappers.js";

const MAX_BYTES = 30_720;
const MAX_RECOVERY_DELAY_MS = 366 * 24 * 3_600_000;
const PARAMETERS = [
  ["block_interval_ms", 1, 3_600_000],
  ["view_timeout_ms", 100, 3_600_000],
  ["lane_window_bytes", 65_536, 16_777_216],
] as const;

/** Checks the fields that have the same rule in every action. */
interface CommonFields {
  type?: string;
  amount?: bigint | null;
  lapses_at?: number;
  asset?: string;
  name?: string | null;
  signatures?: Cosignature[];
  signers?: Signers;
}

function isWithin(value: number, least: number, most: number): boolean {
  return least <= value && value <= most;
}

function isPlainText(text: string, maxBytes: number): boolean {
  return isWithin(Buffer.byteLength(text), 1, maxBytes) && !/\p{Cc}|^\p{White_Space}|\p{White_Space}$/u.test(text);
}

function isName(name: string, maxBytes = 64): boolean {
  return isPlainText(name, maxBytes) && !/^[0-9a-f]{64}$/i.test(name);
}

export function isReference(text: string): boolean {
  return isPlainText(text, 128) && text !== "." && text !== ".." && text === text.normalize("NFC");
}

function areDistinct(values: string[], least: number, most: number): boolean {
  return isWithin(values.length, least, most) && new Set(values).size === values.length;
}

function hasValidFields({ amount, lapses_at, asset = "", name, signatures, signers }: CommonFields): boolean {
  const cosigners = signatures?.map(({ key }) => key);
  return (
    amount !== 0n &&
    lapses_at !== 0 &&
    Buffer.byteLength(asset) <= 32 &&
    (typeof name !== "string" || isName(name)) &&
    (!cosigners || areDistinct(cosigners, 1, 128)) &&
    (!signers ||
      (signers.threshold >= 1 && areDistinct(signers.keys, signers.threshold, 32) && signers.keys.every(isUsableKey)))
  );
}

function totalsFit(legs: SwapLeg[]): boolean {
  const totals = new Map<string, bigint>();
  for (const { asset, amount } of legs) totals.set(asset, (totals.get(asset) ?? 0n) + amount);
  return [...totals.values()].every((total) => total < 2n ** 128n);
}

function isWellFormed(part: Action | Change): boolean {
  if (!hasValidFields(part)) return false;
  switch (part.type) {
    case "transfer":
      return isWithin(part.legs.length, 1, 256) && part.legs.every(hasValidFields);
    case "swap":
    case "net_swap":
    case "back_out": {
      const { legs } = part.terms;
      if (part.type === "net_swap" && !totalsFit(legs)) return false;
      const payers = new Set(legs.map(({ from }) => from));
      return legs.length <= 64 && payers.size >= 2 && [part.terms, ...legs].every(hasValidFields);
    }
    case "open_accounts": {
      const keys = part.accounts.map(({ key }) => key);
      const names = part.accounts.flatMap(({ name }) => name ?? []);
      return (
        areDistinct(keys, 1, 256) &&
        areDistinct(names, 0, 256) &&
        part.accounts.every(hasValidFields) &&
        keys.every(isUsableKey)
      );
    }
    case "joint": {
      const { action } = part.order;
      return !isUniversal(action) && action.type !== "joint" && hasValidFields(part.order) && isWellFormed(action);
    }
    case "act_for":
      return needsAccount(part.action) && isWellFormed(part.action);
    case "referenced":
      return isReference(part.reference) && needsAccount(part.action) && isWellFormed(part.action);
    case "replace_key":
      return isUsableKey(part.new_key.key);
    case "set_recovery":
      return !part.recovery || isWithin(part.recovery.delay_ms, 1_000, MAX_RECOVERY_DELAY_MS);
    case "open_keyless_accounts":
      return areDistinct(part.names, 1, 256) && part.names.every((name) => isName(name));
    case "set_approval":
      return areDistinct(part.holders, 1, 256);
    case "seize": {
      const sources = part.parts.map(({ hold }) => hold ?? "");
      return areDistinct(sources, 1, 256) && part.account !== part.to && part.parts.every(hasValidFields);
    }
    case "reserve_prefix":
      return isName(part.prefix);
    case "propose":
      return isWithin(part.changes.length, 1, 128) && part.changes.every(isWellFormed);
    case "evidence": {
      const contents = (part.evidence as Read<typeof EVIDENCE>).sayings.map(({ content }) => content);
      return areDistinct(contents, 2, 2);
    }
    case "set_admins":
      return areDistinct(part.accounts, 0, 256);
    case "add_validator":
    case "add_observer": {
      const { addresses = [] } = part;
      return addresses.length <= 8 && addresses.every((each) => /^[!-~]{1,300}$/.test(each)) && isUsableKey(part.key);
    }
    case "add_asset":
      return isName(part.code, 32) && part.decimals <= 38;
    case "set_parameters":
      return PARAMETERS.every(([name, least, most]) => isWithin(part[name] ?? least, least, most));
    default:
      return true;
  }
}

/** For the action itself, and not one within it. */
function isCosigned(action: Action, genesisHash: string): boolean {
  const areOf = (id: string, signatures: Cosignature[]) =>
    signatures.every(({ key, signature }) => isValid(key, fromHex(id), signature));
  switch (action.type) {
    case "swap":
      return areOf(swapId(action.terms, genesisHash), action.signatures);
    case "net_swap":
      return areOf(netSwapId(action.terms, genesisHash), action.signatures);
    case "joint":
      return areOf(orderId(action.order, genesisHash), action.signatures);
    case "replace_key":
      return areOf(appointmentId(action.account, action.new_key.key, genesisHash), [action.new_key]);
    default:
      return true;
  }
}

/** The digest that a validator signs for a vote, of which it may cast one per subject and epoch. */
export function voteDigest(genesisHash: string, epoch: number, subject: unknown, content: string): string {
  const about = [toBytes(U64, epoch, "epoch"), toBytes(SUBJECT, subject, "subject")];
  return hashOf("paxledger/once/1", fromHex(genesisHash), ...about, fromHex(content));
}

function showsAConflict(
  { sender, memo, signature }: Transaction,
  evidence: Read<typeof EVIDENCE>,
  genesisHash: string,
): boolean {
  const seal = hashOf("paxledger/evidence-seal/1", toBytes(EVIDENCE, evidence, "evidence")) + "00".repeat(32);
  const digest = (content: string) => fromHex(voteDigest(genesisHash, evidence.epoch, evidence.subject, content));
  return (
    signature === seal &&
    !memo &&
    evidence.sayings.every((each) => isValid(sender, digest(each.content), each.signature))
  );
}

/** Whether a transaction is well formed, and all its signatures are valid. */
export function isAdmissible(transaction: Transaction, genesisHash: string): boolean {
  const { signature, ...unsigned } = transaction;
  const { action } = transaction;
  const { message } = encodeTransaction(unsigned, genesisHash);
  const size = message.length - "paxledger/tx/1".length - 32 + 64;
  if (size > MAX_BYTES || Buffer.byteLength(transaction.memo) > 256 || !isWellFormed(action)) return false;
  const layers = layersOf(action);
  if (!mayNest(layers.slice(0, -1).map(({ type }) => type))) return false;
  if (isUniversal(action) && (transaction.nonce || transaction.expires_at)) return false;
  if (action.type === "evidence")
    return showsAConflict(transaction, action.evidence as Read<typeof EVIDENCE>, genesisHash);
  return isValid(transaction.sender, message, signature) && layers.every((layer) => isCosigned(layer, genesisHash));
}
