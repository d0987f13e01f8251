// The buttons. Each says what it will do before it does it, and what happened afterwards.

import { byId, element, fill } from "./dom.js";
import { ask } from "./feed.js";
import { moment } from "./words.js";

const HOUR_MS = 3600000;
const PATIENCE_MS = 45000; // the service finds the series, writes to the brokers and waits for the result
const LENGTHS = [["1 hour", 1], ["4 hours", 4], ["1 day", 24], ["7 days", 168]];
const LIFT = ["no longer: lift the silence", 0];
const QUESTIONS = {
  accept: () => ({
    verb: "Accept",
    confirm: "Accept as normal",
    effect:
      "The way it behaves now becomes normal too, and what was normal before stays so. Its open incidents close " +
      "and stay in the record. Nobody will be called for this behaviour again, unless you take that back.",
  }),
  name: () => ({
    verb: "Name this in",
    confirm: "Save the name",
    effect: "Incidents that are like it get the same name, and their calls say it. An empty name removes it.",
  }),
  expect: () => ({
    verb: "Is this expected of",
    confirm: "It is expected",
    effect: "Nobody is called for behaviour like this again, however long it lasts. You can take that back.",
  }),
  refuse: () => ({
    verb: "Is this a fault of",
    confirm: "Call for it",
    effect:
      "Behaviour like this is abnormal from now on, and is never learned as a mode. " +
      "If the series behaves so now, the call is made.",
  }),
  reset: () => ({
    verb: "Reset",
    confirm: "Forget everything",
    effect:
      "Its history, its changes and all that it has learned are forgotten, for good. Its next observations " +
      "are taken as normal, and nothing is detected until it has warmed up again.",
  }),
  silence: (until) => ({
    verb: "Silence",
    confirm: until ? "Silence" : "Lift the silence",
    effect: until
      ? `Nobody is called for what is detected before ${moment(until)}, by the observations' own times. ` +
        "Detection and events go on, and if it is still abnormal then, the call is made."
      : "Calls are made again. If it is abnormal now, that includes its open incidents.",
  }),
};

export class Controls {
  #series = null;
  #now = null;
  #asked = null; // the series and the control in the open dialog
  #lengths = byId("ask-length").querySelector("select");
  #name = byId("ask-name").querySelector("input");
  #onDone;

  constructor(onDone) {
    this.#onDone = onDone;
    byId("series").addEventListener("click", ({ target }) => target.dataset?.control && this.#open(target.dataset));
    this.#name.addEventListener("keydown", (event) => {
      if (event.key !== "Enter" || event.isComposing) return;
      event.preventDefault();
      byId("ask-confirm").click();
    });
    this.#lengths.addEventListener("change", () => this.#word());
    byId("ask-cancel").addEventListener("click", () => byId("ask").close());
    byId("ask-confirm").addEventListener("click", () => this.#send());
  }

  show(series, now) {
    if (series.name !== this.#series?.name) fill(byId("outcome"));
    [this.#series, this.#now] = [series, now];
    const accept = byId("actions").querySelector("[data-control=accept]");
    accept.disabled = series.state !== "abnormal";
    accept.title = accept.disabled ? "Only an abnormal series has something to accept" : "";
  }

  /** An answer is `about` an incident or a known regime, which may have a name already. */
  #open({ control, about, name: given = "" }) {
    const { name, last_time: latest, silenced_until: silenced } = this.#series;
    // A series whose clock runs ahead is silenced for the whole length too.
    this.#asked = { series: name, control, about, from: Math.max(this.#now, new Date(latest ?? 0)) };
    const lengths = silenced ? [...LENGTHS, LIFT] : LENGTHS;
    this.#lengths.replaceChildren(...lengths.map(([words, hours]) => new Option(words, hours)));
    byId("ask-length").hidden = control !== "silence";
    byId("ask-name").hidden = control !== "name";
    this.#name.value = given;
    byId("ask").className = `ask-to-${control}`;
    fill(byId("ask-problem"));
    this.#word();
    byId("ask").showModal();
    if (control === "name") this.#name.focus();
  }

  #body() {
    const { series, control, about, from } = this.#asked;
    const answer = control === "name" ? { name: this.#name.value } : { expected: control === "expect" };
    if (about) return { series, control: "answer", ...JSON.parse(about), ...answer };
    if (control !== "silence") return { series, control };
    const hours = Number(this.#lengths.value);
    return { series, control, until: hours ? new Date(from + hours * HOUR_MS).toISOString() : null };
  }

  #word() {
    const { series, until } = this.#body();
    const { verb, confirm, effect } = QUESTIONS[this.#asked.control](until);
    fill(byId("ask-title"), `${verb} `, element("span", "name", series), "?");
    fill(byId("ask-effect"), effect);
    fill(byId("ask-confirm"), confirm);
  }

  async #send() {
    const asked = this.#asked;
    byId("ask-confirm").disabled = true;
    const { answer, problem } = await ask("v1/controls", {}, {
      method: "POST",
      headers: { "Content-Type": "application/json", "X-Requested-With": "clubchapo" },
      body: JSON.stringify(this.#body()),
      signal: AbortSignal.timeout(PATIENCE_MS),
    });
    byId("ask-confirm").disabled = false;
    const words = problem
      ? `Not confirmed: ${answer?.detail ?? problem.toLowerCase()}.`
      : answer.detail.replace(answer.silenced_until, moment);
    const waiting = byId("ask").open && this.#asked === asked;
    if (problem && waiting) return fill(byId("ask-problem"), words);
    if (waiting) byId("ask").close();
    fill(byId("outcome"), asked.series === this.#series.name ? words : `${asked.series}: ${words}`);
    this.#onDone();
  }
}
