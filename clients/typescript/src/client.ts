// The client: its calls, and the queries among them.

import { prove } from "./submitter.js";
import { normalReference } from "./drafts.js";
import { HASH, isObject } from "./encoding.js";
import { OutcomeUnknownError, PaxledgerError, RefusedError } from "./errors.js";
import { follow } from "./events.js";
import type { Key } from "./key.js";
import { isFromNode, NodeError } from "./node.js";
import { RetryLoop, NodePool } from "./failover.js";
import type { ClientOptions, PastMoment, PostingFilter, SendOptions } from "./options.js";
import { NO_KEY, ProofFetcher, transactionIn } from "./proof-fetcher.js";
import { ReferenceChecker } from "./references.js";
import { refuseSigningKey } from "./senders.js";
import { SendOperation } from "./sending.js";
import { appointmentId, isSignedForLedger, type SignedTransaction } from "./signing.js";
import { Blocks, Finals, postingQuery, Postings } from "./topics.js";
import { isWaitOver, isReceipt, type Result, TrackedTransaction } from "./tracking.js";
import type {
  Account,
  AccountProof,
  AccountReference,
  Action,
  Asset,
  Block,
  BlockEvent,
  Entry,
  FinalReceipt,
  Intent,
  Notice,
  Opening,
  OpeningChecks,
  Page,
  Posting,
  Receipt,
  ReferenceStatus,
  Statement,
  Status,
  TransactionProof,
  Wait,
} from "./types.js";
import { Wallet } from "./wallet.js";

function segment(name: string | number): string {
  if (name === "") throw new RangeError("a name, code or id cannot be empty");
  return encodeURIComponent(name);
}

/** The text as a key or id in lower-case hex, if it is one. */
function asHash(text: string): string | undefined {
  return /^(?:0x)?([0-9a-f]{64})$/i.exec(text)?.[1]?.toLowerCase();
}

function onlyReceipt([result]: Result[]): Receipt {
  if (result instanceof PaxledgerError) throw result;
  return result as Receipt;
}

/** A ledger, reached through any of its nodes. Callers that share a key should share a client. */
export class Client {
  readonly #nodes: NodePool;
  readonly #proofs: ProofFetcher;
  readonly #wallet: Wallet;
  readonly #references: ReferenceChecker;
  readonly #verify: boolean;

  constructor(urls: string | Iterable<string>, options: ClientOptions = {}) {
    this.#nodes = new NodePool(typeof urls === "string" ? [urls] : [...urls], options);
    this.#proofs = new ProofFetcher(this.#nodes, options.trust);
    this.#verify = Boolean(options.verify);
    this.#wallet = new Wallet(this.#nodes, this.#proofs, this.#verify);
    this.#references = new ReferenceChecker(this.#nodes, this.#proofs, options.referenceWindowMs);
  }

  /** Closes the connections, and ends the calls under way. */
  close(): void {
    this.#nodes.close();
  }

  /** The hash that names the ledger: the one that was given, or else the one that most nodes report. */
  async genesisHash(): Promise<string> {
    return this.#nodes.genesisHash();
  }

