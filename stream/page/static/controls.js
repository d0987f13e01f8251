// The buttons. Each says what it will do before it does it, and what happened afterwards.

import { byId, element, fill } from "./dom.js";
import { ask } from "./feed.js";
import { openIncidents } from "./story.js";
import { count, moment } from "./words.js";

const HOUR = 3600;
const PATIENCE_MS = 45000; // the service finds the series, writes to the brokers and waits for the result
const LENGTHS = [["1 hour", 1], ["4 hours", 4], ["1 day", 24], ["7 days", 168]];
const NAMED = 3; // of many series
const LIFT = ["no longer: lift the silence", 0];
const QUESTIONS = {
  accept: () => ({
    verb: "Accept",
    confirm: "Accept as normal",
    effect:
      "The way it behaves now becomes normal too, and what was normal before stays so. The open incidents that " +
      "were shown close, and stay in the record. Nobody will be alerted of this behaviour again, unless you take that back.",
  }),
  name: () => ({
    verb: "Name this in",
    confirm: "Save the name",
    effect: "Incidents that are like it get the same name, and their alerts say it. An empty name removes it.",
  }),
  expect: () => ({
    verb: "Is this expected of",
    confirm: "It is expected",
    effect: "Nobody is alerted of behaviour like this again, however long it lasts. You can take that back.",
  }),
  refuse: () => ({
    verb: "Is this a fault of",
    confirm: "Alert for it",
    effect:
      "Behaviour like this is abnormal from now on, and is never learned as a mode. " +
      "If the series behaves so now, the alert is sent.",
  }),
  reset: () => ({
    verb: "Reset",
    confirm: "Forget everything",
    effect:
      "Its history, its changes and all that it has learned are forgotten, for good. Its next observations " +
      "are taken as normal, and nothing is detected until it has warmed up again.",
  }),
  unplan: () => ({
    verb: "Cancel the planned silence of",
    confirm: "Cancel the silence",
    effect: "Alerts are sent during that time as usual.",
  }),
  silence: (length) => ({
    verb: "Silence",
    confirm: length ? "Silence" : "Lift the silence",
    effect: length
      ? "Nobody is alerted of what is detected before that time is up, by the observations' own times. A longer " +
        "silence stays. Detection and events go on, and if it is still abnormal then, the alert is sent."
      : "Alerts are sent again. If it is abnormal now, that includes its open incidents.",
  }),
};

export class Controls {
  #series = null;
  #asked = null; // the series and the control in the open dialog
  #lengths = byId("ask-length").querySelector("select");
  #name = byId("ask-name").querySelector("input");
  #onDone;

  /** `onDone()` is called when a button has changed something. */
  constructor(onDone) {
    this.#onDone = onDone;
    document.querySelector("main").addEventListener("click", ({ target }) => target.dataset?.control && this.#open(target.dataset));
    this.#name.addEventListener("keydown", (event) => {
      if (event.key !== "Enter" || event.isComposing) return;
      event.preventDefault();
      byId("ask-confirm").click();
    });
    this.#lengths.addEventListener("change", () => this.#word());
    byId("ask-cancel").addEventListener("click", () => byId("ask").close());
    byId("ask-confirm").addEventListener("click", () => this.#send());
  }

  show(series) {
    if (series.name !== this.#series?.name) fill(byId("outcome"));
    this.#series = series;
    const accept = byId("actions").querySelector("[data-control=accept]");
    accept.disabled = series.state !== "abnormal";
    accept.title = accept.disabled ? "Only an abnormal series has something to accept" : "";
  }

  /** An answer is `about` an incident or a known regime, which may have a name already. A control may be for `many`. */
  #open({ control, about, many, name: given = "" }) {
    // An incident that opens while the dialog is open has not been seen, so it is left out.
    const incidents = !many && control === "accept" ? openIncidents(this.#series).map(({ id }) => id) : undefined;
    this.#asked = { subject: many ? JSON.parse(many) : { series: this.#series.name }, control, about, incidents };
    const lengths = many || this.#series.silenced_until ? [...LENGTHS, LIFT] : LENGTHS;
    this.#lengths.replaceChildren(...lengths.map(([words, hours]) => new Option(words, hours)));
    byId("ask-length").hidden = control !== "silence";
    byId("ask-name").hidden = control !== "name";
    this.#name.value = given;
    byId("ask").className = `ask-to-${control}`;
    fill(byId("ask-problem"));
    this.#word();
    byId("ask").showModal();
    if (control === "name") this.#name.focus();
    this.#count();
  }

  /** Nothing can be confirmed for many series until the service has said how many. */
  async #count() {
    const asked = this.#asked;
    const many = !("series" in asked.subject);
    byId("ask-confirm").disabled = many;
    fill(byId("ask-count"), many ? "Counting the series…" : "");
    if (!many) return;
    const { answer, problem } = await post({ ...this.#body(), dry_run: true });
    if (asked !== this.#asked) return;
    asked.incidents = answer?.incidents;
    fill(byId("ask-count"), problem ? "" : touches(answer));
    fill(byId("ask-problem"), problem ? `Not possible: ${answer?.detail ?? problem.toLowerCase()}.` : "");
    byId("ask-confirm").disabled = !answer?.touched;
  }

  #body() {
    const { subject, control, about = "{}", incidents } = this.#asked;
    const answer = { name: { name: this.#name.value }, expect: { expected: true }, refuse: { expected: false } }[control];
    if (answer) return { ...subject, control: "answer", ...JSON.parse(about), ...answer, incidents };
    if (control === "unplan") return { ...subject, control: "silence", ...JSON.parse(about), until: null };
    if (control !== "silence") return { ...subject, control, incidents };
    const hours = Number(this.#lengths.value);
    return { ...subject, control, ...(hours ? { for: hours * HOUR } : { until: null }) };
  }

  #word() {
    const { series, match, for: length } = this.#body();
    const { verb, confirm, effect } = QUESTIONS[this.#asked.control](length);
    fill(byId("ask-title"), `${verb} `, element("span", "name", series ?? match ?? "this storm"), "?");
    fill(byId("ask-effect"), series === undefined ? `For each series: ${effect[0].toLowerCase()}${effect.slice(1)}` : effect);
    fill(byId("ask-confirm"), confirm);
  }

  async #send() {
    const asked = this.#asked;
    byId("ask-confirm").disabled = true;
    const { answer, problem } = await post(this.#body());
    byId("ask-confirm").disabled = false;
    const words = problem
      ? `Not confirmed: ${answer?.detail ?? problem.toLowerCase()}.`
      : answer.detail.replace(answer.silenced_until, moment);
    const waiting = byId("ask").open && this.#asked === asked;
    if (problem && waiting) return fill(byId("ask-problem"), words);
    if (waiting) byId("ask").close();
    const { series } = asked.subject;
    if (series === undefined) fill(byId("overview-outcome"), words);
    else fill(byId("outcome"), series === this.#series.name ? words : `${series}: ${words}`);
    this.#onDone();
  }
}

function post(body) {
  return ask("v1/controls", {}, {
    method: "POST",
    headers: { "Content-Type": "application/json", "X-Requested-With": "clubchapo" },
    body: JSON.stringify(body),
    signal: AbortSignal.timeout(PATIENCE_MS),
  });
}

function touches({ touched, matched, series }) {
  if (!touched) return `It would change none of the ${count(matched)} series.`;
  const names = series.slice(0, NAMED).join(", ") + (touched > NAMED ? ` and ${count(touched - NAMED)} more` : "");
  return `This touches ${count(touched)} series${touched < matched ? ` of ${count(matched)}` : ""}: ${names}.`;
}
