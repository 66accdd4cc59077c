// The topology, with one strategy's tree on it. It is drawn afresh in pixels at each zoom, so
// marks keep their size, and more names find room as the vertices move apart.

const places = report.places.map(([name, x, y, stores, switched]) => ({ name, x, y, stores, switched }));
const placeNamed = new Map(places.map((place) => [place.name, place]));
const ruler = document.createElement("canvas").getContext("2d");
const MOST_MARKS = 2500;
const MOST_NAMES = 160;
const RANKS = ["target", "helper", "storage", "relay", "other"];
const SIDES = [[0, -1], [0, 1], [1, 0], [-1, 0], [0.8, -0.8], [-0.8, -0.8], [0.8, 0.8], [-0.8, 0.8]];

function mark(role, radius, switched = false) {
  const [fill, stroke] = {
    target: [palette.VERMILION, "#fff"], helper: [palette.BLUE, "#fff"], storage: ["#fff", palette.BLUE],
    relay: [palette.MUTED, "#fff"], other: [palette.GREY, "none"],
  }[role];
  const paint = { fill, stroke, "stroke-width": 1.5 };
  if (role === "target") return svg("path", { d: `M0 ${-radius}L${radius} 0L0 ${radius}L${-radius} 0Z`, ...paint });
  if (switched) return svg("rect", { x: -radius, y: -radius, width: 2 * radius, height: 2 * radius, ...paint });
  return svg("circle", { r: radius, ...paint });
}

const cross = (size) => svg("path", {
  d: `M${-size} ${-size}L${size} ${size}M${size} ${-size}L${-size} ${size}`,
  stroke: palette.VERMILION, "stroke-width": 3.5, "stroke-linecap": "round",
});
const ring = (r) => svg("circle", { r, fill: "none", stroke: palette.VERMILION, "stroke-width": 2.5, "stroke-dasharray": "4 2" });
const dot = (isData, lost) => svg("circle", {
  r: isData ? 3.5 : 3, stroke: isData ? null : palette.INK,
  fill: lost ? palette.VERMILION : isData ? palette.INK : palette.YELLOW,
});
const at = ([x, y], attributes, ...children) => svg("g", { transform: `translate(${x} ${y})`, ...attributes }, children);
const between = ([x1, y1], [x2, y2], share) => [x1 + share * (x2 - x1), y1 + share * (y2 - y1)];

// The boxes that are taken, so that no label covers a mark or another label.
class Room {
  constructor(width, height) {
    Object.assign(this, { width, height, boxes: [], ink: [] });
  }

  take([x, y], width, height) {
    this.boxes.push([x, y, width, height]);
  }

  // A name may stand on the tree, but only if it has nowhere else to go.
  leastInkFirst(spots, width, height) {
    const covered = ([x, y]) => this.ink.filter(([u, v]) => 2 * Math.abs(x - u) < width + 5 && 2 * Math.abs(y - v) < height + 5).length;
    return spots.map((spot) => [covered(spot), spot]).sort((a, b) => a[0] - b[0]).map(([, spot]) => spot);
  }

  find(spots, width, height) {
    const spot = spots.find(([x, y]) =>
      x > width / 2 && x < this.width - width / 2 && y > height / 2 && y < this.height - height / 2
      && this.boxes.every(([u, v, w, h]) => 2 * Math.abs(x - u) >= width + w || 2 * Math.abs(y - v) >= height + h));
    if (spot) this.take(spot, width, height);
    return spot;
  }
}

class GraphMap {
  constructor() {
    this.still = svg("g");
    this.moving = svg("g");
    this.element = svg("svg", { id: "map", role: "img", "aria-label": "The topology and the repair tree" }, this.still, this.moving);
    this.loads = [];
    this.roles = new Map();
    this.moment = { dots: [], faults: [] };
    this.focus = places;
    this.listen();
  }

  listen() {
    const { element } = this;
    new ResizeObserver(() => this.fit(this.focus)).observe(element);
    element.addEventListener("wheel", (event) => {
      if (!event.ctrlKey && !event.metaKey) return; // a bare wheel scrolls the page
      event.preventDefault();
      this.zoom(Math.exp(-Math.max(-60, Math.min(60, event.deltaY)) / 150), event);
    }, { passive: false });
    element.addEventListener("dblclick", (event) => this.zoom(2, event));
    element.addEventListener("pointerdown", (event) => {
      element.setPointerCapture(event.pointerId);
      this.grip = [event.clientX - this.left, event.clientY - this.top];
    });
    element.addEventListener("pointermove", (event) => {
      if (!element.hasPointerCapture(event.pointerId)) return;
      [this.left, this.top] = [event.clientX - this.grip[0], event.clientY - this.grip[1]];
      this.draw();
    });
  }

