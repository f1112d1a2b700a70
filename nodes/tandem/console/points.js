// The current values. Only one page of them is ever fetched, however many there are.

/** @import { Page, Point, Status } from "./api.js" */
import { get } from "./api.js";
import { confirm } from "./confirm.js";
import { button, changed, html, inBackground, panel, patch, searchBox, select, span, table } from "./dom.js";
import { bareValue, dateAndTime, pointLink, quality, value } from "./format.js";
import { pageTurner } from "./pager.js";
import { Trend } from "./trend.js";

const PAGE = 50;

/** @returns {Page} */
export function points() {
  let offset = 0;
  /** @type {{name: string, page: Page}?} */
  let chosen = null;
  const turn = (/** @type {number} */ to) => {
    offset = Math.max(to, 0);
    changed();
  };
  const search = searchBox("Search names", () => turn(0));
  const qualities = select(
    "Quality",
    [
      ["", "Any quality"],
      ["bad", "Bad"],
      ["uncertain", "Uncertain"],
      ["good", "Good"],
    ],
    () => turn(0),
  );
  const [list, pages, side] = [html("div"), html("div", { class: "bar" }), html("aside")];
  const element = html("div", { class: "beside" }, panel("Points", [search, qualities, pages], list), side);

  /** @param {Status} status */
  async function refresh(status) {
    const name = new URLSearchParams(location.hash.split("?")[1]).get("point");
    if (name !== (chosen?.name ?? null)) {
      chosen = name === null ? null : { name, page: detail(name) };
      side.replaceChildren(...(chosen ? [chosen.page.element] : []));
    }
    const query = { filter: search.value.trim(), quality: qualities.value, offset, limit: PAGE };
    /** @type {[{points: Point[], total: number, next: number?}, void]} */
    const [page] = await Promise.all([get("points", query), chosen?.page.refresh(status)]);
    if (page.points.length === 0 && offset > 0) return turn(0);
    patch(pages, ...pageTurner(query, page.points.length, page, turn));
    patch(list, rows(page.points, name));
  }
  return { element, refresh };
}

/** @param {Point[]} list @param {string?} chosen */
function rows(list, chosen) {
  return table(
    [
      ["Name", chosen === null ? "" : "wide", (point) => pointLink(point.name, point.name === chosen)],
      ["Value", "number value", value],
      ["", "faint", (point) => point.units],
      ["Quality", "", quality],
      ["Changed (UTC)", "", (point) => dateAndTime(point.time)],
      ...(chosen === null ? ABOUT : []),
    ],
    list,
    "No point matches.",
  );
}

/** The columns that give way to a point's own panel. @type {[string, string, (point: Point) => string][]} */
const ABOUT = [
  ["Kind", "faint", (point) => point.kind],
  ["Description", "wide faint", (point) => point.description],
];

/** @param {string} name @returns {Page} */
function detail(name) {
  const [facts, controls, trend] = [html("dl"), html("div"), new Trend(name)];
  const refreshTrend = inBackground(trend.refresh.bind(trend));
  const events = html("a", { href: `#events?${new URLSearchParams({ filter: name })}` }, "Events");
  return {
    element: panel(name, [events, html("a", { href: "#points" }, "Close")], facts, controls, trend.element),
    async refresh(status) {
      /** @type {Point} */
      const point = await get(`points/${encodeURIComponent(name)}`);
      const terms = {
        Value: span("", span("large", value(point)), " ", point.units),
        Quality: quality(point),
        Changed: `${dateAndTime(point.time)} UTC`,
        Kind: point.kind,
        Description: point.description,
      };
      const given = Object.entries(terms).filter(([, text]) => text);
      patch(facts, ...given.flatMap(([term, text]) => [html("dt", {}, term), html("dd", {}, text)]));
      patch(controls, point.kind.endsWith("output") && commandForm(point));
      refreshTrend(point, Date.parse(status.time.now));
    },
  };
}

/** @param {Point} point */
function commandForm({ name, kind, units }) {
  const operate = (/** @type {number | boolean} */ to) =>
    confirm({
      question: `Command ${name} to ${`${bareValue(to)} ${typeof to === "number" ? units : ""}`.trim()}?`,
      warning: "This acts on the plant. It is sent once, and never repeated.",
      verb: "Operate",
      route: "commands",
      body: { name, value: to },
      success: "Accepted.",
    });
  const number = html("input", { type: "number", step: "any", required: true, "aria-label": "New value" });
  const submit = (/** @type {Event} */ event) => {
    event.preventDefault();
    operate(number.valueAsNumber);
  };
  const inputs =
    kind === "binary-output"
      ? [button("Off", name, () => operate(false)), button("On", name, () => operate(true))]
      : [number, html("button", {}, "Set")];
  return html("form", { class: "bar ruled", "data-units": units, submit }, html("h2", {}, "Command"), ...inputs);
}
