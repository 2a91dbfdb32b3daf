// Requests to the server. EventSource cannot send a token, so the stream is read with fetch.

const TOKEN = "bootstream.token";
// The server sends at least a keep-alive every second, so this long a silence is a lost connection.
const IDLE_TIMEOUT_MS = 8000;
// A choice: the page recovers soon after an outage, without flooding the server during it.
const MAX_BACKOFF_MS = 5000;

export class HttpError extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

export const hasToken = () => sessionStorage.getItem(TOKEN) !== null;
export const saveToken = (token) => sessionStorage.setItem(TOKEN, token);

export async function request(path, signal) {
  // A header holds bytes, so the token goes as UTF-8.
  const token = String.fromCharCode(...new TextEncoder().encode(sessionStorage.getItem(TOKEN)));
  const headers = hasToken() ? { Authorization: `Bearer ${token}` } : {};
  const response = await fetch(path, { headers, signal, cache: "no-store" });
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({}));
  const detail = typeof problem.detail === "string" ? problem.detail : null;
  throw new HttpError(response.status, detail ?? `the server answered ${response.status}`);
}

/** Retry `attempt` with backoff while `failed(error)` returns true, until `signal` aborts. */
export async function retry(attempt, failed, signal) {
  let wait = 0;
  while (!signal.aborted) {
    const began = Date.now();
    try {
      return await attempt();
    } catch (error) {
      if (signal.aborted || !failed(error)) return;
    }
    wait = Date.now() - began > MAX_BACKOFF_MS ? 500 : Math.min(2 * wait + 500, MAX_BACKOFF_MS);
    await new Promise((resolve) => setTimeout(resolve, wait));
  }
}

/** Pass each event to `receive(name, data)`. Throws when the stream ends or goes silent. */
export async function follow(path, receive, signal) {
  const silence = new AbortController();
  let watchdog;
  const resetWatchdog = () => {
    clearTimeout(watchdog);
    watchdog = setTimeout(() => silence.abort(), IDLE_TIMEOUT_MS);
  };
  try {
    resetWatchdog();
    const response = await request(path, AbortSignal.any([signal, silence.signal]));
    const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
    let unread = "";
    for (;;) {
      const { value, done } = await reader.read();
      if (done || signal.aborted) throw new Error("the stream ended");
      const blocks = (unread + value).split("\n\n");
      unread = blocks.pop();
      for (const block of blocks) {
        const [, name, data] = block.match(/^event: (\w+)\ndata: (.*)$/s) ?? [];
        if (name) deliver(receive, name, JSON.parse(data));
      }
      resetWatchdog();
    }
  } finally {
    clearTimeout(watchdog);
    silence.abort();
  }
}

// An error in drawing must not look like a lost connection.
function deliver(receive, name, data) {
  try {
    receive(name, data);
  } catch (error) {
    reportError(error);
  }
}
