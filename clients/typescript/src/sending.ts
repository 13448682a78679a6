// One call of `sendMany`: it checks references, signs, and signs again what has lost a race.

import { randomInt } from "node:crypto";
import { setImmediate as yieldToEventLoop } from "node:timers/promises";

import { Draft } from "./drafts.js";
import {
  PaxledgerError,
  ReferenceConflictError,
  ReferenceUnknownError,
  RefusedError,
  UnavailableError,
} from "./errors.js";
import type { Key } from "./key.js";
import type { NonceManager } from "./nonces.js";
import type { SendOptions } from "./options.js";
import type { ReferenceChecker } from "./references.js";
import { refusalIn } from "./senders.js";
import { fromFields, hasExpired, isUniversal, sign, type SignedTransaction } from "./signing.js";
import { submitBestEffort } from "./submitter.js";
import { type Result, TrackedTransaction } from "./tracking.js";
import type { Entry, Intent, ReferenceStatus, Wait } from "./types.js";
import type { Wallet } from "./wallet.js";

const DEFAULT_LIFETIME_MS = 60 * 24 * 3_600_000;
const MAX_SIGNINGS = 100;
const SIGNINGS_PER_YIELD = 200;
const EXPIRED_UNSENT = "the transaction expired before it was sent";
const EXPIRED_WHILE_RESIGNING = "the transaction was superseded, and expired before it could be sent again";

/** Things with their places in the caller's list. */
type Indexed<Item> = [number, Item][];
type Options = SendOptions<Map<number, SignedTransaction>>;

/** Whether it is proven to have done nothing, for a cause that a new nonce or a new check can mend. */
function hasLostARace({ reference }: Draft, result: Result | undefined): boolean {
  if (!result || result instanceof PaxledgerError) return false;
  const wasCheckedEarly = result.reason === "reference_used" || result.reason === "reference_unchecked";
  return result.status === "superseded" || (result.status === "failed" && reference !== undefined && wasCheckedEarly);
}

export class SendOperation {
  readonly #wallet: Wallet;
  readonly #references: ReferenceChecker;
  readonly #key: Key;
  readonly #wait: Wait;
  readonly #halfLifeMs: number;
  readonly #onSigned: Options["onSigned"];
  readonly #results: Result[] = [];

  constructor(wallet: Wallet, references: ReferenceChecker, key: Key, options: Options) {
    const { wait = "final", expiresInMs = DEFAULT_LIFETIME_MS, onSigned } = options;
    if (!["final", "block"].includes(wait)) throw new RangeError(`wait must be "final" or "block", not ${wait}`);
    if (!Number.isFinite(expiresInMs) || expiresInMs <= 0) {
      throw new RangeError(`expiresInMs must be a number above zero, not ${expiresInMs}`);
    }
    this.#wallet = wallet;
    this.#references = references;
    this.#key = key;
    this.#wait = wait;
    this.#halfLifeMs = Math.ceil(expiresInMs / 2);
    this.#onSigned = onSigned;
  }

