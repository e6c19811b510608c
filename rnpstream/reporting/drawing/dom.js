// Building and updating the page. Strings only ever become text nodes, never markup.

export const byId = (id) => document.getElementById(id);

export const html = (tag, ...rest) => fill(document.createElement(tag), ...rest);

export const svg = (tag, ...rest) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), ...rest);

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

function fill(element, attributes = {}, ...children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== false && value != null) set(element, name, value);
  }
  element.append(...present(children));
  return element;
}

function set(element, name, value) {
  // The Content-Security-Policy forbids the style attribute, but not the style object.
  if (name === "style") element.style.cssText = value;
  else element.setAttribute(name, value);
}

const keyOf = (node, index) => `${node.nodeName} ${node.dataset?.key ?? `#${index}`}`;

/**
 * Give `parent` these children, reusing the nodes that it has, so that focus, selection and
 * scrolling outlive an update. Nodes are matched by `data-key`, or else by position.
 */
export function render(parent, ...children) {
  const old = new Map([...parent.childNodes].map((node, index) => [keyOf(node, index), node]));
  const nodes = present(children).map((child, index) => {
    const fresh = child instanceof Node ? child : new Text(child);
    const key = keyOf(fresh, index);
    const node = old.get(key);
    old.delete(key);
    return node ? update(node, fresh) : fresh;
  });
  for (const node of old.values()) node.remove();

  // Moving a node takes its focus away, so the others move around the one that has it.
  const focused = nodes.find((node) => node.contains(document.activeElement));
  let next = null;
  for (const node of nodes.reverse()) {
    const placed = node.parentNode === parent && node.nextSibling === next;
    if (node !== focused && !placed) parent.insertBefore(node, next);
    next = node;
  }
}

function update(node, fresh) {
  if (node.isEqualNode(fresh)) return node;
  if (node instanceof Text) {
    node.data = fresh.data;
    return node;
  }
  for (const name of node.getAttributeNames()) {
    // Whether a <details> is open is the reader's choice.
    if (!fresh.hasAttribute(name) && name !== "open") node.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (node.getAttribute(name) !== value) set(node, name, value);
  }
  render(node, [...fresh.childNodes]);
  return node;
}

export const empty = (title, text) =>
  html("div", { class: "empty" }, html("strong", {}, title), html("p", {}, text));
