// HTTP to one node, and what counts as an answer.

import http, { type IncomingMessage } from "node:http";
import https from "node:https";
import { text as readText } from "node:stream/consumers";

import { withAmounts } from "./amounts.js";
import { isObject } from "./encoding.js";
import { RefusedError } from "./errors.js";

export type Parameters = Record<string, string | number | undefined>;

/** This node gave no answer. Another one may, or this one later. */
export class NodeError extends Error {
  readonly sent: boolean;
  readonly restMs: number;
  readonly wasSlow: boolean;

  constructor(node: Node, cause: string, { sent = true, restMs = 0, wasSlow = false } = {}) {
    super(`${node.url}: ${cause}`);
    this.sent = sent;
    this.restMs = restMs;
    this.wasSlow = wasSlow;
  }
}

/** The API's error, if that is what this is. */
export function errorIn(answer: unknown): { refusal: RefusedError; isRetryable: boolean } | undefined {
  if (!isObject(answer) || !isObject(answer.error)) return undefined;
  const { reason, message, retryable } = answer.error;
  if (typeof reason !== "string" || typeof message !== "string" || typeof retryable !== "boolean") return undefined;
  return { refusal: new RefusedError(reason, message), isRetryable: retryable };
}

function retryAfterMs(header = ""): number {
  return /^[0-9]+$/.test(header) ? Number(header) * 1000 : Date.parse(header) - Date.now() || 0;
}

function parseOrUndefined(text: string): unknown {
  try {
    return withAmounts(JSON.parse(text));
  } catch {
    return undefined;
  }
}

export class Node {
  isChecked = false;
  failures = 0;
  restsUntil = 0;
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
      if (value !== undefined) query.set(name, String(value));
    }
    const options = {
      method: body === undefined ? "GET" : "POST",
      path: this.#base.pathname.replace(/\/$/, "") + path + (query.size ? `?${query.toString()}` : ""),
      headers: this.#headers,
      agent: this.#agent,
      signal,
    };
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      (this.#base.protocol === "https:" ? https : http)
        .request(this.#base, options, resolve)
        .on("error", (cause) => reject(this.#broken(cause, signal)))
        .end(body);
    });
    const status = response.statusCode ?? 0;
    if (status === 200 || status === 202) return response;
    const error = errorIn(parseOrUndefined(await this.#read(response, signal)));
    if (error && !error.isRetryable && status >= 400 && status < 500) throw error.refusal;
    // Without the API's error it is a proxy that speaks, and that cannot say what the node has done.
    const restMs = retryAfterMs(response.headers["retry-after"]);
    throw new NodeError(this, error?.refusal.message ?? `HTTP status ${status}`, { restMs });
  }

  async call(path: string, parameters: Parameters, timeoutMs: number, body?: string): Promise<unknown> {
    const limit = new AbortController();
    const timer = setTimeout(() => limit.abort(), timeoutMs);
    try {
      const response = await this.open(path, parameters, limit.signal, body);
      const answer = this.parse(await this.#read(response, limit.signal));
      this.failures = 0;
      return answer;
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
    try {
      return await readText(response);
    } catch (cause) {
      throw this.#broken(cause as Error, signal);
    }
  }

  #broken(cause: Error, signal: AbortSignal): NodeError {
    if (signal.aborted) return new NodeError(this, "timed out", { wasSlow: true });
    // A name with several addresses fails once for each.
    const first = (cause instanceof AggregateError ? cause.errors[0] : cause) as NodeJS.ErrnoException;
    return new NodeError(this, first.message, { sent: !["connect", "getaddrinfo"].includes(first.syscall ?? "") });
  }
}
