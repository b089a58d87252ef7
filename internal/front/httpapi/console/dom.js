// @ts-check
// Builds the page from nodes and text. No string ever becomes markup.

/** @typedef {Node | string} Content */

/**
 * @template {HTMLElement} T
 * @param {string} id
 * @param {new () => T} kind
 * @returns {T}
 */
export function find(id, kind) {
  const found = document.getElementById(id);
  if (!(found instanceof kind)) throw new Error(`the page lacks #${id}`);
  return found;
}

/**
 * @param {string} id
 * @param {...Content} children
 */
export function fill(id, ...children) {
  find(id, HTMLElement).replaceChildren(...children);
}

/**
 * @param {string} tag
 * @param {string} className
 * @param {...Content} children
 * @returns {HTMLElement}
 */
export function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

/**
 * @param {string} tag
 * @param {Record<string, string | number>} attributes
 * @param {...Content} children
 * @returns {SVGElement}
 */
export function shape(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, String(value));
  made.append(...children);
  return made;
}

/**
 * @param {string[]} header
 * @param {Content[][]} rows
 * @param {(column: number) => boolean} numeric
 * @returns {HTMLElement}
 */
export function table(header, rows, numeric = () => false) {
  const classes = header.map((_, column) => (numeric(column) ? "number" : ""));
  /** @type {(tag: string, cells: Content[]) => HTMLElement} */
  const row = (tag, cells) => element("tr", "", ...cells.map((cell, column) => element(tag, classes[column], cell)));
  return element("table", "", element("thead", "", row("th", header)), element("tbody", "", ...rows.map((cells) => row("td", cells))));
}

/**
 * @param {number} fraction
 * @param {string} tone
 * @returns {HTMLElement}
 */
export function meter(fraction, tone) {
  const made = element("span", `meter ${tone}`);
  made.style.setProperty("--filled", percent(fraction));
  return made;
}

/** @type {(text: string) => HTMLElement} */
export const aside = (text) => element("p", "muted", text);

/** @type {(ratio: number) => string} */
export const percent = (ratio) => `${(100 * ratio).toFixed(1)}%`;

/** @type {(n: number, noun: string) => string} */
export const count = (n, noun) => `${n.toLocaleString("en")} ${noun}${n === 1 ? "" : "s"}`;

/**
 * @param {number} micros
 * @returns {string}
 */
export function duration(micros) {
  if (micros < 1e3) return `${Math.round(micros)} µs`;
  return micros < 1e6 ? `${(micros / 1e3).toFixed(1)} ms` : `${(micros / 1e6).toFixed(2)} s`;
}

/**
 * @param {number} bytes
 * @returns {string}
 */
export function size(bytes) {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(bytes, 1)) / 10));
  return `${Number((bytes / 1024 ** power).toFixed(1))} ${["B", "KiB", "MiB", "GiB", "TiB"][power]}`;
}
