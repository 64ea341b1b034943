// The few ways that text gets into the page. None of them reads it as HTML.

export function $(id) {
  return document.getElementById(id);
}

// Each child is text or a node. An attribute that is false or has no value is left out.
export function element(tag, attributes, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (value != null && value !== false) node.setAttribute(name, value === true ? "" : value);
  }
  node.append(...children);
  return node;
}

// Changes only what differs, so that a selection and the focus survive.
export function setChildren(parent, children) {
  const old = [...parent.childNodes];
  children.forEach((child, index) => {
    const wanted = child instanceof Node ? child : new Text(child);
    if (old[index]) morph(old[index], wanted);
    else parent.append(wanted);
  });
  for (const surplus of old.slice(children.length)) surplus.remove();
}

function morph(node, wanted) {
  if (node.isEqualNode(wanted)) return;
  if (node instanceof Text || node.nodeName !== wanted.nodeName) {
    node.replaceWith(wanted);
    return;
  }
  for (const name of node.getAttributeNames()) {
    if (!wanted.hasAttribute(name)) node.removeAttribute(name);
  }
  for (const { name, value } of wanted.attributes) node.setAttribute(name, value);
  setChildren(node, [...wanted.childNodes]);
}

// A tone is "good", "doubt", "bad" or "quiet".
export function tell(id, text, tone = "") {
  setChildren($(id), [text]);
  $(id).className = tone;
}

export function toned(text, tone) {
  return element("span", { class: tone }, text);
}

export function fillTable(id, headings, rows) {
  const row = (tag, cells) => element("tr", {}, ...cells.map(content => element(tag, {}, content)));
  setChildren($(id), [row("th", headings), ...rows.map(cells => row("td", cells))]);
}

// For buttons that come and go within one element.
export function onButton(id, handle) {
  $(id).addEventListener("click", ({ target }) => {
    const button = target.closest("button");
    if (button) handle(button);
  });
}

// The first click may have been carried out before the second, which would then do it again, or hit
// the button that has moved into its place. A key that is held down does the same.
export function ignoreRepeatedPresses() {
  const ignore = event => {
    if (!event.target.closest("button")) return;
    event.preventDefault();
    event.stopPropagation();
  };
  document.addEventListener("click", event => event.detail > 1 && ignore(event), true);
  document.addEventListener("keydown", event => event.repeat && event.key === "Enter" && ignore(event), true);
}
