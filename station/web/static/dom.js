// Words only ever reach the page as text nodes.

export const $ = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

// Rewriting unchanged text would make a screen reader say it again.
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export function showText(node, text) {
  setText(node, text || "");
  node.hidden = !text;
}

export function showFigures(list, figures) {
  const pair = ([label, value]) => element("div", {}, element("dt", {}, label), element("dd", {}, value));
  if (list.textContent !== figures.flat().join("")) list.replaceChildren(...figures.map(pair));
}

const NOTICE_MS = 12000;
let noticeTimer;

export function notify(text, level = "") {
  showText($("notice"), text);
  $("notice").className = level;
  clearTimeout(noticeTimer);
  if (text) noticeTimer = setTimeout(() => notify(""), NOTICE_MS);
}

export const complain = (error) => notify(error.message, "alarm");
