// What the page's parts share. Text enters the page only through textContent.

export const $ = (selector) => document.querySelector(selector);

export function element(tag, className = "", ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

export function setText(target, text) {
  if (target.textContent !== text) target.textContent = text;  // keeps a selection that the user made
}

// Gives `parent` one child for each item. Children are reused, so that a click is not lost to a refresh.
export function fill(parent, items, make, update) {
  while (parent.children.length > items.length) parent.lastChild.remove();
  while (parent.children.length < items.length) parent.append(make(parent.children.length));
  items.forEach((item, index) => update(parent.children[index], item, index));
}

const REPLY_MS = 6000;
let replyTimer;

export function reply(tone, text) {
  Object.assign($("#reply"), { textContent: text, hidden: false }).dataset.tone = tone;
  clearTimeout(replyTimer);
  replyTimer = setTimeout(() => ($("#reply").hidden = true), REPLY_MS);
}

export async function ask(path, options = {}) {
  const response = await fetch(path, { signal: AbortSignal.timeout(5000), ...options });
  if (!response.ok) throw new Error(response.statusText);
  return response.json();
}
