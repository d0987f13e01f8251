// A chart for each channel, under a ribbon of regimes. The x axis counts observations, as the detector
// does, and is labelled with their times: so gaps and disorder in time cannot hide a change.

import { Chart, extentInView, visible, visibleSegments } from "./chart.js";
import { byId, colour, element, fill, tone, toned } from "./dom.js";
import { ask } from "./feed.js";
import { stretches } from "./known.js";
import { channelsInOrder, ending } from "./story.js";
import { ticks } from "./ticks.js";
import { traces } from "./traces.js";
import { steer, Viewport } from "./viewport.js";
import { causes, count, moment } from "./words.js";

const CHANNELS_AT_FIRST = 6;
const [LONE_CHART_PX, FIRST_CHART_PX, CHART_PX] = [300, 190, 84];
const DIGIT_PX = 7;
const TICK_PX = 90;
const FEWEST_TICKS = 4;
const LABEL_PX = 24; // half of a tick's label
const LEAST_CONTEXT = 100; // observations on each side of an incident; there are twice as many before it
const SETTLE_MS = 120;

export class Charts {
  viewport = new Viewport(() => {
    this.#draw();
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#load(), SETTLE_MS);
  });
  #subject = null; // the series, the incident or change in focus, and whether that was asked for
  #history = null;
  #request = null;
  #loading = false;
  #charts = [];
  #layout = null;
  #expanded = null;
  #timer;

