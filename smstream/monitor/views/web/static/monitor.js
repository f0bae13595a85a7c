// Polls the monitor and shows what it sends.

import { $, ask, element, fill, setText } from "./page.js";
import { Panel } from "./panel.js";
import { connectReceiver, showReceiver } from "./receiver.js";
import { connectSteering, showSteering } from "./steering.js";

const REFRESH_MS = 150, REFRESH_WITH_SOUND_MS = 250;
const RETRY_MS = 1000;

const panels = {};
let chosen = 0;
let paused = false;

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
  document.title = `${view.name} · smstream`;
  document.body.dataset.link = view.link;
  document.body.dataset.main = view.main_chart;
  showSteering(view);
  if (view.receiver) showReceiver(view);
  setText($("#subtitle"), view.subtitle);
  showBeams(view.beams, view.chosen);
  showReadings(view.readings);
  showMessages(view.messages);
  for (const [name, panel] of Object.entries(panels)) {
    panel.card.hidden = !view.charts[name];
    if (view.charts[name] && panel.isOnScreen) panel.show(view.charts[name]);
  }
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

async function refresh() {
  const started = performance.now();
  let period = setup.listens ? REFRESH_WITH_SOUND_MS : REFRESH_MS;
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
panels.compass.card.hidden = true;
$("#pause").onclick = () => pause(!paused);
connectSteering(panels);
if (setup.listens) connectReceiver();
refresh();
