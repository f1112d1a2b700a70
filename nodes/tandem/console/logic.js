// The tasks, and the live steps and variables of one. Only one page of variables is ever fetched.

/** @import { Page, Status, Step, Task, Variable } from "./api.js" */
import { Refusal, get } from "./api.js";
import { confirm } from "./confirm.js";
import { button, changed, html, panel, patch, searchBox, span, table } from "./dom.js";
import { count } from "./format.js";
import { pageTurner } from "./pager.js";

const PAGE = 50;

/** @param {Task} task */
export function taskState({ state, fault }) {
  const kind = state === "halted" ? "fault" : state === "running" ? "" : "doubt";
  return [span(kind, state), " ", span("faint", fault)];
}

/** @returns {Page} */
export function logic() {
  let offset = 0;
  const turn = (/** @type {number} */ to) => {
    offset = Math.max(to, 0);
    changed();
  };
  const search = searchBox("Search variables", () => turn(0));
  const [tasks, facts, pages, list] = [html("div"), span("faint live"), html("div", { class: "bar" }), html("div")];
  const variables = panel("Variables", [facts, search, pages], list);
  const stepList = html("div");
  const steps = panel("Active steps", [], stepList);
  steps.hidden = true;

  /** @param {Status} status */
  async function refresh(status) {
    const wanted = new URLSearchParams(location.hash.split("?")[1]).get("task") ?? "";
    const name = Object.hasOwn(status.tasks, wanted) ? wanted : Object.keys(status.tasks)[0];
    patch(tasks, taskTable(status));
    variables.hidden = !name;
    steps.hidden ||= !name;
    if (!name) return;
    const query = { filter: search.value.trim(), offset, limit: PAGE };
    try {
      /** @type {{active_steps: Step[], variables: Variable[], total: number, next: number?, longest_scan_seconds: number}} */
      const view = await get(`tasks/${name}`, query);
      if (view.variables.length === 0 && offset > 0) return turn(0);
      patch(facts, `${name}, longest scan ${(view.longest_scan_seconds * 1000).toFixed(1)} ms`);
      patch(pages, ...pageTurner(query, view.variables.length, view, turn));
      patch(list, variableTable(view.variables));
      patch(stepList, stepTable(view.active_steps));
      steps.hidden = view.active_steps.length === 0;
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      steps.hidden = true;
      patch(list, html("p", { class: "doubt ruled" }, `No values: ${error.message}.`));
    }
  }
  return { element: html("div", { class: "stack" }, panel("Tasks", [], tasks), steps, variables), refresh };
}

/** @param {Status} status */
function taskTable(status) {
  const action = (/** @type {[string, Task]} */ [name, { state }]) =>
    (state === "running" || state === "stopped") &&
    button(state === "running" ? "Stop" : "Run", name, () => steer(name, state === "running"));
  return table(
    [
      ["Task", "", ([name]) => html("a", { href: `#logic?task=${name}` }, name)],
      ["Owner", "", ([name]) => status.owners[name] ?? span("fault", "none")],
      ["State", "wide", ([, task]) => taskState(task)],
      ["Overruns", "number", ([, task]) => count(task.overruns)],
      ["Forced", "number", ([, task]) => count(task.forced)],
      ["", "number", action],
    ],
    Object.entries(status.tasks),
    "The site has no tasks.",
  );
}

/** @param {Step[]} list */
function stepTable(list) {
  return table(
    [
      ["Step", "wide", (step) => step.name],
      ["For", "number value", (step) => step.time],
    ],
    list,
    "None.",
  );
}

/** @param {Variable[]} list */
function variableTable(list) {
  return table(
    [
      ["Variable", "", (variable) => variable.name],
      ["Value", "number value", (variable) => variable.value],
      ["", "", (variable) => variable.forced && span("doubt", "forced")],
      ["Type", "wide faint", (variable) => variable.type],
    ],
    list,
    "No variable matches.",
  );
}

/** @param {string} name @param {boolean} stops */
function steer(name, stops) {
  confirm({
    question: `${stops ? "Stop" : "Run"} ${name}?`,
    warning: stops
      ? "Nothing then controls its outputs. They hold or are reset, as its on_stop says."
      : "It acts on the plant at once.",
    verb: stops ? "Stop" : "Run",
    route: `tasks/${name}`,
    body: { action: stops ? "stop" : "run" },
    success: stops ? "Stopped." : "Running.",
  });
}
