// Builds elements. Strings become text nodes, never markup: a symbol's name can hold anything.

export const byId = (id) => document.getElementById(id);

const present = (children) => children.flat().filter((child) => child);

export function element(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...present(children));
  return node;
}

export function svgElement(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...present(children));
  return node;
}

export function fill(parent, ...children) {
  parent.replaceChildren(...present(children));
}

// Keeps one button for each item from one update to the next, so that focus and clicks survive.
// With `keepOrder`, the list is not reordered while it has the pointer or the keyboard focus.
export function fillButtons(parent, items, { key, content, onClick, keepOrder = false }) {
  const old = new Map([...parent.children].map((button) => [button.dataset.key, button]));
  const isInUse = parent.querySelector(":focus-visible") ||
    (matchMedia("(hover: hover)").matches && parent.matches(":hover"));
  const buttons = items.map((item) => {
    const button = old.get(key(item)) ?? element("button");
    old.delete(key(item));
    button.dataset.key = key(item);
    button.onclick = () => onClick(item);
    fill(button, content(item, button));
    return button;
  });
  for (const button of old.values()) button.remove();
  buttons.forEach((button, place) => {
    if (keepOrder && isInUse) {
      if (!button.isConnected) parent.append(button);
    } else if (parent.children[place] !== button) {
      parent.insertBefore(button, parent.children[place] ?? null);
    }
  });
}
