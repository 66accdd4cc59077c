// The shapes on the map and in legends. Each is drawn around the origin.

const at = ([x, y], attributes, ...children) => svg("g", { transform: `translate(${x} ${y})`, ...attributes }, children);

function vertexMark(role, radius, switched = false) {
  const [fill, stroke] = {
    target: [palette.VERMILION, "#fff"], helper: [palette.BLUE, "#fff"], storage: ["#fff", palette.BLUE],
    relay: [palette.MUTED, "#fff"], other: [palette.GREY, "none"],
  }[role];
  const paint = { fill, stroke, "stroke-width": 1.5 };
  if (role === "target") return svg("path", { d: `M0 ${-radius}L${radius} 0L0 ${radius}L${-radius} 0Z`, ...paint });
  if (switched) return svg("rect", { x: -radius, y: -radius, width: 2 * radius, height: 2 * radius, ...paint });
  return svg("circle", { r: radius, ...paint });
}

// A message points the way that it goes, and has a shape that no vertex has.
const messageMark = (isData, lost = false, degrees = 0) => svg("path", {
  d: "M6 0L-5 4.5L-2.5 0L-5 -4.5Z", transform: `rotate(${degrees})`, stroke: palette.INK, "stroke-width": 0.8,
  fill: lost ? palette.VERMILION : isData ? palette.INK : palette.YELLOW,
});

const cross = (size) => svg("path", {
  d: `M${-size} ${-size}L${size} ${size}M${size} ${-size}L${-size} ${size}`,
  stroke: palette.VERMILION, "stroke-width": 3.5, "stroke-linecap": "round",
});
const outlined = { fill: "none", stroke: palette.VERMILION, "stroke-width": 2.5 };
const ring = (r, dashes = null) => svg("circle", { r, ...outlined, "stroke-dasharray": dashes });
const lossMark = (size) => svg("path", { d: `M0 ${-size}L${size} 0L0 ${size}L${-size} 0Z`, ...outlined });
// By the kind of incident, each within a radius.
const FAULT_MARKS = {
  crash: (r) => cross(0.7 * r), cut: (r) => cross(0.7 * r), lie: (r) => ring(r, "4 2"), accuse: ring, lose: lossMark, die: lossMark,
};
const swatch = (fill) => svg("rect", { x: -6, y: -6, width: 12, height: 12, fill });
const upright = () => svg("path", { d: "M0-8V8", stroke: palette.INK, "stroke-width": 3 });
const stroke = (colour, width, dashes = null, d = "M-10 0H10") =>
  svg("path", { d, stroke: colour, "stroke-width": width, "stroke-dasharray": dashes });
const NO_DATA_DASHES = "5 4";
const wasteDots = (d) =>
  fill(stroke(palette.VERMILION, 3, "0 7", d), { class: "waste", "stroke-linecap": "round" }, []);
