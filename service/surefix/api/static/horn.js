// The horn. The choice of sound outlives a reload, but a browser may keep a page mute until it is
// touched, and then the page says so.

import { byId, setText } from "./dom.js";

const SOUND = "surefix.sound";
const INTERVAL_MS = 2000;
const STARTING_MS = 500; // an allowed context also begins suspended

let audio = null;

/** It sounds for as long as `isDue()`. */
export function startHorn(isDue) {
  byId("sound").hidden = false;
  byId("sound").onclick = () => {
    const wasBlocked = !byId("sound-blocked").hidden;
    if (!wasBlocked) setSound(!audio);
    beep();
  };
  addEventListener("click", () => audio?.resume());
  setSound(localStorage.getItem(SOUND) === "on");
  setInterval(() => isDue() && beep(), INTERVAL_MS);
}

function setSound(on) {
  localStorage.setItem(SOUND, on ? "on" : "off");
  audio?.close();
  audio = on ? new AudioContext() : null;
  if (audio) audio.onstatechange = showBlock;
  byId("sound").setAttribute("aria-pressed", on);
  setText(byId("sound"), on ? "Sound on" : "Sound off");
  setTimeout(showBlock, on ? STARTING_MS : 0);
}

function showBlock() {
  byId("sound-blocked").hidden = !audio || audio.state === "running";
}

function beep() {
  if (audio?.state !== "running") return;
  const tone = new OscillatorNode(audio, { frequency: 880 });
  tone.connect(new GainNode(audio, { gain: 0.3 })).connect(audio.destination);
  tone.start();
  tone.stop(audio.currentTime + 0.25);
}
