// Asks the API, keeps one view of it fresh, and says when it cannot.

import { byId, fill } from "./dom.js";
import { clock } from "./words.js";

const REFRESH_MS = 2000;
const PATIENCE_MS = 15000; // the service itself waits some seconds for the group's other instances
const ABOUT_A_SERIES = ["unknown_series", "group_incomplete"]; // answers, rather than failures

const failing = new Map();
let lastSuccess = null;

export class Feed {
  #latest = 0;
  #timer;

  /** `request()` gives a path and its query, or null. `show(answer, now)` may get an error about a series. */
  constructor(request, show) {
    this.request = request;
    this.show = show;
  }

  /** Asks now. An answer to an earlier question is dropped. */
  async refresh() {
    const turn = ++this.#latest;
    clearTimeout(this.#timer);
    const request = this.request();
    if (!request) return void failing.delete(this);
    const { answer, problem, now } = await ask(...request);
    if (turn !== this.#latest) return;
    this.#timer = setTimeout(() => this.refresh(), REFRESH_MS);
    const failure = ABOUT_A_SERIES.includes(answer?.error) ? null : problem;
    report(this, failure);
    if (!failure) this.show(answer, now);
  }
}

/** Gives the reply's JSON as `answer`, the service's clock as `now`, and for a failure a `problem` in words. */
export async function ask(path, query, options = {}) {
  // Built from the page's own path, so that it works under a proxy's prefix and after a login in the URL.
  const url = new URL(`${path}?${new URLSearchParams(query)}`, location.origin + location.pathname);
  try {
    const response = await fetch(url, { cache: "no-store", signal: AbortSignal.timeout(PATIENCE_MS), ...options });
    if (response.status === 401) return { problem: "The token was refused" };
    const now = new Date(response.headers.get("Date") ?? Date.now());
    if (response.ok) return { answer: await response.json(), now };
    return { answer: await response.json().catch(() => null), now, problem: `The service answered ${response.status}` };
  } catch {
    return { problem: "No answer from the service" };
  }
}

function report(feed, problem) {
  if (problem) failing.set(feed, problem);
  else failing.delete(feed);
  const [worst] = failing.values();
  if (!worst) lastSuccess = Date.now();
  document.body.classList.toggle("offline", Boolean(worst));
  const since = lastSuccess ? `. Last updated at ${clock(lastSuccess)}` : "";
  fill(byId("connection"), worst ? worst + since : "Live");
}
