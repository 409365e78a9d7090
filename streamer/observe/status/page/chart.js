// A line chart of one or two series of [time, value], from `start` to `end` in seconds.

import { brief, show, svg, through } from "./elements.js";

const MARGIN = { left: 46, right: 4, top: 8, bottom: 20 };

export function showChart(id, series, [start, end], { fromZero = true } = {}) {
  const { clientWidth: width, clientHeight: height } = document.getElementById(id);
  const visible = series.map((points) => points.filter(([time]) => time >= start));
  const values = visible.flat().map(([, value]) => value);
  const marks = ticks(fromZero || !values.length ? 0 : Math.min(...values), Math.max(0, ...values));
  const [floor, right] = [height - MARGIN.bottom, width - MARGIN.right];
  const x = (time) => MARGIN.left + ((time - start) / (end - start)) * (right - MARGIN.left);
  const y = (value) => floor - ((value - marks[0]) / (marks.at(-1) - marks[0])) * (floor - MARGIN.top);

  const rules = marks.flatMap((value) => [
    svg("path", { class: "rule", d: `M${MARGIN.left},${Math.round(y(value)) + 0.5}H${right}` }),
    svg("text", { x: MARGIN.left - 6, y: y(value) + 4, "text-anchor": "end" }, brief(value, 4)),
  ]);
  const times = [[start, "start"], [end, "end"]].map(([time, anchor]) =>
    svg("text", { x: x(time), y: height - 3, "text-anchor": anchor }, new Date(time * 1000).toLocaleTimeString("en-GB")),
  );
  const lines = visible.flatMap((points, index) => {
    if (!points.length) return [];
    const d = through([points[0], ...points].map(([time, value]) => [x(time), y(value)])); // So that one is a dot.
    const area = fromZero ? [svg("path", { class: "area", d: `${d}V${floor}H${x(points[0][0])}Z` })] : [];
    return svg("g", { class: index ? "second" : "first" }, ...area, svg("path", { class: "line", d }));
  });
  show(id, svg("svg", { width, height, role: "img", "aria-label": `Chart of ${id}` }, ...rules, ...times, ...lines));
}

// Round values that enclose the range, far enough apart that their labels differ.
function ticks(low, high) {
  const rough = Math.max(high - low, high / 100) / 4 || 1;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const first = Math.floor(low / step);
  return Array.from({ length: Math.max(1, Math.ceil(high / step) - first) + 1 }, (_, index) => (first + index) * step);
}
