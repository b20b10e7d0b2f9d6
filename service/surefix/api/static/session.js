// What both pages have: signing in, the theme, and the stream of statuses and alarms.

import { forgetAlarms, noteAlarm } from "./alarms.js";
import { byId } from "./dom.js";
import { forgetStatuses, noteStatus } from "./fleet.js";
import { ask, keepToken, nowS, Stream, token } from "./service.js";

export const LOST_AFTER_S = 3; // the service sends its status every second
export const RECONNECT_AFTER_S = 8;

let session = null;
let stream = null;

export const isOperator = () => session.role === "operator";
export const isConnected = () => nowS() - stream.heardS < LOST_AFTER_S;

/** Calls `start` once the service lets us read, and `changed` after each message or loss. */
export function openSession({ start, changed, signedOut }) {
  async function signIn() {
    try {
      session = await ask("session");
    } catch (error) {
      const refused = error.status === 401;
      byId("sign-in").hidden = !refused;
      byId("lost").hidden = refused;
      if (!refused) return void setTimeout(signIn, 1000);
      signedOut?.();
      byId("sign-in-problem").textContent = token() ? "That token was not accepted." : "";
      return keepToken(null);
    }
    byId("sign-in").hidden = true;
    byId("token").value = "";
    byId("sign-out").hidden = !token();
    byId("offer-sign-in").hidden = Boolean(token()) || isOperator();
    if (stream) return;
    listen(changed);
    start();
    document.querySelector("main").hidden = false;
  }

  byId("sign-in").onsubmit = (event) => {
    event.preventDefault();
    // A token is printable ASCII. Anything else could not go in a header, and is simply wrong.
    keepToken(byId("token").value.trim().replace(/[^!-~]/g, "?"), byId("remember").checked);
    signIn();
  };
  byId("offer-sign-in").onclick = () => (byId("sign-in").hidden = !byId("sign-in").hidden);
  byId("sign-out").onclick = () => {
    keepToken(null);
    location.reload();
  };
  offerThemes();
  signIn();
}

function listen(changed) {
  let isFirst = true;
  stream = new Stream({ kind: "status,alarm" }, {
    opened: () => (isFirst = true),
    message(message) {
      if (isFirst) {
        // The present state follows, and replaces whatever we knew.
        forgetStatuses();
        forgetAlarms();
        isFirst = false;
      }
      (message.kind === "status" ? noteStatus : noteAlarm)(message);
      changed();
    },
    closed() {
      changed();
      // A refused WebSocket does not say why. If it was the token, begin again at the sign-in.
      ask("session").then(
        (answer) => (session = answer),
        (error) => error.status === 401 && location.reload(),
      );
    },
  });
  // A connection can die without closing.
  setInterval(() => stream.silentS > RECONNECT_AFTER_S && stream.restart(), 1000);
}

function offerThemes() {
  const root = document.documentElement;
  const label = () => (byId("theme").textContent = root.dataset.theme === "night" ? "Day" : "Night");
  byId("theme").onclick = () => {
    root.dataset.theme = root.dataset.theme === "night" ? "day" : "night";
    localStorage.setItem("surefix.theme", root.dataset.theme);
    label();
  };
  label();
}
