// Small SVG charts. Points are evenly spaced, so nights and weekends take no room.

import { svgElement } from "./elements.js";
import { axisTime } from "./format.js";

const AXIS_WIDTH = 54;
const TOP = 6;

// A layer is { kind, className, values }: "line"; "area"; "stems" from zero; "dots"; "rules"
// from top to bottom; or "band", which also has `lows`. A null value leaves a gap. `cursor` is the
// index of a point to mark.
export function chart({ width, height, times, layers, label, title, timeAxis, cursor }) {
  const right = width - AXIS_WIDTH;
  const bottom = height - (timeAxis ? 22 : 6);
  const { low, high, ticks, step } = scale(layers, (bottom - TOP) / 34);
  const x = (index) => 4 + (index / Math.max(times.length - 1, 1)) * (right - 8);
  const y = (value) => bottom - ((value - low) / (high - low)) * (bottom - TOP);

  const grid = ticks.flatMap((tick) => [
    svgElement("line", { class: "grid", x1: 0, x2: right, y1: y(tick), y2: y(tick) }),
    svgElement("text", { x: right + 6, y: y(tick) + 4 }, label(tick, step)),
  ]);
  return svgElement(
    "svg",
    { class: "chart", width, height, role: "img", "aria-label": title },
    grid,
    timeAxis ? timeLabels(times, x, right, height - 5) : [],
    layers.map((layer) => draw(layer, x, y, bottom)),
    cursor != null &&
      svgElement("line", { class: "cursor", x1: x(cursor), x2: x(cursor), y1: 0, y2: bottom }),
  );
}

// The index of the point at `offset` pixels from a chart's left edge; null over its axis.
export function pointAt(offset, width, count) {
  const share = (offset - 4) / (width - AXIS_WIDTH - 8);
  return share > 1.01 || !count ? null : Math.round(Math.min(Math.max(share, 0), 1) * (count - 1));
}

export function sparkline(values, width, height) {
  const { low, high } = scale([{ values }], 1);
  const x = (index) => (index / Math.max(values.length - 1, 1)) * width;
  const y = (value) => height - ((value - low) / (high - low)) * height;
  return svgElement(
    "svg",
    { class: "sparkline", width, height, "aria-hidden": true },
    draw({ kind: "line", className: "", values }, x, y),
  );
}

function scale(layers, tickCount) {
  const values = layers
    .flatMap((layer) => [...layer.values, ...(layer.lows ?? []), layer.kind === "area" ? 0 : null])
    .filter((value) => value != null);
  const [least, most] = values.length ? [Math.min(...values), Math.max(...values)] : [0, 1];
  const margin = 0.06 * (most - least || Math.abs(most) || 1);
  const [low, high] = [least === 0 ? 0 : least - margin, most + margin];
  const rough = (high - low) / tickCount;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * ([1, 2, 5].find((factor) => factor * power >= 0.8 * rough) ?? 10);
  const first = Math.ceil(low / step);
  const length = Math.floor(high / step) - first + 1;
  return { low, high, step, ticks: Array.from({ length }, (_, n) => (first + n) * step + 0) };
}

function timeLabels(times, x, right, baseline) {
  const count = Math.min(Math.max(Math.floor(right / 120), 2), times.length);
  const span = times.at(-1) - times[0];
  return Array.from({ length: count }, (_, n) => {
    const index = Math.round((n / Math.max(count - 1, 1)) * (times.length - 1));
    const anchor = n === 0 ? "start" : n === count - 1 ? "end" : "middle";
    const place = { x: x(index), y: baseline, "text-anchor": anchor };
    return svgElement("text", place, axisTime(times[index], span));
  });
}

function draw({ kind, className, values, lows }, x, y, bottom) {
  const at = (index, height) => `${x(index).toFixed(1)},${height.toFixed(1)}`;
  const along = (run, of) => run.map((index) => at(index, y(of[index]))).join("L");
  const paths = {
    line: (run) => `M${along(run, values)}`,
    area: (run) => `M${at(run[0], bottom)}L${along(run, values)}L${at(run.at(-1), bottom)}Z`,
    band: (run) => `M${along(run, values)}L${along([...run].reverse(), lows)}Z`,
    stems: (run) => run.map((index) => `M${at(index, y(0))}L${along([index], values)}`).join(""),
    rules: (run) => run.map((index) => `M${at(index, TOP)}L${at(index, bottom)}`).join(""),
    dots: (run) => run.map((index) => `M${along([index], values)}h0.01`).join(""),
  };
  return svgElement("path", { class: `${kind} ${className}`, d: runs(values).map(paths[kind]).join("") });
}

// The indices of each stretch of values without a null.
function runs(values) {
  const found = [];
  values.forEach((value, index) => {
    if (value == null) return;
    if (values[index - 1] == null) found.push([]);
    found.at(-1).push(index);
  });
  return found;
}
