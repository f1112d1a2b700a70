// Values, as people read them. Times are in UTC, as they are in the logs and at the masters.

/** @import { Point } from "./api.js" */
import { html, span } from "./dom.js";

/** @param {string?} time */
export function dateAndTime(time) {
  return time ? new Date(time).toISOString().replace("T", " ").slice(0, -1) : "–";
}

/** @param {string | number} time */
export function timeOfDay(time) {
  return new Date(time).toISOString().slice(11, 19);
}

/** @param {number} number */
export function count(number) {
  return number.toLocaleString("en");
}

/** @param {number} seconds */
export function duration(seconds) {
  if (seconds > 0 && seconds < 1) return `${Math.ceil(seconds * 1000)} ms`;
  if (seconds < 120) return `${Math.floor(seconds)} s`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min`;
  return seconds < 172_800 ? `${Math.floor(seconds / 3600)} h` : `${Math.floor(seconds / 86_400)} d`;
}

/** @param {number} bytes */
export function size(bytes) {
  return bytes < 1e9 ? `${(bytes / 1e6).toFixed(1)} MB` : `${(bytes / 1e9).toFixed(1)} GB`;
}

/** A device's 31.43 would otherwise show as 31.43000030517578. @param {number} number */
function shortest(number) {
  if (Number.isInteger(number) || Math.fround(number) !== number) return number;
  const rounded = [6, 7, 8].map((digits) => Number(number.toPrecision(digits)));
  return rounded.find((each) => Math.fround(each) === number) ?? number;
}

/** @param {Point["value"]} value */
export function bareValue(value) {
  return typeof value === "number" ? String(shortest(value)) : value === null ? "–" : value ? "on" : "off";
}

/** @param {Point} point */
export function value(point) {
  return span(point.quality === "bad" ? "faint" : "", bareValue(point.value));
}

/** @param {Point} point */
export function quality(point) {
  const flags = point.quality === "good" ? span("faint", "good") : span("doubt", point.flags.join(", ") || "bad");
  return point.alerts ? span("", flags, " ", span("fault", point.alerts.join(", "))) : flags;
}

/** @param {string} name @param {boolean} isChosen */
export function pointLink(name, isChosen = false) {
  return html("a", { href: `#points?${new URLSearchParams({ point: name })}`, "aria-current": isChosen }, name);
}
