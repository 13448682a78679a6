// Requests to the node that served the page.

import { queryString } from "../urls.js";
import { parseJson } from "./json.js";
import { currentToken } from "./token.js";

/** @import { Parameters } from "../urls.js" */

const TIMEOUT_MS = 15_000;

/** `reason` is the API's, or `unreachable` if no answer came from the node. */
export class ApiError extends Error {
  /**
   * @param {string} reason
   * @param {string} message
   * @param {number} [oldestHeight] With `pruned`, the first block from which on the node can answer.
   */
  constructor(reason, message, oldestHeight) {
    super(message);
    this.reason = reason;
    this.oldestHeight = oldestHeight;
  }
}

/**
 * @param {string} path
 * @param {Parameters} parameters
 * @param {AbortSignal} signal
 */
export function request(path, parameters, signal) {
  const token = currentToken();
  /** @type {HeadersInit} */
  const headers = token ? { authorization: `Bearer ${token}` } : {};
  return fetch(`v1/${path}${queryString(parameters)}`, { headers, signal, cache: "no-store" });
}

/**
 * @param {string} path
 * @param {Parameters} parameters
 * @param {AbortSignal} [signal]
 * @returns {Promise<any>}
 */
export async function getJson(path, parameters, signal) {
  const timeout = AbortSignal.timeout(TIMEOUT_MS);
  let response, answer;
  try {
    response = await request(path, parameters, signal ? AbortSignal.any([signal, timeout]) : timeout);
    answer = parseJson(await response.text());
  } catch {
    signal?.throwIfAborted();
  }
  if (response?.ok && answer) return answer;
  if (answer?.error?.reason) throw new ApiError(answer.error.reason, answer.error.message, answer.error.oldest_height);
  throw new ApiError("unreachable", "the node does not answer");
}

/**
 * The answer, or the node's oldest height if pruned blocks keep it from giving one.
 * @template {object | null} T
 * @param {Promise<T>} answer
 * @returns {Promise<T | number>}
 */
export async function orOldestHeight(answer) {
  try {
    return await answer;
  } catch (error) {
    if (error instanceof ApiError && error.oldestHeight) return error.oldestHeight;
    throw error;
  }
}

/**
 * @template T
 * @param {Promise<T>} answer
 * @returns {Promise<T | null>}
 */
export async function orNull(answer) {
  try {
    return await answer;
  } catch (error) {
    if (error instanceof ApiError && error.reason === "not_found") return null;
    throw error;
  }
}
