// What the nodes report about a key: its next nonce, its account, and whether it may send.

import { isObject } from "./encoding.js";
import { PaxledgerError, RefusedError } from "./errors.js";
import type { Ask, NodePool } from "./failover.js";
import { isFromNode, type Node, NodeError } from "./node.js";
import type { ProofFetcher } from "./proof-fetcher.js";
import { signingKeyId } from "./signing.js";

/** No account gets this far, and a false nonce near 2^53 would leave no room to count on. */
const MAX_NONCE = 2 ** 52;
const PAYEE_CHECK_TIMEOUT_MS = 1_000;
/** Why a node takes no transaction of a key but `cancel`, by the API's reason. */
export const BARS = new Map([
  ["key_replaced", "the sender's key has been replaced, or has not taken over yet"],
  ["suspended", "the admins have suspended the sender's account"],
]);

export interface SenderState {
  nextNonce: number;
  /** Those that nodes say it stands for: the key itself, unless it is a signing key. */
  accounts: string[];
  barredBy?: string;
}

function isKey(value: unknown): value is string {
  return typeof value === "string" && /^[0-9a-f]{64}$/.test(value);
}

export function refusalIn({ barredBy }: SenderState): RefusedError | undefined {
  return barredBy === undefined ? undefined : new RefusedError(barredBy, BARS.get(barredBy) ?? "");
}

export async function stateOn(node: Node, key: string, timeoutMs: number, signal?: AbortSignal): Promise<SenderState> {
  const answer = await node.call(`/v1/accounts/${key}`, {}, timeoutMs, { signal });
  const { next_nonce: nonce, acts_for: actsFor, sender_status: status, stale } = isObject(answer) ? answer : {};
  const account = isObject(actsFor) ? actsFor.key : (actsFor ?? key);
  const isNonce = typeof nonce === "number" && Number.isInteger(nonce) && nonce >= 0 && nonce <= MAX_NONCE;
  if (!isNonce || !isKey(account)) throw new NodeError(node, "the answer is not an account");
  const isBarred = !stale && typeof status === "string" && BARS.has(status);
  return { nextNonce: nonce, accounts: [account], barredBy: isBarred ? status : undefined };
}

function byMajority(reports: (string | undefined)[]): string | undefined {
  return reports.find((value) => 2 * reports.filter((each) => each === value).length > reports.length);
}

function isDecided(nodes: NodePool, states: SenderState[]): boolean {
  return nodes.isMajority(states.filter(({ accounts }) => accounts[0] === states.at(-1)?.accounts[0]).length);
}

/** What most nodes say. The nonce is the lower median: too low costs a round trip, too high stalls. */
export async function senderState(nodes: NodePool, proofs: ProofFetcher, key: string): Promise<SenderState> {
  const ask: Ask<SenderState> = async (node, timeoutMs, signal) => {
    await nodes.checkGenesis(node, timeoutMs, signal);
    return stateOn(node, key, timeoutMs, signal);
  };
  await nodes.genesisHash();
  const answers = [...(await nodes.poll(ask, (states) => isDecided(nodes, states)))];
  answers.sort((a, b) => a[1].nextNonce - b[1].nextNonce);
  let [, { nextNonce }] = answers[(answers.length - 1) >> 1] as [Node, SenderState];
  const [node, highest] = answers.at(-1) as [Node, SenderState];
  if (highest.nextNonce > nextNonce) {
    // The median may be far behind, so the node with the highest nonce is asked to prove it.
    try {
      const proof = await proofs.account(node, Math.min(1_000, nodes.timeoutMs / 6), key);
      if (proof.key === key) nextNonce = Math.max(nextNonce, proof.account?.next_nonce ?? 0);
    } catch (error) {
      if (!isFromNode(error)) throw error;
    }
  }
  const accounts = answers.flatMap(([, each]) => each.accounts);
  return { nextNonce, accounts, barredBy: byMajority(answers.map(([, each]) => each.barredBy)) };
}

export async function nextNonce(nodes: NodePool, proofs: ProofFetcher, key: string): Promise<number> {
  return (await senderState(nodes, proofs, key)).nextNonce;
}

/** The account that a key stands for. On a node's word, a custodian could be made to pay as a customer. */
export async function ownAccount(nodes: NodePool, proofs: ProofFetcher, key: string, { accounts }: SenderState) {
  if (accounts.every((account) => account === key)) return key;
  try {
    return await nodes.first(async (node, retry) => {
      const answer = await node.call(`/v1/proofs/keys/${key}`, { pin: proofs.pinnedHeight }, retry.timeoutMs);
      if (isObject(answer) && isKey(answer.account)) {
        const claim = signingKeyId(key, answer.account);
        const receipts = await proofs.receiptsIn(node, answer.certificate);
        if (receipts.some(({ id, status }) => id === claim && status === "succeeded")) return answer.account;
      }
      throw new NodeError(node, "it has not shown whose signing key this is");
    });
  } catch (error) {
    // One liar must not stop the key. To take a signing key for an account only makes its actions fail.
    if (error instanceof PaxledgerError && accounts.includes(key)) return key;
    throw error;
  }
}

/** Throws if most nodes that answer quickly call it a signing key. Paying one would only fail. */
export async function refuseSigningKey(nodes: NodePool, key: string): Promise<void> {
  const ask: Ask<SenderState> = (node, timeoutMs, signal) => stateOn(node, key, timeoutMs, signal);
  const states: SenderState[] = [];
  for await (const reply of nodes.askAll(ask, Math.min(PAYEE_CHECK_TIMEOUT_MS, nodes.timeoutMs / 6))) {
    if ("answer" in reply) states.push(reply.answer);
    if (isDecided(nodes, states)) break;
  }
  const account = byMajority(states.flatMap((each) => each.accounts)) ?? key;
  if (account !== key) throw new RefusedError("not_found", `${key} is no account, but a signing key of ${account}`);
}
