// The client: queries, submissions, and sending under nonces that it hands out.

import { randomInt } from "node:crypto";
import { setImmediate as nextTurn } from "node:timers/promises";

import { Delivery, isOver, type Result } from "./delivery.js";
import { PaxledgerError, RefusedError } from "./errors.js";
import { follow } from "./events.js";
import type { Key } from "./key.js";
import { Attempts, Nodes } from "./nodes.js";
import { Nonces } from "./nonces.js";
import type { ClientOptions, SendOptions } from "./options.js";
import { fromFields, isUniversal, sign, type SignedTransaction } from "./signing.js";
import type { Account, Action, Asset, Block, BlockEvent, Entry, Intent, Receipt, Status, Wait } from "./types.js";

const DEFAULT_LIFETIME_MS = 60 * 24 * 3_600_000;
const MAX_SIGNINGS = 100;
const SIGNINGS_PER_TURN = 200;

function segment(name: string | number): string {
  if (name === "") throw new RangeError("a name, code or id cannot be empty");
  return encodeURIComponent(name);
}

function onlyReceipt([result]: Result[]): Receipt {
  if (result instanceof PaxledgerError) throw result;
  return result as Receipt;
}

/** A ledger, reached through any of its nodes. Callers that share a key should share a client. */
export class Client {
  readonly #nodes: Nodes;
  readonly #senders = new Map<string, Nonces>();

  constructor(urls: string | Iterable<string>, options: ClientOptions = {}) {
    this.#nodes = new Nodes(typeof urls === "string" ? [urls] : [...urls], options);
  }

  /** Closes the connections, and ends the calls under way. */
  close(): void {
    this.#nodes.close();
  }

