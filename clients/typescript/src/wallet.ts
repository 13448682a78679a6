// The wallet: submitting, signing under managed nonces, and recovery. The client documents each call.

import { randomInt } from "node:crypto";
import { setImmediate as yieldToEventLoop } from "node:timers/promises";

import { nextNonce, Preflight, waiting } from "./accounts.js";
import { Submitter, submitBestEffort } from "./submitter.js";
import { OutcomeUnknownError, PaxledgerError, RefusedError } from "./errors.js";
import type { Key } from "./key.js";
import type { NodePool } from "./failover.js";
import { MAX_AHEAD, NonceManager } from "./nonces.js";
import type { SendOptions } from "./options.js";
import type { ProofFetcher } from "./proof-fetcher.js";
import { hasExpired, isSignedForLedger, isUniversal, sign, type SignedTransaction } from "./signing.js";
import { type Result, TrackedTransaction } from "./tracking.js";
import type { Intent, Wait } from "./types.js";

const DEFAULT_LIFETIME_MS = 60 * 24 * 3_600_000;
const MAX_SIGNINGS = 100;
const SIGNINGS_PER_YIELD = 200;
const EXPIRED_UNSENT = "the transaction expired before it was sent";
const EXPIRED_WHILE_RESIGNING = "the transaction was superseded, and expired before it could be sent again";

/** A client's sending side. It keeps a NonceManager for each key that it has signed with. */
export class Wallet {
  readonly #nodes: NodePool;
  readonly #proofs: ProofFetcher;
  readonly #verify: boolean;
  readonly #preflight: Preflight;
  readonly #nonces = new Map<string, NonceManager>();

  constructor(nodes: NodePool, proofs: ProofFetcher, verify: boolean) {
    this.#nodes = nodes;
    this.#proofs = proofs;
    this.#verify = verify;
    this.#preflight = new Preflight(nodes, proofs);
  }

