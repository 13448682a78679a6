// Watches the node. Its event stream tells of each block at once; a poll covers all else, and a broken stream.

import { get } from "./api.js";
import { ApiError, request } from "./http.js";

/** @import { Status, Validators } from "../types.js" */

const POLL_MS = 2000;

/**
 * @param {number} from
 * @param {() => void} onBlock
 * @param {AbortSignal} signal
 */
async function followBlocks(from, onBlock, signal) {
  // EventSource cannot send a token.
  const response = await request("events", { from }, signal);
  if (!response.ok || !response.body) return;
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let unfinished = "";
  for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
    const lines = (unfinished + chunk.value).split("\n");
    unfinished = lines.pop() ?? "";
    if (lines.some((line) => /^event: ?block/.test(line))) onBlock();
  }
}

/**
 * A node that is not ready is also asked for its validators, which tell whether the whole ledger has stopped.
 * @param {{ onStatus: (status: Status | ApiError, set?: Validators) => void, onChange: () => void }} listeners
 */
export function watchNode({ onStatus, onChange }) {
  /** @type {AbortController | null} */
  let stream = null;
  let isPolling = false;

  /** @param {Status} status */
  async function listen(status) {
    stream = new AbortController();
    // The next poll opens it again.
    await followBlocks(status.height + 1, onChange, stream.signal).catch(() => {});
    stream = null;
  }

  async function poll() {
    // A browser opens six connections to a host, so tabs in the background must not each keep one.
    if (document.hidden) stream?.abort();
    if (document.hidden || isPolling) return;
    isPolling = true;
    try {
      const status = await get("status", {});
      onStatus(status, status.ready ? undefined : await get("validators", {}));
      if (!stream) void listen(status);
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      stream?.abort();
      onStatus(error);
    } finally {
      isPolling = false;
    }
    onChange();
  }

  document.addEventListener("visibilitychange", poll);
  addEventListener("tokenchange", poll);
  setInterval(poll, POLL_MS);
  void poll();
}
