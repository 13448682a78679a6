// Sends signed transactions, the same bytes again and again, until each has an outcome.

import { isObject } from "./encoding.js";
import { OutcomeUnknownError, type PaxledgerError, RefusedError } from "./errors.js";
import { errorIn, type Node, NodeError } from "./node.js";
import { Attempts, type Nodes } from "./nodes.js";
import type { Nonces } from "./nonces.js";
import type { SignedTransaction } from "./signing.js";
import type { Account, Block, Receipt, Wait } from "./types.js";

export type Result = Receipt | PaxledgerError;

const REQUEST_TRANSACTIONS = 1_000;
const REQUEST_CHARACTERS = 4 << 20;
/** What a node asks for in Retry-After. An item of a batch has no headers. */
const BUSY_REST_MS = 1_000;
/** Every node refuses these alike, so no earlier attempt can have got through. */
const REFUSED_EVERYWHERE = ["bad_signature", "malformed_transaction"];

export function isOver({ status, block }: Receipt, wait: Wait): boolean {
  const lacksBlock = wait === "block" && status === "succeeded" && block === null;
  return wait === "none" || !(status === "pending" || lacksBlock);
}

interface Item {
  readonly transaction: SignedTransaction;
  readonly nonces: Nonces | undefined;
  mayBeOut: boolean;
  tries: number;
  receipt?: Receipt;
  result?: Result;
}

function isFinal(item: Item): item is Item & { receipt: Receipt } {
  return item.receipt !== undefined && item.receipt.status !== "pending";
}

function firstRequest(items: Item[]): Item[] {
  let size = 0;
  const isPastTheLimit = (item: Item, count: number) => {
    size += item.transaction.json.length;
    return count === REQUEST_TRANSACTIONS || (count > 0 && size > REQUEST_CHARACTERS);
  };
  const count = items.findIndex(isPastTheLimit);
  return count < 0 ? items : items.slice(0, count);
}

function fits(answer: unknown, { id }: SignedTransaction): boolean {
  return errorIn(answer) !== undefined || (isObject(answer) && answer.id === id && "status" in answer);
}

export class Delivery {
  readonly #nodes: Nodes;
  readonly #senders: ReadonlyMap<string, Nonces>;
  readonly #wait: Wait;
  readonly #attempts: Attempts;

  constructor(nodes: Nodes, senders: ReadonlyMap<string, Nonces>, wait: Wait, { isBrief = false } = {}) {
    this.#nodes = nodes;
    this.#senders = senders;
    this.#wait = wait;
    this.#attempts = new Attempts(nodes, { isBrief });
  }

  async run(transactions: SignedTransaction[], { sentBefore = false } = {}): Promise<Result[]> {
    const items = transactions.map((transaction): Item => {
      const nonces = this.#senders.get(transaction.sender);
      return { transaction, nonces, mayBeOut: sentBefore || nonces?.isLeft(transaction) === true, tries: 0 };
    });
    let refusal: RefusedError | undefined;
    try {
      await this.#send(items);
    } catch (error) {
      if (!(error instanceof RefusedError)) throw error;
      refusal = error;
    } finally {
      for (const { transaction, nonces, mayBeOut } of items) {
        if (mayBeOut) nonces?.leave(transaction);
        else nonces?.giveBack(transaction);
      }
    }
    return items.map((item) => this.#conclude(item, refusal));
  }

  async #send(items: Item[]): Promise<void> {
    if (!items.length) return;
    for await (const node of this.#attempts) {
      items = items.toSorted((a, b) => a.tries - b.tries || (a.transaction.nonce ?? 0) - (b.transaction.nonce ?? 0));
      const own = firstRequest(items);
      try {
        await this.#exchange(node, [...this.#aheadOf(own), ...own]);
      } catch (error) {
        this.#attempts.failed(node, error);
      }
      if (own.some((item) => item.result)) {
        this.#attempts.renew();
      } else if (own.some((item) => item.receipt)) {
        // It may be cut off from the others.
        this.#nodes.passOver(node);
      }
      items = items.filter((item) => !item.result);
      if (!items.length) return;
    }
  }