  /** The answer of any REST route, such as "/v1/validators". It is `stale` only if no node is fresh. */
  async get<Answer = unknown>(
    path: string,
    parameters: Record<string, string | number | string[] | undefined> = {},
  ): Promise<Answer> {
    return (await this.#nodes.get(path, parameters)) as Answer;
  }

  /** The pages of any paged route, such as "/v1/blocks". They are fetched as they are needed. */
  async *pages<Item = unknown>(
    path: string,
    parameters: Record<string, string | number | string[] | undefined> = {},
  ): AsyncGenerator<Page<Item>, void> {
    for (;;) {
      const page = await this.get<Page<Item>>(path, parameters);
      yield page;
      if (page.next === null) return;
      parameters = { ...parameters, cursor: page.next };
    }
  }

  /** The items of those pages. Each item of a stale page has `stale` set. */
  async *items<Item = unknown>(
    path: string,
    parameters: Record<string, string | number | string[] | undefined> = {},
  ): AsyncGenerator<Item, void> {
    for await (const { items, stale } of this.pages<Item>(path, parameters)) {
      yield* stale ? items.map((item) => ({ ...item, stale })) : items;
    }
  }

  /** The height, role and readiness of the node in use. */
  async status(): Promise<Status> {
    return this.get("/v1/status");
  }

  /** An account by its name or key, now or at a past moment. With `after`, it includes that transaction. */
  async account(account: string, { height, time, after }: PastMoment & { after?: string } = {}): Promise<Account> {
    return this.get(`/v1/accounts/${segment(account)}`, { height, time, after });
  }

  /** All accounts, or those that one registrar has opened, sorted by key. The rest is as in `account`. */
  accounts(options: PastMoment & { openedBy?: string; after?: string } = {}): AsyncGenerator<Account, void> {
    const { openedBy, height, time, after } = options;
    return this.items("/v1/accounts", { opened_by: openedBy, height, time, after });
  }

  /** An asset, with its decimals and its supply, now or at a past moment. */
  async asset(code: string, { height, time }: PastMoment = {}): Promise<Asset> {
    return this.get(`/v1/assets/${segment(code)}`, { height, time });
  }

  /** The balances at both ends of a period that is complete. It includes `since`, and not `until`. */
  async statement(
    account: string,
    asset: string,
    { since, until }: { since?: string; until?: string } = {},
  ): Promise<Statement> {
    return this.get(`/v1/accounts/${segment(account)}/statement`, { asset, from: since, to: until });
  }

  /**
   * The balance changes so far, oldest first. Both heights are included, and `until` is not.
   *
   * `after` is the id of a transaction to wait for.
   */
  async *listPostings(
    options: PostingFilter & { toHeight?: number; since?: string; until?: string; after?: string } = {},
  ): AsyncGenerator<Posting, void> {
    const { toHeight, since, until, after } = options;
    const query = { ...postingQuery(options), to: toHeight, since, until, after };
    yield* this.items<Posting>("/v1/postings", { ...query, genesis_hash: await this.genesisHash() });
  }

  /** A block by its height or hash. */
  async block(block: number | string = "latest"): Promise<Block> {
    return this.get(`/v1/blocks/${segment(block)}`);
  }

  /** What an account has sent and received, newest first. Times are RFC 3339. */
  history(
    account: string,
    { asset, since, until, after }: { asset?: string; since?: string; until?: string; after?: string } = {},
  ): AsyncGenerator<Entry, void> {
    return this.items(`/v1/accounts/${segment(account)}/transactions`, { asset, since, until, after });
  }

  /** The receipt of the transaction with which an account has used a reference, on one node's word. */
  async reference(account: string, reference: string): Promise<Entry> {
    return this.get(`/v1/accounts/${segment(account)}/references/${segment(normalReference(reference))}`);
  }

  /** Payments to an account with this reference, oldest first. Check each one's payer and amount. */
  incomingPayments(
    account: string,
    reference: string,
    { fromHeight, after }: { fromHeight?: number; after?: string } = {},
  ): AsyncGenerator<Entry, void> {
    const path = `/v1/accounts/${segment(account)}/incoming/${segment(normalReference(reference))}`;
    return this.items(path, { from: fromHeight, after });
  }

  /** Whether each reference is used, as validators have signed it. `send` does this by itself. */
  async checkReferences(references: Iterable<AccountReference>): Promise<ReferenceStatus[]> {
    return this.#references.check(
      [...references].map((each) => ({
        account: HASH(each.account, "account", []),
        reference: normalReference(each.reference),
      })),
    );
  }

  /**
   * Which of up to 10,000 accounts are open already, and which the registrar could not open.
   *
   * With `custodian`, a key, a keyless account counts as open only if it is in that account's custody.
   */
  async checkOpenings(
    registrar: string,
    accounts: Iterable<Opening>,
    { custodian }: { custodian?: string } = {},
  ): Promise<OpeningChecks> {
    const body = JSON.stringify({ registrar, accounts: [...accounts], custodian });
    const answer = this.#nodes.first((node, retry) => node.call("/v1/checks/openings", {}, retry.timeoutMs, { body }));
    return (await answer) as OpeningChecks;
  }

