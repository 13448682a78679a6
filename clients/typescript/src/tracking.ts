// What a client concludes about one transaction from answers and proofs. Nothing here does any I/O.
//
// One node's answer is enough for "pending", and by default for "succeeded": a false one never causes a second
// payment. Any answer that means "not paid" is a claim, which counts only once it is proven.

import { isObject } from "./encoding.js";
import { OutcomeUnknownError, type PaxledgerError, type PrunedError, type RefusedError } from "./errors.js";
import { isAdmissible } from "./validation.js";
import type { NonceManager } from "./nonces.js";
import { BARS } from "./senders.js";
import { fieldsOf, hasExpired, type SignedTransaction } from "./signing.js";
import type { FinalReceipt, Receipt, Wait } from "./types.js";
import { referenceOf } from "./wrappers.js";

export type Result = Receipt | PaxledgerError;

/** How far the ledger's time may be ahead of this machine's, at most. Past that, an expiry is doubted. */
const MAX_CLOCK_LEAD_MS = 600_000;
const STATUSES: unknown[] = ["pending", "succeeded", "failed", "superseded", "expired"];

export function isReceipt(answer: unknown, id: string): answer is Receipt {
  return (
    isObject(answer) &&
    answer.id === id &&
    STATUSES.includes(answer.status) &&
    (answer.reason === null || typeof answer.reason === "string") &&
    (answer.block === null || Number.isInteger(answer.block))
  );
}

export function isWaitOver({ status, block }: Receipt, wait: Wait): boolean {
  const lacksBlock = wait === "block" && status === "succeeded" && block === null;
  return wait === "none" || !(status === "pending" || lacksBlock);
}

/** Whether a node's refusal is for the transaction's form or signatures, and the client's check agrees. */
export function isRefusedEverywhere(
  transaction: SignedTransaction,
  { reason }: RefusedError,
  genesisHash: string,
): boolean {
  const isOfForm = reason === "bad_signature" || reason === "malformed_transaction";
  return isOfForm && !isAdmissible(fieldsOf(transaction), genesisHash);
}

/** Whether a node calls its reference used. If that is true, no node takes it, so its nonce is a gap. */
export function repeatsAReference(transaction: SignedTransaction, { reason }: RefusedError): boolean {
  return reason === "reference_used" && referenceOf(fieldsOf(transaction)) !== undefined;
}

/** The state of one submitted transaction. It updates the sender's `nonces`, if the client has them. */
export class TrackedTransaction {
  readonly wasSent: boolean;
  mayBeSent: boolean;
  tries = 0;
  /** The last node's final answer, while that lacks proof. */
  claim?: Receipt;
  /** The last node's refusal, which proves nothing by itself. */
  refusal?: RefusedError;
  receipt?: Receipt;
  result?: Result;
  /** The URLs of the nodes that have pruned the blocks which may hold it. */
  readonly prunedAt = new Set<string>();
  /** The URLs of the nodes that refuse it for its key, its account or its reference. */
  readonly barredAt = new Set<string>();
  /** It is called expired, but is not by this clock: the ledger's time is ahead, or a node has lied. */
  isExpiryDoubted = false;
  readonly #wait: Wait;
  #needsProof: boolean;

  constructor(
    readonly transaction: SignedTransaction,
    public nonces: NonceManager | undefined,
    wait: Wait,
    { verify, wasSent }: { verify: boolean; wasSent: boolean },
  ) {
    this.#wait = wait;
    this.wasSent = this.mayBeSent = wasSent;
    // The success of a cancel or back_out means that another payment is not made, so it needs proof.
    this.#needsProof = verify || /"type":"(cancel|back_out)"/.test(transaction.json);
  }

