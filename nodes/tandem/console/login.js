// Logging in and out. The session is in a cookie that no script can read.

import { Refusal, post } from "./api.js";
import { html } from "./dom.js";

/** Asks for a user and a password until the node takes them. @returns {Promise<void>} */
export function logIn() {
  const user = html("input", { autocomplete: "username", required: true, autofocus: true, autocapitalize: "none" });
  const password = html("input", { type: "password", autocomplete: "current-password", required: true });
  const result = html("p", { role: "alert", class: "fault", hidden: true });
  const fields = [html("label", {}, "User", user), html("label", {}, "Password", password)];
  const form = html(
    "form",
    { class: "login" },
    html("h2", {}, "Log in"),
    ...fields,
    result,
    html("button", {}, "Log in"),
  );
  const dialog = html("dialog", { close: () => dialog.isConnected && dialog.showModal() }, form);
  document.body.appendChild(dialog).showModal();
  return new Promise((resolve) => {
    form.addEventListener("submit", async (event) => {
      event.preventDefault();
      try {
        await post("login", { user: user.value.trim(), password: password.value });
        dialog.remove();
        resolve();
      } catch (error) {
        const reason = error instanceof Refusal ? error.message : "the node does not answer";
        Object.assign(result, { textContent: `Not logged in: ${reason}.`, hidden: false });
        password.value = "";
      }
    });
  });
}

/** Nothing of the plant stays on the screen. */
export async function logOut() {
  try {
    await post("logout", {});
    location.reload();
  } catch {
    alert("You are still logged in: the node did not end the session.");
  }
}
