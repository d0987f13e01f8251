// One series: its state in words, its signal, its incidents, its known regimes and its changes.

import { Charts } from "./charts.js";
import { byId, element, fill, linkTo, linkToIncident, pill, pills, severityPill, severityTone, toned } from "./dom.js";
import { Feed } from "./feed.js";
import { answersTo, showKnown } from "./known.js";
import { conditions, headline, incidentsOf, inFocus, isIncident, lasted, madeNormal } from "./story.js";
import { ago, causes, count, ended, number, moment, place, plural, told } from "./words.js";

const WHY_UNKNOWN = {
  unknown_series: "There is no such series. It may have expired, or not have sent anything yet.",
  group_incomplete: "Its state is unknown: it may be on an instance or a partition that is missing.",
};

export class SeriesDetail {
  name = null;
  #wanted = null;
  #fresh = false;
  #charts = new Charts();
  #controls;
  feed = new Feed(
    () => (this.name === null ? null : ["v1/series/", { name: this.name }]),
    (series, now) => this.#show(series, now),
  );

  constructor(controls) {
    this.#controls = controls;
  }

  /** `wanted` is the number of an `incident` to look at, or an index to look `at`. With neither, it is the present. */
  choose(name, wanted) {
    [this.name, this.#wanted, this.#fresh] = [name, wanted, true];
    if (name === null) byId("series").hidden = byId("unknown").hidden = true;
    this.feed.refresh();
  }

  #show(series, now) {
    byId("unknown").hidden = !series.error;
    byId("series").hidden = Boolean(series.error);
    if (series.error) {
      fill(byId("unknown-name"), this.name);
      return fill(byId("unknown-why"), WHY_UNKNOWN[series.error]);
    }
    const focus = inFocus(series, this.#wanted);
    const { at, incident } = this.#wanted;
    const asked = incident !== null || (at !== null && Boolean(focus));
    fill(byId("name"), series.name);
    fill(byId("state"), ...pills(series, series.current));
    const gone = `Incident ${incident} is no longer listed. It is too old, or the series has been reset since.`;
    const sentences = [...(asked && !focus ? [gone] : []), ...headline(series, focus, asked)];
    const which = focus && sentences.length > 1 ? element("span", "quiet", `The one of ${place(focus.time, focus.index)}`) : "";
    fill(byId("headline"), ...sentences.map((words) => element("p", "", words)));
    fill(byId("answers"), ...(focus && isIncident(focus) ? [which, ...answersTo(series, focus)] : []));
    fill(byId("facts"), facts(series, now).join(" · "));
    fill(byId("conditions"), ...conditions(series, now).map((words) => element("li", "", words)), ...plans(series));
    showNotes(series, this.#fresh);
    const chosen = asked ? focus : null;
    showIncidents(series, chosen);
    showKnown(series);
    showChanges(series, chosen);
    this.#controls.show(series);
    if (this.#fresh) {
      this.#charts.viewport.release();
      for (const scroller of [document.querySelector("main"), window]) scroller.scrollTo(0, 0);
    }
    this.#charts.show(series, focus, asked);
    this.#fresh = false;
  }
}

function facts({ count: observations, last_seen: seen, missing, disorder, copies, late, settings }, now) {
  const gaps = Object.values(missing ?? {}).reduce((sum, each) => sum + each, 0);
  return [
    plural(observations, "observation"),
    observations && `last heard ${ago(seen, now)}`,
    gaps && plural(gaps, "missing value"),
    copies && `${count(copies)} ${copies === 1 ? "copy" : "copies"}`,
    late && `${count(late)} late`,
    disorder && !copies && !late && `${count(disorder)} with a repeated or earlier time`,
    ...told(settings),
  ].filter(Boolean);
}

function plans({ planned_silences: planned = [] }) {
  return planned.map(({ from, until }) => {
    const cancel = element("button", "", "Cancel");
    Object.assign(cancel.dataset, { control: "unplan", about: JSON.stringify({ from }) });
    return element("li", "", `A silence is planned from ${moment(from)} until ${moment(until)}. `, cancel);
  });
}

/** Folded away, unless they are the only explanation that there is. */
function showNotes({ notes, state }, fresh) {
  const [summary, list] = byId("notes").children;
  byId("notes").hidden = notes.length === 0;
  if (fresh) byId("notes").open = state === "blind" || state === "quarantined";
  fill(summary, plural(notes.length, "note"));
  fill(list, ...notes.map((note) => element("li", "", note)));
}

function showIncidents(series, chosen) {
  const rows = incidentsOf(series).map((incident) => {
    const open = incident.status === "open";
    const outcome = toned(element("span", "pill", open ? "ongoing" : ended(incident).word), severityTone(incident, open));
    if (!open) outcome.title = ended(incident).sentence;
    const named = incident.name ? [element("strong", "name", incident.name), ": "] : [];
    const cause = element("span", "", ...named, causes(incident));
    const line = row(series, incident, chosen, [element("span", "pills", severityPill(incident, open), outcome), lasted(series, incident)], cause, incident.score);
    line.lastChild.before(element("td", "", element("div", "answers", ...answersTo(series, incident))));
    return line;
  });
  byId("series-incidents").hidden = rows.length === 0;
  fill(byId("series-incidents").querySelector("tbody"), ...rows);
}

function showChanges(series, chosen) {
  const rows = series.changes.toReversed().map((change) => {
    const kept = madeNormal(series, change);
    const span = change.status === "provisional" ? "" : lasted(series, change);
    const cells = [pill(change), span, element("span", `status ${change.status}`, change.status)];
    if (kept) return row(series, change, chosen, cells, `${causes(kept)}. ${ended(kept).sentence}`, null);
    return row(series, change, chosen, cells, causes(change), change.score);
  });
  byId("no-changes").hidden = rows.length > 0;
  byId("changes").hidden = rows.length === 0;
  fill(byId("changes").tBodies[0], ...rows);
}

function row({ name }, item, chosen, cells, cause, score) {
  const { id, time, index } = item;
  const link = element("a", "", place(time, index));
  link.href = isIncident(item) ? linkToIncident(name, item) : linkTo(name, index);
  return element(
    "tr",
    id === chosen?.id ? "chosen" : "",
    ...[link, ...cells].map((cell) => element("td", "", cell)),
    element("td", "cause", cause),
    element("td", "number", score === null ? "" : number(score)),
  );
}