  /** What these would wait behind, and nobody else is sending. */
  #aheadOf(own: Item[]): Item[] {
    const ids = new Set(own.map((item) => item.transaction.id));
    const last = new Map<Nonces, number>();
    for (const { nonces, transaction } of own) {
      if (nonces && transaction.nonce !== null) last.set(nonces, Math.max(last.get(nonces) ?? 0, transaction.nonce));
    }
    const ahead = [...last].flatMap(([nonces, nonce]) => {
      nonces.cancelGaps();
      const left = nonces.leftUpTo(nonce).filter(({ id }) => !ids.has(id));
      return left.map((transaction) => ({ transaction, nonces, mayBeOut: true, tries: 0 }));
    });
    return firstRequest(ahead);
  }

  async #exchange(node: Node, items: Item[]): Promise<void> {
    const body = `[${items.map((item) => item.transaction.json).join(",")}]`;
    const options = { wait: this.#wait, timeout_ms: this.#attempts.waitMs };
    const firstTimers = new Set(items.filter((item) => !item.mayBeOut));
    for (const item of firstTimers) item.mayBeOut = true;
    let answers: unknown;
    try {
      answers = await node.call("/v1/transactions", options, this.#attempts.timeoutMs, body);
    } catch (error) {
      if (error instanceof RefusedError || (error instanceof NodeError && !error.sent)) {
        for (const item of firstTimers) item.mayBeOut = false;
      }
      throw error;
    }
    const listed: unknown[] = Array.isArray(answers) ? answers : [];
    if (listed.length !== items.length || !items.every((item, place) => fits(listed[place], item.transaction))) {
      throw new NodeError(node, "the answer does not match the submission");
    }
    const doubted = [];
    let trouble: NodeError | undefined;
    for (const [place, item] of items.entries()) {
      item.tries++;
      const error = errorIn(listed[place]);
      if (!error) {
        this.#record(item, listed[place] as Receipt);
      } else if (error.isRetryable) {
        trouble = new NodeError(node, error.refusal.message, { restMs: BUSY_REST_MS });
      } else if (firstTimers.has(item) || REFUSED_EVERYWHERE.includes(error.refusal.reason)) {
        item.result = error.refusal;
        item.nonces?.giveBack(item.transaction);
      } else {
        trouble ??= new NodeError(node, `${error.refusal.message}, but another node may have it`);
        doubted.push({ item, reason: error.refusal.reason });
      }
    }
    for (const { item, reason } of doubted) {
      if (reason === "expired") await this.#confirmExpiry(node, item);
      if (!isFinal(item)) item.nonces?.cancel(item.transaction);
    }
    if (trouble) throw trouble;
  }

  #record(item: Item, receipt: Receipt): void {
    if (receipt.status !== "pending" || !isFinal(item)) item.receipt = receipt;
    if (isOver(receipt, this.#wait)) item.result = item.receipt;
    if (receipt.status === "expired") item.nonces?.giveBack(item.transaction);
    else if (receipt.status !== "pending") item.nonces?.spend(item.transaction);
  }

  /** A node refuses by its clock. The proof is a chain that lacks it, and is past its time or nonce. */
  async #confirmExpiry(node: Node, item: Item): Promise<void> {
    const { id, sender, nonce, expiresAt } = item.transaction;
    const block = (await node.call("/v1/blocks/latest", {}, this.#attempts.timeoutMs)) as Block;
    if (!(Date.parse(block.time) > expiresAt)) {
      const account = (await node.call(`/v1/accounts/${sender}`, {}, this.#attempts.timeoutMs)) as Account;
      if (nonce === null || account.next_nonce <= nonce) return;
    }
    try {
      this.#record(item, (await node.call(`/v1/transactions/${id}`, {}, this.#attempts.timeoutMs)) as Receipt);
    } catch (error) {
      if (!(error instanceof RefusedError && error.reason === "not_found")) throw error;
      this.#record(item, { id, status: "expired", reason: null, path: null, block: null });
    }
  }

  #conclude(item: Item, refusal: RefusedError | undefined): Result {
    if (item.result) return item.result;
    if (isFinal(item)) return item.receipt;
    const error = refusal ?? this.#attempts.unavailable();
    if (!item.mayBeOut) return error;
    const cause = item.receipt ? `it is ${item.receipt.reason ?? "pending"}` : error.message;
    return new OutcomeUnknownError(item.transaction, cause);
  }
}
