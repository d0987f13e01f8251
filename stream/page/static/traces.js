// Turns a channel of the API's history into lines to draw.

import { shade } from "./dom.js";
import { numbers, percent } from "./words.js";

const MOST_CATEGORIES = 5;
const SMOOTHING = 12; // a share is taken over one in this many of the points

/** `lines` each have a name, a theme colour and values; `format(values, step)` words values. */
export function traces(channel, index, changes) {
  if (!channel.categories) {
    // The oldest part is drawn as the range that it kept to. A line through its extremes would be a sawtooth.
    const values = channel.values.map((value, at) => ((channel.least[at + 1] ?? null) === null ? value : null));
    return { lines: [{ name: null, colour: "line", values }], format: numbers };
  }
  const cuts = changes.map((change) => index.findIndex((at) => at >= change.index)).filter((row) => row > 0);
  const lines = leadingCategories(channel, changes).map((code, position) => ({
    name: channel.categories[code],
    colour: shade(position),
    values: shares(channel.values, code, cuts),
  }));
  return { lines, format: (values) => values.map(percent), shares: true };
}

/** Those that a change names, then the commonest; in a fixed order, so that colours hold still. */
function leadingCategories({ name, values, categories }, changes) {
  const weights = categories.map(() => 0);
  for (const code of values) if (code !== null) weights[code] += 1;
  for (const cause of changes.flatMap((change) => change.cause)) {
    const code = cause.channel === name ? categories.indexOf(cause.category) : -1;
    if (code >= 0) weights[code] += values.length;
  }
  const codes = [...weights.keys()].sort((a, b) => weights[b] - weights[a]);
  return codes.slice(0, MOST_CATEGORIES).sort((a, b) => a - b);
}

/** A moving share, which does not reach across a change: so a sudden one is drawn as sudden. */
function shares(values, code, cuts) {
  const reach = Math.ceil(values.length / SMOOTHING / 2);
  const [hits, present] = [[0], [0]];
  for (const value of values) {
    hits.push(hits.at(-1) + (value === code));
    present.push(present.at(-1) + (value !== null));
  }
  return values.map((_, at) => {
    const start = Math.max(at - reach, cuts.findLast((cut) => cut <= at) ?? 0);
    const end = Math.min(at + reach + 1, cuts.find((cut) => cut > at) ?? values.length);
    return present[end] > present[start] ? (hits[end] - hits[start]) / (present[end] - present[start]) : null;
  });
}

/** The lowest and highest value of all columns, a little apart if they are equal. */
export function extent(columns) {
  const values = columns.flat().filter((value) => value !== null);
  if (!values.length) return [0, 1];
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const margin = low < high ? 0 : Math.abs(low) / 10 || 1;
  return [low - margin, high + margin];
}
