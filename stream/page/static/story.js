// What a series' incidents and changes add up to: the one that matters, and its state in sentences.

import { criticalFirst } from "./dom.js";
import { ago, causes, ended, length, likeness, moment, place } from "./words.js";

const CAUSES_IN_HEADLINE = 2;

const standing = ({ changes }) => changes.filter(({ status }) => status !== "provisional");
export const isIncident = ({ type }) => type === "incident";

/** The open ones, critical first, and then the others; each newest first. */
export const incidentsOf = ({ incidents = [] }) => criticalFirst(incidents.toReversed());

export const openIncidents = (series) => incidentsOf(series).filter(({ status }) => status === "open");

/** The incident with a number, if it is still listed, or what is nearest to an index; else the first incident. */
export function inFocus(series, { incident, at }) {
  const incidents = incidentsOf(series);
  if (incident !== null) return incidents.find(({ id }) => id === `${series.name}:${incident}`);
  if (at === null) return incidents[0] ?? standing(series).at(-1);
  return [...incidents, ...series.changes].toSorted((a, b) => Math.abs(a.index - at) - Math.abs(b.index - at))[0];
}

/** Where an incident ended, or where the segment that a change began did, if it has. */
export function ending(series, focus) {
  if (!isIncident(focus)) return standing(series).find(({ index }) => index > focus.index);
  return focus.status === "open" ? undefined : { index: focus.end, time: focus.end_time };
}

export function lasted(series, focus) {
  const end = ending(series, focus);
  return end ? length(focus, end) : `${length(focus, { time: series.last_time, index: series.count })} so far`;
}

/** The incident that a change ended by making it normal, though the series itself did not change there. */
export function madeNormal(series, { index, label }) {
  const kept = ({ end, reason }) => end === index && ["accept", "settled"].includes(reason);
  return label === "normal" ? incidentsOf(series).find(kept) : undefined;
}

/** The names of the channels: those in focus, those of open incidents, those of other changes, then the rest. */
export function channelsInOrder(series, focus) {
  const named = [focus, ...openIncidents(series), ...series.changes.toReversed()].flatMap((each) => each?.cause ?? []);
  return [...new Set([...named.flatMap(({ channel, other }) => [channel, other ?? channel]), ...series.channels])];
}

/** A sentence for each open incident, and one for what is in focus, which leads if it was `asked` for. */
export function headline(series, focus, asked) {
  if (series.state === "quarantined") return ["Its stored state cannot be used, so its observations are refused."];
  if (series.state === "blind") return ["Observations arrive, but no channel can be watched, so no change would be seen."];
  if (series.state === "warming") return ["Learning what is normal. No change is reported until that is done."];
  if (!focus && !asked) return ["No confirmed change."];
  const told = new Set([asked && focus, ...openIncidents(series), focus].filter(Boolean));
  return [...told].map((each) => sentence(series, each));
}

function sentence(series, focus) {
  const [when, why] = [place(focus.time, focus.index), causes(focus, CAUSES_IN_HEADLINE)];
  if (!isIncident(focus)) {
    const kept = madeNormal(series, focus);
    return kept ? sentence(series, kept) : `Changed at ${when}: ${why}.`;
  }
  if (focus.status === "open") return `${focus.severity === "critical" ? "Critical, since" : "Since"} ${when}: ${why}.${likeness(focus)}`;
  return `An incident at ${when} lasted ${lasted(series, focus)}: ${why}. ${ended(focus).sentence}${likeness(focus)}`;
}

/** What keeps the series from being watched, or its people from being alerted. */
export function conditions({ current, partition, stale, last_seen: seen, silenced_until: until }, now) {
  return [
    !current && `No instance is reading partition ${partition}, so this is only what was last known.`,
    stale && `Stale: its last observation came ${ago(seen, now)}. This is how it stood then.`,
    until && `Silenced until ${moment(until)}. Detection goes on, but nobody is alerted.`,
  ].filter(Boolean);
}
