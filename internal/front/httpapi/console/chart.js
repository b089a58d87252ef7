// @ts-check
// The hit ratio over time, stacked by level, from the growth of the nodes' counters.

/** @import {CacheNode} from "./api.js" */
import { element, fill, percent, shape } from "./dom.js";

/** @typedef {{at: number, shares: number[] | null}} Sample shares by level; null while nothing was asked */

const [width, height, left, top, bottom] = [520, 128, 38, 8, 108];
const [shortestSpan, longestSpan] = [30_000, 600_000];
const tones = ["local", "redis", "disk"];

/** @type {Sample[]} */
let samples = [];
/** @type {Map<string, number[]>} */
let counted = new Map();

/**
 * @param {CacheNode[]} nodes
 * @param {boolean} embedded
 */
export function drawChart(nodes, embedded) {
  const now = Date.now();
  samples = [...samples.filter((sample) => now - sample.at < longestSpan), { at: now, shares: sharesSinceLast(nodes) }];
  const span = Math.max(shortestSpan, now - samples[0].at);
  const attributes = { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": "Hit ratio over time, by level" };
  fill("chart", shape("svg", attributes, ...axes(span), ...areas((at) => width - ((now - at) / span) * (width - left))));
  const latest = samples.findLast((sample) => sample.shares)?.shares;
  const names = embedded ? ["local memory", "cache"] : ["local memory", "Redis", "disk"];
  fill("legend", ...names.map((name, level) => element("span", `key ${tones[level]}`, latest ? `${name} ${percent(latest[level])}` : name)));
}

/**
 * @param {CacheNode[]} nodes
 * @returns {number[] | null}
 */
function sharesSinceLast(nodes) {
  const before = counted;
  const reachable = nodes.filter((node) => node.state !== "unreachable");
  counted = new Map(reachable.map((node) => [node.name, [node.local_hits, node.hits, node.disk_hits, node.misses]]));
  const growth = [0, 0, 0, 0];
  for (const [name, counters] of counted) {
    // A node that is new, or has restarted, counts from the next sample.
    counters.forEach((value, i) => (growth[i] += Math.max(0, value - (before.get(name)?.[i] ?? value))));
  }
  const total = sum(growth);
  return total === 0 ? null : growth.slice(0, tones.length).map((hits) => hits / total);
}

/** @type {(numbers: number[]) => number} */
const sum = (numbers) => numbers.reduce((a, b) => a + b, 0);

/** @type {(ratio: number) => number} */
const y = (ratio) => bottom - ratio * (bottom - top);

/**
 * @param {number} span in milliseconds
 * @returns {SVGElement[]}
 */
function axes(span) {
  const ago = span < 120_000 ? `${Math.round(span / 1000)} s ago` : `${Math.round(span / 60_000)} min ago`;
  return [
    ...[0, 0.5, 1].flatMap((ratio) => [
      shape("line", { x1: left, x2: width, y1: y(ratio), y2: y(ratio) }),
      shape("text", { x: left - 6, y: y(ratio) + 4, "text-anchor": "end" }, `${100 * ratio}%`),
    ]),
    shape("text", { x: left, y: height - 5 }, ago),
    shape("text", { x: width, y: height - 5, "text-anchor": "end" }, "now"),
  ];
}

/**
 * Each sample fills the time since the one before; idle time stays empty.
 * @param {(at: number) => number} x
 * @returns {SVGElement[]}
 */
function areas(x) {
  /** @type {(levels: number) => string[]} */
  const outline = (levels) =>
    samples.slice(1).flatMap((sample, i) => {
      const level = y(sum(sample.shares?.slice(0, levels) ?? []));
      return [`${x(samples[i].at)},${level}`, `${x(sample.at)},${level}`];
    });
  return tones.map((tone, level) => shape("polygon", { class: tone, points: [...outline(level + 1), ...outline(level).reverse()].join(" ") }));
}
