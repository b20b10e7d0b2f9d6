// Building the page. Strings only ever become text nodes, so nothing from outside is markup.

export const byId = (id) => document.getElementById(id);

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children.flat(Infinity).filter(Boolean));
  return node;
}

export const html = (tag, attributes = {}, ...children) =>
  filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const tableRow = (...cells) => html("tr", {}, cells.map((cell) => html("td", {}, cell)));

/** Leaves unchanged text alone, so that it can be selected and is not read out again. */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export function setBadge(node, { state, word }) {
  node.dataset.state = state;
  setText(node, word);
}

/** One child for each item, in order. Children are kept, so that a click under way still lands. */
export function syncList(list, items, create, update) {
  const old = new Map([...list.children].map((node) => [node.dataset.id, node]));
  const wanted = new Set(items.map((item) => item.id));
  for (const [id, node] of old) if (!wanted.has(id)) node.remove();
  let next = list.firstElementChild;
  for (const item of items) {
    const node = old.get(item.id) ?? create(item);
    node.dataset.id = item.id;
    update(node, item);
    if (node === next) next = next.nextElementSibling;
    else list.insertBefore(node, next);
  }
}
