// Numbers, times and causes as people say them. Times are in the browser's zone.

const DIGITS = 3;
const MOST_DIGITS = 15;
const UNITS = [["day", 86400], ["hour", 3600], ["minute", 60], ["second", 1]];

const DAY = { month: "short", day: "numeric" };
const CLOCK = { hour: "2-digit", minute: "2-digit", second: "2-digit", hourCycle: "h23" };
const relative = new Intl.RelativeTimeFormat("en", { style: "short" });

export const count = (number) => number.toLocaleString("en");
export const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
export const percent = (share) => `${Number((100 * share).toFixed(share < 0.1 ? 1 : 0))}%`;
export const clock = (time, parts) => new Date(time).toLocaleString("en", { ...CLOCK, ...parts });

export function day(time) {
  const date = new Date(time);
  const year = date.getFullYear() === new Date().getFullYear() ? undefined : "numeric";
  return date.toLocaleString("en", { ...DAY, year });
}

export const moment = (time) => `${day(time)}, ${clock(time).replace(/:00$/, "")}`;
export const place = (time, index) => (time ? moment(time) : `observation ${count(index)}`);

export function ago(time, now) {
  const seconds = (now - new Date(time)) / 1000;
  if (seconds < 5) return "just now";
  const [unit, size] = UNITS.find(([, each]) => seconds >= each);
  return relative.format(-Math.floor(seconds / size), unit);
}

export function number(value, digits = DIGITS) {
  const size = Math.abs(value);
  if (size >= 1e12 || (size < 1e-4 && size > 0)) return Number(value.toPrecision(digits)).toExponential();
  const whole = String(Math.floor(size)).length;
  return (value || 0).toLocaleString("en", { maximumSignificantDigits: Math.max(digits, whole) });
}

/** Numbers with enough digits to show a `step` between them, however large their common offset. */
export function numbers(values, step) {
  const extra = Math.floor(Math.log10(Math.max(...values.map(Math.abs)) / step)) || 0;
  const digits = Math.min(Math.max(DIGITS, extra + 3), MOST_DIGITS);
  return values.map((value) => number(value, step ? digits : DIGITS));
}

/** A rate a second, in the shortest unit of time in which it is not a fraction. */
function rates(before, after, timed) {
  const [unit, size] = timed
    ? (UNITS.findLast(([, seconds]) => Math.max(before, after) * seconds >= 1) ?? UNITS[0])
    : ["observation", 1];
  const [from, to] = pair(before * size, after * size);
  return [from, from === to ? to : `${to} per ${unit}`];
}

const pair = (before, after) => numbers([before, after], 10 * Math.abs(after - before));

function describe({ channel, kind, before, after, lag, other, category, given, turn, payments }, timed) {
  if (payments && kind === "level") return `${channel} is ${number(after, MOST_DIGITS)}, where about ${number(before)} is usual`;
  if (payments && !before && kind !== "limit") return category ? `“${category}” is new in ${channel}` : `${channel} is new`;
  if (kind === "limit") {
    const [limit, now] = numbers([before, after], Math.abs(after - before));
    return `${channel} is ${now}, ${after > before ? "above" : "below"} its limit of ${limit}`;
  }
  if (given && kind !== "spread" && kind !== "stuck") {
    const [usual, now] = pair(before, after);
    return `${channel} is ${now}, where about ${usual} is usual for ${given === "its peers" ? given : `this ${given}`}`;
  }
  if (turn !== undefined) return `${channel} turned by ${number(turn)}°, from ${number(before)}° to ${number(after)}°`;
  if (kind === "missing" && after === 0) return `${channel} stopped arriving`;
  if (kind === "missing" && before === 0) return `${channel} began to arrive`;
  if (kind === "stuck") {
    const [was, stuck] = pair(before, after);
    return `${channel} is stuck at ${stuck}${was === stuck ? "" : `, from about ${was}`}`;
  }
  const shares = kind === "mix" || kind === "missing";
  const [from, to] =
    kind === "rate" ? rates(before, after, timed) : shares ? [percent(before), percent(after)] : pair(before, after);
  const subjects = {
    level: channel,
    dependence: `the autocorrelation of ${channel} at lag ${lag}`,
    correlation: `the correlation of ${channel} with ${other}`,
    mix: `the share of “${category}” in ${channel}`,
    missing: `the share of observations that have ${channel}`,
  };
  const subject = subjects[kind] ?? `the ${kind} of ${channel}`;
  return from === to ? `${subject} changed` : `${subject} ${after > before ? "rose" : "fell"} from ${from} to ${to}`;
}

