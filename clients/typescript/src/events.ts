// Follows the stream of blocks from node to node.

import { type Node, NodeError, type Parameters } from "./node.js";
import { RetryLoop, type NodePool } from "./failover.js";
import type { BlockEvent } from "./types.js";

/** The data of each `block` event. One that is cut short is never given. */
async function* blockData(chunks: AsyncIterable<string>, onPart: () => void): AsyncGenerator<string> {
  let unfinished = "";
  let kind = "";
  let data: string[] = [];
  for await (const chunk of chunks) {
    const lines = chunk.split("\n");
    lines[0] = unfinished + lines[0];
    unfinished = lines.pop() ?? "";
    for (const line of lines) {
      if (line.startsWith("event:")) {
        kind = line.slice("event:".length).trim();
      } else if (line.startsWith("data:")) {
        data.push(line.slice("data:".length));
      } else if (line === "" || line === "\r") {
        if (kind === "block") yield data.join("\n");
        [kind, data] = ["", []];
      }
    }
    if (unfinished.startsWith("data:")) onPart();
  }
}

/** Ends when no block has come for a while, since a node that is cut off still sends keep-alives. */
async function* stream(node: Node, parameters: Parameters, idleTimeoutMs: number, signal?: AbortSignal) {
  const limit = new AbortController();
  const stop = () => limit.abort();
  let timer = setTimeout(stop, idleTimeoutMs);
  signal?.addEventListener("abort", stop);
  try {
    const response = await node.open("/v1/events", parameters, limit.signal);
    try {
      if (!response.headers["content-type"]?.startsWith("text/event-stream")) {
        throw new NodeError(node, "the answer is not a stream of events");
      }
      // A large event may take longer than the idle timeout.
      for await (const data of blockData(response.setEncoding("utf8"), () => timer.refresh())) {
        clearTimeout(timer);
        yield node.parse(data) as BlockEvent;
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

export async function* follow(
  nodes: NodePool,
  height: number,
  account: string | undefined,
  signal: AbortSignal | undefined,
): AsyncGenerator<BlockEvent, void> {
  const retry = new RetryLoop(nodes, { signal });
  for await (const node of retry) {
    try {
      for await (const block of stream(node, { from: height, account }, retry.timeoutMs, signal)) {
        if (retry.isStopped) return;
        if (block.height > height && account === undefined) {
          throw new NodeError(node, `its events skip block ${height}`);
        }
        if (block.height < height) continue;
        height = block.height + 1;
        node.failures = 0;
        yield block;
        retry.resetDeadline();
      }
      retry.resetDeadline();
      nodes.demote(node);
    } catch (error) {
      if (!retry.isStopped) retry.failed(node, error);
    }
  }
  if (!retry.isStopped) throw retry.error();
}