  // `loads` are edges of a result, each with a colour; `heaviest` gets the widest line.
  show(figures, loads, heaviest) {
    Object.assign(this, { loads, heaviest });
    const targets = [figures.target, ...figures.targets];
    this.roles = new Map([
      ...loads.flatMap((load) => [[load.from, "relay"], [load.to, "relay"]]),
      ...places.filter((place) => place.stores).map((place) => [place.name, "storage"]),
      ...figures.helpers.map((name) => [name, "helper"]),
      ...targets.map((name) => [name, "target"]),
    ]);
    this.tree = [...targets, ...loads.flatMap((load) => [load.from, load.to])].map((name) => placeNamed.get(name));
    if (this.scale) this.draw();
  }

  fit(focus) {
    this.focus = focus.length > 1 ? focus : places;
    ({ width: this.width, height: this.height } = this.element.getBoundingClientRect());
    const [xs, ys] = ["x", "y"].map((axis) => this.focus.map((place) => place[axis]));
    const [x1, x2, y1, y2] = [smallest(xs), largest(xs), smallest(ys), largest(ys)];
    const scale = Math.min((this.width - 110) / (x2 - x1), (this.height - 70) / (y2 - y1));
    this.scale = Number.isFinite(scale) && scale > 0 ? scale : 1;
    this.left = (this.width - this.scale * (x1 + x2)) / 2;
    this.top = (this.height + this.scale * (y1 + y2)) / 2;
    this.draw();
  }

  zoom(factor, pointer) {
    const frame = this.element.getBoundingClientRect();
    const [x, y] = pointer ? [pointer.clientX - frame.x, pointer.clientY - frame.y] : [this.width / 2, this.height / 2];
    this.scale *= factor;
    [this.left, this.top] = between([x, y], [this.left, this.top], factor);
    this.draw();
  }

  spot(place) {
    return [this.left + this.scale * place.x, this.top - this.scale * place.y];
  }

  spotOf(name) {
    return this.spot(placeNamed.get(name));
  }

  draw() {
    const room = new Room(this.width, this.height);
    const inView = places
      .map((place) => ({ ...place, spot: this.spot(place), role: this.roles.get(place.name) ?? "other" }))
      .filter(({ spot: [x, y] }) => x > -20 && x < this.width + 20 && y > -20 && y < this.height + 20)
      .sort((a, b) => RANKS.indexOf(a.role) - RANKS.indexOf(b.role));
    const roomy = inView.length <= MOST_NAMES;
    const radii = roomy ? [11, 7, 6, 4.5, 3.2] : [9, 5.5, 4.5, 3, 1.8];
    const marked = inView.slice(0, MOST_MARKS).map((each) => ({ ...each, radius: radii[RANKS.indexOf(each.role)] }));
    const named = marked.filter((each) => roomy || RANKS.indexOf(each.role) < RANKS.indexOf("relay")).slice(0, MOST_NAMES);
    const name = (...roles) => named.filter((each) => roles.includes(each.role)).map((each) => this.name(each, room));
    const lines = this.lines();
    const alongLines = lines.slice(0, MOST_NAMES).flatMap(({ start, end, length }) =>
      [8, 16, 24, -8, -16, -24].filter((step) => Math.abs(step) < length)
        .map((step) => between(start, end, step / length + (step < 0))));
    room.ink = [...alongLines, ...named.map((each) => each.spot)];
    const targetName = name("target"); // first, so that it always finds room
    named.forEach(({ spot, radius }) => room.take(spot, 2 * radius, 2 * radius));
    const labels = [
      targetName,
      name("helper"),
      lines.filter((line) => line.load.symbols).slice(0, MOST_NAMES).map((line) => this.loadLabel(line, room, roomy)),
      name("storage", "relay", "other"),
    ];
    const mesh = report.edges.map(([a, b]) => `M${this.spot(places[a])}L${this.spot(places[b])}`).join("");
    this.still.replaceChildren();
    fill(this.still, {}, [
      svg("path", { d: mesh, stroke: palette.FAINT, "stroke-width": roomy ? 1.3 : 1 }),
      lines.map((line) => this.arrow(line)).reverse(),
      marked.reverse().map((each) =>
        at(each.spot, { class: each.role }, mark(each.role, each.radius, each.switched), svg("title", {}, each.name))),
      labels.flat(),
    ]);
    this.play(this.moment);
  }

