// Signing, and the ids of what is signed. None of it needs a node.

import { withAmounts } from "./amounts.js";
import { hashBytes, hashOf, isObject, type Codec, SIGNATURE, STRING, toBytes, U32, U64 } from "./encoding.js";
import type { Key } from "./key.js";
import { ORDER, TERMS, UNSIGNED } from "./layouts.js";
import type { Action, Order, Terms, Transaction } from "./types.js";

/** A transaction that can be sent any number of times, and runs once at most. To keep it, store `json`. */
export interface SignedTransaction {
  readonly id: string;
  readonly sender: string;
  /** Null for an anchor or evidence, which use none. */
  readonly nonce: number | null;
  readonly expiresAt: number;
  readonly json: string;
}

/** Ways to get a `SignedTransaction` other than by signing. */
export const SignedTransaction = {
  /** Reads what `json` held. The signature is left for a node to check. */
  fromJson(this: void, text: string, genesisHash: string): SignedTransaction {
    const fields = withAmounts(JSON.parse(text));
    if (!isObject(fields)) throw new RangeError("a transaction must be a JSON object");
    return fromFields(fields, genesisHash);
  },
};

type Unsigned = Omit<Transaction, "signature">;

export function isUniversal(action: Action): boolean {
  return action.type === "anchor" || action.type === "evidence";
}

function encode(prefix: string, genesisHash: string, codec: Codec, value: unknown, path: string) {
  const out = [Buffer.from(prefix), hashBytes(genesisHash, "genesisHash")];
  const fields = codec(value, path, out);
  return { message: Buffer.concat(out), fields };
}

export function encodeTransaction(unsigned: object, genesisHash: string) {
  const { message, fields } = encode("paxledger/tx/1", genesisHash, UNSIGNED, unsigned, "transaction");
  return { message, fields: fields as Unsigned };
}

function signed(message: Uint8Array, fields: Unsigned, signature: string): SignedTransaction {
  return Object.freeze({
    id: hashOf("", message),
    sender: fields.sender,
    nonce: isUniversal(fields.action) ? null : fields.nonce,
    expiresAt: fields.expires_at,
    json: JSON.stringify({ ...fields, signature }),
  });
}

export function fromFields(transaction: { signature?: unknown }, genesisHash: string): SignedTransaction {
  const { signature: given, ...unsigned } = transaction;
  const signature = SIGNATURE(given, "transaction.signature", []);
  const { message, fields } = encodeTransaction(unsigned, genesisHash);
  if (fields.action.type !== "evidence") return signed(message, fields, signature);
  const accusation = [
    Buffer.from("paxledger/evidence/1"),
    hashBytes(genesisHash, "genesisHash"),
    hashBytes(fields.sender, "sender"),
  ];
  U64(fields.action.evidence.epoch, "epoch", accusation);
  return signed(Buffer.concat(accusation), fields, signature);
}

export function fieldsOf(transaction: SignedTransaction): Transaction {
  return withAmounts(JSON.parse(transaction.json)) as Transaction;
}

/** Whether its id is the one that it has on this ledger. */
export function isSignedForLedger(transaction: SignedTransaction, genesisHash: string): boolean {
  return SignedTransaction.fromJson(transaction.json, genesisHash).id === transaction.id;
}

export function hasExpired({ expiresAt }: SignedTransaction, timeMs: number): boolean {
  return expiresAt > 0 && expiresAt <= timeMs;
}

/** Signs offline, with a nonce of your own choosing. `Client.send` chooses one for you. */
export function sign(
  key: Key,
  action: Action,
  options: { genesisHash: string; nonce: number; expiresAt?: number; memo?: string },
): SignedTransaction {
  const { genesisHash, nonce, expiresAt, memo } = options;
  const unsigned = { sender: key.publicKey, nonce, expires_at: expiresAt, memo, action };
  const { message, fields } = encodeTransaction(unsigned, genesisHash);
  if (fields.action.type === "evidence") {
    throw new RangeError("nobody signs evidence; read it with SignedTransaction.fromJson");
  }
  return signed(message, fields, key._sign(message));
}

/** The id of a swap's terms, which each party passes to `Key.cosign`. */
export function swapId(terms: Terms, genesisHash: string): string {
  return hashOf("", encode("paxledger/swap/1", genesisHash, TERMS, terms, "terms").message);
}

/** The id that each party cosigns for a `net_swap`. Queries still know it by its `swapId`. */
export function netSwapId(terms: Terms, genesisHash: string): string {
  return hashOf("", encode("paxledger/net-swap/1", genesisHash, TERMS, terms, "terms").message);
}

/** The id that a new key cosigns for `replace_key`. Both the account and the key are public keys. */
export function appointmentId(account: string, newKey: string, genesisHash: string): string {
  const parts = [hashBytes(genesisHash, "genesisHash"), hashBytes(account, "account"), hashBytes(newKey, "newKey")];
  return hashOf("paxledger/appointment/1", ...parts);
}

/** The id of a joint account's order, which each of its signers passes to `Key.cosign`. */
export function orderId(order: Order, genesisHash: string): string {
  return hashOf("", encode("paxledger/order/1", genesisHash, ORDER, order, "order").message);
}

/** The key of the joint account that this transaction opens. */
export function jointAccountKey(transactionId: string): string {
  return hashOf("paxledger/joint-account/1", hashBytes(transactionId, "transactionId"));
}

/** The key of the keyless account that this transaction opens for the name at `index`, from 0. */
export function keylessAccountKey(transactionId: string, index: number): string {
  return hashOf("paxledger/keyless-account/1", hashBytes(transactionId, "transactionId"), toBytes(U32, index, "index"));
}

/** The id for which validators sign `never_runs` to say that a reference is unused. */
export function unusedReferenceId(account: string, reference: string, sinceMs: number, checkedHeight: number): string {
  const subject = [hashBytes(account, "account"), toBytes(STRING, reference, "reference")];
  const span = [toBytes(U64, sinceMs, "since_ms"), toBytes(U64, checkedHeight, "checked_height")];
  return hashOf("paxledger/unused-reference/1", ...subject, ...span);
}

/** The id for which validators sign `succeeded` to say that a key was appointed for an account. */
export function signingKeyId(key: string, account: string): string {
  return hashOf("paxledger/signing-key/1", hashBytes(key, "key"), hashBytes(account, "account"));
}
