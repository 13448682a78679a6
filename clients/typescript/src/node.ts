// HTTP to one node, and what counts as an answer.

import http, { type IncomingMessage } from "node:http";
import https from "node:https";
import { urlToHttpOptions } from "node:url";

import { withAmounts } from "./amounts.js";
import { isObject } from "./encoding.js";
import { PrunedError, RefusedError } from "./errors.js";

/** A list repeats its parameter. */
export type Parameters = Record<string, string | number | string[] | undefined>;

const MAX_ANSWER_BYTES = 256 << 20;

/** One node gave no usable answer. `sent` is false only if the request cannot have reached it. */
export class NodeError extends Error {
  readonly sent: boolean;
  readonly retryAfterMs: number;
  readonly timedOut: boolean;

  constructor(
    node: Node,
    readonly problem: string,
    { sent = true, retryAfterMs = 0, timedOut = false } = {},
  ) {
    super(`${node.url}: ${problem}`);
    this.sent = sent;
    this.retryAfterMs = retryAfterMs;
    this.timedOut = timedOut;
  }
}

/** Whether a node caused this error, as opposed to a bug or a wrong argument. */
export function isFromNode(error: unknown): error is NodeError | RefusedError {
  return error instanceof NodeError || error instanceof RefusedError;
}

/** The API error that an answer holds, if any. */
export function errorIn(answer: unknown): { refusal: RefusedError; isRetryable: boolean } | undefined {
  if (!isObject(answer) || !isObject(answer.error)) return undefined;
  const { reason, message, retryable, oldest_height: oldestHeight } = answer.error;
  if (typeof reason !== "string" || typeof message !== "string" || typeof retryable !== "boolean") return undefined;
  const isPruned = reason === "pruned" && typeof oldestHeight === "number";
  const refusal = isPruned ? new PrunedError(message, oldestHeight) : new RefusedError(reason, message);
  return { refusal, isRetryable: retryable };
}

function parseRetryAfter(header = ""): number {
  return /^[0-9]+$/.test(header) ? Number(header) * 1000 : Date.parse(header) - Date.now() || 0;
}

function parseOrUndefined(text: string): unknown {
  try {
    return withAmounts(JSON.parse(text)) ?? undefined;
  } catch {
    return undefined;
  }
}

/** One node, with the state that failover keeps about it. Requests throw a NodeError or a RefusedError. */
export class Node {
  isGenesisChecked = false;
  acceptsSubmissions = false;
  failures = 0;
  retryAt = 0;
  readonly #base: URL;
  readonly #headers: Record<string, string>;
  readonly #agent: http.Agent;

  constructor(
    readonly url: string,
    headers: Record<string, string>,
    ca: Buffer | undefined,
  ) {
    const base = URL.canParse(url) ? new URL(url) : undefined;
    if (!base || !["http:", "https:"].includes(base.protocol) || base.search || base.username || base.password) {
      throw new RangeError("a node's URL must be http[s]://host[:port][/prefix]");
    }
    this.#base = base;
    this.#headers = headers;
    this.#agent =
      base.protocol === "https:" ? new https.Agent({ keepAlive: true, ca }) : new http.Agent({ keepAlive: true });
  }

  close(): void {
    this.#agent.destroy();
  }

  /** Gives a successful response, with its body unread. The signal also ends the reading. */
  async open(path: string, parameters: Parameters, signal: AbortSignal, body?: string): Promise<IncomingMessage> {
    const query = new URLSearchParams();
    for (const [name, value] of Object.entries(parameters)) {
      if (value !== undefined) for (const each of [value].flat()) query.append(name, String(each));
    }
    // Given a URL as well, the https of Node.js 18 would ignore `path`.
    const { hostname, port } = urlToHttpOptions(this.#base);
    const options = {
      hostname,
      port,
      method: body === undefined ? "GET" : "POST",
      path: this.#base.pathname.replace(/\/$/, "") + path + (query.size ? `?${query.toString()}` : ""),
      headers: this.#headers,
      agent: this.#agent,
      signal,
    };
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      (this.#base.protocol === "https:" ? https : http)
        .request(options, resolve)
        .on("error", (cause) => reject(this.#broken(cause, signal)))
        // After the status 101 there is neither a response nor an error.
        .on("close", () => reject(new NodeError(this, "the connection closed with no answer")))
        .end(body);
    });
    const status = response.statusCode ?? 0;
    if (status === 200 || status === 202) return response;
    const error = errorIn(parseOrUndefined(await this.#read(response, signal)));
    // Only another node can answer what this one has pruned, so it is not asked again.
    if (error?.refusal instanceof PrunedError) throw error.refusal;
    if (error && !error.isRetryable && status >= 400 && status < 500) throw error.refusal;
    // A response without the API's error comes from a proxy, which cannot say what the node has done.
    const retryAfterMs = parseRetryAfter(response.headers["retry-after"]);
    throw new NodeError(this, error?.refusal.message ?? `HTTP status ${status}`, { retryAfterMs });
  }

  async call(
    path: string,
    parameters: Parameters,
    timeoutMs: number,
    { body, signal }: { body?: string; signal?: AbortSignal } = {},
  ): Promise<unknown> {
    const limit = new AbortController();
    const timer = setTimeout(() => limit.abort(), timeoutMs);
    const either = signal ? AbortSignal.any([limit.signal, signal]) : limit.signal;
    try {
      return this.parse(await this.#read(await this.open(path, parameters, either, body), either));
    } finally {
      clearTimeout(timer);
    }
  }

  parse(text: string): unknown {
    const answer = parseOrUndefined(text);
    if (answer === undefined) throw new NodeError(this, "the answer is not the API's JSON");
    return answer;
  }

  async #read(response: IncomingMessage, signal: AbortSignal): Promise<string> {
    const chunks: Buffer[] = [];
    let size = 0;
    try {
      for await (const chunk of response as AsyncIterable<Buffer>) {
        if ((size += chunk.length) > MAX_ANSWER_BYTES)
          throw new Error(`the answer has more than ${MAX_ANSWER_BYTES} bytes`);
        chunks.push(chunk);
      }
    } catch (cause) {
      throw this.#broken(cause as Error, signal);
    }
    return Buffer.concat(chunks).toString();
  }

  #broken(cause: Error, signal: AbortSignal): NodeError {
    if (signal.aborted) return new NodeError(this, "timed out", { timedOut: true });
    // A name with several addresses fails once for each.
    const first = (cause instanceof AggregateError ? cause.errors[0] : cause) as NodeJS.ErrnoException;
    return new NodeError(this, first.message, { sent: !["connect", "getaddrinfo"].includes(first.syscall ?? "") });
  }
}
