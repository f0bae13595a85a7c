// The list of emitters, and everything on the page that sends a command.

import { $, ask, element, fill, reply, setText } from "./page.js";

const SNAP_SHARE = 0.015;  // of the field of view: a click this near to an emitter means that emitter
const TUNING_STEPS = 1000;  // across the band, at least
const TONES = { chosen: "good", nulled: "bad", "": "note" };

let view;
let pointer = { clientX: 0, clientY: 0 };

export async function steer(command) {
  const answer = await ask(`control/${view.chosen}`, { method: "POST", body: JSON.stringify(command) })
    .catch(() => ({ error: "The monitor does not answer." }));
  if (answer.error) reply("bad", answer.error);
  else if (view.receiver) $("#reply").hidden = true;  // the ear confirms it
  else reply("good", `Done, from sample ${answer.sample.toLocaleString("en")}.`);
  return !answer.error;
}

// An angle or an emitter of the old channel would null the station on the new one.
export function changeChannel({ look = "emitter-1", ...command }) {
  return steer(view.separates ? { ...command, look, clear_nulls: true } : command);
}

const kilo = (hertz) => (hertz ? `${+(hertz / 1e3).toFixed(3)}k` : "");

export function showSteering(latest) {
  view = latest;
  document.body.classList.toggle("steering", view.steers);
  $("#steering").hidden = !view.steers;
  for (const control of document.querySelectorAll(".angle")) control.hidden = view.main_chart === "spectrum";
  $("#look").placeholder = Number.isFinite(view.look_deg) ? view.look_deg : "";
  $("#tuning").hidden = !view.dial;
  $("#tuning").tune.placeholder = kilo(view.offset_hz) || "0";
  $("#tuning").bandwidth.placeholder = kilo(view.bandwidth_hz) || "all";
  $("#no-emitters").hidden = view.emitters.length > 0;
  $("#nulls").hidden = !view.nulls.length;
  setText($("#nulls span"), `Nulls: ${view.nulls.join(", ")}`);
  const facts = () => element("div", "", element("b"), element("span"), element("small"));
  const make = () => element("li", "", facts(), element("button", "steers", "Choose"), element("button", "steers", "Null"));
  fill($("#emitters ul"), view.emitters, make, (item, row) => {
    const [text, listenTo, nullIt] = item.children;
    [row.name, row.role, row.detail].forEach((words, index) => setText(text.children[index], words));
    item.dataset.tone = TONES[row.role];
    Object.assign(listenTo, { disabled: row.role === "chosen" && view.look_deg !== "any", onclick: () => steer(row.listen) });
    Object.assign(nullIt, { disabled: row.role === "nulled", onclick: () => steer({ null: row.target }) });
  });
}

// A click only proposes the angle: steering discards the weights, and must not happen by accident.
function propose(clicked) {
  if (!view?.steers) return;
  const [low, high] = view.field_deg;
  const apart = (row) => Math.abs(((row.target - clicked) % 360 + 540) % 360 - 180);
  const [near] = view.emitters.filter((row) => apart(row) < SNAP_SHARE * (high - low)).sort((a, b) => apart(a) - apart(b));
  const angle = near?.target ?? Math.round(Math.min(Math.max(clicked, low), high));
  $("#look").value = angle;
  const choice = $("#choice");
  const [lookThere, nullThere] = choice.children;
  Object.assign(lookThere, { textContent: `Look at ${angle}°`, onclick: () => steer(near?.listen ?? { look: angle }) });
  Object.assign(nullThere, { textContent: `Null ${angle}°`, onclick: () => steer({ null: angle }) });
  choice.hidden = false;
  const { width, height } = choice.getBoundingClientRect();
  choice.style.left = `${Math.min(Math.max(pointer.clientX, width / 2), innerWidth - width / 2)}px`;
  choice.style.top = `${Math.min(pointer.clientY, innerHeight - 1.2 * height)}px`;
}

function proposeOnCompass({ x, y }) {
  if (!view?.compass) return;
  const angle = view.compass.top_deg + view.compass.turn * Math.atan2(x, y) * 180 / Math.PI;
  const [low] = view.field_deg;
  propose(((angle - low) % 360 + 360) % 360 + low);
}

function tune({ x, y }) {
  if (!view?.steers || !view.dial) return;
  const { x: { span: [left, right] }, y: { span: [bottom, top] } } = view.charts.waterfall;
  if (x < left || x > right || y < bottom || y > top) return;  // on an axis
  const { centre, unit_hz, reach_hz } = view.dial;
  const step = 10 ** Math.floor(Math.log10((right - left) * unit_hz / TUNING_STEPS));
  const offset = Math.round((x - centre) * unit_hz / step) * step;
  const reach = (station) => station.command.bandwidth / 2 + SNAP_SHARE * (right - left) * unit_hz;
  const away = (station) => Math.abs(station.command.tune - offset);
  const [station] = (view.receiver?.stations ?? []).filter((each) => away(each) < reach(each)).sort((a, b) => away(a) - away(b));
  const command = { tune: Math.min(Math.max(offset, -reach_hz), reach_hz) };
  const leavesChannel = view.bandwidth_hz && Math.abs(offset - view.offset_hz) > view.bandwidth_hz / 2;
  const namesEmitter = /\d/.test(view.look_deg);  // unlike "any" and "all", which suit every channel
  if (station && (leavesChannel || !view.bandwidth_hz)) changeChannel(station.command);
  else if (leavesChannel && namesEmitter) changeChannel(command);
  else steer(command);
}

export function connectSteering(panels) {
  $("#steering").onsubmit = (event) => {
    event.preventDefault();
    steer({ look: $("#look").valueAsNumber });
  };
  $("#null").onclick = () => $("#look").reportValidity() && steer({ null: $("#look").valueAsNumber });
  $("#any").onclick = () => steer({ look: "any" });
  for (const button of document.querySelectorAll("[data-command]")) {
    button.onclick = () => steer({ [button.dataset.command]: true });
  }
  panels.waterfall.card.append($("#tuning"));
  $("#tuning").onsubmit = async (event) => {
    event.preventDefault();
    const typed = [...new FormData(event.target)].filter(([, text]) => text.trim());
    if (typed.length && (await steer(Object.fromEntries(typed)))) event.target.reset();
  };

  const dismiss = () => ($("#choice").hidden = true);
  addEventListener("pointerdown", (event) => {
    pointer = event;
    if (!$("#choice").contains(event.target)) dismiss();
  }, { capture: true });
  addEventListener("scroll", dismiss);
  addEventListener("keydown", ({ key }) => key === "Escape" && dismiss());
  $("#choice").onclick = dismiss;
  panels.pattern.plot.on_event("tap", ({ x }) => propose(x));
  panels.compass.plot.on_event("tap", proposeOnCompass);
  panels.waterfall.plot.on_event("tap", tune);
}
