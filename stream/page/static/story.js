// What a series' changes add up to: the one that matters, and its state in sentences.

import { ago, causes, length, moment, place } from "./words.js";

const CAUSES_IN_HEADLINE = 2;

const standing = ({ changes }) => changes.filter(({ status }) => status !== "provisional");

/** The change at or nearest to an index; with none given, the latest incident, or else the latest change. */
export function changeInFocus(series, at) {
  const changes = standing(series);
  if (at !== null) return series.changes.toSorted((a, b) => Math.abs(a.index - at) - Math.abs(b.index - at))[0];
  return changes.findLast(({ label }) => label === "abnormal") ?? changes.at(-1);
}

/** The change that ended the stretch which another began, if one has. */
export const ending = (series, change) => standing(series).find(({ index }) => index > change.index);

export function lasted(series, change) {
  const end = ending(series, change);
  return end ? length(change, end) : `${length(change, { time: series.last_time, index: series.count })} so far`;
}

/** The names of the channels: those that the change names, then those of the other changes, then the rest. */
export function channelsInOrder(series, change) {
  const named = [change, ...series.changes.toReversed()].flatMap((each) => each?.cause ?? []);
  return [...new Set([...named.flatMap(({ channel, other }) => [channel, other ?? channel]), ...series.channels])];
}

export function headline(series, change) {
  if (series.state === "quarantined") return "Its stored state cannot be used, so its observations are refused.";
  if (series.state === "blind") return "Observations arrive, but no channel can be watched, so no change would be seen.";
  if (series.state === "warming") return "Learning what is normal. No change is reported until that is done.";
  if (!change) return "No confirmed change.";
  const [when, why] = [place(change.time, change.index), causes(change, CAUSES_IN_HEADLINE)];
  if (change.label !== "abnormal" || change.status === "provisional") return `Changed at ${when}: ${why}.`;
  if (ending(series, change)?.label === "abnormal") return `An incident at ${when}, which another followed: ${why}.`;
  if (ending(series, change)) return `An incident at ${when} lasted ${lasted(series, change)}: ${why}.`;
  return `Since ${when}: ${why}.`;
}

/** What keeps the series from being watched, or its people from being called. */
export function conditions({ current, partition, stale, last_seen: seen, silenced_until: until }, now) {
  return [
    !current && `No instance is reading partition ${partition}, so this is only what was last known.`,
    stale && `Stale: its last observation came ${ago(seen, now)}. This is how it stood then.`,
    until && `Silenced until ${moment(until)}. Detection goes on, but nobody is called.`,
  ].filter(Boolean);
}
