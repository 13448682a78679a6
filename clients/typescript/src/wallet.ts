// The wallet: each key's nonces, submitting and recovery. The client documents each call.

import { Preflight, waiting } from "./accounts.js";
import { Submitter, submitBestEffort } from "./submitter.js";
import { OutcomeUnknownError, PaxledgerError, RefusedError } from "./errors.js";
import type { Key } from "./key.js";
import type { NodePool } from "./failover.js";
import { MAX_AHEAD, NonceManager } from "./nonces.js";
import type { ProofFetcher } from "./proof-fetcher.js";
import { BARS, nextNonce, ownAccount, senderState, type SenderState } from "./senders.js";
import { isSignedForLedger, type SignedTransaction } from "./signing.js";
import { type Result, TrackedTransaction } from "./tracking.js";
import type { Wait } from "./types.js";

interface Sender {
  nonces: NonceManager;
  state: SenderState;
}

/** A client's sending side. It keeps a NonceManager for each key that it has signed with. */
export class Wallet {
  readonly nodes: NodePool;
  readonly #proofs: ProofFetcher;
  readonly #verify: boolean;
  readonly #preflight: Preflight;
  readonly #nonces = new Map<string, NonceManager>();
  readonly #senders = new Map<string, Sender>();
  readonly #accounts = new Map<string, string>();

  constructor(nodes: NodePool, proofs: ProofFetcher, verify: boolean) {
    this.nodes = nodes;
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
    return this.deliver(items, wait);
  }

  /** Readies a key for signing. It asks the nodes unless the key was able to send when last seen. */
  async open(key: Key): Promise<Sender> {
    await this.#proofs.checkPin();
    return this.#senders.get(key.publicKey) ?? this.refresh(key);
  }

  async accountOf({ publicKey }: Key, state: SenderState): Promise<string> {
    const account = this.#accounts.get(publicKey) ?? (await ownAccount(this.nodes, this.#proofs, publicKey, state));
    this.#accounts.set(publicKey, account);
    return account;
  }

  async refresh(key: Key): Promise<Sender> {
    const state = await senderState(this.nodes, this.#proofs, key.publicKey);
    const sender = { nonces: await this.#noncesFrom(key, state.nextNonce), state };
    if (!state.barredBy) this.#senders.set(key.publicKey, sender);
    else this.forget(key.publicKey);
    return sender;
  }

  /** Has the nodes asked again, before its next transaction, whether the key may send and for whom. */
  forget(key: string): void {
    this.#senders.delete(key);
    this.#accounts.delete(key);
    this.#preflight.forget(key);
  }

  /** Starts to track a transaction that has just been signed. */
  track(transaction: SignedTransaction, nonces: NonceManager, wait: Wait): TrackedTransaction {
    return new TrackedTransaction(transaction, nonces, wait, { verify: this.#verify, wasSent: false });
  }

  async recover(key: Key, saved: Iterable<SignedTransaction>): Promise<Result[]> {
    const items: TrackedTransaction[] = [];
    for (const transaction of [...saved]) items.push(await this.#trackGiven(transaction, "final", true));
    const first = await nextNonce(this.nodes, this.#proofs, key.publicKey);
    const nonces = await this.#noncesFrom(key, first);
    const own = items.filter(({ transaction, result }) => transaction.sender === key.publicKey && !result);
    const given = new Map(own.map(({ transaction }) => [transaction.id, transaction]));
    if (own.some(({ transaction: { nonce } }) => nonce !== null && nonce >= first)) {
      const others = (await waiting(this.nodes, key.publicKey))
        .filter((each) => !given.has(each.id) && !nonces.holds(each))
        // A transaction with the account's next nonce runs whatever this call does.
        .flatMap(({ nonce }) => (nonce !== null && first < nonce && nonce <= first + MAX_AHEAD ? nonce : []));
      // A cancellation needs no earlier nonce. With no NonceManager, sending these fills no gap.
      const cancellations = [...new Set(others)].map((nonce) => nonces.cancellation(nonce));
      const tracked = cancellations.map(
        (each) => new TrackedTransaction(each, undefined, "final", { verify: true, wasSent: true }),
      );
      const results = await new Submitter(this.nodes, this.#proofs, "final").run(tracked);
      const error = results.find((result) => result instanceof PaxledgerError);
      if (error) {
        const cause = `another transaction of its key waits, and could not be cancelled: ${error.message}`;
        return items.map(({ transaction }) => new OutcomeUnknownError(transaction, cause));
      }
      for (const transaction of [...cancellations, ...given.values()]) nonces.adopt(transaction);
    }
    for (const item of own) item.nonces = nonces;
    return this.deliver(items, "final");
  }

  async #noncesFrom(key: Key, first: number): Promise<NonceManager> {
    const genesisHash = await this.nodes.genesisHash();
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
    const genesisHash = await this.nodes.genesisHash();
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

  async deliver(items: TrackedTransaction[], wait: Wait): Promise<Result[]> {
    const results = await new Submitter(this.nodes, this.#proofs, wait).run(items);
    for (const { transaction, barredAt, receipt } of items) {
      const reason = receipt?.reason ?? "";
      if (barredAt.size || BARS.has(reason) || reason === "not_controller") this.forget(transaction.sender);
    }
    for (const sender of new Set(items.filter((item) => item.isExpiryDoubted).map((item) => item.transaction.sender))) {
      try {
        const first = await nextNonce(this.nodes, this.#proofs, sender);
        for (const item of items) if (item.transaction.sender === sender) item.onNextNonce(first);
      } catch (error) {
        if (!(error instanceof PaxledgerError)) throw error;
      }
    }
    const noncesOf = (some: TrackedTransaction[]) => new Set(some.flatMap(({ nonces }) => nonces ?? []));
    for (const nonces of noncesOf(items.filter((item) => item.isBehindGap && item.nonces?.holds(item.transaction)))) {
      try {
        nonces.rewind(await nextNonce(this.nodes, this.#proofs, nonces.key.publicKey));
      } catch (error) {
        if (!(error instanceof PaxledgerError)) throw error;
      }
    }
    // Their nonces were used long ago, and so may the next ones be.
    for (const nonces of noncesOf(items.filter((item) => item.prunedAt.size))) {
      try {
        nonces.advance(await nextNonce(this.nodes, this.#proofs, nonces.key.publicKey));
      } catch (error) {
        if (!(error instanceof PaxledgerError)) throw error;
      }
    }
    // If this fails, the next call with a later nonce sends the cancellations.
    for (const nonces of noncesOf(items)) await submitBestEffort(this.nodes, nonces.cancelGaps());
    return results.map((result, index) => items[index]?.result ?? result);
  }
}