function forecast({ limit, observations_to_limit: observations, seconds_to_limit: seconds }) {
  if (observations === undefined) return "";
  const span = seconds >= 1 ? duration(seconds) : plural(observations, "observation");
  return `, and at this pace reaches its limit of ${number(limit, MOST_DIGITS)} in about ${span}`;
}

function listed({ payments }) {
  const words = (payments ?? []).map(({ index, time, values }) => `${Object.values(values).join(" ")} at ${place(time, index)}`);
  return words.length ? ` (${words.join("; ")})` : "";
}

/** What the series has been told, in a few words each. */
export function told(settings) {
  const { limits = [], drivers = [], peers, angles = [], timezone, holidays = [], profile } = settings ?? {};
  const range = ([low, high]) =>
    [low !== null && `at least ${number(low, MOST_DIGITS)}`, high !== null && `at most ${number(high, MOST_DIGITS)}`].filter(Boolean).join(" and ");
  return [
    ...limits.map(([channel, pair]) => range(pair) && `${channel === "*" ? "each channel" : channel} ${range(pair)}`),
    drivers.length && `judged given ${drivers.join(" and ")}`,
    profile && `${profile} profile`,
    peers && "channels are peers",
    angles.length && `${angles.join(", ")} in degrees`,
    timezone && `${timezone} time`,
    holidays.length && `holidays: ${holidays.length > 3 ? count(holidays.length) : holidays.join(", ")}`,
  ];
}

/** What differs across a change, or the first few of those things. */
export function causes({ cause, time }, most = Infinity) {
  const words = cause.slice(0, most).map((each) => describe(each, Boolean(time)) + forecast(each) + listed(each));
  return words.join("; ") || "no one channel stands out";
}

/** From one place in a series to another, by their times if both have one. */
export function length(from, to) {
  const seconds = from.time && to.time ? (new Date(to.time) - new Date(from.time)) / 1000 : 0;
  return seconds < 1 ? plural(to.index - from.index, "observation") : duration(seconds);
}

export function duration(seconds) {
  const [unit, size] = UNITS.find(([, each]) => seconds >= 2 * each) ?? UNITS.at(-1);
  return plural(Math.max(1, Math.round(seconds / size)), unit);
}

/** Which earlier incident one is like, and what they are called, as a sentence that may be empty. */
export function likeness({ like, like_time: time, like_seconds: seconds, name }) {
  if (!like) return name ? ` Named “${name}”.` : "";
  const which = time ? `the incident of ${day(time)}` : `incident ${like.split(":").at(-1)}`;
  const parts = [` Like ${which}`, name && `named “${name}”`, seconds >= 1 && `which lasted ${duration(seconds)}`];
  return `${parts.filter(Boolean).join(", ")}.`;
}

const ENDINGS = {
  recovered: ["recovered", "It recovered."],
  settled: ["settled", "The shift lasted but was modest, so it became normal by itself."],
  accept: ["accepted", "It was accepted as normal."],
  mark_normal: ["marked normal", "It was marked as the normal regime."],
  retracted: ["retracted", "With more data, it did not stand."],
  superseded: ["superseded", "A newer incident took its place."],
};

/** How a closed incident ended, in a word and in a sentence. */
export function ended({ reason }) {
  const [word, sentence] = ENDINGS[reason] ?? ["closed", "It was closed."];
  return { word, sentence };
}
