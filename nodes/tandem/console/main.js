// The frame around the pages: it keeps the open one fresh, and says so plainly when it is not.

/** @import { Page, Session, Status } from "./api.js" */
import { alarms } from "./alarms.js";
import { Refusal, get } from "./api.js";
import { button, html, patch, span } from "./dom.js";
import { events } from "./events.js";
import { duration, timeOfDay } from "./format.js";
import { frames } from "./frames.js";
import { history } from "./history.js";
import { logic } from "./logic.js";
import { logIn, logOut } from "./login.js";
import { masters } from "./masters.js";
import { overview } from "./overview.js";
import { points } from "./points.js";

const REFRESH_MILLIS = 500;
const STALE_MILLIS = 3000;

/** @type {Map<string, () => Page>} */
const PAGES = new Map(Object.entries({ overview, points, logic, events, masters, alarms, history, frames }));
const [header, banner, main] = /** @type {HTMLElement[]} */ ([...document.querySelectorAll("header, #banner, main")]);

/** @type {{name: string, page: Page}?} */
let open = null;
/** @type {Status?} */
let status = null;
/** @type {Session?} */
let session = null;
/** When the data that is shown was asked for, and why there is none newer. */
let fresh = { since: Date.now(), failure: "" };
let isWanted = false;
let wake = () => {};

function hurry() {
  isWanted = true;
  wake();
}

function navigate() {
  const wanted = location.hash.slice(1).split("?")[0];
  const name = PAGES.has(wanted) ? wanted : "overview";
  if (name !== open?.name) {
    open?.page.close?.();
    open = { name, page: (PAGES.get(name) ?? overview)() };
    main.replaceChildren(open.page.element);
  }
  showFrame();
  hurry();
}

/** @param {string} name */
function tab(name) {
  const standing = name === "alarms" ? (status?.alarms.length ?? 0) : 0;
  const title = [name[0].toUpperCase() + name.slice(1), standing > 0 && " "];
  const attributes = { href: `#${name}`, "aria-current": name === open?.name };
  return html("a", attributes, ...title, standing > 0 && span("fault", String(standing)));
}

function showFrame() {
  const source = status
    ? `version ${status.site_version} · node ${status.node} · ${timeOfDay(status.time.now)} UTC`
    : "";
  const tabs = html("nav", {}, ...[...PAGES.keys()].map(tab));
  const lock = status && status.lock !== "no-password" ? ` · ${status.lock}` : "";
  const user = session?.name
    ? [span("faint", `${session.name}, ${session.role}`), button("Log out", session.name, logOut)]
    : [];
  patch(header, html("h1", {}, status?.site ?? "Tandem"), tabs, span("faint live", source + lock), ...user);
  const age = Date.now() - fresh.since;
  const isStale = fresh.failure !== "" || age > STALE_MILLIS;
  const others = Object.entries(status?.nodes ?? {}).filter(([name, node]) => name !== status?.node && !node.witness);
  patch(
    banner,
    html("strong", {}, `Stale for ${duration(Math.floor(age / 1000))}. `),
    fresh.failure || "The node is slow to answer.",
    ...others.map(([name, node]) => html("a", { href: `//${node.api}/${location.hash}` }, `Open node ${name}`)),
  );
  banner.hidden = !isStale;
  document.body.classList.toggle("stale", isStale);
  document.title = `${isStale ? "Stale · " : ""}${status?.site ?? ""} · Tandem`;
}

async function refresh() {
  const since = Date.now();
  try {
    const latest = /** @type {Status} */ (await get("status"));
    status = latest;
    session ??= await get("session");
    await open?.page.refresh(latest);
    const isInStep = latest.nodes[latest.node].ready;
    fresh = isInStep
      ? { since, failure: "" }
      : { ...fresh, failure: `Node ${latest.node} is not in step with the site.` };
  } catch (error) {
    if (error instanceof Refusal && error.needsLogin) {
      [session, fresh.failure] = [null, "Nobody is logged in."];
      showFrame();
      await logIn();
      return hurry();
    }
    const name = status ? `Node ${status.node}` : "The node";
    fresh.failure = error instanceof Refusal ? `${name} says: ${error.message}.` : `${name} does not answer.`;
  }
  showFrame();
}

window.addEventListener("hashchange", navigate);
window.addEventListener("changed", hurry);
// A browser slows the timers of a hidden tab.
document.addEventListener("visibilitychange", navigate);
setInterval(showFrame, REFRESH_MILLIS);
navigate();
for (;;) {
  isWanted = false;
  await refresh();
  await new Promise((resolve) => {
    wake = () => resolve(null);
    setTimeout(wake, isWanted ? 0 : REFRESH_MILLIS);
  });
}
