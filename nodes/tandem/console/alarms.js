// The alarms that stand, and those that have.

/** @import { Page, Status } from "./api.js" */
import { html, panel, patch, span, table } from "./dom.js";
import { dateAndTime, duration } from "./format.js";
import { historyPanel } from "./history.js";

/** @param {Status} status */
export function alarmTable({ alarms, time }) {
  return table(
    [
      ["Since (UTC)", "", (alarm) => dateAndTime(alarm.since)],
      ["Alarm", "", (alarm) => span("fault", alarm.name)],
      ["Message", "wide", (alarm) => alarm.message],
      [
        "For",
        "number",
        (alarm) => duration(Math.max(0, Math.floor((Date.parse(time.now) - Date.parse(alarm.since)) / 1000))),
      ],
    ],
    alarms,
    "No alarm stands.",
  );
}

/** @returns {Page} */
export function alarms() {
  const [standing, past] = [html("div"), historyPanel("Alarm history", { topic: "alarm" })];
  return {
    element: html("div", { class: "stack" }, panel("Standing alarms", [], standing), past.element),
    async refresh(status) {
      patch(standing, alarmTable(status));
      await past.refresh(status);
    },
  };
}
