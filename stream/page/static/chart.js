// One channel's chart: its line, over the band that was expected of it and the shading of its regimes.

import { colour, element, fill, tone, toned } from "./dom.js";
import { extent } from "./traces.js";

const X_AXIS_PX = 38;
const TALL_PX = 100;
const HEADROOM = 0.08;
const FONT = "11px Inter, system-ui, sans-serif";

export class Chart {
  /** `scene` is what all charts share: the series, its history, the range in view and its ticks. */
  constructor(scene, drawing, { width, height, gutter, timed }, onPoint) {
    Object.assign(this, { scene, drawing });
    this.caption = element("figcaption");
    this.figure = element("figure", "", this.caption);
    const grid = { stroke: `${colour("muted")}1c`, width: 1 };
    const axis = { stroke: colour("muted"), font: FONT, ticks: { show: false }, grid };
    const options = {
      width,
      height: height + (timed ? X_AXIS_PX : 0),
      padding: [6, 0, timed ? 0 : 6, 0],
      legend: { show: false },
      cursor: { y: false, drag: { x: false }, bind: { dblclick: () => null }, sync: { key: "signal" } },
      scales: { x: { time: false, range: () => this.scene.range }, y: { range: () => this.#range() } },
      axes: [
        {
          ...axis,
          size: timed ? X_AXIS_PX : 0,
          splits: () => this.scene.ticks.map(({ at }) => at),
          values: () => this.scene.ticks.map(({ label }) => (timed ? label : null)),
        },
        {
          ...axis,
          size: gutter,
          space: height > TALL_PX ? 30 : 18,
          values: (_plot, splits, _axis, _space, step) => this.drawing.format(splits, step),
        },
      ],
      series: [{}, ...drawing.lines.map((line) => style(line, drawing))],
      hooks: {
        drawClear: [
          (plot) => fillBetween(plot, this.drawing.low, this.drawing.high, colour("band"), `${colour("normal")}50`),
          (plot) => shadeRegimes(plot, this.scene),
          (plot) => fillBetween(plot, this.drawing.least, this.drawing.greatest, `${colour("line")}30`, colour("line")),
        ],
        draw: [(plot) => markChanges(plot, this.scene)],
        setCursor: [(plot) => onPoint(this.#readOut(plot))],
      },
    };
    this.plot = new uPlot(options, this.#data(), this.figure);
  }

  update(scene, drawing) {
    Object.assign(this, { scene, drawing });
    this.plot.setData(this.#data());
    return this.#readOut(this.plot);
  }

  #data() {
    return [this.scene.history.index, ...this.drawing.lines.map((line) => line.values)];
  }

  #range() {
    if (this.drawing.shares) return [0, 1];
    const [low, high] = extentInView(this.scene, this.drawing);
    return [low - HEADROOM * (high - low), high + HEADROOM * (high - low)];
  }

  /** Names the lines, with their values under the pointer, and returns the row that it is on. */
  #readOut({ cursor }) {
    const { name, unit, why, lines, format, low, high, least, greatest } = this.drawing;
    const at = (cursor.idx ?? Infinity) < this.scene.history.index.length ? cursor.idx : null;
    const [bottom, top] = extentInView(this.scene, this.drawing);
    const words = (value) => (value === null ? "missing" : format([value], top - bottom)[0]);
    const between = (lower, upper) => `${words(lower[at])} to ${words(upper[at])}`;
    const reading = ({ values }) => (least[at] === null ? words(values[at]) : between(least, greatest));
    const readings = lines.map((line) => {
      const label = line.name === null ? "" : toned(element("span", "name", line.name), line.colour);
      return element("span", "", label, element("span", "reading", at === null ? "" : reading(line)));
    });
    const banded = at !== null && low[at] !== null && high[at] !== null;
    const remark = at === null ? why : banded ? `expected ${between(low, high)}` : "";
    const key = low.some((edge, row) => edge !== null || high[row] !== null) ? element("span", "key band", "Expected") : "";
    fill(this.caption, element("span", "name", name), unit, ...readings, element("span", "quiet", remark), key);
    return at;
  }
}

/** Of the readings, and of as much of the band as leaves them a third of the height. */
export function extentInView({ rows }, { lines, low, high, least, greatest }) {
  const inView = (columns) => extent(columns.map((column) => column.slice(...rows)));
  const readings = [...lines.map((line) => line.values), least, greatest];
  const [[bottom, top], [lowest, highest]] = [inView(readings), inView([...readings, low, high])];
  return [Math.max(lowest, 2 * bottom - top), Math.min(highest, 2 * top - bottom)];
}

export function visibleSegments({ series: { segments }, range }) {
  return visible(segments.length ? segments : [{ start: range[0], end: range[1] }], range);
}

/** The segments in view, each with its left edge and width as fractions of the chart. */
export function visible(segments, [first, last]) {
  const fraction = (index) => Math.min(Math.max((index - first) / (last - first), 0), 1);
  return segments
    .map((segment) => {
      const left = fraction(segment.start);
      return { segment, left, width: fraction(segment.end) - left };
    })
    .filter(({ width }) => width > 0);
}

/** A value with none on either side would leave no line, so it gets a dot. */
function style(line, { shares }) {
  const alone = (plot, position) => {
    const values = plot.data[position];
    return [...values.keys()].filter((at) => values[at] !== null && (values[at - 1] ?? values[at + 1] ?? null) === null);
  };
  const points = { show: false, filter: alone, size: 3, width: 0, fill: colour(line.colour) };
  return { stroke: colour(line.colour), width: shares ? 1.5 : 1, points };
}

function shadeRegimes({ ctx, bbox }, scene) {
  ctx.save();
  for (const { segment, left, width } of visibleSegments(scene)) {
    if (segment.label === "normal") continue;
    ctx.fillStyle = `${colour(tone(segment))}1c`;
    ctx.fillRect(bbox.left + left * bbox.width, bbox.top, width * bbox.width, bbox.height);
  }
  ctx.restore();
}

/** Fills the space between two edges. Where only one is given, it reaches the frame on the other side. */
function fillBetween(plot, low, high, fillStyle, strokeStyle) {
  const { ctx, bbox } = plot;
  const x = (row) => plot.valToPos(plot.data[0][row], "x", true);
  const y = (value, frame) => (value === null ? frame : plot.valToPos(value, "y", true));
  const runs = [[]];
  for (const row of low.keys()) {
    if (low[row] !== null || high[row] !== null) runs.at(-1).push(row);
    else if (runs.at(-1).length) runs.push([]);
  }
  ctx.save();
  ctx.beginPath();
  ctx.rect(bbox.left, bbox.top, bbox.width, bbox.height);
  ctx.clip();
  Object.assign(ctx, { fillStyle, strokeStyle, lineWidth: uPlot.pxRatio });
  for (const run of runs) {
    ctx.beginPath();
    for (const row of run) ctx.lineTo(x(row), y(high[row], bbox.top));
    for (const row of run.reverse()) ctx.lineTo(x(row), y(low[row], bbox.top + bbox.height));
    ctx.fill();
    ctx.stroke();
  }
  ctx.restore();
}

function markChanges(plot, { series, range: [first, last], focus }) {
  const { ctx, bbox } = plot;
  ctx.save();
  for (const { id, index, status } of series.changes.filter((each) => first <= each.index && each.index <= last)) {
    const x = Math.round(plot.valToPos(index, "x", true));
    const provisional = status === "provisional";
    const bold = provisional || id === focus?.id;
    ctx.lineWidth = (bold ? 2 : 1) * uPlot.pxRatio;
    ctx.strokeStyle = provisional ? colour("caution") : colour("text") + (bold ? "" : "55");
    ctx.setLineDash(provisional ? [5 * uPlot.pxRatio, 4 * uPlot.pxRatio] : []);
    ctx.beginPath();
    ctx.moveTo(x, bbox.top);
    ctx.lineTo(x, bbox.top + bbox.height);
    ctx.stroke();
  }
  ctx.restore();
}