  async submit(transactions: Iterable<SignedTransaction>, wait: Wait): Promise<Result[]> {
    const given = [...transactions];
    const items: TrackedTransaction[] = [];
    try {
      for (const transaction of given) {
        const item = await this.#trackGiven(transaction, wait, this.#isAbandoned(transaction));
        const refusal = item.result || item.wasSent ? undefined : await this.#preflight.refusalOf(transaction);
        if (refusal) item.refuse(refusal);
        items.push(item);
      }
    } catch (error) {
      if (!(error instanceof PaxledgerError)) throw error;
      return given.map((each) => (this.#isAbandoned(each) ? new OutcomeUnknownError(each, error.message) : error));
    }
    return this.#deliver(items, wait);
  }

  async send(
    key: Key,
    intents: Iterable<Intent>,
    { wait = "final", expiresInMs = DEFAULT_LIFETIME_MS, onSigned }: SendOptions<Map<number, SignedTransaction>>,
  ): Promise<Result[]> {
    if (!["final", "block"].includes(wait)) throw new RangeError(`wait must be "final" or "block", not ${wait}`);
    if (!Number.isFinite(expiresInMs) || expiresInMs <= 0) {
      throw new RangeError(`expiresInMs must be a number above zero, not ${expiresInMs}`);
    }
    // Copies, so that what is signed after a wait is what the caller gave.
    const unsent = new Map(structuredClone([...intents]).entries());
    await this.#proofs.checkPin();
    const nonces = this.#nonces.get(key.publicKey) ?? (await this.#refresh(key));
    const genesisHash = await this.#nodes.genesisHash();
    const halfMs = Math.ceil(expiresInMs / 2);
    const latest = Date.now() + 2 * halfMs;
    const signOne = ({ action, memo }: Intent) => {
      if (isUniversal(action)) return sign(key, action, { genesisHash, memo, nonce: 0 });
      // A random expiry gives each call its own id. Otherwise a payment under a stale nonce could have
      // the same bytes as an earlier one, and be mistaken for paid.
      const expiresAt = latest - randomInt(halfMs);
      return nonces.reserve((nonce) => sign(key, action, { genesisHash, memo, nonce, expiresAt }));
    };

    const results: Result[] = [];
    for (let round = 0; round < MAX_SIGNINGS && unsent.size; round++) {
      const signed = new Map<number, SignedTransaction>();
      try {
        for (const [index, intent] of unsent) {
          signed.set(index, signOne(intent));
          if (signed.size % SIGNINGS_PER_YIELD === 0) await yieldToEventLoop();
        }
        await onSigned?.(new Map(signed));
      } catch (error) {
        for (const transaction of signed.values()) nonces.release(transaction);
        await submitBestEffort(this.#nodes, nonces.cancelGaps());
        throw error;
      }
      const items = [...signed.values()].map(
        (each) => new TrackedTransaction(each, nonces, wait, { verify: this.#verify, wasSent: false }),
      );
      for (const item of items.filter(({ transaction }) => hasExpired(transaction, Date.now()))) {
        item.refuse(new RefusedError("expired", round ? EXPIRED_WHILE_RESIGNING : EXPIRED_UNSENT));
      }
      const delivered = await this.#deliver(items, wait);
      for (const [turn, index] of [...signed.keys()].entries()) {
        const result = (results[index] = delivered[turn] as Result);
        // Sign again only after `superseded`: it will never run, and a new nonce can do better.
        if (result instanceof PaxledgerError || result.status !== "superseded") unsent.delete(index);
      }
      try {
        if (unsent.size) await this.#refresh(key);
      } catch (error) {
        if (error instanceof PaxledgerError) break;
        throw error;
      }
    }
    return results;
  }

  async recover(key: Key, saved: Iterable<SignedTransaction>): Promise<Result[]> {
    const items: TrackedTransaction[] = [];
    for (const transaction of [...saved]) items.push(await this.#trackGiven(transaction, "final", true));
    const first = await nextNonce(this.#nodes, this.#proofs, key.publicKey);
    const nonces = await this.#noncesFrom(key, first);
    const own = items.filter(({ transaction, result }) => transaction.sender === key.publicKey && !result);
    const given = new Map(own.map(({ transaction }) => [transaction.id, transaction]));
    if (own.some(({ transaction: { nonce } }) => nonce !== null && nonce >= first)) {
      const others = (await waiting(this.#nodes, key.publicKey))
        .filter((each) => !given.has(each.id) && !nonces.holds(each))
        // A transaction with the account's next nonce runs whatever this call does.
        .flatMap(({ nonce }) => (nonce !== null && first < nonce && nonce <= first + MAX_AHEAD ? nonce : []));
      // A cancellation needs no earlier nonce. With no NonceManager, sending these fills no gap.
      const cancellations = [...new Set(others)].map((nonce) => nonces.cancellation(nonce));
      const tracked = cancellations.map(
        (each) => new TrackedTransaction(each, undefined, "final", { verify: true, wasSent: true }),
      );
      const results = await new Submitter(this.#nodes, this.#proofs, "final").run(tracked);
      const error = results.find((result) => result instanceof PaxledgerError);
      if (error) {
        const cause = `another transaction of its key waits, and could not be cancelled: ${error.message}`;
        return items.map(({ transaction }) => new OutcomeUnknownError(transaction, cause));
      }
      for (const transaction of [...cancellations, ...given.values()]) nonces.adopt(transaction);
    }
    for (const item of own) item.nonces = nonces;
    return this.#deliver(items, "final");
  }

  async #refresh(key: Key): Promise<NonceManager> {
    return this.#noncesFrom(key, await nextNonce(this.#nodes, this.#proofs, key.publicKey));
  }

  async #noncesFrom(key: Key, first: number): Promise<NonceManager> {
    const genesisHash = await this.#nodes.genesisHash();
    const nonces = this.#nonces.get(key.publicKey) ?? new NonceManager(key, genesisHash);
    this.#nonces.set(key.publicKey, nonces);
    nonces.advance(first);
    return nonces;
  }

  #isAbandoned(transaction: SignedTransaction): boolean {
    return this.#nonces.get(transaction.sender)?.isAbandoned(transaction) === true;
  }

  /** Starts to track a transaction that the caller has signed or stored. */
  async #trackGiven(transaction: SignedTransaction, wait: Wait, wasSent: boolean): Promise<TrackedTransaction> {
    const genesisHash = await this.#nodes.genesisHash();
    const item = new TrackedTransaction(transaction, this.#nonces.get(transaction.sender), wait, {
      verify: this.#verify,
      wasSent,
    });
    // Do not send it: a lying node may have supplied our genesis hash, and could relay it.
    if (!isSignedForLedger(transaction, genesisHash)) {
      const cause = `it is not signed for the ledger with the genesis hash ${genesisHash}`;
      item.result = wasSent ? new OutcomeUnknownError(transaction, cause) : new RefusedError("bad_signature", cause);
    }
    return item;
  }

  async #deliver(items: TrackedTransaction[], wait: Wait): Promise<Result[]> {
    const results = await new Submitter(this.#nodes, this.#proofs, wait).run(items);
    for (const sender of new Set(items.filter((item) => item.isExpiryDoubted).map((item) => item.transaction.sender))) {
      try {
        const first = await nextNonce(this.#nodes, this.#proofs, sender);
        for (const item of items) if (item.transaction.sender === sender) item.onNextNonce(first);
      } catch (error) {
        if (!(error instanceof PaxledgerError)) throw error;
      }
    }
    const noncesOf = (some: TrackedTransaction[]) => new Set(some.flatMap(({ nonces }) => nonces ?? []));
    for (const nonces of noncesOf(items.filter((item) => item.isBehindGap && item.nonces?.holds(item.transaction)))) {
      try {
        nonces.rewind(await nextNonce(this.#nodes, this.#proofs, nonces.key.publicKey));
      } catch (error) {
        if (!(error instanceof PaxledgerError)) throw error;
      }
    }
    // Their nonces were used long ago, and so may the next ones be.
    for (const nonces of noncesOf(items.filter((item) => item.prunedAt.size))) {
      try {
        nonces.advance(await nextNonce(this.#nodes, this.#proofs, nonces.key.publicKey));
      } catch (error) {
        if (!(error instanceof PaxledgerError)) throw error;
      }
    }
    // If this fails, the next call with a later nonce sends the cancellations.
    for (const nonces of noncesOf(items)) await submitBestEffort(this.#nodes, nonces.cancelGaps());
    return results.map((result, index) => items[index]?.result ?? result);
  }
}