  /** The answer of any REST route, such as "/v1/validators". */
  async get<Answer = unknown>(
    path: string,
    parameters: Record<string, string | number | undefined> = {},
  ): Promise<Answer> {
    return (await this.#nodes.get(path, parameters)) as Answer;
  }

  /** The items of any paged route, such as "/v1/blocks". Pages are fetched as they are needed. */
  async *items<Item = unknown>(
    path: string,
    parameters: Record<string, string | number | undefined> = {},
  ): AsyncGenerator<Item, void> {
    for (;;) {
      const page = await this.get<{ items: Item[]; next: string | null }>(path, parameters);
      yield* page.items;
      if (page.next === null) return;
      parameters = { ...parameters, cursor: page.next };
    }
  }

  /** Where the node in use stands. */
  async status(): Promise<Status> {
    return this.get("/v1/status");
  }

  /** An account by its name or key, now or as of a block. */
  async account(account: string, { height }: { height?: number } = {}): Promise<Account> {
    return this.get(`/v1/accounts/${segment(account)}`, { height });
  }

  /** An asset, with its decimals and supply. */
  async asset(code: string): Promise<Asset> {
    return this.get(`/v1/assets/${segment(code)}`);
  }

  /** A block by its height or hash. */
  async block(block: number | string = "latest"): Promise<Block> {
    return this.get(`/v1/blocks/${segment(block)}`);
  }

  /** What an account has sent and received, newest first. Times are RFC 3339. */
  history(
    account: string,
    { asset, since, until }: { asset?: string; since?: string; until?: string } = {},
  ): AsyncGenerator<Entry, void> {
    return this.items(`/v1/accounts/${segment(account)}/transactions`, { asset, since, until });
  }

  /** A transaction by its id. A wait that runs out gives it as it stands. */
  async transaction(id: string, { wait = "none" }: { wait?: Wait } = {}): Promise<Entry> {
    const attempts = new Attempts(this.#nodes);
    let entry: Entry | undefined;
    let unknown: RefusedError | undefined;
    for await (const node of attempts) {
      const options = { wait, timeout_ms: attempts.waitMs };
      try {
        entry = (await node.call(`/v1/transactions/${segment(id)}`, options, attempts.timeoutMs)) as Entry;
        if (isOver(entry, wait)) break;
      } catch (error) {
        if (error instanceof RefusedError && error.reason === "not_found" && wait !== "none") unknown = error;
        else attempts.failed(node, error);
      }
      this.#nodes.passOver(node);
    }
    if (!entry) throw unknown ?? attempts.unavailable();
    return entry;
  }

  /** Each block from a height on, once and in order. With `account`, only those that concern it. */
  events(
    fromHeight: number,
    { account, signal }: { account?: string; signal?: AbortSignal } = {},
  ): AsyncGenerator<BlockEvent, void> {
    return follow(this.#nodes, fromHeight, account, signal);
  }

  /** Sends what is signed already. It is safe to repeat. */
  async submit(transaction: SignedTransaction, options: { wait?: Wait } = {}): Promise<Receipt> {
    return onlyReceipt(await this.submitMany([transaction], options));
  }

  /** As `submit`, with a receipt or an error for each, in order. */
  async submitMany(
    transactions: Iterable<SignedTransaction>,
    { wait = "final" }: { wait?: Wait } = {},
  ): Promise<(Receipt | PaxledgerError)[]> {
    return this.#deliver([...transactions], wait);
  }

  /** Signs an action under a free nonce, sends it and waits. Look at the receipt's `status`. */
  async send(
    key: Key,
    action: Action,
    { memo, onSigned, ...options }: SendOptions<SignedTransaction> & { memo?: string } = {},
  ): Promise<Receipt> {
    const store = (signed: Map<number, SignedTransaction>) => onSigned?.(signed.get(0) as SignedTransaction);
    return onlyReceipt(await this.sendMany(key, [{ action, memo }], { ...options, onSigned: store }));
  }

  /** As `send`, with a receipt or an error for each, in order. `onSigned` gets them by their places. */
  async sendMany(
    key: Key,
    intents: Iterable<Intent>,
    { wait = "final", expiresInMs = DEFAULT_LIFETIME_MS, onSigned }: SendOptions<Map<number, SignedTransaction>> = {},
  ): Promise<(Receipt | PaxledgerError)[]> {
    if (!["final", "block"].includes(wait)) throw new RangeError(`wait must be "final" or "block", not ${wait}`);
    if (!Number.isFinite(expiresInMs) || expiresInMs <= 0) {
      throw new RangeError(`expiresInMs must be a number above zero, not ${expiresInMs}`);
    }
    // Copies, so that what is signed after a wait is what the caller gave.
    const unsent = new Map(structuredClone([...intents]).entries());
    const nonces = this.#senders.get(key.publicKey) ?? (await this.#refresh(key));
    const genesisHash = await this.#genesisHash();
    const halfMs = Math.ceil(expiresInMs / 2);
    const latest = Date.now() + 2 * halfMs;
    const signOne = ({ action, memo }: Intent) => {
      if (isUniversal(action)) return sign(key, action, { genesisHash, memo, nonce: 0 });
      // Chance gives each call its own id. Otherwise a payment under a stale nonce could be the very
      // bytes of an earlier one like it, and pass for paid.
      const expiresAt = latest - randomInt(halfMs);
      return nonces.take((nonce) => sign(key, action, { genesisHash, memo, nonce, expiresAt }));
    };

    const results: Result[] = [];
    for (let round = 0; round < MAX_SIGNINGS && unsent.size; round++) {
      const signed = new Map<number, SignedTransaction>();
      try {
        for (const [place, intent] of unsent) {
          signed.set(place, signOne(intent));
          if (signed.size % SIGNINGS_PER_TURN === 0) await nextTurn();
        }
        await onSigned?.(new Map(signed));
      } catch (error) {
        for (const transaction of signed.values()) nonces.giveBack(transaction);
        await this.#fillGaps(key.publicKey);
        throw error;
      }
      const delivered = await this.#deliver([...signed.values()], wait);
      for (const [turn, place] of [...signed.keys()].entries()) {
        const result = (results[place] = delivered[turn] as Result);
        // Only this outcome proves both that it will never run, and that another try can do better.
        if (result instanceof PaxledgerError || result.status !== "superseded") unsent.delete(place);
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

  /**
   * Finishes what an earlier run has left, and gives a receipt or an error for each of `saved`.
   * It sends those again, with what still waits on the node, and cancels the unused nonces before them.
   */
  async recover(key: Key, saved: Iterable<SignedTransaction> = []): Promise<(Receipt | PaxledgerError)[]> {
    const transactions = [...saved];
    const savedCount = transactions.length;
    const ids = new Set(transactions.map(({ id }) => id));
    const nonces = await this.#refresh(key);
    const genesisHash = await this.#genesisHash();
    for await (const entry of this.items<Entry>("/v1/waiting", { account: key.publicKey, limit: 1_000 })) {
      if (entry.transaction.sender === key.publicKey && !ids.has(entry.id)) {
        transactions.push(fromFields(entry.transaction, genesisHash));
      }
    }
    for (const transaction of transactions) if (transaction.sender === key.publicKey) nonces.adopt(transaction);
    return (await this.#deliver(transactions, "final", { sentBefore: true })).slice(0, savedCount);
  }

  async #genesisHash(): Promise<string> {
    return this.#nodes.genesisHash ?? (await this.status()).genesis_hash;
  }

  async #refresh(key: Key): Promise<Nonces> {
    const account = await this.account(key.publicKey);
    const genesisHash = await this.#genesisHash();
    const nonces = this.#senders.get(key.publicKey) ?? new Nonces(key, genesisHash);
    this.#senders.set(key.publicKey, nonces);
    nonces.advance(account.next_nonce);
    return nonces;
  }

  async #deliver(transactions: SignedTransaction[], wait: Wait, { sentBefore = false } = {}): Promise<Result[]> {
    const results = await new Delivery(this.#nodes, this.#senders, wait).run(transactions, { sentBefore });
    for (const sender of new Set(transactions.map(({ sender }) => sender))) await this.#fillGaps(sender);
    return results;
  }

  /** If this fails, the cancellations go along with whatever waits behind them. */
  async #fillGaps(sender: string): Promise<void> {
    const cancellations = this.#senders.get(sender)?.cancelGaps() ?? [];
    await new Delivery(this.#nodes, this.#senders, "none", { isBrief: true }).run(cancellations);
  }
}