  /**
   * A transaction by its id. If `wait` runs out, it gives the transaction's present status.
   *
   * A status that means "not paid" is proven. `not_found` and `pruned` are not: it may have run, or may yet.
   */
  async transaction(id: string, { wait = "none" }: { wait?: Wait } = {}): Promise<Entry> {
    const retry = new RetryLoop(this.#nodes, { isPersistent: wait !== "none" });
    let item: TrackedTransaction | undefined;
    let entry: Entry | undefined;
    let unknown: RefusedError | undefined;
    for await (const node of retry) {
      const options = { wait, timeout_ms: retry.waitMs };
      try {
        const answer = await node.call(`/v1/transactions/${segment(id)}`, options, retry.timeoutMs);
        const transaction = transactionIn(isObject(answer) && answer.transaction, await this.genesisHash());
        if (!transaction || transaction.id !== asHash(id) || !isReceipt(answer, transaction.id)) {
          throw new NodeError(node, "the answer is not that transaction");
        }
        item ??= new TrackedTransaction(transaction, undefined, wait, { verify: this.#verify, wasSent: true });
        item.onReceipt(answer);
        await prove(this.#proofs, node, retry, [item]);
        entry = item.receipt as Entry;
        if (isWaitOver(entry, wait)) break;
      } catch (error) {
        const isUnknown = error instanceof RefusedError && ["not_found", "pruned"].includes(error.reason);
        if (isUnknown && wait !== "none") unknown = error;
        else retry.failed(node, error);
      }
      this.#nodes.demote(node);
    }
    if (entry) return entry;
    throw item ? new OutcomeUnknownError(item.transaction, retry.error().message) : (unknown ?? retry.error());
  }

  /**
   * For each transaction or id, the outcome that validators have signed, or null if no node shows one.
   *
   * It submits nothing. Prefer transactions to ids: only a node that has one can show that it will never run.
   */
  async certify(transactions: Iterable<SignedTransaction | string>): Promise<(FinalReceipt | null)[]> {
    const given = [...transactions].map((each) => (typeof each === "string" ? HASH(each, "id", []) : each));
    if (!given.length) return [];
    // Any node can sign what it likes about an id on a ledger that it has made up.
    const genesisHash = await this.genesisHash();
    if (!given.every((each) => typeof each === "string" || isSignedForLedger(each, genesisHash))) {
      throw new RangeError(`a transaction is not signed for the ledger ${genesisHash}`);
    }
    const certified = new Map<string, FinalReceipt>();
    const receiptOf = (each: SignedTransaction | string) => certified.get(typeof each === "string" ? each : each.id);
    const retry = new RetryLoop(this.#nodes);
    let isAnswered = false;
    for await (const node of retry) {
      const missing = given.filter((each) => !receiptOf(each));
      try {
        while (missing.length) {
          const receipts = await this.#proofs.certify(node, retry, missing.splice(0, retry.batch.length(missing)));
          for (const receipt of receipts) certified.set(receipt.id, receipt);
          isAnswered = true;
        }
        retry.exclude(node);
      } catch (error) {
        retry.failed(node, error);
      }
      if (given.every(receiptOf)) break;
    }
    if (!isAnswered) throw retry.error();
    return given.map((each) => receiptOf(each) ?? null);
  }

  /** A checked proof of a final transaction, whose `json` can be saved. `inBlock` proves its inclusion in a block. */
  async transactionProof(id: string, { inBlock = false }: { inBlock?: boolean } = {}): Promise<TransactionProof> {
    id = HASH(id, "id", []);
    return this.#nodes.first(async (node, retry) => {
      try {
        if (!inBlock) return await this.#proofs.transaction(node, retry.timeoutMs, "receipts", id);
      } catch (error) {
        // The node or its peers may be too old to sign receipts.
        if (!isFromNode(error) || (error instanceof NodeError && error.timedOut)) throw error;
      }
      return this.#proofs.transaction(node, retry.timeoutMs, "transactions", id);
    });
  }

  /** A checked proof of an account after some block, or that a key had none. Its `json` can be saved. */
  async accountProof(account: string, { after }: { after?: string } = {}): Promise<AccountProof> {
    const path = segment(account);
    return this.#nodes.first(async (node, retry) => {
      const proof = await this.#proofs.account(node, retry.timeoutMs, path, after);
      if (proof.key === asHash(account) || proof.account?.name === account) return proof;
      throw new NodeError(node, "its proof is about another account");
    });
  }

  /**
   * The key that has this name, by a proof. Use it for what you sign: `account` is unverified.
   *
   * Given a key, it returns that, unless the nodes call it a signing key, which cannot be paid.
   */
  async keyOf(account: string): Promise<string> {
    const key = asHash(account);
    if (key) await refuseSigningKey(this.#nodes, key);
    return key ?? (await this.accountProof(account)).key;
  }

  /** An asset's decimals, by a proof. Use it for what you sign: `asset` is unverified. */
  async decimalsOf(code: string): Promise<number> {
    return this.#nodes.first(async (node, retry) => {
      const { assets } = await this.#proofs.account(node, retry.timeoutMs, NO_KEY);
      const asset = assets.find((each) => each.code === code);
      if (!asset) throw new RefusedError("not_found", `there is no asset ${JSON.stringify(code)}`);
      return asset.decimals;
    });
  }

