// The regimes that a series remembers: their list, their colours, and the buttons that answer them.

import { byId, element, fill, linkToIncident, shade, toned } from "./dom.js";
import { causes, duration, plural } from "./words.js";

const SVG = "http://www.w3.org/2000/svg";
const [SKETCH_WIDTH, SKETCH_HEIGHT, SKETCH_MARGIN] = [96, 36, 3];
const REASONS = {
  baseline: "Normal: it is how the series usually runs.",
  accept: "Normal, because it was accepted.",
  answer: "Normal, because someone said that it was expected.",
  mode: "Normal: it was learned as a mode, since it keeps coming and going by itself.",
  clock: "Normal at its time of day: it was learned as a mode, since it keeps to the clock.",
  refused: "Abnormal, because someone said so. It is never learned as a mode.",
};

/** An instance that has yet to be upgraded lists none. */
const knownOf = ({ known = [] }) => known;
const title = ({ id, name }) => name ?? (id ? `Regime ${id}` : "Baseline");

/** The buttons for an incident or a known regime, which `Controls` listens to. */
export function answerButtons(about, name, normal, undecided = false) {
  const button = (control, words) => {
    const node = element("button", "", words);
    Object.assign(node.dataset, { control, about: JSON.stringify(about), name: name ?? "" });
    return node;
  };
  return [
    button("name", name ? "Rename…" : "Name…"),
    normal ? "" : button("expect", "Expected…"),
    normal || undecided ? button("refuse", normal ? "Take back…" : "Never normal…") : "",
  ];
}

export function answersTo(series, { id, name, known, expected }) {
  const regime = knownOf(series).find((each) => each.id === known);
  return answerButtons({ incident: id }, name, regime?.normal ?? Boolean(expected));
}

export function showKnown(series) {
  const known = knownOf(series);
  byId("known").hidden = known.length < 2;
  fill(byId("known").querySelector("ul"), ...known.map((regime) => item(series, regime)));
}

function item(series, regime) {
  const { id, name, normal, reason, present, cause, count } = regime;
  const label = normal ? "normal" : "abnormal";
  const latest = series.incidents.find((incident) => incident.id === regime.incident);
  const link = latest ? Object.assign(element("a", "", "Latest incident"), { href: linkToIncident(series.name, latest) }) : "";
  const heading = element(
    "div",
    "heading",
    element("strong", "name", title(regime)),
    toned(element("span", "pill", label), label),
    present ? toned(element("span", "pill", "now"), "muted") : "",
  );
  const what = cause.length ? `${causes({ cause, time: series.last_time }, 2)}. ` : "";
  const story = [
    element("p", "", what, id ? habit(regime) : ""),
    element("p", "quiet", REASONS[reason] ?? "Abnormal: it is unlike how the series usually runs.", " ", link),
  ];
  const buttons = id ? answerButtons({ known: id }, name, normal, reason === null && count > 1) : [];
  const parts = [sketch(regime), element("div", "story", heading, ...story), element("div", "answers", ...buttons)];
  return toned(element("li", "", ...parts), id ? shade(id) : "normal");
}

function habit({ count, length, seconds, allowed }) {
  const words = (rows) => (seconds ? duration((seconds * rows) / length) : plural(rows, "observation"));
  const often = count === 1 ? "It has come once" : `It has come ${plural(count, "time")}`;
  const usually = length ? `, ${count === 1 ? "for" : "usually for"} ${words(length)}` : "";
  return `${often}${usually}.${allowed ? ` It alerts after ${words(allowed)}.` : ""}`;
}

/** The baseline has none, and is drawn as a level line. */
function sketch({ sketch: given }) {
  const values = given.length ? given : [0, 0];
  const picture = document.createElementNS(SVG, "svg");
  const line = picture.appendChild(document.createElementNS(SVG, "path"));
  const present = values.filter((value) => value !== null);
  const [low, high] = [Math.min(...present), Math.max(...present)];
  const x = (at) => SKETCH_MARGIN + ((SKETCH_WIDTH - 2 * SKETCH_MARGIN) * at) / Math.max(values.length - 1, 1);
  const y = (value) => SKETCH_MARGIN + (SKETCH_HEIGHT - 2 * SKETCH_MARGIN) * (high > low ? (high - value) / (high - low) : 0.5);
  const step = (value, at) => `${(values[at - 1] ?? null) === null ? "M" : "L"}${x(at).toFixed(1)} ${y(value).toFixed(1)}`;
  line.setAttribute("d", values.map((value, at) => (value === null ? "" : step(value, at))).join(""));
  picture.setAttribute("viewBox", `0 0 ${SKETCH_WIDTH} ${SKETCH_HEIGHT}`);
  picture.setAttribute("aria-hidden", true);
  return picture;
}

/** The stretches that were spent in known regimes, each with its name and colour. Later ones lie on top. */
export function stretches(series) {
  const spans = knownOf(series).flatMap((regime) => {
    const own = series.incidents.filter(({ known }) => known === regime.id);
    const unlisted = own.filter(({ index, end }) => !regime.visits.some(([from, to]) => from < (end ?? Infinity) && index < to));
    const visits = [...regime.visits, ...unlisted.map(({ index, end }) => [index, end ?? series.count])];
    return visits.map(([start, end]) => ({ start, end, label: title(regime), colour: shade(regime.id) }));
  });
  return spans.toSorted((a, b) => a.start - b.start);
}
