// Each master's backlog, and each link's counters.

/** @import { Buffer, Link, Page, Status } from "./api.js" */
import { html, panel, patch, span, table } from "./dom.js";
import { count, duration } from "./format.js";
import { linkState } from "./overview.js";

const NEARLY_FULL = 0.8;
const COUNTERS =
  "connections frames_in frames_out bytes_in bytes_out unsolicited bad_frames timeouts exceptions turned_away";

/** @returns {Page} */
export function masters() {
  const element = html("div", { class: "stack" });
  return { element, refresh: async (status) => patch(element, backlogs(status), counters(status)) };
}

/** @param {Buffer} buffer */
function fill({ waiting, capacity }) {
  const words = `${Math.floor((100 * waiting) / capacity)}% of ${count(capacity)}`;
  return [
    html("progress", { value: waiting, max: capacity }),
    span(waiting < NEARLY_FULL * capacity ? "faint" : "doubt", words),
  ];
}

/** @param {Status} status */
function backlogs(status) {
  const kinds = (/** @type {Buffer} */ buffer) =>
    Object.entries(buffer.kinds).map(([kind, n]) => `${count(n)} ${kind}`);
  const list = table(
    [
      ["Route", "", ([route]) => html("strong", {}, route)],
      ["Owner", "", ([route]) => status.owners[route] ?? span("fault", "none")],
      ["Link", "wide", ([route]) => linkState(status.links[route])],
      ["Waiting", "number", ([, buffer]) => count(buffer.waiting)],
      ["", "faint", ([, buffer]) => kinds(buffer).join(", ")],
      ["Oldest", "number", ([, { oldest_seconds: age }]) => (age === null ? "–" : duration(age))],
      ["Buffer", "", ([, buffer]) => fill(buffer)],
      ["Lost", "number", ([, buffer]) => span(buffer.overflow ? "fault" : "", count(buffer.lost))],
    ],
    Object.entries(status.buffers),
    "This node holds no events for any master.",
  );
  return panel("Events waiting for each master", [], list);
}

/** @param {Status} status */
function counters(status) {
  /** @param {string} name @returns {[string, string, (duty: [string, Link]) => Node]} */
  const column = (name) => [
    name[0].toUpperCase() + name.slice(1).replace("_", " "),
    "number",
    ([, { counters }]) => span(counters[name] ? "" : "faint", count(counters[name])),
  ];
  const list = table(
    [["Duty", "", ([duty]) => html("strong", {}, duty)], ...COUNTERS.split(" ").map(column)],
    Object.entries(status.links),
    "The site has no devices and no routes.",
  );
  return panel("Link counters", [], list);
}
