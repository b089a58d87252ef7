// @ts-check
// Calls to the server, whose shapes openapi.yaml describes.

/**
 * @typedef {null | boolean | string | Numeral} Cell
 * @typedef {{index: string | null, sets: number, cache_hits: number, local_hits: number,
 *   store_rows_read: number, elapsed_us: number}} Stats
 * @typedef {{columns?: string[], rows?: Cell[][], stats?: Stats, truncated?: boolean,
 *   affected?: number, notices?: string[], error?: string}} Answer
 * @typedef {{name: string, state: string, share: number, capacity: number, bytes: number, sets: number,
 *   local_hits: number, hits: number, disk_hits: number, misses: number, hit_ratio: number}} CacheNode
 * @typedef {{splits: number, splits_done: number, rows: number, fraction: number}} Build
 * @typedef {{name: string, table: string, state: string, columns: string[], build?: Build | null}} Index
 * @typedef {{index: string, range: string, node: string, bytes: number, heat: number}} HotSet
 * @typedef {{tables?: string[] | null, lag_seconds: number, queued_logs: number}} Feed
 * @typedef {{store: string, location: string, hit_ratio: number, nodes?: CacheNode[] | null,
 *   indexes?: Index[] | null, hottest?: HotSet[] | null, feed?: Feed | null, warnings?: string[] | null}} Status
 */

/** A number as the server wrote it: JavaScript's own would round a 64-bit integer. */
export class Numeral {
  /** @param {string} digits */
  constructor(digits) {
    this.digits = digits;
  }
}

/** The server wants a token, or another one. */
export class Unauthorized extends Error {}

const tokenKey = "hibase-token";

/** @param {string} token kept until the tab closes */
export function setToken(token) {
  sessionStorage.setItem(tokenKey, token);
}

/** @returns {boolean} */
export function hasToken() {
  return sessionStorage.getItem(tokenKey) !== null;
}

/**
 * @param {string} path
 * @param {RequestInit} request
 * @returns {Promise<Response>}
 */
async function call(path, request) {
  // A header is bytes, so the token goes as UTF-8.
  const token = String.fromCharCode(...new TextEncoder().encode(sessionStorage.getItem(tokenKey) ?? ""));
  const response = await fetch(path, { ...request, headers: token ? { Authorization: `Bearer ${token}` } : {} });
  if (response.status === 401) throw new Unauthorized("The server needs its token.");
  return response;
}

/** @returns {Promise<Status>} */
export async function fetchStatus() {
  const response = await call("v1/status", { signal: AbortSignal.timeout(10_000) });
  const body = await response.json();
  if (!response.ok) throw new Error(body.error);
  return body;
}

/**
 * @param {{sql: string, fresh?: boolean, max_rows?: number}} statement
 * @param {AbortSignal} signal
 * @returns {Promise<Answer>}
 */
export async function runStatement(statement, signal) {
  const response = await call("v1/sql", { method: "POST", body: JSON.stringify(statement), signal });
  return JSON.parse(await response.text(), keepDigits);
}

/**
 * @this {unknown} the array or object that holds the value
 * @param {string} _key
 * @param {unknown} value
 * @param {{source?: string}} [context]
 * @returns {unknown}
 */
function keepDigits(_key, value, context) {
  return typeof value === "number" && Array.isArray(this) ? new Numeral(context?.source ?? String(value)) : value;
}
