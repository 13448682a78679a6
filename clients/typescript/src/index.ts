export { formatAmount, parseAmount } from "./amounts.js";
export { Client } from "./client.js";
export { OutcomeUnknownError, PaxledgerError, RefusedError, UnavailableError } from "./errors.js";
export { Key } from "./key.js";
export type { ClientOptions, SendOptions } from "./options.js";
export { jointAccountKey, orderId, sign, SignedTransaction, swapId } from "./signing.js";
export type * from "./types.js";
