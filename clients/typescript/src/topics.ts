// What a client can follow: blocks, final receipts and postings. Each knows its place, and what may come next.

import { inspect } from "node:util";

import { isObject } from "./encoding.js";
import { type Node, NodeError, type Parameters } from "./node.js";
import type { PostingFilter } from "./options.js";
import type { BlockEvent, Entry, Notice, Posting } from "./types.js";

/** A later release may add others, which do not show that a node keeps up. */
export const KINDS = new Set(["block", "lapse", "posting", "progress", "receipt"]);

/** A node repeats at most one block's worth, and what it has sent before that block. */
const MAX_NOTICES_REMEMBERED = 262_144;

/** One event, as it was sent. */
export interface Message {
  kind: string;
  id: string;
  data: string;
}

/** One kind of stream, and a place in it. */
export interface Topic<Item> {
  /** Changes whenever the stream has moved on, even if that gave no item. */
  readonly place: unknown;
  /** The parameters that go on from this place. */
  query(): Parameters;
  /**
   * Moves the place on. It gives nothing for a repeat, or for another topic's kind.
   *
   * It throws a NodeError for what no correct node sends.
   */
  take(node: Node, message: Message): Item | undefined;
}

function accountList(accounts: string | Iterable<string>): string[] {
  const listed = typeof accounts === "string" ? [accounts] : [...accounts];
  // In a query, no account would mean every account.
  if (!listed.length) throw new RangeError("give at least one account");
  return listed;
}

export function postingQuery({ accounts, asset, openedBy, fromHeight, cursor }: PostingFilter): Parameters {
  const account = accounts === undefined ? undefined : accountList(accounts);
  return { account, asset, opened_by: openedBy, from: fromHeight, cursor };
}

/** A number that sorts as a posting's id does, if this is one. */
function positionOf(postingId: string): bigint | undefined {
  const [, block, index] = /^([0-9]{1,20})-([0-9]{1,10})$/.exec(postingId) ?? [];
  return block && index ? BigInt(block) * 10n ** 10n + BigInt(index) : undefined;
}

function withId<Data extends { id: string }>(node: Node, message: Message): Data {
  const data = node.parse(message.data);
  if (isObject(data) && typeof data.id === "string" && data.id.length <= 64) return data as Data;
  throw new NodeError(node, `its event is not a ${message.kind}`);
}

/** The place is the next height. */
export class Blocks implements Topic<BlockEvent> {
  constructor(
    public place: number,
    readonly account: string | undefined,
  ) {}

  query(): Parameters {
    return { from: this.place, account: this.account };
  }

  take(node: Node, message: Message): BlockEvent | undefined {
    if (message.kind !== "block") return undefined;
    const block = node.parse(message.data) as BlockEvent;
    if (!Number.isInteger(block.height)) throw new NodeError(node, "its event is not a block");
    if (block.height > this.place && this.account === undefined) {
      throw new NodeError(node, `its events skip block ${this.place}`);
    }
    if (block.height < this.place) return undefined;
    this.place = block.height + 1;
    return block;
  }
}

/** The place is the first height that is not finished, or undefined until a node has said where it begins. */
export class Finals implements Topic<Notice> {
  readonly #accounts: string[];
  readonly #given = new Set<string>();
  /** The same ids, in a ring whose next slot holds the oldest. */
  readonly #ring: string[] = [];
  #slot = 0;

  constructor(
    accounts: string | Iterable<string>,
    public place: number | undefined,
  ) {
    this.#accounts = accountList(accounts);
  }

  query(): Parameters {
    return { on: "final", from: this.place, account: this.#accounts };
  }

  take(node: Node, message: Message): Notice | undefined {
    if (message.kind === "receipt") {
      const receipt = withId<Entry>(node, message);
      if (this.#isNew(receipt.id)) return { type: "receipt", receipt };
    } else if (message.kind === "lapse") {
      const lapse = withId<Posting>(node, message);
      if (this.#isNew(lapse.id)) return { type: "lapse", lapse };
    } else if (message.kind === "progress") {
      if (!/^[0-9]{1,15}$/.test(message.id)) throw new NodeError(node, "its progress is not a height");
      const height = Number(message.id);
      if (this.place === undefined || height >= this.place) {
        this.place = height + 1;
        return { type: "progress", height };
      }
    }
    return undefined;
  }

  #isNew(id: string): boolean {
    if (this.#given.has(id)) return false;
    const oldest = this.#ring[this.#slot];
    if (oldest !== undefined) this.#given.delete(oldest);
    this.#given.add(id);
    this.#ring[this.#slot] = id;
    this.#slot = (this.#slot + 1) % MAX_NOTICES_REMEMBERED;
    return true;
  }
}

/** The place is the id of the last posting that has been passed, if there is one. */
export class Postings implements Topic<Posting> {
  place: string | undefined;
  readonly #filters: Parameters;

  constructor(filter: PostingFilter) {
    if (filter.cursor !== undefined && positionOf(filter.cursor) === undefined) {
      throw new RangeError(`a cursor must be the id of a posting, such as "12-0", not ${inspect(filter.cursor)}`);
    }
    this.place = filter.cursor;
    this.#filters = postingQuery(filter);
  }

  query(): Parameters {
    const start = this.place === undefined ? { from: this.#filters.from ?? 0 } : { cursor: this.place };
    return { on: "posting", ...this.#filters, ...start };
  }

  take(node: Node, message: Message): Posting | undefined {
    if (message.kind !== "posting" && message.kind !== "progress") return undefined;
    const posting = message.kind === "posting" ? withId<Posting>(node, message) : undefined;
    const { id } = posting ?? message;
    const position = positionOf(id);
    if (position === undefined) throw new NodeError(node, `its ${message.kind} does not have a posting's id`);
    if (position > (positionOf(this.place ?? "") ?? -1n)) this.place = id;
    else if (posting) throw new NodeError(node, `its posting ${id} is out of order`);
    return posting;
  }
}
