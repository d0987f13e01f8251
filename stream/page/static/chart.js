// One channel's chart: its line, over the band that was expected of it and the shading of its regimes.

import { colour, element, fill, tone, toned } from "./dom.js";
import { extent } from "./traces.js";

const X_AXIS_PX = 38;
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
          space: 26,
          values: (_plot, splits, _axis, _space, step) => this.drawing.format(splits, step),
        },
      ],
      series: [{}, ...drawing.lines.map((line) => style(line, drawing))],
      hooks: {
        drawClear: [(plot) => shadeRegimes(plot, this.scene), (plot) => drawBand(plot, this.drawing)],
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
    const { name, unit, why, lines, format, low, high } = this.drawing;
    const at = (cursor.idx ?? Infinity) < this.scene.history.index.length ? cursor.idx : null;
    const [least, most] = extentInView(this.scene, this.drawing);
    const words = (value) => (value === null ? "missing" : format([value], most - least)[0]);
    const readings = lines.map((line) => {
      const label = line.name === null ? "" : toned(element("span", "name", line.name), line.colour);
      return element("span", "", label, element("span", "reading", at === null ? "" : words(line.values[at])));
    });
    const banded = at !== null && low && low[at] !== null && high[at] !== null;
    const remark = at === null ? why : banded ? `expected ${words(low[at])} to ${words(high[at])}` : "";
    const key = low?.some((edge, row) => edge !== null || high[row] !== null) ? element("span", "key band", "Expected") : "";
    fill(this.caption, element("span", "name", name), unit, ...readings, element("span", "quiet", remark), key);
    return at;
  }
}

/** Of the lines and the band. */
export function extentInView({ rows }, { lines, low, high }) {
  return extent([...lines.map((line) => line.values), low ?? [], high ?? []].map((column) => column.slice(...rows)));
}

/** The segments in view, each with its left edge and width as fractions of the chart. */
export function visibleSegments({ series, range: [first, last] }) {
  const fraction = (index) => Math.min(Math.max((index - first) / (last - first), 0), 1);
  const segments = series.segments.length ? series.segments : [{ start: first, end: last }];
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

/** A band with one edge reaches the frame on its other side. */
function drawBand(plot, { low, high }) {
  if (!low) return;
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
  ctx.fillStyle = `${colour("band")}38`;
  for (const run of runs) {
    ctx.beginPath();
    for (const row of run) ctx.lineTo(x(row), y(high[row], bbox.top));
    for (const row of run.reverse()) ctx.lineTo(x(row), y(low[row], bbox.top + bbox.height));
    ctx.fill();
  }
  ctx.restore();
}

function markChanges(plot, { series, range: [first, last], change: focus }) {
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
