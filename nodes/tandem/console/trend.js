// One point's events over time. A value holds until the next, so the line is a stair.

/** @import { EventPage, Point } from "./api.js" */
import { get } from "./api.js";
import { changed, html, patch, select, svg } from "./dom.js";
import { count, timeOfDay } from "./format.js";

const MAX_EVENTS = 5000;
const LIVE_MILLIS = 2000;
const [WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM] = [540, 230, 64, 528, 12, 204];

/** @typedef {{time: number, value: number, isGood: boolean}} Step */

/** @param {Point} point @returns {Step[]} */
function steps({ time, value, quality }) {
  return time === null || value === null ? [] : [{ time: Date.parse(time), value: +value, isGood: quality === "good" }];
}

export class Trend {
  /** Earliest first. @type {Step[]} */
  #steps = [];
  #loaded = { span: 0, when: 0 };
  #span = select(
    "Span",
    [
      ["120", "2 minutes"],
      ["900", "15 minutes"],
      ["7200", "2 hours"],
      ["86400", "1 day"],
    ],
    changed,
  );
  /** The nodes that a search has missed. @type {Set<string>} */
  #missing = new Set();
  #chart = html("div");
  element = html("div", {}, html("div", { class: "bar ruled" }, html("h2", {}, "Trend"), this.#span), this.#chart);

  /** @param {string} name */
  constructor(name) {
    this.name = name;
  }

  /** @param {Point} point @param {number} now The site's time. */
  async refresh(point, now) {
    const span = Number(this.#span.value) * 1000;
    if (span !== this.#loaded.span) {
      this.#missing.clear();
      const earlier = await this.#search({ to: new Date(now - span).toISOString(), limit: 1 });
      this.#steps = [...earlier, ...(await this.#since(now - span))].slice(-MAX_EVENTS);
      this.#loaded = { span, when: now };
    } else if (Math.abs(now - this.#loaded.when) >= LIVE_MILLIS) {
      const from = Math.min(this.#loaded.when, now) - LIVE_MILLIS;
      this.#steps = [...this.#steps.filter((step) => step.time < from), ...(await this.#since(from))].slice(
        -MAX_EVENTS,
      );
      this.#loaded.when = now;
    }
    const current = steps(point).map((step) => ({ ...step, time: Math.max(step.time, this.#steps.at(-1)?.time ?? 0) }));
    const all = [...this.#steps, ...current];
    const first = Math.max(
      0,
      all.findLastIndex((step) => step.time <= now - span),
    );
    const isCut = this.#steps.length === MAX_EVENTS && all[0].time > now - span;
    patch(
      this.#chart,
      all.length > 0 ? chart(all.slice(first), now - span, now, typeof point.value === "boolean") : null,
      all.length === 0 && html("p", { class: "faint" }, "It has never had a value."),
      this.#missing.size > 0 && html("p", { class: "faint" }, `Not searched: node ${[...this.#missing].join(", ")}`),
      isCut && html("p", { class: "faint" }, `Only the latest ${count(MAX_EVENTS)} events are drawn.`),
    );
  }

  /** @param {number} time */
  #since(time) {
    return this.#search({ from: new Date(time).toISOString(), limit: MAX_EVENTS });
  }

  /** @param {Record<string, string | number>} query */
  async #search(query) {
    /** @type {EventPage} */
    const page = await get("events", { point: this.name, ...query });
    page.missing.forEach((node) => this.#missing.add(node));
    return page.events.reverse().flatMap(steps);
  }
}

/** Round numbers that enclose `values`. @param {number[]} values @returns {[number, string][]} */
function scale(values) {
  const [least, most] = [Math.min(...values), Math.max(...values)];
  const rough = (most - least || Math.abs(most) || 1) / 4;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * ([1, 2, 5].find((factor) => factor * power >= rough) ?? 10);
  const margin = least === most ? 1 : 0;
  const [low, high] = [Math.floor(least / step) - margin, Math.ceil(most / step) + margin];
  const marks = Array.from({ length: Math.min(high - low + 1, 8) }, (_, place) => (low + place) * step);
  return marks.map((mark) => [mark, String(Number(mark.toPrecision(8)))]);
}

/** @param {Step[]} list @param {number} from @param {number} to @param {boolean} isState */
function chart(list, from, to, isState) {
  /** @type {[number, string][]} */
  const marks = isState
    ? [
        [0, "off"],
        [1, "on"],
      ]
    : scale(list.map((step) => step.value));
  const [low, high] = [marks[0]?.[0] ?? 0, marks.at(-1)?.[0] ?? 1];
  const x = (/** @type {number} */ time) =>
    LEFT + (RIGHT - LEFT) * Math.min(Math.max((time - from) / (to - from), 0), 1);
  const y = (/** @type {number} */ value) => BOTTOM - ((BOTTOM - TOP) * (value - low)) / (high - low || 1);
  const stair = (/** @type {Step} */ { time, value }, /** @type {number} */ place) =>
    `M${x(time)} ${y(list[place - 1]?.value ?? value)}V${y(value)}H${x(list[place + 1]?.time ?? to)}`;
  const path = (/** @type {boolean} */ isGood) =>
    list.map((step, place) => (step.isGood === isGood ? stair(step, place) : "")).join("");
  const times = ["start", "middle", "end"].map((anchor, place) => {
    const time = from + (place * (to - from)) / 2;
    return svg("text", { x: x(time), y: HEIGHT - 9, "text-anchor": anchor }, timeOfDay(time));
  });
  const grid = marks.flatMap(([value, label]) => [
    svg("line", { x1: LEFT, x2: RIGHT, y1: y(value), y2: y(value) }),
    svg("text", { x: LEFT - 8, y: y(value) + 4, "text-anchor": "end" }, label),
  ]);
  const lines = [svg("path", { d: path(true) }), svg("path", { class: "bad", d: path(false) })];
  return svg(
    "svg",
    { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": "Trend" },
    ...times,
    ...grid,
    ...lines,
  );
}
