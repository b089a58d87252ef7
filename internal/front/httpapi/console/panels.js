// @ts-check
// The panels that show the status.

/** @import {CacheNode, Feed, HotSet, Index, Status} from "./api.js" */
import { drawChart } from "./chart.js";
import { aside, count, duration, element, fill, meter, percent, shape, size, table } from "./dom.js";

/** @param {Status} status */
export function showStatus(status) {
  const embedded = status.store === "embedded";
  fill("location", `${embedded ? "Embedded store" : "HBase"} at ${status.location}`);
  fill("warnings", ...(status.warnings ?? []).map((warning) => element("p", "", warning)));
  fill("hit-ratio", percent(status.hit_ratio));
  drawChart(status.nodes ?? [], embedded);
  showRing(status.nodes ?? []);
  showHottest(status.hottest ?? []);
  showIndexes(status.indexes ?? []);
  showFeed(status.feed);
}

/**
 * Each arc is the sum of a node's many small shares of the ring.
 * @param {CacheNode[]} nodes
 */
function showRing(nodes) {
  if (nodes.length === 0) return fill("ring", aside("No cache node is running, so queries read the store."));
  /** @type {(node: CacheNode, i: number) => string} */
  const tone = (node, i) => (node.state === "serving" ? `node-${i % 6}` : node.state);
  const gap = nodes.length > 1 ? 0.008 : 0;
  let start = 0;
  const arcs = nodes.map((node, i) => {
    const dashes = { pathLength: 1, "stroke-dasharray": `${Math.max(0, node.share - gap)} 2`, "stroke-dashoffset": -start };
    start += node.share;
    return shape("circle", { class: tone(node, i), r: 52, transform: "rotate(-90)", ...dashes }, shape("title", {}, node.name));
  });
  const label = shape("text", { y: 5, "text-anchor": "middle" }, count(nodes.length, "node"));
  const keys = nodes.map((node, i) => element("li", `key ${tone(node, i)}`, node.name, element("small", "muted", describeNode(node))));
  fill("ring", shape("svg", { viewBox: "-60 -60 120 120", role: "img", "aria-label": "Each node's share of the ring" }, ...arcs, label), element("ul", "", ...keys));
}

/**
 * @param {CacheNode} node
 * @returns {string}
 */
function describeNode(node) {
  if (node.state !== "serving") return node.state;
  return `${percent(node.share)} · ${count(node.sets, "set")} · ${size(node.bytes)} of ${size(node.capacity)}`;
}

/** @param {HotSet[]} sets */
function showHottest(sets) {
  if (sets.length === 0) return fill("hottest", aside("No set is cached yet."));
  const hottest = Math.max(...sets.map((set) => set.heat)) || 1;
  const rows = sets.map((set) => [meter(set.heat / hottest, "local"), size(set.bytes), set.index, set.range]);
  fill("hottest", table(["heat", "size", "index", "range"], rows, (column) => column === 1));
}

/** @param {Index[]} indexes */
function showIndexes(indexes) {
  if (indexes.length === 0) return fill("indexes", aside("No index yet: CREATE INDEX makes one."));
  const rows = indexes.map((index) => [index.name, `${index.table} (${index.columns.join(", ")})`, indexState(index)]);
  fill("indexes", table(["index", "on", "state"], rows));
}

/**
 * @param {Index} index
 * @returns {HTMLElement}
 */
function indexState({ state, build }) {
  if (!build) return element("span", state === "ready" ? "key good" : "", state);
  return element("span", "build", meter(build.fraction, "store"), ` ${state}, ${percent(build.fraction)}, ${count(build.rows, "row")}`);
}

/** @param {Feed | null | undefined} feed */
function showFeed(feed) {
  fill("lag", feed ? duration(feed.lag_seconds * 1e6) : "");
  fill("feed", feed ? `Following ${(feed.tables ?? []).join(", ")} · ${count(feed.queued_logs, "log")} queued in HBase` : "No attached table is followed.");
}