  async run(intents: Iterable<Intent>): Promise<Result[]> {
    let unsent: Indexed<Draft> = [];
    // Copies, so that what is signed after a wait is what the caller gave.
    for (const [index, intent] of structuredClone([...intents]).entries()) {
      if (unsent.push([index, new Draft(intent)]) % SIGNINGS_PER_YIELD === 0) await yieldToEventLoop();
    }
    let { nonces, state } = await this.#wallet.open(this.#key);
    const [own, latestMs] = [await this.#wallet.accountOf(this.#key, state), Date.now() + 2 * this.#halfLifeMs];
    let cause: PaxledgerError = new UnavailableError("other senders with this key keep taking its nonces");
    for (let round = 0; round < MAX_SIGNINGS; round++) {
      // This comes first, since a key that can no longer send still gets the receipt of what is paid.
      unsent = await this.#withoutUsed(unsent, own);
      const [checkedBy, refusal] = [this.#wallet.nodes.nextAvailable(new Set()), refusalIn(state)];
      if (refusal) {
        for (const [index, { action }] of unsent) if (action.type !== "cancel") this.#results[index] = refusal;
        unsent = unsent.filter(([, { action }]) => action.type === "cancel");
      }
      const items: Indexed<TrackedTransaction> = [];
      for (const [index, transaction] of await this.#sign(unsent, nonces, own, latestMs)) {
        const item = this.#wallet.track(transaction, nonces, this.#wait);
        const late = round ? EXPIRED_WHILE_RESIGNING : EXPIRED_UNSENT;
        if (hasExpired(transaction, Date.now())) item.refuse(new RefusedError("expired", late));
        items.push([index, item]);
      }
      await this.#deliver(items);
      // A refusal proves nothing, so these are looked up again, but not signed again.
      const refused = unsent.filter((_, turn) => items[turn]?.[1].isCalledARepeat);
      await this.#withoutUsed(refused, own, { mayHavePaid: true });
      unsent = unsent.filter(([index, draft]) => hasLostARace(draft, this.#results[index]));
      if (!unsent.length) break;
      const wasTooOld = items.some(([, item]) => item.receipt?.reason === "reference_unchecked");
      if (wasTooOld) this.#wallet.nodes.demote(checkedBy);
      try {
        ({ nonces, state } = await this.#wallet.refresh(this.#key));
      } catch (error) {
        if (!(error instanceof PaxledgerError)) throw error;
        cause = error;
        break;
      }
    }
    // Their last receipts would read as "not paid", though the winner of the race may have paid.
    for (const [index, { reference }] of unsent) if (reference) this.#results[index] = new ReferenceUnknownError(cause);
    return this.#results;
  }

  /** The drafts that may be signed. Each other gets its result. */
  async #withoutUsed(drafts: Indexed<Draft>, own: string, { mayHavePaid = false } = {}): Promise<Indexed<Draft>> {
    const asked = drafts.filter(([, { reference }]) => reference);
    const left = drafts.filter(([, { reference }]) => !reference);
    let statuses;
    try {
      statuses = await this.#references.check(
        asked.map(([, draft]) => ({ account: draft.payer(own), reference: draft.reference as string })),
      );
    } catch (error) {
      if (!(error instanceof PaxledgerError)) throw error;
      if (!mayHavePaid) for (const [index] of asked) this.#results[index] = new ReferenceUnknownError(error);
      return left;
    }
    const paid: Indexed<Entry> = [];
    for (const [turn, [index, draft]] of asked.entries()) {
      const status = statuses[turn] as ReferenceStatus;
      if (status.receipt === null) {
        draft.checkedHeight = status.checked_height;
        left.push([index, draft]);
      } else if (draft.hasTermsOf(status.receipt.transaction)) {
        this.#results[index] = status.receipt;
        paid.push([index, status.receipt]);
      } else {
        this.#results[index] = new ReferenceConflictError(status.receipt);
      }
    }
    if (this.#wait === "block") await this.#awaitBlocks(paid.filter(([, { block }]) => block === null));
    return left.sort(([a], [b]) => a - b);
  }

  /** Sends each first transaction again, which gives its receipt once a block has it. */
  async #awaitBlocks(paid: Indexed<Entry>): Promise<void> {
    const genesisHash = await this.#wallet.nodes.genesisHash();
    await this.#deliver(
      paid.map(([index, first]) => {
        const transaction = fromFields(first.transaction, genesisHash);
        const item = new TrackedTransaction(transaction, undefined, "block", { verify: false, wasSent: true });
        item.onReceipt(first);
        return [index, item];
      }),
    );
  }

  async #deliver(indexed: Indexed<TrackedTransaction>): Promise<void> {
    const items = indexed.map(([, item]) => item);
    const results = await this.#wallet.deliver(items, this.#wait);
    for (const [turn, [index]] of indexed.entries()) this.#results[index] = results[turn] as Result;
  }

  async #sign(drafts: Indexed<Draft>, nonces: NonceManager, own: string, latestMs: number) {
    const [key, genesisHash] = [this.#key, await this.#wallet.nodes.genesisHash()];
    const signOne = (draft: Draft) => {
      const [action, { memo }] = [draft.asSentBy(key.publicKey, own), draft];
      if (isUniversal(action)) return sign(key, action, { genesisHash, memo, nonce: 0 });
      // A random expiry gives each call its own id. Otherwise a payment under a stale nonce could have
      // the same bytes as an earlier one, and be mistaken for paid.
      const expiresAt = latestMs - randomInt(this.#halfLifeMs);
      return nonces.reserve((nonce) => sign(key, action, { genesisHash, memo, nonce, expiresAt }));
    };
    const signed = new Map<number, SignedTransaction>();
    const onSigned = this.#onSigned;
    try {
      for (const [index, draft] of drafts) {
        signed.set(index, signOne(draft));
        if (signed.size % SIGNINGS_PER_YIELD === 0) await yieldToEventLoop();
      }
      if (signed.size) await onSigned?.(new Map(signed));
    } catch (error) {
      for (const transaction of signed.values()) nonces.release(transaction);
      await submitBestEffort(this.#wallet.nodes, nonces.cancelGaps());
      throw error;
    }
    return signed;
  }
}