  /** Each block from a height on, once and in order. With `account`, only those that concern it. */
  events(
    fromHeight: number,
    { account, signal }: { account?: string; signal?: AbortSignal } = {},
  ): AsyncGenerator<BlockEvent, void> {
    return follow(this.#nodes, new Blocks(fromHeight, account), signal);
  }

  /**
   * The accounts' receipts as soon as they are final, their holds' lapses, and heights to resume after.
   *
   * Without `fromHeight`, it begins with what is in no block yet when it is first read. It drops repeats, but a new
   * iterator may repeat what an old one gave.
   */
  finals(
    accounts: string | Iterable<string>,
    { fromHeight, signal }: { fromHeight?: number; signal?: AbortSignal } = {},
  ): AsyncGenerator<Notice, void> {
    return follow(this.#nodes, new Finals(accounts, fromHeight), signal);
  }

  /**
   * Each balance change, once and in order: those so far, and then each new one once it is in a block.
   *
   * To resume, give the `id` of the last one handled as `cursor`.
   */
  postings(options: PostingFilter & { signal?: AbortSignal } = {}): AsyncGenerator<Posting, void> {
    return follow(this.#nodes, new Postings(options), options.signal);
  }

  /** Sends a transaction that is already signed, and waits for its receipt. It is safe to repeat. */
  async submit(transaction: SignedTransaction, options: { wait?: Wait } = {}): Promise<Receipt> {
    return onlyReceipt(await this.submitMany([transaction], options));
  }

  /** As `submit`, with a receipt or an error for each, in order. */
  async submitMany(
    transactions: Iterable<SignedTransaction>,
    { wait = "final" }: { wait?: Wait } = {},
  ): Promise<(Receipt | PaxledgerError)[]> {
    return this.#wallet.submit(transactions, wait);
  }

  /**
   * Signs an action under a free nonce, sends it and waits. Look at the receipt's `status`.
   *
   * With a `reference` the call may be repeated, by any process that has the key: if the account has used it, this
   * gives the first receipt, or throws a ReferenceConflictError if the terms differ.
   */
  async send(
    key: Key,
    action: Action,
    { memo, reference, forAccount, onSigned, ...options }: SendOptions<SignedTransaction> & Omit<Intent, "action"> = {},
  ): Promise<Receipt> {
    const store = (signed: Map<number, SignedTransaction>) => onSigned?.(signed.get(0) as SignedTransaction);
    const intent = { action, memo, reference, forAccount };
    return onlyReceipt(await this.sendMany(key, [intent], { ...options, onSigned: store }));
  }

  /** As `send`, with a receipt or an error for each, in order. `onSigned` gets a map by index. */
  async sendMany(
    key: Key,
    intents: Iterable<Intent>,
    options: SendOptions<Map<number, SignedTransaction>> = {},
  ): Promise<(Receipt | PaxledgerError)[]> {
    return new SendOperation(this.#wallet, this.#references, key, options).run(intents);
  }

  /**
   * Makes `newKey` the key of the account that `key` stands for. Save it before you call this.
   *
   * With `forAccount`, that keyless account gets the key and leaves the custody of the sender. With `recovering`,
   * the sender is that account's recovery account, and the key takes over after the delay.
   */
  async replaceKey(
    key: Key,
    newKey: Key,
    { forAccount, recovering }: { forAccount?: string; recovering?: string } = {},
  ): Promise<Receipt> {
    const { state } = await this.#wallet.open(key);
    const account = recovering ?? forAccount ?? (await this.#wallet.accountOf(key, state));
    const appointment = newKey.cosign(appointmentId(account, newKey.publicKey, await this.genesisHash()));
    try {
      return await this.send(key, { type: "replace_key", account, new_key: appointment }, { forAccount });
    } finally {
      this.#wallet.forget(key.publicKey);
    }
  }

  /**
   * Settles transactions that an earlier run has signed, and gives a receipt or an error for each.
   *
   * It sends those again, and cancels the unused nonces before them. It signs no payment anew. Filling those
   * nonces would let the key's other waiting transactions run, so it cancels those first.
   */
  async recover(key: Key, saved: Iterable<SignedTransaction> = []): Promise<(Receipt | PaxledgerError)[]> {
    return this.#wallet.recover(key, saved);
  }
}
