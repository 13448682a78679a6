// Follows a stream of server-sent events from node to node.

import { RefusedError } from "./errors.js";
import { genesisHashOf, type NodePool, RetryLoop } from "./failover.js";
import { type Node, NodeError, type Parameters } from "./node.js";
import { KINDS, type Message, type Topic } from "./topics.js";

/** Each event of a known kind. One that is cut short is never given. */
async function* messages(chunks: AsyncIterable<string>, onPart: () => void): AsyncGenerator<Message> {
  let unfinished = "";
  let kind = "";
  let id = "";
  let data: string[] = [];
  for await (const chunk of chunks) {
    const lines = chunk.split("\n");
    lines[0] = unfinished + lines[0];
    unfinished = lines.pop() ?? "";
    for (const line of lines) {
      if (line.startsWith("event:")) {
        kind = line.slice("event:".length).trim();
      } else if (line.startsWith("id:")) {
        id = line.slice("id:".length).trim();
      } else if (line.startsWith("data:")) {
        data.push(line.slice("data:".length));
      } else if (line === "" || line === "\r") {
        if (KINDS.has(kind)) yield { kind, id, data: data.join("\n") };
        [kind, id, data] = ["", "", []];
      }
    }
    if (unfinished.startsWith("data:")) onPart();
  }
}

function isRefusal(error: unknown, reason: string): error is RefusedError {
  return error instanceof RefusedError && error.reason === reason;
}

async function connect(node: Node, query: Parameters, genesisHash: string, timeoutMs: number, signal: AbortSignal) {
  try {
    return await node.open("/v1/events", { ...query, genesis_hash: genesisHash }, signal);
  } catch (error) {
    if (!isRefusal(error, "invalid_parameter")) throw error;
  }
  // A node of the first release does not know that parameter.
  const theirs = await genesisHashOf(node, timeoutMs, signal);
  if (theirs !== genesisHash) {
    throw new RefusedError("other_ledger", `this node runs the ledger ${theirs}, and not ${genesisHash}`);
  }
  return node.open("/v1/events", query, signal);
}

/** Ends when no event has come for a while, since a node that is cut off still sends keep-alives. */
async function* stream(
  node: Node,
  query: Parameters,
  genesisHash: string,
  idleTimeoutMs: number,
  signal?: AbortSignal,
) {
  const limit = new AbortController();
  const stop = () => limit.abort();
  let timer = setTimeout(stop, idleTimeoutMs);
  signal?.addEventListener("abort", stop);
  try {
    const response = await connect(node, query, genesisHash, idleTimeoutMs, limit.signal);
    try {
      if (!response.headers["content-type"]?.startsWith("text/event-stream")) {
        throw new NodeError(node, "the answer is not a stream of events");
      }
      // A large event may take longer than the idle timeout.
      for await (const message of messages(response.setEncoding("utf8"), () => timer.refresh())) {
        clearTimeout(timer);
        yield message;
        timer = setTimeout(stop, idleTimeoutMs);
      }
    } catch (error) {
      if (error instanceof NodeError) throw error;
    } finally {
      response.destroy();
    }
    if (!limit.signal.aborted) throw new NodeError(node, "the stream of events has ended");
  } finally {
    clearTimeout(timer);
    signal?.removeEventListener("abort", stop);
  }
}

/** The items of a topic, once and in order, from whichever node serves them. */
export async function* follow<Item>(
  nodes: NodePool,
  topic: Topic<Item>,
  signal: AbortSignal | undefined,
): AsyncGenerator<Item, void> {
  let retry = new RetryLoop(nodes, { signal });
  const ofOtherLedgers = new Set<Node>();

  /** Once a stream has been served, one node's refusal must not end it when another's stream breaks. */
  function forgetFailures() {
    retry = new RetryLoop(nodes, { signal, isPersistent: true });
    ofOtherLedgers.clear();
  }

  function failed(node: Node, error: unknown) {
    if (!isRefusal(error, "other_ledger")) return retry.failed(node, error);
    if (ofOtherLedgers.add(node).size === nodes.all.length) throw error;
    // It says nothing about the request, so the other nodes get all the time.
    retry.failed(node, new NodeError(node, error.message));
  }

  if (retry.isStopped) return;
  const genesisHash = await nodes.genesisHash();
  for (let node; (node = await retry.nextUncheckedNode());) {
    try {
      for await (const message of stream(node, topic.query(), genesisHash, retry.timeoutMs, signal)) {
        if (retry.isStopped) return;
        const { place } = topic;
        const item = topic.take(node, message);
        if (item === undefined && topic.place === place) continue;
        node.failures = 0;
        if (item !== undefined) yield item;
        forgetFailures();
      }
      // The ledger may just be idle, so this is no failure. But the node may be cut off.
      forgetFailures();
      nodes.demote(node);
    } catch (error) {
      if (!retry.isStopped) failed(node, error);
    }
  }
  if (!retry.isStopped) throw retry.error();
}
