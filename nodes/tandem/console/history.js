// Who commanded what, and what has happened to the nodes.

/** @import { Child } from "./dom.js" */
/** @import { Entry, HistoryPage, Page } from "./api.js" */
import { html, panel, patch, searchBox, select, span, table } from "./dom.js";
import { dateAndTime, pointLink } from "./format.js";
import { Pager } from "./pager.js";

const ABNORMAL = ["refused", "unknown", "given", "failover", "crashed", "power"];
/** @type {[string, string][]} */
const TOPICS = [
  ["", "Everything"],
  ["command", "Commands"],
  ["takeover", "Takeovers"],
  ["restart", "Restarts"],
  ["operator", "Operators' orders"],
  ["alarm", "Alarms"],
];

export function history() {
  return historyPanel("History", {});
}

/**
 * @param {string} title @param {{topic?: string}} fixed
 * @param {number} [brief] Shows only so many of the latest, and no means to search.
 * @returns {Page}
 */
export function historyPanel(title, { topic }, brief) {
  const [pager, list] = [new Pager(), html("div")];
  const search = searchBox("Search", () => pager.restart());
  const topics = select("Topic", TOPICS, () => pager.restart());
  const tools = brief ? [html("a", { href: "#history" }, "All history")] : [!topic && topics, search, ...pager.period];
  return {
    element: panel(title, tools, !brief && pager.bar, list),
    async refresh() {
      /** @type {HistoryPage?} */
      const page = await pager.load("history", { topic: topic ?? topics.value, filter: search.value.trim() });
      if (page) patch(list, rows(page.entries.slice(0, brief), !topic));
    },
  };
}

/** @param {Entry[]} entries @param {boolean} isOfAnyTopic */
function rows(entries, isOfAnyTopic) {
  /** @type {[string, string, (entry: Entry) => Child | Child[]][]} */
  const columns = [
    ["Time (UTC)", "", (entry) => dateAndTime(entry.time)],
    ["Node", "", (entry) => entry.node],
    ["Topic", "faint", (entry) => entry.topic],
    ["Subject", "", ({ subject, value }) => (value === null ? subject : [pointLink(subject), ` to ${value}`])],
    ["State", "", (entry) => span(ABNORMAL.includes(entry.state) ? "doubt" : "", entry.state)],
    ["Detail", "wide", (entry) => entry.detail],
    ["By", "", (entry) => entry.by],
    ["Trace", "faint code", (entry) => entry.trace],
  ];
  const unused = [
    !isOfAnyTopic && "Topic",
    !entries.some(({ by }) => by) && "By",
    !entries.some(({ trace }) => trace) && "Trace",
  ];
  return table(
    columns.filter(([heading]) => !unused.includes(heading)),
    entries,
    "Nothing has been recorded.",
  );
}
