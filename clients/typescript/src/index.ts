// A client for the paxledger permissioned ledger. Keys, signing and the checking of proofs need no node.

export { formatAmount, parseAmount } from "./amounts.js";
export { Client } from "./client.js";
export {
  InvalidProofError,
  OutcomeUnknownError,
  PaxledgerError,
  PrunedError,
  ReferenceConflictError,
  ReferenceUnknownError,
  RefusedError,
  UnavailableError,
} from "./errors.js";
export { Key } from "./key.js";
export type { ClientOptions, PastMoment, PostingFilter, SendOptions } from "./options.js";
export { checkCertificate, checkProof } from "./proofs.js";
export {
  appointmentId,
  jointAccountKey,
  keylessAccountKey,
  netSwapId,
  orderId,
  sign,
  SignedTransaction,
  swapId,
} from "./signing.js";
export type * from "./types.js";
