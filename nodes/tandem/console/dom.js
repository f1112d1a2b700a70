// Builds the page from nodes, never from markup, so that a user's text stays text.

/** @typedef {Node | string | null | false | undefined} Child */
/** @typedef {Record<string, string | number | boolean | ((event: Event) => void)>} Attributes */

/** @template {Element} E @param {E} element @param {Attributes} attributes @param {Child[]} children */
function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else if (value !== false) element.setAttribute(name, String(value));
  }
  element.append(...nodes(children));
  return element;
}

/** @param {Child[]} children */
function nodes(children) {
  return children.flatMap((child) => (child ? [typeof child === "string" ? new Text(child) : child] : []));
}

/**
 * An attribute that is a function is a listener.
 * @template {keyof HTMLElementTagNameMap} T @param {T} tag @param {Attributes} attributes @param {Child[]} children
 */
export function html(tag, attributes = {}, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

/** @param {string} tag @param {Attributes} attributes @param {Child[]} children */
export function svg(tag, attributes, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/**
 * Gives `parent` these children, and keeps those that are alike, so that neither focus nor a click is lost.
 * A kept element keeps its listeners, so its attributes must tell all that those depend on.
 * @param {Element} parent @param {Child[]} children
 */
export function patch(parent, ...children) {
  const [old, fresh] = [[...parent.childNodes], nodes(children)];
  fresh.forEach((node, place) => {
    const known = old[place];
    if (!known) parent.append(node);
    else if (!known.cloneNode().isEqualNode(node.cloneNode())) known.replaceWith(node);
    else if (known instanceof Element) patch(known, ...node.childNodes);
  });
  old.slice(fresh.length).forEach((node) => node.remove());
}

/** @param {string} kind Its classes. @param {Child[]} children */
export function span(kind, ...children) {
  return html("span", { class: kind }, ...children);
}

/** @param {string} label @param {string} subject What it acts on. @param {() => void} click */
export function button(label, subject, click) {
  return html("button", { type: "button", "aria-label": `${label} ${subject}`, click }, label);
}

/** @param {string} label @param {[value: string, text: string][]} choices @param {() => void} change */
export function select(label, choices, change) {
  const options = choices.map(([value, text]) => html("option", { value }, text));
  return html("select", { "aria-label": label, change }, ...options);
}

/** @param {string} label @param {() => void} input */
export function searchBox(label, input) {
  return html("input", { type: "search", placeholder: label, "aria-label": label, input });
}

/** @param {string} title @param {Child[]} tools @param {Child[]} content */
export function panel(title, tools, ...content) {
  const bar = html("div", { class: "bar" }, html("h2", {}, title), ...tools);
  return html("section", { "aria-label": title }, bar, ...content);
}

/**
 * @template T
 * @param {[heading: string, kind: string, cell: (item: T) => Child | Child[]][]} columns
 * @param {T[]} items @param {string} ifEmpty
 */
export function table(columns, items, ifEmpty) {
  if (items.length === 0) return html("p", { class: "faint ruled live" }, ifEmpty);
  const headings = columns.map(([heading, kind]) => html("th", { class: kind.split(" ")[0] }, heading));
  const row = (/** @type {T} */ item) =>
    html("tr", {}, ...columns.map(([, kind, cell]) => html("td", { class: kind }, ...[cell(item)].flat())));
  return html("table", {}, html("thead", {}, html("tr", {}, ...headings)), html("tbody", {}, ...items.map(row)));
}

/** Asks for the page to be refreshed now. */
export function changed() {
  window.dispatchEvent(new Event("changed"));
}

/**
 * Lets a slow search of the past run beside the refresh of current values. Its failure is the next call's.
 * @template {unknown[]} A @param {(...terms: A) => Promise<void>} work @returns {(...terms: A) => void}
 */
export function inBackground(work) {
  let isBusy = false;
  /** @type {unknown} */
  let failure = null;
  return (...terms) => {
    if (!isBusy) {
      isBusy = true;
      work(...terms)
        .then(
          () => (failure = null),
          (error) => (failure = error),
        )
        .finally(() => (isBusy = false));
    }
    if (failure) throw failure;
  };
}
