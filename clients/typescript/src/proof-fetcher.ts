// Fetches certificates and proofs from a node, and accepts those that the newest validators have signed.

import { isObject } from "./encoding.js";
import { InvalidProofError, RefusedError } from "./errors.js";
import { isFromNode, type Node, NodeError, type Parameters } from "./node.js";
import type { Ask, RetryLoop, NodePool } from "./failover.js";
import { checkCertificate, checkProof } from "./proofs.js";
import { fieldsOf, fromFields, hasExpired, type SignedTransaction } from "./signing.js";
import type { AccountProof, CertifiedReceipts, FinalReceipt, Receipt, TransactionProof } from "./types.js";
import { KnownValidatorSets, parsePin, type Pin } from "./validators.js";

/** A proof that this key has no account still shows the validators and the assets. */
export const NO_KEY = "00".repeat(32);
const SETS_REFRESH_TIMEOUT_MS = 1_000;
const SETS_REFRESH_INTERVAL_MS = 5_000;
const HISTORY_PAGES = 10;

/** The status that one node claims for each transaction. */
export type Claims = Map<SignedTransaction, Receipt["status"]>;

/** A node has answered with a proof that does not hold. */
class BadProofError extends NodeError {}

/** Treats an invalid proof as that node's failure, so that another node is tried. */
function asNodeError<Result>(node: Node, check: () => Result): Result {
  try {
    return check();
  } catch (error) {
    throw error instanceof InvalidProofError
      ? new BadProofError(node, `its proof is invalid: ${error.message}`)
      : error;
  }
}

/** The nonce of this sender that a transaction uses, if any. */
function nonceIn(transaction: unknown, sender: string): unknown {
  if (!isObject(transaction) || transaction.sender !== sender || !isObject(transaction.action)) return undefined;
  return transaction.action.type === "anchor" || transaction.action.type === "evidence" ? undefined : transaction.nonce;
}

/** Whether a block is past the expiry with the nonce not yet reached. A cancel may have run early. */
function showsExpiry({ key, account, block }: AccountProof, transaction: SignedTransaction): boolean {
  return (
    key === transaction.sender &&
    account !== null &&
    account.next_nonce <= (transaction.nonce ?? 0) &&
    hasExpired(transaction, block.time_ms) &&
    fieldsOf(transaction).action.type !== "cancel"
  );
}

/** The transaction in a node's answer, with the id that it really has. */
export function transactionIn(fields: unknown, genesisHash: string): SignedTransaction | undefined {
  try {
    return isObject(fields) ? fromFields(fields, genesisHash) : undefined;
  } catch (error) {
    if (error instanceof TypeError || error instanceof RangeError) return undefined;
    throw error;
  }
}

/** A page of transactions, each with an `id` that is fit for a path. */
export function pageOf(node: Node, page: unknown): { items: { id: string; transaction: unknown }[]; next?: string } {
  const isEntry = (item: unknown): item is { id: string; transaction: unknown } =>
    isObject(item) && typeof item.id === "string" && /^[0-9a-f]{64}$/.test(item.id);
  if (!isObject(page) || !Array.isArray(page.items) || !page.items.every(isEntry)) {
    throw new NodeError(node, "the answer is not a page of transactions");
  }
  return { items: page.items, next: typeof page.next === "string" ? page.next : undefined };
}

/** Each call throws a NodeError or a RefusedError if the node has no proof that holds. */
export class ProofFetcher {
  readonly #nodes: NodePool;
  readonly #trust: string | undefined;
  readonly #pin: Pin | undefined;
  readonly #known = new KnownValidatorSets();
  #setsRefresh = { startedAt: -Infinity, done: Promise.resolve() };
  #isPinChecked = false;

  constructor(nodes: NodePool, trust: string | undefined) {
    this.#nodes = nodes;
    this.#trust = trust;
    this.#pin = parsePin(trust);
  }

  get pinnedHeight(): number | undefined {
    return this.#pin?.height;
  }

