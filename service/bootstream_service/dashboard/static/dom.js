// Building the page. Text only ever becomes text nodes, so no name in the data can become markup.

export const find = (selector) => document.querySelector(selector);

/** `el("p.caution", {title: "…"}, "text", child)`. Attributes are optional; nulls are skipped. */
export function el(selector, ...rest) {
  const [tag, ...classes] = selector.split(".");
  const node = document.createElement(tag);
  if (classes.length) node.classList.add(...classes.filter(Boolean));
  const attributes = rest[0]?.constructor === Object ? rest.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (value != null) node.setAttribute(name, value);
  }
  node.append(...present(rest));
  return node;
}

/** Set the children. If their number is the same, equal ones stay, with focus and selection. */
export function fill(node, ...children) {
  const fresh = present(children).map((child) => (child instanceof Node ? child : new Text(child)));
  const old = node.childNodes;
  if (fresh.length !== old.length) return node.replaceChildren(...fresh);
  fresh.forEach((child, index) => child.isEqualNode(old[index]) || old[index].replaceWith(child));
}

const present = (children) => children.flat(3).filter((child) => child || child === 0);

export const empty = (text) => el("p.empty", text);

export const facts = (pairs) =>
  el(
    "dl.facts",
    pairs.map(([name, value]) => el("div", el("dt", name), el("dd", value))),
  );
