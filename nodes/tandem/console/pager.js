// Goes through the past a page at a time.

/** @import { Query } from "./api.js" */
import { get } from "./api.js";
import { button, changed, html, patch, span } from "./dom.js";
import { count } from "./format.js";

const PAGE = 100;
/** A search asks every node, so the latest page is not refreshed as often as the rest. */
const LIVE_MILLIS = 1500;

export class Pager {
  /** The `before` of each page so far but the first. @type {string[]} */
  #places = [];
  /** @type {string?} */
  #next = null;
  #loaded = { query: "", when: 0 };
  #from = this.#timeBox();
  #to = this.#timeBox();
  period = [html("label", {}, "From", this.#from), html("label", {}, "to", this.#to)];
  bar = html("div", { class: "bar ruled" });

  #timeBox() {
    return html("input", { type: "datetime-local", step: 1, change: () => this.restart() });
  }

  restart() {
    this.#places = [];
    changed();
  }

  times() {
    return { from: this.#from.value && `${this.#from.value}Z`, to: this.#to.value && `${this.#to.value}Z` };
  }

  /** Gives the page, unless the one that is shown is still good. @param {string} route @param {Query} terms */
  async load(route, terms) {
    const query = { ...terms, ...this.times(), before: this.#places.at(-1) ?? null, limit: PAGE };
    const [text, when] = [JSON.stringify(query), performance.now()];
    const isLive = !query.before && !query.to;
    if (text === this.#loaded.query && (!isLive || when < this.#loaded.when + LIVE_MILLIS)) return null;
    const page = await get(route, query);
    [this.#loaded, this.#next] = [{ query: text, when }, page.next];
    patch(
      this.bar,
      span("faint", `${isLive ? "Live, latest" : "Latest"} first. Times are in UTC.`),
      this.#places.length > 0 && button("Later", "page", () => this.#turn(this.#places.slice(0, -1))),
      page.next && button("Earlier", "page", () => this.#turn(this.#next ? [...this.#places, this.#next] : null)),
      page.missing.length > 0 && span("doubt", `Not searched: node ${page.missing.join(", ")}`),
    );
    return page;
  }

  /** @param {string[]?} places */
  #turn(places) {
    [this.#places, this.#next] = [places ?? this.#places, null];
    changed();
  }
}

/**
 * The controls of a list that is paged by its offset.
 * @param {{offset: number, limit: number}} asked @param {number} shown @param {{total: number, next: number?}} page
 * @param {(offset: number) => void} turn
 */
export function pageTurner({ offset, limit }, shown, { total, next }, turn) {
  const turner = (/** @type {string} */ label, /** @type {number} */ to, /** @type {boolean} */ disabled) =>
    html(
      "button",
      { type: "button", "aria-label": `${label} page`, value: to, disabled, click: () => turn(to) },
      label,
    );
  return [
    span("faint", `${count(Math.min(offset + 1, offset + shown))}–${count(offset + shown)} of ${count(total)}`),
    turner("Previous", offset - limit, offset === 0),
    turner("Next", offset + limit, next === null),
  ];
}
