// Charts in SVG, drawn to the width that they have, so that their text keeps its size.

import { digits, siteClock } from "./parts.js";

const HOUR_S = 3600;
const DAY_S = 86400;
const MARGIN = { left: 48, right: 6, top: 8, bottom: 18 };

function svg(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

const path = (kind, steps) => svg("path", { class: kind, d: steps.join("") });

const scale = (low, high, from, to) => (value) =>
  Number((from + ((value - low) / (high - low)) * (to - from)).toFixed(1));

function range(values) {
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const room = (high - low) * 0.06 || Math.abs(high) * 0.1 || 1;
  return [low - room, high + room];
}

function multiples(step, low, high) {
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, n) => (first + n) * step);
}

function valueTicks(low, high) {
  const power = 10 ** Math.floor(Math.log10((high - low) / 5));
  const step = [1, 2, 5, 10].find((factor) => (high - low) / (factor * power) <= 5) * power;
  return multiples(step, low, high);
}

function timeTicks(fromS, toS, width) {
  const steps = [1, 2, 3, 6, 12, 24, 48, 72, 120, 168, 336, 720].map((hours) => hours * HOUR_S);
  const step = steps.find((each) => (toS - fromS) / each <= width / 52) ?? steps.at(-1);
  return multiples(step, fromS + siteClock.offsetS, toS + siteClock.offsetS).map((local) => {
    const time = local - siteClock.offsetS;
    return [time, local % DAY_S ? siteClock.hour(time) : siteClock.day(time)];
  });
}

/** The last minute of one variable. A pause in the records is a gap in the line. */
export function sparkline([times, values], nowMs) {
  const x = scale(nowMs - 60000, nowMs, 0, 600);
  const y = scale(...range(values), 30, 0);
  const move = (n) => (times[n] - times[n - 1] < 2500 ? "L" : "M");
  const line = path("s0", times.map((time, n) => `${move(n)}${x(time)} ${y(values[n])}h0`));
  line.setAttribute("vector-effect", "non-scaling-stroke");
  return svg("svg", { height: 30, viewBox: "0 0 600 30", preserveAspectRatio: "none" }, line);
}

/**
 * Points {time, value, error, kind} over time. Those of the kind "poor" do not set the scale,
 * so that one wild half-hour does not flatten the rest: beyond it they sit on the edge.
 */
export function timeChart(points, [fromS, toS], width, label) {
  const height = 130;
  const sound = points.filter((point) => point.kind !== "poor");
  const ends = (point) => [point.value - (point.error ?? 0), point.value + (point.error ?? 0)];
  const [low, high] = range((sound.length > points.length / 4 ? sound : points).flatMap(ends));
  const [right, bottom] = [width - MARGIN.right, height - MARGIN.bottom];
  const x = scale(fromS, toS, MARGIN.left, right);
  const within = scale(low, high, bottom, MARGIN.top);
  const y = (value) => within(Math.min(Math.max(value, low), high));
  const text = (words, x, y, anchor) => svg("text", { x, y, "text-anchor": anchor }, words);

  const chart = svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": label });
  for (const value of valueTicks(low, high)) {
    chart.append(path(value ? "rule" : "zero", [`M${MARGIN.left} ${y(value)}H${right}`]));
    chart.append(text(digits(value, 5), MARGIN.left - 5, y(value) + 4, "end"));
  }
  for (const [time, words] of timeTicks(fromS, toS, right - MARGIN.left)) {
    chart.append(path("rule", [`M${x(time)} ${MARGIN.top}V${bottom}`]));
    if (x(time) < width - 20) chart.append(text(words, x(time), height - 3, "middle"));
  }
  for (const kind of new Set(points.map((point) => point.kind))) {
    const own = points.filter((point) => point.kind === kind);
    const bar = (point) => `M${x(point.time)} ${ends(point).map(y).join("V")}`;
    chart.append(path(`errors ${kind}`, own.filter((point) => point.error).map(bar)));
    const dots = own.map((point) => `M${x(point.time)} ${y(point.value)}h0`);
    chart.append(path(`dots ${kind}${points.length < 60 ? " few" : ""}`, dots));
  }
  return chart;
}
