// Polls the monitor and shows what it sends. Text enters the page only through textContent.

const REFRESH_MS = 150;
const RETRY_MS = 1000;
const SHRINK_AFTER_MS = 3000;
const REPLY_MS = 6000;
const NOTE_MARGIN = 0.07;  // of a chart's width, so that the frame does not cut a note off

const $ = (selector) => document.querySelector(selector);
const panels = {};
let chosen = 0;
let paused = false;
let replyTimer;

function element(tag, className = "", ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

function setText(target, text) {
  if (target.textContent !== text) target.textContent = text;  // keeps a selection that the user made
}

// Gives `parent` one child for each item. Children are reused, so that a click is not lost to a refresh.
function fill(parent, items, make, update) {
  while (parent.children.length > items.length) parent.lastChild.remove();
  while (parent.children.length < items.length) parent.append(make(parent.children.length));
  items.forEach((item, index) => update(parent.children[index], item, index));
}

function unpack(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return new Float32Array(bytes.buffer);
}

// Bokeh asks the CSS for the font size and colour of every tick that it paints, and each question makes
// the browser recompute styles. We answer for it. Should Bokeh rename these, the page is only slower.
function skipStyleLookups(view) {
  const fontSize = () => parseFloat(getComputedStyle(document.body).fontSize);
  Object.defineProperty(view, "base_font_size", { value: fontSize(), writable: true });
  addEventListener("resize", () => (view.base_font_size = fontSize()));
  for (let kind = view.visuals.outline_line; kind; kind = Object.getPrototypeOf(kind)) {
    if (Object.hasOwn(kind, "_get_css_value")) kind._get_css_value = () => "";
  }
}

class Panel {
  fittedAt = 0;
  drawn = [];

  static async create(name, figure) {
    const panel = new Panel();
    const target = element("div", "plot");
    panel.heading = element("h2");
    const card = element("section", "card", panel.heading, element("div", "frame", target));
    $("main").append(Object.assign(card, { id: name }));
    const views = await Bokeh.embed.embed_item(figure, target);
    const [view] = views;
    skipStyleLookups(view);
    panel.plot = view.model;
    return panel;
  }

  show(chart) {
    const keys = [{ label: chart.title }, ...chart.series.filter((series) => series.label)];
    fill(this.heading, keys, (index) => (index ? element("span", "key") : element("b")), (key, series) => {
      setText(key, series.label);
      if (!series.mark) return;
      key.dataset.mark = series.mark;
      key.style.setProperty("--colour", series.colour);
    });
    this.showAxis(this.plot.below[0], this.plot.x_range, chart.x);
    if (this.mayRescale(chart.y.span)) this.showAxis(this.plot.left[0], this.plot.y_range, chart.y);
    const [left, right] = chart.x.span;
    const margin = NOTE_MARGIN * (right - left);
    chart.series.forEach((series, number) => {
      const content = series.x + series.y + series.notes;
      if (content === this.drawn[number]) return;
      this.drawn[number] = content;
      const x = unpack(series.x);
      const note = Array.from(x, (_, index) => series.notes[index] ?? "");
      const note_x = x.map((at) => Math.min(Math.max(at, left + margin), right - margin));
      this.plot.document.get_model_by_name(`${number}`).data = { x, y: unpack(series.y), note, note_x };
    });
  }

  // An axis grows at once but shrinks late, so that it does not flicker between two scales.
  mayRescale([low, high]) {
    const { start, end } = this.plot.y_range;
    const smaller = low >= start && high <= end && high - low < end - start;
    if (smaller && performance.now() - this.fittedAt < SHRINK_AFTER_MS) return false;
    this.fittedAt = performance.now();
    return true;
  }

  showAxis(drawn, range, axis) {
    drawn.axis_label = axis.label;
    if (axis.ticks.length) drawn.ticker.ticks = axis.ticks;
    range.setv({ start: axis.span[0], end: axis.span[1] });
  }
}

function showReadings(readings) {
  const make = () => element("div", "reading", element("span"), element("b"), element("span"));
  fill($("#readings"), readings, make, (tile, { label, value, detail, tone }) => {
    tile.id = `${label.toLowerCase()}-reading`;
    tile.dataset.tone = tone;
    [label, value, detail || "\u00a0"].forEach((text, index) => setText(tile.children[index], text));
  });
}

function showMessages(messages) {
  fill($("#messages ul"), messages, () => element("li"), (item, { tone, text }) => {
    item.dataset.tone = tone;
    setText(item, text);
  });
}

function showBeams(beams, shown) {
  const make = (index) => Object.assign(element("button"), { onclick: () => choose(index) });
  fill($("#beams"), beams, make, (button, { name, link }, index) => {
    setText(button, name);
    button.dataset.link = link;
    button.ariaPressed = index === shown;
  });
}

function show(view) {
  document.title = `${view.name} · smstream monitor`;
  document.body.dataset.link = view.link;
  $("#steering").hidden = !view.steers;
  $("#steering").dataset.beam = view.chosen;
  $("#look").placeholder = view.look_deg ?? "";
  setText($("#subtitle"), view.subtitle);
  showBeams(view.beams, view.chosen);
  showReadings(view.readings);
  showMessages(view.messages);
  for (const [name, chart] of Object.entries(view.charts)) panels[name].show(chart);
}

function showUnreachable() {
  document.body.dataset.link = "stale";
  showReadings([{ label: "State", value: "offline", detail: "trying again", tone: "bad" }]);
  showMessages([{ tone: "bad", text: "The monitor does not answer. This page resumes when it is back." }]);
}

function choose(beam) {
  chosen = beam;
  pause(false);
}

function pause(wanted) {
  $("#pause").ariaPressed = paused = wanted;
  setText($("#pause"), paused ? "Resume view" : "Pause view");
}

async function ask(path, options = {}) {
  const response = await fetch(path, { signal: AbortSignal.timeout(5000), ...options });
  if (!response.ok) throw new Error(response.statusText);
  return response.json();
}

async function steer(command) {
  const answer = await ask(`control/${$("#steering").dataset.beam}`, { method: "POST", body: JSON.stringify(command) })
    .catch(() => ({ error: "The monitor does not answer." }));
  const reply = $("#reply");
  reply.dataset.tone = answer.error ? "bad" : "good";
  reply.textContent = answer.error ?? `Done, from sample ${answer.sample.toLocaleString("en")}.`;
  reply.hidden = false;
  clearTimeout(replyTimer);
  replyTimer = setTimeout(() => (reply.hidden = true), REPLY_MS);
}

function listen() {
  $("#pause").onclick = () => pause(!paused);
  $("#steering").onsubmit = (event) => {
    event.preventDefault();
    steer({ look: $("#look").valueAsNumber });
  };
  for (const button of document.querySelectorAll("[data-command]")) {
    button.onclick = () => steer({ [button.dataset.command]: true });
  }
  // A click only proposes the angle: steering discards the weights, and must not happen by accident.
  panels.pattern.plot.on_event("tap", ({ x }) => ($("#look").value = Math.round(x)));
}

async function refresh() {
  const started = performance.now();
  let period = REFRESH_MS;
  if (!paused && !document.hidden) {
    const view = await ask(`view/${chosen}`).catch(() => null);
    if (!view) {
      showUnreachable();
      period = RETRY_MS;
    } else if (!paused) {
      show(view);
    }
  }
  setTimeout(refresh, period - (performance.now() - started));
}

const setup = await ask("setup");
for (const [name, colour] of Object.entries(setup.colours)) {
  document.documentElement.style.setProperty(`--${name}`, colour);
}
Bokeh.set_log_level("warn");
for (const [name, figure] of Object.entries(setup.figures)) panels[name] = await Panel.create(name, figure);
listen();
refresh();
