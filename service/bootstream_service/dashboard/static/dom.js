// Building the page. Text only ever becomes text nodes, so no name in the data can become markup.

const SVG_TAGS = ["svg", "path", "rect"];

export const find = (selector) => document.querySelector(selector);

/** `el("p.caution", {title: "…"}, "text", child)`. Attributes are optional; nulls are skipped. */
export function el(selector, ...rest) {
  const [tag, ...classes] = selector.split(".");
  const node = SVG_TAGS.includes(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  if (classes.length) node.classList.add(...classes.filter(Boolean));
  const attributes = rest[0]?.constructor === Object ? rest.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (value != null) node.setAttribute(name, value);
  }
  node.append(...present(rest));
  return node;
}

/** Set the children. Nodes are changed in place, so an update loses no focus and no click. */
export function fill(node, ...children) {
  const fresh = present(children).map((child) => (child instanceof Node ? child : new Text(child)));
  const old = [...node.childNodes];
  fresh.forEach((child, index) => (old[index] ? update(old[index], child) : node.append(child)));
  for (const extra of old.slice(fresh.length)) extra.remove();
}

function update(old, fresh) {
  if (old.isEqualNode(fresh)) return;
  if (old instanceof Text || old.nodeName !== fresh.nodeName) return old.replaceWith(fresh);
  for (const name of old.getAttributeNames()) {
    if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) old.setAttribute(name, value);
  fill(old, [...fresh.childNodes]);
}

const present = (children) => children.flat(3).filter((child) => child || child === 0);

export const empty = (text) => el("p.empty", text);

export const facts = (pairs) =>
  el(
    "dl.facts",
    pairs.filter(Boolean).map(([name, value]) => el("div", el("dt", name), el("dd", value))),
  );

/** Fill a select from `[value, text]` pairs, or `[label, pairs]` for a group of them. */
export function choose(select, options, given, unlisted = given) {
  const value = given ?? "";
  const has = ([known, text]) => (Array.isArray(text) ? text.some(has) : known === value);
  const option = ([known, text]) =>
    Array.isArray(text)
      ? text.length > 0 && el("optgroup", { label: known }, text.map(option))
      : el("option", { value: known }, text);
  // The URL's value is added if it is missing, so that the form matches the view.
  fill(select, (options.some(has) ? options : [...options, [value, unlisted]]).map(option));
  if (select.value !== value) select.value = value;
}