  get #finalReceipt(): Receipt | undefined {
    return this.receipt?.status === "pending" ? undefined : this.receipt;
  }

  /** Whether its outcome is unknown, and a node says that an earlier nonce is unused. */
  get isBehindGap(): boolean {
    return (
      !this.result && (this.receipt?.reason === "waiting_for_nonce" || this.refusal?.reason === "nonce_too_far_ahead")
    );
  }

  get isCalledARepeat(): boolean {
    return this.refusal !== undefined && repeatsAReference(this.transaction, this.refusal);
  }

  onReceipt(receipt: Receipt): void {
    this.claim = this.refusal = undefined;
    if (this.#finalReceipt) {
      // The outcome is known, and only its block is still awaited.
      if (receipt.status === this.#finalReceipt.status) this.#accept(receipt);
    } else if (receipt.status === "pending" || (receipt.status === "succeeded" && !this.#needsProof)) {
      this.#accept(receipt);
    } else {
      this.claim = receipt;
      // From now on a success needs proof too, since it would contradict this node.
      this.#needsProof = true;
    }
  }

  onRefusal(refusal: RefusedError, genesisHash: string): void {
    this.claim = undefined;
    if (this.#finalReceipt) return;
    if (refusal.reason === "expired") {
      this.onReceipt({ id: this.transaction.id, status: "expired", reason: null, path: null, block: null });
    }
    this.refusal = refusal;
    if (isRefusedEverywhere(this.transaction, refusal, genesisHash)) this.refuse(refusal);
  }

  /** Follows `onRefusal`. Once most nodes bar it, sending it again is unlikely to settle it. */
  onBar(url: string, nodeCount: number): void {
    if (!this.refusal || !(BARS.has(this.refusal.reason) || this.isCalledARepeat)) return;
    if (2 * this.barredAt.add(url).size <= nodeCount) return;
    this.result = new OutcomeUnknownError(this.transaction, this.refusal.message);
    // At once, since later transactions of the same call may wait behind it.
    if (this.isCalledARepeat) this.nonces?.cancel(this.transaction);
  }

  /** It may have run long ago. Once every node says so, sending it again cannot settle that. */
  onPruned(error: PrunedError, url: string, nodeCount: number): void {
    this.claim = undefined;
    this.refusal = error;
    if (this.prunedAt.add(url).size < nodeCount) return;
    this.result = this.#finalReceipt ?? new OutcomeUnknownError(this.transaction, error.message);
  }

  onProof(proven: FinalReceipt, nowMs: number): void {
    const { claim } = this;
    if (!claim) return;
    this.claim = undefined;
    let status: Receipt["status"];
    if (proven.status !== "never_runs") {
      status = proven.status;
    } else {
      // The proof does not say why, nor whether the nonce is used. If unsure, reuse the nonce.
      const mayHaveExpired = hasExpired(this.transaction, nowMs + MAX_CLOCK_LEAD_MS);
      status = this.transaction.expiresAt !== 0 && claim.status !== "superseded" ? "expired" : "superseded";
      this.isExpiryDoubted = status === "expired" && !mayHaveExpired;
      if (mayHaveExpired || claim.status !== "superseded") this.nonces?.release(this.transaction);
    }
    const location = claim.status === status ? {} : { path: null, block: null };
    this.#accept({ ...claim, status, reason: proven.reason, ...location });
    if (status === "expired" && this.refusal && this.tries === 1 && !this.wasSent) this.result = this.refusal;
  }

  /** Settles a doubted expiry. If the sender has used the nonce, the transaction was superseded. */
  onNextNonce(nextNonce: number): void {
    if (this.isExpiryDoubted && this.receipt && (this.transaction.nonce ?? 0) < nextNonce) {
      this.result = this.receipt = { ...this.receipt, status: "superseded" };
    }
  }

  /** Older nodes cannot prove an expiry while the ledger is idle, but they can prove a cancellation. */
  onNoProof(nowMs: number): void {
    if (this.claim && hasExpired(this.transaction, nowMs)) this.nonces?.cancel(this.transaction);
  }

  /** Ends with a refusal that the client has confirmed by itself, and frees the nonce. */
  refuse(refusal: RefusedError): void {
    this.result = refusal;
    this.nonces?.release(this.transaction);
  }

  #accept(receipt: Receipt): void {
    this.receipt = receipt;
    if (isWaitOver(receipt, this.#wait)) this.result = receipt;
    const hasRun = receipt.status === "succeeded" || receipt.status === "failed";
    if (receipt.status !== "pending") this.nonces?.markUsed(this.transaction, { hasRun });
  }

  /** The call's result for this transaction. `error` is the cause to give if it has no outcome. */
  finish(error: PaxledgerError): Result {
    if (this.isCalledARepeat) this.nonces?.cancel(this.transaction);
    else if (this.mayBeSent) this.nonces?.abandon(this.transaction);
    else this.nonces?.release(this.transaction);
    const result = this.result ?? this.#finalReceipt;
    if (result || !this.mayBeSent) return result ?? error;
    const isPending = this.receipt && !this.claim && !this.refusal;
    return new OutcomeUnknownError(
      this.transaction,
      isPending ? `it is ${this.receipt?.reason ?? "pending"}` : error.message,
    );
  }
}
