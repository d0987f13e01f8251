// The whole fleet: what is wrong now, what was wrong lately, and the buttons for a storm or a pattern.

import { byId, criticalFirst, element, fill, linkTo, linkToIncident, severityPill, severityTone, toned } from "./dom.js";
import { Feed } from "./feed.js";
import { Lanes } from "./lanes.js";
import { causes, count, duration, moment, plural } from "./words.js";

const MOST_ROWS = 100;
const MOST_EARLIER = 10;
const NAMED = 5;
const WORRIES = {
  stale: ["has stopped sending", "have stopped sending", "abnormal"],
  blind: ["has no channel that can be watched", "have no channel that can be watched", "caution"],
  quarantined: ["is quarantined", "are quarantined", "caution"],
};

export class Overview {
  #lanes = new Lanes();
  #unfolded = new Set();
  #fleet = null;
  #storms = null;
  #named = {}; // a few of the series with each worry
  #worries = Object.keys(WORRIES).map(
    (only) =>
      new Feed(
        () => (byId("overview").hidden || !this.#fleet?.[only] ? null : ["v1/series", { only, limit: NAMED }]),
        ({ series }) => {
          this.#named[only] = series;
          this.#show(this.#fleet, this.#storms);
        },
      ),
  );
  #feeds = [
    new Feed(
      () => (byId("overview").hidden ? null : ["v1/series", { limit: 4 * NAMED }]),
      (fleet) => {
        const before = this.#fleet;
        this.#show(fleet, this.#storms);
        Object.keys(WORRIES).forEach((name, at) => fleet[name] !== before?.[name] && this.#worries[at].refresh());
      },
    ),
    new Feed(
      () => (byId("overview").hidden ? null : ["v1/storms", {}]),
      ({ storms }) => this.#show(this.#fleet, storms),
    ),
  ];