  /** Requires that some node can prove the pinned block. Otherwise no outcome could be proven later. */
  async checkPin(): Promise<void> {
    if (!this.#pin || this.#isPinChecked) return;
    await this.#nodes.first((node, retry) =>
      this.#noteSetsOf(node, retry.timeoutMs).catch((error: unknown) => {
        if (error instanceof BadProofError)
          throw new RefusedError("invalid_parameter", `check \`trust\`: ${error.message}`);
        throw error;
      }),
    );
    this.#isPinChecked = true;
  }

  /** The certified receipts of those that are final, from one certificate. */
  async certify(node: Node, retry: RetryLoop, transactions: (SignedTransaction | string)[]): Promise<FinalReceipt[]> {
    const certified = await this.#certificate(node, retry.timeoutMs, transactions, { waitMs: retry.waitMs });
    if (certified.receipts.length) await this.#demandNewest(node, certified.validator_sets.at(-1));
    return certified.receipts;
  }

  /** The certified receipts of a certificate that came within another answer. */
  async receiptsIn(node: Node, certificate: unknown): Promise<FinalReceipt[]> {
    const certified = await this.#checked(node, certificate);
    await this.#demandNewest(node, certified.validator_sets.at(-1));
    return certified.receipts;
  }

  async account(node: Node, timeoutMs: number, pathSegment: string, after?: string): Promise<AccountProof> {
    const proof = await this.#proof(node, timeoutMs, `accounts/${pathSegment}`, { after });
    if (proof.type !== "account") throw new NodeError(node, "its proof is about something else");
    await this.#demandNewest(node, proof.signed_by);
    return proof;
  }

  /** By the route "transactions", an older set may have signed. */
  async transaction(
    node: Node,
    timeoutMs: number,
    route: "receipts" | "transactions",
    id: string,
  ): Promise<TransactionProof> {
    const proof = await this.#proof(node, timeoutMs, `${route}/${id}`, {});
    if (proof.type !== "transaction" || proof.id !== id || (route !== "receipts" && !proof.block)) {
      throw new NodeError(node, "its proof is about something else");
    }
    await this.#demandNewest(node, proof.validator_sets.at(-1));
    return proof;
  }

  /** Proven outcomes of transactions about which this node has made claims. */
  async *outcomes(node: Node, retry: RetryLoop, claims: Claims): AsyncGenerator<FinalReceipt> {
    let cause: NodeError;
    try {
      yield* await this.certify(node, retry, [...claims.keys()]);
      return;
    } catch (error) {
      if (!isFromNode(error) || (error instanceof NodeError && error.timedOut)) throw error;
      cause = error instanceof NodeError ? error : new NodeError(node, `it gives no certificate: ${error.message}`);
    }
    // The node or its peers may be too old to sign receipts.
    try {
      yield* this.#outcomesInBlocks(node, retry, claims);
    } catch (error) {
      throw isFromNode(error) ? cause : error;
    }
  }

  async *#outcomesInBlocks(node: Node, retry: RetryLoop, claims: Claims): AsyncGenerator<FinalReceipt> {
    const neverRuns = ({ id }: SignedTransaction): FinalReceipt => ({ id, status: "never_runs", reason: null });
    const leftOut: SignedTransaction[] = [];
    for (const [transaction, status] of claims) {
      if (status === "succeeded" || status === "failed") yield await this.#inBlock(node, retry, transaction.id);
      else if (transaction.nonce !== null) leftOut.push(transaction);
    }
    for (const sender of new Set(leftOut.map((each) => each.sender))) {
      let own = leftOut.filter((each) => each.sender === sender);
      if (own.some((each) => claims.get(each) === "expired")) {
        const state = await this.account(node, retry.timeoutMs, sender);
        yield* own.filter((each) => showsExpiry(state, each)).map(neverRuns);
        own = own.filter((each) => !showsExpiry(state, each));
      }
      for await (const id of this.#idsInSlots(node, retry, sender, new Set(own.map(({ nonce }) => nonce)))) {
        const proof = await this.#inBlock(node, retry, id);
        for (const transaction of own) {
          if (transaction.id === id) yield proof;
          else if (nonceIn(proof.transaction, sender) === transaction.nonce) yield neverRuns(transaction);
        }
      }
    }
  }

  async #inBlock(node: Node, retry: RetryLoop, id: string): Promise<TransactionProof> {
    const proof = await this.transaction(node, retry.timeoutMs, "transactions", id);
    await this.#demandNewest(node, proof.signed_by);
    return proof;
  }

  /** What the node's history of the sender has under these nonces. */
  async *#idsInSlots(node: Node, retry: RetryLoop, sender: string, nonces: Set<unknown>): AsyncGenerator<string> {
    let cursor: string | undefined;
    for (let count = 0; count < HISTORY_PAGES && nonces.size; count++) {
      const path = `/v1/accounts/${sender}/transactions`;
      const page = pageOf(node, await node.call(path, { limit: 1_000, cursor }, retry.timeoutMs));
      for (const { id, transaction } of page.items) if (nonces.delete(nonceIn(transaction, sender))) yield id;
      if ((cursor = page.next) === undefined) return;
    }
  }

  async #proof(
    node: Node,
    timeoutMs: number,
    path: string,
    options: Parameters,
    signal?: AbortSignal,
  ): Promise<TransactionProof | AccountProof> {
    const ask = (pin?: number) => node.call(`/v1/proofs/${path}`, { ...options, pin }, timeoutMs, { signal });
    const answer = await ask(this.#pin?.height).catch((error: unknown) => {
      // An older node knows no `pin`. Its proof can still hold, if it has the pinned header anyway.
      if (this.#pin && error instanceof RefusedError && error.reason === "invalid_parameter") return ask();
      throw error;
    });
    const genesisHash = await this.#nodes.genesisHash();
    const proof = asNodeError(node, () => checkProof(answer, genesisHash, { trust: this.#trust }));
    this.#known.note(proof.validator_sets);
    return proof;
  }

  async #certificate(
    node: Node,
    timeoutMs: number,
    transactions: (SignedTransaction | string)[],
    { waitMs, signal }: { waitMs?: number; signal?: AbortSignal },
  ): Promise<CertifiedReceipts> {
    const body = `[${transactions.map((each) => (typeof each === "string" ? `"${each}"` : each.json)).join(",")}]`;
    const options = { timeout_ms: waitMs, pin: this.#pin?.height };
    return this.#checked(node, await node.call("/v1/certificates", options, timeoutMs, { body, signal }));
  }

  async #checked(node: Node, answer: unknown): Promise<CertifiedReceipts> {
    const genesisHash = await this.#nodes.genesisHash();
    const certified = asNodeError(node, () => checkCertificate(answer, genesisHash, { trust: this.#trust }));
    this.#known.note(certified.validator_sets);
    return certified;
  }

  async #noteSetsOf(node: Node, timeoutMs: number, signal?: AbortSignal): Promise<void> {
    try {
      await this.#certificate(node, timeoutMs, [], { signal });
    } catch (error) {
      if (!(error instanceof RefusedError)) throw error;
      await this.#proof(node, timeoutMs, `accounts/${NO_KEY}`, {}, signal);
    }
  }

  async #noteAllSets(): Promise<void> {
    const ask: Ask<void> = (node, timeoutMs, signal) => this.#noteSetsOf(node, timeoutMs, signal);
    const replies = this.#nodes.askAll(ask, Math.min(SETS_REFRESH_TIMEOUT_MS, this.#nodes.timeoutMs / 6));
    while (!(await replies.next()).done);
  }

  /** Requires the newest validator set. One node could hide a change of set, so all nodes are asked. */
  async #demandNewest(node: Node, signedBy: string | undefined): Promise<void> {
    const now = performance.now();
    if (now > this.#setsRefresh.startedAt + SETS_REFRESH_INTERVAL_MS)
      this.#setsRefresh = { startedAt: now, done: this.#noteAllSets() };
    await this.#setsRefresh.done;
    asNodeError(node, () => this.#known.demandNewest(signedBy));
  }
}
