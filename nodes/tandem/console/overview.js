// The nodes, and who owns what.

/** @import { Link, Member, Page, Status, Task } from "./api.js" */
import { alarmTable } from "./alarms.js";
import { confirm } from "./confirm.js";
import { button, html, inBackground, panel, patch, span, table } from "./dom.js";
import { count, duration, size } from "./format.js";
import { historyPanel } from "./history.js";
import { taskState } from "./logic.js";

/** @returns {Page} */
export function overview() {
  const now = html("div", { class: "stack" });
  const past = historyPanel("Takeovers", { topic: "takeover" }, 5);
  const refreshPast = inBackground(past.refresh);
  return {
    element: html("div", { class: "stack" }, now, past.element),
    async refresh(status) {
      const alarms = status.alarms.length > 0 && panel("Alarms", [], alarmTable(status));
      patch(now, nodes(status), duties(status), alarms);
      refreshPast(status);
    },
  };
}

/** @param {Member} node */
function state(node) {
  if (!node.up) return span("fault", "down");
  if (!node.ready) return span("doubt", "not ready");
  return node.drained ? span("doubt", "drained") : "ready";
}

/** @param {Status} status @param {string} name */
function role(status, name) {
  const node = status.nodes[name];
  const owned = Object.values(status.owners).filter((owner) => owner === name).length;
  const idle = node.witness ? "witness" : node.ready ? "standby" : "";
  const work = owned > 0 ? `owns ${owned} ${owned === 1 ? "duty" : "duties"}` : idle;
  return [work, status.leader === name && "leader"].filter(Boolean).join(", ");
}

/** @param {Status} status @param {string} name */
function takesDuties(status, name) {
  const { ready, witness, drained } = status.nodes[name];
  return ready && !witness && !drained;
}

/** @param {Status} status */
function nodes(status) {
  const canDrain = Object.keys(status.nodes).filter((name) => takesDuties(status, name)).length > 1;
  const actions = (/** @type {[string, Member]} */ [name, node]) => {
    if (node.drained) return button("Resume", `node ${name}`, () => drain(name, false));
    return canDrain && takesDuties(status, name) && button("Drain", `node ${name}`, () => drain(name, true));
  };
  const list = table(
    [
      ["Node", "", ([name]) => html("strong", {}, name)],
      ["State", "", ([, node]) => state(node)],
      ["Role", "wide", ([name]) => role(status, name)],
      ["Console", "", ([, node]) => html("a", { href: `http://${node.api}/` }, node.api)],
      ["Uptime", "number", ([, { vitals }]) => vitals && duration(vitals.uptime_seconds)],
      ["Starts", "number", ([, { vitals }]) => vitals && count(vitals.starts)],
      ["Memory", "number", ([, { vitals }]) => vitals && size(vitals.memory_bytes)],
      ["Data", "number", ([, { vitals }]) => vitals && size(vitals.disk_used_bytes)],
      ["Disk free", "number", ([, { vitals }]) => vitals && size(vitals.disk_free_bytes)],
      ["", "number", actions],
    ],
    Object.entries(status.nodes),
    "",
  );
  return panel("Nodes", [span("faint", `Tandem ${status.version}`)], list);
}

/** @param {Link} link */
export function linkState(link) {
  return link.up ? "up" : [span("doubt", "down"), " ", span("faint", link.reason)];
}

/** @param {Status} status */
function duties(status) {
  /** The best node that a duty could move to. @param {string} duty @param {Link | Task} link */
  const heir = (duty, link) => link.nodes.find((name) => name !== status.owners[duty] && takesDuties(status, name));
  const actions = (/** @type {[string, Link | Task]} */ [duty, link]) => {
    const to = heir(duty, link);
    return to && button(`Move to ${to}`, duty, () => move([duty], to));
  };
  const owner = (/** @type {string} */ duty) => status.owners[duty] ?? span("fault", "none");
  const waiting = (/** @type {string} */ duty) => status.buffers[duty] && count(status.buffers[duty].waiting);
  const links = [...Object.entries(status.links), ...Object.entries(status.tasks)];
  const list = table(
    [
      ["Duty", "", ([duty]) => html("strong", {}, duty)],
      ["Owner", "", ([duty]) => owner(duty)],
      ["Protocol", "", ([, link]) => ("port" in link ? link.protocol : "logic")],
      ["Port", "", ([duty, link]) => "port" in link && html("a", { href: `#frames?duty=${duty}` }, link.port)],
      ["Link", "wide", ([, link]) => ("port" in link ? linkState(link) : taskState(link))],
      ["Waiting", "number", ([duty]) => waiting(duty)],
      ["", "number", actions],
    ],
    links,
    "The site has no devices, routes or tasks.",
  );
  const heirs = [...new Set(links.flatMap(([duty, link]) => heir(duty, link) ?? []))].sort();
  return panel(
    "Duties",
    heirs.map((to) => button(`Switch over to ${to}`, "all duties", () => move([], to))),
    list,
  );
}

/** @param {string[]} duties None means all. @param {string} to */
function move(duties, to) {
  confirm({
    question: `Move ${duties.join(", ") || "every duty that can move"} to node ${to}?`,
    warning: "The connections to the present owner close. No event is lost, and outputs hold.",
    verb: "Switch over",
    route: "switchover",
    body: { to, duties },
    success: `Moved to node ${to}.`,
  });
}

/** @param {string} name @param {boolean} isDrained */
function drain(name, isDrained) {
  confirm({
    question: isDrained ? `Drain node ${name}?` : `Let node ${name} take duties again?`,
    warning: isDrained ? "Its duties move wherever they can, and stay off it." : "No duty moves back by itself.",
    verb: isDrained ? "Drain" : "Resume",
    route: "switchover",
    body: isDrained ? { drain: name } : { resume: name },
    success: isDrained ? `Node ${name} is drained.` : `Node ${name} takes duties again.`,
  });
}
