// Ticks at round times, on an axis that counts observations.

import { clock, count, day } from "./words.js";

const [SECOND, MINUTE, HOUR, DAY] = [1000, 60000, 3600000, 86400000];
const MONTH = 31 * DAY;
const STEPS = [
  ...[1, 2, 5, 10, 20, 50, 100, 200, 500],
  ...[SECOND, MINUTE].flatMap((unit) => [1, 2, 5, 10, 15, 30].map((times) => times * unit)),
  ...[1, 2, 3, 6, 12].map((times) => times * HOUR),
  ...[1, 2, 7, 14].map((times) => times * DAY),
  ...[1, 3, 6, 12, 24, 60, 120].map((times) => times * MONTH),
];
const A_MONDAY = 4 * DAY;
const CLOSEST = 0.7; // of the usual distance between ticks, where time runs faster than elsewhere in view

/** About `most` ticks from `start` to `end`, each as an index and a label. */
export function ticks({ index, time }, [start, end], most) {
  const points = index.map((at, row) => [at, time?.[row] ?? null]).filter(([, seconds]) => seconds !== null);
  const timeAt = (at) => {
    const row = Math.max(1, points.findIndex(([each], position) => each >= at || position === points.length - 1));
    const [[left, before], [right, after]] = [points[row - 1], points[row]];
    return SECOND * (before + (after - before) * Math.min(Math.max((at - left) / (right - left), 0), 1));
  };
  const slot = (end - start) / most;
  // The median pace, so that neither a long pause nor one wrong time sets the step.
  const paces = Array.from({ length: points.length > 1 ? most : 0 }, (_, at) => {
    return timeAt(start + (at + 1) * slot) - timeAt(start + at * slot);
  });
  const pace = paces.sort((a, b) => a - b)[most >> 1];
  if (!(pace > 0)) return countingTicks(start, end, slot);
  const step = STEPS.find((each) => each >= pace) ?? STEPS.at(-1);
  const found = [];
  for (const [row, [right, after]] of points.entries()) {
    const [left, before] = points[row - 1] ?? [right, after];
    const round = roundDown(SECOND * after, step);
    if (row ? round <= SECOND * before : round < SECOND * after) continue;
    const at = row ? left + ((right - left) * (round / SECOND - before)) / (after - before) : right;
    const previous = found.at(-1);
    if (at < start || at > end || (previous && at - previous.at < CLOSEST * slot)) continue;
    found.push({ at, round, label: label(round, step, previous?.round) });
  }
  return found;
}

function countingTicks(start, end, slot) {
  const unit = 10 ** Math.floor(Math.log10(Math.max(slot, 1)));
  const step = unit * [1, 2, 5, 10].find((times) => times * unit >= slot);
  const first = Math.ceil(start / step);
  return Array.from({ length: Math.floor(end / step) - first + 1 }, (_, at) => {
    return { at: (first + at) * step, label: count(Math.abs(first + at) * step) };
  });
}

/** By the browser's calendar and clock. */
function roundDown(time, step) {
  const date = new Date(time);
  if (step >= MONTH) {
    const months = 12 * date.getFullYear() + date.getMonth();
    date.setHours(0, 0, 0, 0);
    return date.setMonth(date.getMonth() - (months % (step / MONTH)), 1);
  }
  const offset = (at) => new Date(at).getTimezoneOffset() * MINUTE;
  const origin = step >= DAY ? A_MONDAY : 0;
  const local = Math.floor((time - offset(time) - origin) / step) * step + origin;
  return local + offset(step > HOUR ? local + offset(time) : time);
}

function label(time, step, previous) {
  if (step >= DAY) return day(time);
  const parts = step < SECOND ? { fractionalSecondDigits: 3 } : step < MINUTE ? {} : { second: undefined };
  return clock(time, parts) + (previous !== undefined && day(previous) === day(time) ? "" : `\n${day(time)}`);
}
