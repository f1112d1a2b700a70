// The node's API. `/api/v1/openapi.json` describes it in full.

/**
 * @typedef {{uptime_seconds: number, starts: number, memory_bytes: number, disk_used_bytes: number,
 *   disk_free_bytes: number}} Vitals
 * @typedef {{up: boolean, ready: boolean, witness: boolean, drained: boolean, api: string, vitals: Vitals?}} Member
 * @typedef {{up: boolean, reason: string?, port: string, protocol: string, nodes: string[],
 *   counters: Record<string, number>}} Link
 * @typedef {{waiting: number, kinds: Record<string, number>, oldest_seconds: number?, capacity: number, lost: number,
 *   overflow: boolean}} Buffer
 * @typedef {{state: string, fault: string?, overruns: number, forced: number, nodes: string[]}} Task
 * @typedef {{name: string, type: string, value: string, forced: boolean}} Variable
 * @typedef {{name: string, time: string}} Step
 * @typedef {{name: string, message: string, node: string?, since: string}} Alarm
 * @typedef {{site: string, site_version: number, node: string, version: string, nodes: Record<string, Member>,
 *   leader: string?, owners: Record<string, string?>, links: Record<string, Link>, buffers: Record<string, Buffer>,
 *   tasks: Record<string, Task>, lock: string, time: {now: string}, alarms: Alarm[]}} Status
 * @typedef {{name: string?, role: string}} Session
 * @typedef {{name: string, kind: string, value: number | boolean | null, quality: string, flags: string[],
 *   alerts?: string[], time: string?, units: string, description: string, trace?: string?}} Point
 * @typedef {{events: Point[], next: string?, missing: string[]}} EventPage
 * @typedef {{time: string, topic: string, node: string, subject: string, state: string, detail: string, by: string?,
 *   value: number?, trace: string?}} Entry
 * @typedef {{entries: Entry[], next: string?, missing: string[]}} HistoryPage
 * @typedef {Record<string, string | number | null>} Query
 */

/**
 * One page of the console. It is stale whenever `refresh` fails or is late.
 * @typedef {{element: HTMLElement, refresh: (status: Status) => Promise<void>, close?: () => void}} Page
 */

const READ_MILLIS = 10_000;
/** Longer than a node takes over any command. */
const WRITE_MILLIS = 200_000;

/** The node has answered, and not with 200. */
export class Refusal extends Error {
  /** @param {{error: string, outcome: string}} failure @param {number} status */
  constructor({ error, outcome }, status) {
    super(error);
    this.isCertain = outcome === "refused";
    this.needsLogin = status === 401;
  }
}

/** @param {string} route @param {Query} query Empty values are left out. */
export function address(route, query = {}) {
  const given = Object.entries(query).filter(([, value]) => value !== null && value !== "");
  return `/api/v1/${route}?${new URLSearchParams(given.map(([name, value]) => [name, String(value)]))}`;
}

/** @param {string} url @param {RequestInit} options */
export async function request(url, options) {
  const response = await fetch(url, { cache: "no-store", ...options });
  if (!response.ok) throw new Refusal(await response.json(), response.status);
  return response;
}

/** @param {string} route @param {Query} query @returns {Promise<any>} */
export async function get(route, query = {}) {
  return (await request(address(route, query), { signal: AbortSignal.timeout(READ_MILLIS) })).json();
}

/** @param {string} route @param {object} body @returns {Promise<any>} */
export async function post(route, body) {
  const options = { method: "POST", body: JSON.stringify(body), signal: AbortSignal.timeout(WRITE_MILLIS) };
  return (await request(address(route), options)).json();
}