  constructor() {
    byId("overview").addEventListener("click", ({ target }) => {
      const { unfold } = target.dataset;
      if (unfold === undefined) return;
      if (!this.#unfolded.delete(unfold)) this.#unfolded.add(unfold);
      this.#show(this.#fleet, this.#storms);
    });
    byId("pattern").addEventListener("input", ({ target }) => {
      const match = target.value.trim();
      for (const button of byId("pattern-actions").children) {
        Object.assign(button, { disabled: !match }).dataset.many = JSON.stringify({ match });
      }
    });
  }

  display(shown) {
    if (byId("overview").hidden !== shown) return;
    byId("overview").hidden = !shown;
    this.refresh();
  }

  refresh() {
    for (const feed of [...this.#feeds, ...this.#worries]) feed.refresh();
  }

  #show(fleet, storms) {
    [this.#fleet, this.#storms] = [fleet, storms];
    if (!fleet || !storms) return;
    const times = fleet.series.map(({ last_time: time, last_seen: seen }) => Date.parse(time ?? seen));
    const latest = times.toSorted((a, b) => a - b)[times.length >> 1] ?? 0; // one wrong clock does not move a median
    const reached = storms.reduce((most, { time, end_time: end }) => Math.max(most, Date.parse(end ?? time)), latest);
    const [open, earlier] = [storms.filter((storm) => storm.open), storms.filter((storm) => !storm.open)];
    const worries = Object.entries(WORRIES).flatMap(([name, words]) => (fleet[name] ? [worry(name, fleet[name], this.#named[name] ?? [], ...words)] : []));
    const more = open.length > MOST_ROWS ? [element("li", "quiet", `And ${count(open.length - MOST_ROWS)} more.`)] : [];
    fill(byId("overview-headline"), headline(fleet, open));
    byId("wrong").hidden = open.length + worries.length === 0;
    fill(byId("wrong").querySelector("ul"), ...worries, ...open.slice(0, MOST_ROWS).map((storm) => this.#row(storm)), ...more);
    byId("earlier").hidden = earlier.length === 0;
    fill(byId("earlier").querySelector("ul"), ...earlier.slice(0, MOST_EARLIER).map((storm) => this.#row(storm)));
    this.#lanes.show(storms, reached);
  }

  #row(storm) {
    const { id, series, open, shared, incidents } = storm;
    const [first] = incidents;
    const lasted = storm.end_time && duration((Date.parse(storm.end_time) - Date.parse(storm.time)) / 1000);
    const standing = !open ? `lasted ${lasted}` : open < series ? `${count(open)} still abnormal` : "ongoing";
    const ends = incidents.filter(({ end }) => end === null).map(({ silenced_until: until }) => Date.parse(until));
    const silenced = open && !ends.some(Number.isNaN) && `silenced until ${moment(Math.min(...ends))}`;
    const heading = element(
      "div",
      "heading",
      series > 1 ? element("strong", "", `A storm of ${count(series)} series`) : link(first, "strong"),
      severityPill(storm, open > 0),
      toned(element("span", "pill", standing), severityTone(storm, open > 0)),
      silenced ? toned(element("span", "pill", silenced), "muted") : "",
      element("span", "quiet", `${open ? "since " : ""}${moment(storm.time)}`),
    );
    if (series === 1) return element("li", "", element("div", "story", heading, element("p", "", ...told(first))));
    const common = shared.length ? `They share ${new Intl.ListFormat("en-GB").format(shared)}.` : "They share no label, prefix or channel.";
    const story = element("p", "", element("span", "name", common), " The first was ", link(first), ": ", ...told(first));
    const unfolded = this.#unfolded.has(id);
    const fold = element("button", "", unfolded ? "Hide the series" : "Show the series");
    fold.dataset.unfold = id;
    fold.setAttribute("aria-expanded", unfolded);
    const members = unfolded ? element("ol", "members", ...criticalFirst(incidents).map(member)) : "";
    const answers = element("div", "answers", fold, ...buttons(storm));
    return element("li", "storm", element("div", "story", heading, story), answers, members);
  }
}

function headline({ tracked, abnormal, warming, stale, blind, quarantined, group }, open) {
  const all = `${count(tracked)} series${group.complete ? "" : " in view"}`;
  if (abnormal) {
    const storms = open.filter((storm) => storm.series > 1).length;
    return `${count(abnormal)} of ${all} ${abnormal === 1 ? "is" : "are"} abnormal${storms ? `, with ${plural(storms, "storm")}` : ""}.`;
  }
  const unwatched = warming + stale + blind + quarantined;
  return `None of the ${all} is abnormal${unwatched ? ", but not all are being watched" : ""}.`;
}

function worry(name, total, some, one, many, tone) {
  const links = some.flatMap((series, at) => [at ? ", " : "", Object.assign(element("a", "name", series.name), { href: linkTo(series.name) })]);
  const heading = element("strong", "", `${count(total)} series ${total === 1 ? one : many}`);
  const story = [element("div", "heading", heading, toned(element("span", "pill", name), tone))];
  return element("li", "", element("div", "story", ...story, element("p", "", ...links, some.length && some.length < total ? " and others" : "")));
}

function link(incident, tag = "span") {
  return Object.assign(element("a", "", element(tag, "name", incident.series)), { href: linkToIncident(incident.series, incident) });
}

const told = (incident) => [incident.name ? element("span", "name", `“${incident.name}”: `) : "", `${causes(incident)}.`];

const member = (incident) => element("li", incident.end === null ? "" : "quiet", link(incident), ` (${incident.severity}): `, ...told(incident));

function buttons({ id, open, incidents }) {
  const normal = incidents.some(({ expected }) => expected === "accept" || expected === "answer");
  const wanted = { silence: open && "Silence…", accept: open && "Accept…", name: "Name…", expect: !normal && "Expected…", refuse: normal && "Take back…" };
  return Object.entries(wanted).flatMap(([control, words]) => {
    const button = element("button", "", words);
    Object.assign(button.dataset, { control, many: JSON.stringify({ storm: id }), name: incidents[0].name ?? "" });
    return words ? [button] : [];
  });
}