  // The heaviest first. A link that is used both ways gets two lines side by side.
  lines() {
    const used = new Set(this.loads.map((load) => JSON.stringify([load.from, load.to])));
    return [...this.loads].sort((a, b) => b.symbols - a.symbols).map((load) => {
      const ends = [this.spotOf(load.from), this.spotOf(load.to)];
      const [dx, dy] = [0, 1].map((axis) => ends[1][axis] - ends[0][axis]);
      const length = Math.hypot(dx, dy) || 1;
      const width = 1.5 + (7 * load.symbols) / (this.heaviest || 1);
      const aside = used.has(JSON.stringify([load.to, load.from])) ? (width / 2 + 1) / length : 0;
      const [start, end] = ends.map(([x, y]) => [x - dy * aside, y + dx * aside]);
      return { load, start, end, length, width, degrees: (Math.atan2(dy, dx) * 180) / Math.PI };
    });
  }

  arrow({ load, start, end, length, width, degrees }) {
    const size = 3 + 0.8 * width;
    const tip = between(end, start, 14 / length);
    const title = `${load.from} → ${load.to}: ${spell.number(load.symbols)} symbols a codeword, ${spell.bytes(load.payload_bytes)}`;
    return svg("g", { class: "load" },
      svg("path", {
        d: `M${start}L${end}`, stroke: load.colour, "stroke-width": width, "stroke-dasharray": load.symbols ? null : "5 4",
      }),
      length > 55 + 4 * width && svg("path", {
        d: `M0 0L${-1.6 * size} ${size}V${-size}Z`, fill: load.colour, transform: `translate(${tip}) rotate(${degrees})`,
      }),
      svg("title", {}, title));
  }

  loadLabel({ load, start, end, length }, room, roomy) {
    const text = spell.number(load.symbols);
    const width = Math.max(17, this.measure(text, 700, 11) + 8);
    const along = [0.5, 0.38, 0.62, 0.26].map((share) => between(start, end, share));
    const [[x, y], dx, dy] = [along[0], (end[0] - start[0]) / length, (end[1] - start[1]) / length];
    // A short edge has no room on it. Beside a long one, a figure would seem to be its neighbour's.
    const beside = roomy && length < 45 ? [13, -13, 17, -17].map((step) => [x - step * dy, y + step * dx]) : [];
    const gap = roomy ? 0 : 14; // on a crowded map, figures must not hide the tree
    const spot = room.find([...along, ...beside], width + gap, 17 + gap);
    return spot && at(spot, {},
      svg("rect", { x: -width / 2, y: -8.5, width, height: 17, rx: 8.5, fill: "#fff", stroke: load.colour, "stroke-width": 1.5 }),
      svg("text", { class: "symbols", fill: palette.INK, "font-size": 11, "font-weight": 700 }, text));
  }

  name({ name, spot: [x, y], role, radius }, room) {
    const letters = [...name];
    const text = letters.length > 28 ? `${letters.slice(0, 27).join("")}…` : name;
    const [weight, size] = role === "target" || role === "helper" ? [700, 13] : [400, 11];
    const [width, height] = [this.measure(text, weight, size) + 2, size + 4];
    const spots = SIDES.map(([u, v]) => [x + u * (radius + 2) + Math.sign(u) * width / 2, y + v * (radius + 1) + Math.sign(v) * height / 2]);
    const spot = room.find(room.leastInkFirst(spots, width, height), width, height);
    return spot && svg("text", {
      class: "name", x: spot[0], y: spot[1], "font-size": size, "font-weight": weight,
      fill: role === "other" ? palette.MUTED : palette.INK,
    }, text);
  }

  measure(text, weight, size) {
    this.family ??= getComputedStyle(this.element).fontFamily;
    ruler.font = `${weight} ${size}px ${this.family}`;
    return ruler.measureText(text).width;
  }

  // One moment of the replay: the messages on their way, and the faults in force.
  play(moment) {
    this.moment = moment;
    if (!this.scale) return;
    const dots = moment.dots.map(({ from, to, share, isData, lost }) =>
      at(between(this.spot(from), this.spot(to), share), { class: "message" }, dot(isData, lost)));
    const faults = moment.faults.map(({ kind, vertex, link }) => at(
      link ? between(this.spotOf(link[0]), this.spotOf(link[1]), 0.5) : this.spotOf(vertex),
      { class: "fault" }, kind === "lie" ? ring(12) : cross(8)));
    this.moving.replaceChildren();
    fill(this.moving, {}, [dots, faults]);
  }
}
