// What a call to the ledger throws. A wrong argument is a TypeError or a RangeError instead.

import type { SignedTransaction } from "./signing.js";
import type { Entry } from "./types.js";

/** The base class of every error of this package. */
export class PaxledgerError extends Error {
  override name = "PaxledgerError";
}

/** A node has turned the request down, for the API's `reason`. The call has changed nothing. */
export class RefusedError extends PaxledgerError {
  override name = "RefusedError";

  constructor(
    readonly reason: string,
    message: string,
  ) {
    super(`${message} (${reason})`);
  }
}

/** The answer depends on blocks that the nodes have pruned. It never shows that a payment was not made. */
export class PrunedError extends RefusedError {
  override name = "PrunedError";

  constructor(
    message: string,
    /** The first block from which on that node can answer such a question. */
    readonly oldestHeight: number,
  ) {
    super("pruned", message);
  }
}

/** The account has used the reference for other terms. `receipt` is of that first use, and is proven. */
export class ReferenceConflictError extends RefusedError {
  override name = "ReferenceConflictError";

  constructor(readonly receipt: Entry) {
    super("reference_conflict", `transaction ${receipt.id} has used the reference, with other terms`);
  }
}

/** No node gave a usable answer in time. The call has changed nothing. */
export class UnavailableError extends PaxledgerError {
  override name = "UnavailableError";
}

/** Nobody has shown whether the reference is used, so another call may have paid it. Send it again. */
export class ReferenceUnknownError extends UnavailableError {
  override name = "ReferenceUnknownError";

  constructor(override readonly cause: PaxledgerError) {
    super(`it is unknown whether the reference has been paid, so send it again: ${cause.message}`);
  }
}

/** The transaction may have run, or may yet. Submit `transaction` again; never sign the payment anew. */
export class OutcomeUnknownError extends PaxledgerError {
  override name = "OutcomeUnknownError";

  constructor(
    readonly transaction: SignedTransaction,
    cause: string,
  ) {
    super(`transaction ${transaction.id} may have run, or may yet; submit it again: ${cause}`);
  }
}

/** A proof or certificate is malformed or does not hold. It shows nothing, either way. */
export class InvalidProofError extends PaxledgerError {
  override name = "InvalidProofError";
}