  constructor() {
    const redraw = () => this.#draw();
    new ResizeObserver(() => requestAnimationFrame(redraw)).observe(byId("charts"));
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redraw);
    byId("more").addEventListener("click", () => {
      this.#expanded = this.#expanded === this.#subject.series.name ? null : this.#subject.series.name;
      this.#load();
    });
    steer(this.viewport);
  }

  show(series, focus, asked) {
    const before = this.#subject?.series;
    if (series.name !== before?.name || series.count < before.count) {
      this.#history = this.#request = null;
      this.viewport.release();
    }
    this.#subject = { series, focus, asked };
    this.#draw();
    this.#load();
  }

  #fit() {
    const { series, focus, asked } = this.#subject;
    const first = this.#history?.first ?? 0;
    const last = Math.max(series.count - 1, first + 1);
    let automatic = [last - series.window, last];
    if (focus && (asked || series.state === "abnormal")) {
      const end = ending(series, focus)?.index ?? last;
      const context = Math.max(end - focus.index, LEAST_CONTEXT);
      automatic = [focus.index - 2 * context, Math.min(end + context, last)];
    }
    this.viewport.fit([first, last], automatic);
  }

  /** Fetches what is in view, and half as much on each side to pan into. One request is out at a time. */
  async #load() {
    const { series, focus } = this.#subject;
    if (this.#loading || !series.count) return;
    this.#fit();
    const [start, end] = this.viewport.range;
    const margin = (end - start) / 2;
    const leading = this.#expanded === series.name ? [] : channelsInOrder(series, focus).slice(0, CHANNELS_AT_FIRST);
    const query = [
      ["series", series.name],
      ["start", Math.max(0, Math.floor(start - margin))],
      ["end", Math.ceil(end + margin)],
      ["points", Math.max(2, (leading.length ? 2 : 1) * byId("series").clientWidth)],
      ...leading.map((name) => ["channel", name]),
    ];
    const request = JSON.stringify([query, series.count, series.changes.at(-1), focus?.revision]);
    if (request === this.#request) return;
    [this.#request, this.#loading] = [request, true];
    const { answer, problem } = await ask("v1/history", query);
    this.#loading = false;
    if (problem) return void (this.#request = null); // the next update tries again
    if (this.#request === request) this.#history = answer;
    this.#draw();
    this.#load();
  }

  #draw() {
    const history = this.#history;
    byId("signal").hidden = !history?.index.length || !history.channels.length;
    const width = byId("charts").clientWidth;
    if (!width) return;
    this.#fit();
    const { series, focus } = this.#subject;
    const range = this.viewport.range;
    const rows = [history.index.findIndex((at) => at >= range[0]), history.index.findLastIndex((at) => at <= range[1]) + 1];
    const scene = { series, focus, history, range, rows };
    const order = channelsInOrder(series, focus);
    const rank = ({ name }) => (order.includes(name) ? order.indexOf(name) : order.length);
    const drawings = history.channels.toSorted((a, b) => rank(a) - rank(b)).map((channel) => drawing(channel, scene));
    const gutter = Math.max(...drawings.map((each) => gutterFor(scene, each)));
    const edge = range[1] - (LABEL_PX * (range[1] - range[0])) / (width - gutter);
    const room = Math.max(FEWEST_TICKS, Math.floor((width - gutter) / TICK_PX));
    scene.ticks = ticks(history, range, room).filter(({ at }) => at <= edge);
    this.#layOut(scene, drawings, width, gutter);
    showRibbon(scene, width - gutter);
    const [point] = this.#charts.map((chart, at) => chart.update(scene, drawings[at]));
    showPlace(scene, point);
    const expanded = this.#expanded === series.name;
    byId("more").hidden = !expanded && history.channel_count <= drawings.length;
    fill(byId("more"), expanded ? "Show fewer channels" : `Show all ${count(history.channel_count)} channels`);
  }

  /** Charts are made anew only when their shape changes, so that the pointer keeps its place. */
  #layOut(scene, drawings, width, gutter) {
    const names = drawings.map(({ name, lines }) => [name, lines.map((line) => line.name)]);
    const layout = JSON.stringify([width, gutter, colour("line"), names]);
    if (layout === this.#layout) return;
    this.#layout = layout;
    const old = this.#charts;
    this.#charts = drawings.map((each, at) => {
      const height = drawings.length === 1 ? LONE_CHART_PX : at ? CHART_PX : FIRST_CHART_PX;
      const timed = at === 0 || at === drawings.length - 1;
      const onPoint = (point) => at === 0 && showPlace(this.#charts[0].scene, point);
      return new Chart(scene, each, { width, height, gutter, timed }, onPoint);
    });
    byId("signal").style.setProperty("--gutter", `${gutter}px`);
    byId("charts").replaceChildren(...this.#charts.map((chart) => chart.figure));
    for (const chart of old) chart.plot.destroy();
  }
}

function drawing(channel, { series, focus, history }) {
  const { name, rate } = channel;
  const cause = focus?.cause.filter((each) => each.channel === name) ?? [];
  const why = cause.length ? causes({ ...focus, cause }).replace(`${name} `, (text, at) => (at ? text : "")) : "";
  const unit = rate ? `per ${history.time ? "second" : "observation"}` : "";
  return { ...channel, unit, why, ...traces(channel, history.index, series.changes) };
}

function gutterFor(scene, each) {
  const [low, high] = extentInView(scene, each);
  const longest = Math.max(5, ...each.format([low, high], high - low).map((label) => label.length));
  return DIGIT_PX * longest + 8;
}

function showPlace({ history: { index, time }, range }, point) {
  const when = (row) => ((time?.[row] ?? null) === null ? null : moment(1000 * time[row]));
  const [start, end] = range.map((at) => count(Math.abs(Math.round(at))));
  const zone = time && Intl.DateTimeFormat().resolvedOptions().timeZone;
  const words =
    point === null
      ? [`observations ${start} to ${end}`, zone && `times in ${zone}`]
      : [`observation ${count(index[point])}`, when(point)];
  fill(byId("cursor"), words.filter(Boolean).join(" · "));
}

/** The labels, and under them the known regimes. */
function showRibbon(scene, pixels) {
  const band = ({ left, width }, label, colour) => {
    const roomy = width * pixels > DIGIT_PX * (label.length + 1);
    const span = toned(element("span", roomy ? "" : "narrow", roomy ? label : ""), colour);
    Object.assign(span.style, { left: `${100 * left}%`, width: `${100 * width}%` });
    span.title = label;
    return span;
  };
  const unlabelled = scene.series.state === "blind" ? "blind" : "warming up";
  const labels = visibleSegments(scene).map((each) => band(each, each.segment.label ?? unlabelled, tone(each.segment)));
  const known = stretches(scene.series);
  fill(byId("ribbon"), ...labels);
  fill(byId("regimes"), ...visible(known, scene.range).map((each) => band(each, each.segment.label, each.segment.colour)));
  byId("regimes").hidden = known.length === 0;
}
