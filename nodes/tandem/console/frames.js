// The frames on a link, as they pass.

/** @import { Page } from "./api.js" */
import { address, request } from "./api.js";
import { changed, html, panel, patch, select, span } from "./dom.js";
import { dateAndTime } from "./format.js";

/**
 * @typedef {{type: "traffic", time: string, node: string, peer: string?, passage: string, bytes: string,
 *   decoded: {layer: string, text: string}[]}} Traffic
 * @typedef {Traffic | {type: "alive"} | {type: "lost", count: number}} Line
 */

const MAX_ROWS = 600;
/** The node says each second that the trace is alive. */
const SILENCE_MILLIS = 3000;
const LAYERS = { link: true, transport: false, application: true, object: true, bytes: false };

/** The latest lines of one trace. */
class Feed {
  /** @type {Line[]} */
  lines = [];
  heard = performance.now();
  ending = new AbortController();

  /** @param {string} duty */
  async follow(duty) {
    const { body } = await request(address("trace", { port: duty }), { signal: this.ending.signal });
    this.#read(/** @type {ReadableStream} */ (body)).catch(() => (this.heard = -Infinity));
  }

  /** @param {ReadableStream} body */
  async #read(body) {
    const reader = body.pipeThrough(new TextDecoderStream()).getReader();
    for (let rest = "", piece; !(piece = await reader.read()).done; this.heard = performance.now()) {
      const texts = (rest + piece.value).split("\n");
      rest = texts.pop() ?? "";
      const lines = texts.slice(-MAX_ROWS).map((text) => JSON.parse(text));
      this.lines = [...this.lines, ...lines.filter((line) => line.type !== "alive")].slice(-MAX_ROWS);
    }
  }
}

/** @returns {Page} */
export function frames() {
  /** @type {Feed?} */
  let feed = null;
  const close = () => {
    feed?.ending.abort();
    feed = null;
    changed();
  };
  const duties = select("Link", [], close);
  const box = (/** @type {string} */ name, /** @type {boolean} */ checked) =>
    html("input", { type: "checkbox", name, checked, change: changed });
  const [layers, pause] = [Object.entries(LAYERS).map(([name, isOn]) => box(name, isOn)), box("pause", false)];
  const labels = [...layers, pause].map((input) => html("label", {}, input, input.name));
  const view = html("div", { class: "frames ruled code" });
  const element = panel("Frame trace", [duties, ...labels], view);
  const wanted = new URLSearchParams(location.hash.split("?")[1]).get("duty");
  return {
    element,
    close,
    async refresh({ links }) {
      const option = (/** @type {string} */ duty) =>
        html("option", { value: duty, selected: duty === wanted }, `${duty} on port ${links[duty].port}`);
      patch(duties, ...Object.keys(links).map(option));
      if (!duties.value || !element.isConnected) return patch(view, html("p", {}, "The site has no links."));
      if (!feed || performance.now() > feed.heard + SILENCE_MILLIS) {
        feed?.ending.abort();
        const next = (feed = new Feed());
        await next.follow(duties.value).catch((error) => {
          feed = null;
          if (!next.ending.signal.aborted) throw error;
        });
      }
      if (pause.checked || !feed) return;
      const shown = layers.filter((input) => input.checked).map((input) => input.name);
      view.replaceChildren(latest(feed.lines, shown));
      view.scrollTop = view.scrollHeight;
    },
  };
}

/** @param {Line[]} lines @param {string[]} layers */
function latest(lines, layers) {
  /** @type {HTMLElement[]} */
  const found = [];
  for (let place = lines.length - 1; place >= 0 && found.length < MAX_ROWS; place--) {
    found.unshift(...rows(lines[place], layers));
  }
  return found.length > 0 ? html("table", {}, ...found) : html("p", { class: "faint" }, "Nothing has passed yet.");
}

/** @param {Line} line @param {string[]} layers */
function rows(line, layers) {
  if (line.type !== "traffic") {
    const words = "Traffic is missing here, since this page fell behind.";
    return [html("tr", { class: "first" }, html("td", { colspan: 6 }, span("doubt", words)))];
  }
  const parts = [{ layer: "bytes", text: line.bytes }, ...line.decoded].filter(({ layer }) => layers.includes(layer));
  const arrow = { received: "in  →", sent: "← out" }[line.passage];
  const source = [dateAndTime(line.time).slice(11), line.node, line.peer ?? "serial", arrow ?? ""];
  return (arrow ? parts : [{ layer: "", text: `connection ${line.passage}` }]).map(({ layer, text }, place) => {
    const cells = [...source.map((cell) => (place === 0 ? cell : "")), layer];
    const words = html("td", { class: "wide" }, text);
    return html(
      "tr",
      { class: place === 0 && "first" },
      ...cells.map((cell) => html("td", { class: "faint" }, cell)),
      words,
    );
  });
}
