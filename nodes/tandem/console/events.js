// The sequence of events.

/** @import { EventPage, Page, Point } from "./api.js" */
import { address } from "./api.js";
import { html, panel, patch, searchBox, table } from "./dom.js";
import { dateAndTime, pointLink, quality, value } from "./format.js";
import { Pager } from "./pager.js";

/** @returns {Page} */
export function events() {
  const [pager, list] = [new Pager(), html("div")];
  const search = searchBox("Search names", () => pager.restart());
  search.value = new URLSearchParams(location.hash.split("?")[1]).get("filter") ?? "";
  const csv = html("a", { download: "events.csv", title: "The latest 10,000 that match" }, "CSV");
  return {
    element: panel("Sequence of events", [search, ...pager.period, csv], pager.bar, list),
    async refresh() {
      const terms = { filter: search.value.trim() };
      csv.href = address("events.csv", { ...terms, ...pager.times(), limit: 10_000 });
      /** @type {EventPage?} */
      const page = await pager.load("events", terms);
      if (page) patch(list, rows(page.events));
    },
  };
}

/** @param {Point[]} list */
function rows(list) {
  return table(
    [
      ["Time (UTC)", "", (event) => dateAndTime(event.time)],
      ["Point", "", (event) => pointLink(event.name)],
      ["Value", "number value", value],
      ["", "faint", (event) => event.units],
      ["Quality", "", quality],
      ["Description", "wide faint", (event) => event.description],
      [list.some((event) => event.trace) ? "Trace" : "", "faint code", (event) => event.trace],
    ],
    list,
    "No event matches.",
  );
}
