// Talking to the service. The token goes in headers only: never in a URL, never in a cookie.

const TOKEN = "surefix.token";
const RETRY_MS = 1000;

export const nowS = () => performance.now() / 1000;
export const token = () => sessionStorage.getItem(TOKEN) ?? localStorage.getItem(TOKEN);

export function keepToken(value, onThisDevice = false) {
  sessionStorage.removeItem(TOKEN);
  localStorage.removeItem(TOKEN);
  if (value) (onThisDevice ? localStorage : sessionStorage).setItem(TOKEN, value);
}

/** GET, or with a body POST. A refusal throws an error that carries its `status`. */
export async function ask(route, body) {
  const headers = token() ? { Authorization: `Bearer ${token()}` } : {};
  const response = await fetch(`api/v1/${route}`, {
    signal: AbortSignal.timeout(10_000),
    headers: body ? { ...headers, "Content-Type": "application/json" } : headers,
    ...(body && { method: "POST", body: JSON.stringify(body) }),
  });
  if (response.ok) return response.json();
  const { detail } = await response.json().catch(() => ({}));
  throw Object.assign(new Error(detail ?? response.statusText), { status: response.status });
}

function protocols() {
  if (!token()) return ["surefix"];
  const encoded = btoa(token()).replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
  return ["surefix", `bearer.${encoded}`];
}

/** A WebSocket that reconnects until it is closed. */
export class Stream {
  heardS = -Infinity;
  #startedS;
  #url;
  #handlers;
  #socket;
  #retry;

  constructor(filter, handlers) {
    this.#url = new URL(`api/v1/stream?${new URLSearchParams(filter)}`, location.href);
    this.#url.protocol = this.#url.protocol.replace("http", "ws");
    this.#handlers = handlers;
    this.restart();
  }

  get silentS() {
    return nowS() - Math.max(this.heardS, this.#startedS);
  }

  restart() {
    this.close();
    this.#startedS = nowS();
    const socket = (this.#socket = new WebSocket(this.#url, protocols()));
    socket.onopen = () => this.#handlers.opened?.();
    socket.onmessage = ({ data }) => {
      this.heardS = nowS();
      this.#handlers.message(JSON.parse(data));
    };
    socket.onclose = () => {
      this.heardS = -Infinity;
      this.#retry = setTimeout(() => this.restart(), RETRY_MS);
      this.#handlers.closed?.();
    };
  }

  close() {
    clearTimeout(this.#retry);
    if (!this.#socket) return;
    this.#socket.onopen = this.#socket.onmessage = this.#socket.onclose = null;
    this.#socket.close();
  }
}
