// Bars and curves. Their text is the page's own, so it keeps its size at any width.

const block = (part, whole, colour, title = null) =>
  html("div", { style: `width:${percentOf(part, whole)};background:${colour}`, title });
const marker = (kind, part, whole, title) => html("div", { class: kind, style: `left:${percentOf(part, whole)}`, title });
const barRow = (name, blocks, text) => [html("b", {}, name), html("div", { class: "track" }, blocks), html("span", {}, text)];

function roundSteps(end, most, unit = 1) {
  const power = unit * 10 ** Math.floor(Math.log10(end / unit / most));
  const step = power * [1, 2, 5, 10].find((factor) => end / (power * factor) <= most);
  return Array.from({ length: Math.floor(end / step + 1e-9) + 1 }, (_, index) => index * step);
}

// A scale gives each value its share of the way along an axis, and names a few.
const linearScale = (end, values, words) => ({ share: (value) => value / end, ticks: values.map((value) => [value, words(value)]) });

// Of whole numbers, where 0 stands with 1.
function logScale(values, words) {
  const log = (value) => Math.log10(Math.max(1, value));
  const [low, high] = [log(smallest(values)) - 0.2, log(largest(values)) + 0.2];
  const powers = Array.from({ length: Math.ceil(high) + 1 }, (_, power) => 10 ** power);
  const factors = high - low < 1.1 ? [1, 1.5, 2, 3, 5, 7] : high - low < 2.5 ? [1, 2, 5] : [1];
  const ticks = powers.flatMap((power) => factors.map((factor) => factor * power))
    .filter((value) => low <= log(value) && log(value) <= high);
  return { share: (value) => (log(value) - low) / (high - low), ticks: ticks.map((value) => [value, words(value)]) };
}

function timeScale(span) {
  const [name, size] = unitOf(span, UNITS.ns);
  return linearScale(span, roundSteps(span, 7, size), (time) => (time ? `${spell.number(time / size)} ${name}` : "0"));
}

const ticksOf = ({ share, ticks }) => html("div", { class: "ticks" },
  ticks.map(([value, text]) => html("span", { style: `left:${percentOf(share(value), 1)}` }, text)));

// Earlier strategies' curves are wider, so that a later one that ties with them hides none.
const curveWidth = (position, { length }) => 2 + 2.5 * (length - 1 - position);

// Each curve keeps a point's height until the next point.
function stepPlot(description, across, up, curves) {
  const [x, y] = [(value) => 100 * across.share(value), (value) => 100 - 100 * up.share(value)];
  const outline = (points) => points.map(([u, v], index) => (index ? `H${x(u)}V${y(v)}` : `M${x(u)} ${y(v)}`)).join("");
  return html("div", { class: "plot" },
    html("div", { class: "levels" },
      up.ticks.map(([value, text]) => html("span", { style: `bottom:${percentOf(up.share(value), 1)}` }, text))),
    svg("svg", { viewBox: "0 0 100 100", preserveAspectRatio: "none", role: "img", "aria-label": description },
      stroke(palette.FAINT, 1, null, up.ticks.map(([value]) => `M0 ${y(value)}H100`).join("")),
      curves.map(({ points, colour, width, dashes }) => fill(stroke(colour, width, dashes, outline(points)), { class: "curve" }, []))),
    ticksOf(across));
}
