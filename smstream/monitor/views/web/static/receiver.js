// What `smstream listen` adds to the page: the player, and the list of stations.

import { $, element, fill, reply, setText } from "./page.js";
import { Sound } from "./sound.js";
import { changeChannel, steer } from "./steering.js";

const FULL_BAR_DB = 60;

let sound = null;
let channelName = "";
let oneAntenna = false;

async function play() {
  if (sound) return;
  sound = new Sound();
  sound.volume = $("#volume").valueAsNumber;
  press($("#play"), true, "Stop");
  await sound.play().catch((error) => reply("bad", `The sound has stopped: ${error.message}.`));
  if (sound.recorded) saveRecording();
  sound = null;
  press($("#play"), false, "Play");
}

function press(button, pressed, text) {
  button.ariaPressed = pressed;
  if (text) setText(button, text);
}

function record() {
  play();
  sound.recorded = [];
  press($("#record"), true, "Save");
}

function saveRecording() {
  press($("#record"), false, "Record");
  if (!sound.recorded.length) return void (sound.recorded = null);
  const download = `${new Date().toISOString().slice(0, 19).replaceAll(":", "")}Z-${channelName.replace(" ", "")}.wav`;
  const link = Object.assign(element("a"), { href: URL.createObjectURL(sound.takeRecording()), download });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

function showStations(stations, steers) {
  const make = () => element("li", "", element("button", "", element("b"), element("span"), element("small"), element("meter")));
  fill($("#stations ul"), stations, make, ({ firstChild: button }, station) => {
    const [frequency, emitter, detail, meter] = button.children;
    setText(frequency, station.frequency);
    setText(emitter, station.emitter);
    setText(detail, station.detail);
    meter.value = station.snr_db / FULL_BAR_DB;
    button.dataset.quiet = station.quiet;
    press(button, station.playing);
    button.onclick = () => (play(), steers && changeChannel(station.command));
  });
  $("#no-stations").hidden = stations.length > 0;
}

export function showReceiver({ receiver, steers }) {
  [channelName, oneAntenna] = [receiver.frequency, receiver.one_antenna];
  setText($("#channel b"), channelName);
  setText($("#channel span"), receiver.detail);
  press($("#compare"), oneAntenna, oneAntenna ? "Hearing one antenna" : "Hear one antenna");
  for (const button of $("#modes").children) press(button, button.value === receiver.demod);
  setText($("#squelch-label"), receiver.squelch === null ? "Squelch off" : `Squelch ${receiver.squelch} dB`);
  if (document.activeElement !== $("#squelch")) $("#squelch").value = receiver.squelch ?? $("#squelch").min;
  showStations(receiver.stations, steers);
}

export function connectReceiver() {
  document.body.classList.add("listening");
  $("#receiver").hidden = false;
  $("#receiver").append($("#waterfall"), $("#messages"));
  $("#receiver").after($("#steering"));
  $("#play").onclick = () => (sound ? sound.stop() : play());
  $("#record").onclick = () => (sound?.recorded ? saveRecording() : record());
  $("#compare").onclick = () => (play(), steer({ one_antenna: !oneAntenna }));
  $("#volume").oninput = ({ target }) => sound && (sound.volume = target.valueAsNumber);
  $("#squelch").onchange = ({ target }) => steer({ squelch: target.value === target.min ? null : target.valueAsNumber });
  for (const button of $("#modes").children) button.onclick = () => steer({ demod: button.value });
}
