// @ts-check
// The query box and its answer.

/** @import {Answer, Cell, Stats} from "./api.js" */
import { Numeral, runStatement } from "./api.js";
import { count, duration, element, fill, find, table } from "./dom.js";

const maxRows = 1000;
const select = /^(?:\s|--[^\n]*\n|\/\*(?:[^*]|\*(?!\/))*\*\/)*select\b/i;

/** @param {() => boolean} embedded whether the store is embedded */
export function startQueries(embedded) {
  const form = find("query", HTMLFormElement);
  const [run, cancel] = [find("run", HTMLButtonElement), find("cancel", HTMLButtonElement)];
  let running = new AbortController();
  cancel.addEventListener("click", () => running.abort(new Error("Cancelled.")));
  form.addEventListener("keydown", (event) => {
    if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) run.click();
  });
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    running = new AbortController();
    [run.disabled, cancel.hidden] = [true, false];
    try {
      await ask(running.signal, embedded());
    } catch (error) {
      showAnswer({ error: error instanceof Error ? error.message : String(error) }, false);
    }
    [run.disabled, cancel.hidden] = [false, true];
  });
}

/**
 * @param {AbortSignal} signal
 * @param {boolean} embedded
 */
async function ask(signal, embedded) {
  const sql = find("sql", HTMLTextAreaElement).value;
  const answer = await runStatement({ sql, fresh: find("fresh", HTMLInputElement).checked, max_rows: maxRows }, signal);
  showAnswer(answer, embedded);
  if (answer.error === undefined && select.test(sql)) {
    const plan = await runStatement({ sql: `EXPLAIN ${sql}` }, signal);
    fill("plan", plan.error ?? (plan.rows ?? []).map((row) => row.map(text).join("  ")).join("\n"));
    find("plan-part", HTMLElement).hidden = false;
  }
}

/**
 * @param {Answer} answer
 * @param {boolean} embedded
 */
function showAnswer({ columns, rows = [], stats, truncated, affected, notices = [], error }, embedded) {
  find("plan-part", HTMLElement).hidden = true;
  find("error", HTMLElement).hidden = error === undefined;
  fill("error", error ?? "");
  const cells = rows.map((row) => row.map((cell) => (cell === null ? element("span", "null", "NULL") : text(cell))));
  fill("rows", columns ? table(columns, cells, (column) => rows.some((row) => row[column] instanceof Numeral)) : "");
  const summary = notices.map((notice) => element("span", "muted", notice));
  if (affected !== undefined) summary.unshift(element("strong", "", `OK, ${count(affected, "row")} affected`));
  if (stats) {
    const shown = `${truncated ? "First " : ""}${count(rows.length, "row")} in ${duration(stats.elapsed_us)}`;
    summary.unshift(element("strong", "", shown), ...levels(stats, embedded));
  }
  fill("summary", ...summary);
}

/** @type {(cell: Cell) => string} */
const text = (cell) => (cell instanceof Numeral ? cell.digits : String(cell));

/**
 * One chip for each level that took part in the answer.
 * @param {Stats} stats
 * @param {boolean} embedded
 * @returns {HTMLElement[]}
 */
function levels(stats, embedded) {
  const [cache, store] = embedded ? ["the cache", "the store"] : ["the nodes' cache", "HBase"];
  const cached = stats.cache_hits - stats.local_hits;
  const chips = [element("span", "chip", stats.index === null ? "no index" : `index ${stats.index}`)];
  if (stats.local_hits > 0) chips.push(element("span", "chip local", `${count(stats.local_hits, "set")} from local memory`));
  if (cached > 0) chips.push(element("span", "chip redis", `${count(cached, "set")} from ${cache}`));
  if (stats.store_rows_read > 0) chips.push(element("span", "chip store", `${count(stats.store_rows_read, "row")} read from ${store}`));
  return chips;
}
