// Nothing is done to the plant without a second, deliberate click.

import { Refusal, post } from "./api.js";
import { changed, html } from "./dom.js";

/**
 * Asks `question`, and on a yes posts `body` once.
 * @param {{question: string, warning: string, verb: string, route: string, body: object, success: string}} order
 */
export function confirm({ question, warning, verb, route, body, success }) {
  const result = html("p", { role: "status", hidden: true });
  const cancel = html("button", { autofocus: true, click: () => dialog.close() }, "Cancel");
  const proceed = html("button", { click: carryOut }, verb);
  const buttons = html("div", { class: "bar" }, cancel, proceed);
  const text = [html("h2", {}, question), html("p", { class: "faint" }, warning)];
  const dialog = html("dialog", { close: () => dialog.remove() }, ...text, result, buttons);
  document.body.append(dialog);
  dialog.showModal();

  /** @param {string} kind @param {string} words */
  function say(kind, words) {
    Object.assign(result, { className: kind, textContent: words, hidden: false });
  }

  async function carryOut() {
    proceed.remove();
    cancel.textContent = "Close";
    if (document.body.classList.contains("stale")) return say("doubt", "Nothing was sent: this page is out of date.");
    say("faint", "Waiting for the outcome…");
    try {
      await post(route, body);
      say("", success);
    } catch (error) {
      if (error instanceof Refusal && error.isCertain) say("fault", `Not carried out: ${error.message}.`);
      else if (error instanceof Refusal) say("doubt", `Outcome unknown: ${error.message}.`);
      else say("doubt", "Outcome unknown: the node did not answer. Look before you try again.");
      // A failure must be seen, even by somebody who has not waited for it.
      if (!dialog.open) document.body.appendChild(dialog).showModal();
    }
    changed();
  }
}
