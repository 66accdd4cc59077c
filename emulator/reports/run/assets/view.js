// The places of the map, and the part of them that is in view. Maps side by side share one view.

const places = report.map.places.map(([name, x, y, stores, switched, members]) => ({ name, x, y, stores, switched, members }));
const placeNamed = new Map(places.flatMap((place) => [place.name, ...place.members].map((name) => [name, place])));
const between = ([x1, y1], [x2, y2], share) => [x1 + share * (x2 - x1), y1 + share * (y2 - y1)];

// How far the reader may zoom, against the scale that shows the whole graph.
const LEAST_ZOOM = 1 / 8;
const MOST_ZOOM = Math.max(32, places.length);

// The scale and the centre at which these places fill a frame.
function fitted(shown, width, height) {
  const [xs, ys] = ["x", "y"].map((axis) => shown.map((place) => place[axis]));
  const [x1, x2, y1, y2] = [smallest(xs), largest(xs), smallest(ys), largest(ys)];
  const scale = Math.min((width - Math.min(110, width / 5)) / (x2 - x1), (height - 70) / (y2 - y1));
  return { scale: Number.isFinite(scale) && scale > 0 ? scale : 1, centre: { x: (x1 + x2) / 2, y: (y1 + y2) / 2 } };
}

// It fits its focus to the frame until the reader moves it. From then on it keeps its scale and centre.
class View {
  constructor(redraw) {
    Object.assign(this, { redraw, focus: places });
  }

  fit(focus) {
    this.focus = new Set(focus).size > 1 ? focus : places;
    this.redraw();
  }

  frame(width, height) {
    Object.assign(this, { width, height });
    if (this.focus) Object.assign(this, fitted(this.focus, width, height));
  }

  // Zoom about a spot of the frame, and then move by so many pixels.
  move(factor, [right, down] = [0, 0], [x, y] = [this.width / 2, this.height / 2]) {
    const { centre, scale } = this;
    const [u, v] = [x - this.width / 2, y - this.height / 2];
    this.focus = null;
    // A fitted tree may be beyond the limits already, and must not jump.
    const whole = fitted(places, this.width, this.height).scale;
    const [least, most] = [Math.min(scale, LEAST_ZOOM * whole), Math.max(scale, MOST_ZOOM * whole)];
    this.scale = Math.max(least, Math.min(most, scale * factor));
    this.centre = { x: centre.x + u / scale - (u + right) / this.scale, y: centre.y - v / scale + (v + down) / this.scale };
    this.redraw();
  }

  spot({ x, y }) {
    return [this.width / 2 + this.scale * (x - this.centre.x), this.height / 2 - this.scale * (y - this.centre.y)];
  }

  holds([x, y], margin) {
    return x > margin && x < this.width - margin && y > margin && y < this.height - margin;
  }

  bringIn([x, y]) {
    if (!this.holds([x, y], 12)) this.move(1, [this.width / 2 - x, this.height / 2 - y]);
  }
}

// Moving a map: by mouse, by fingers and by keyboard.

const KEY_STEP_PX = 60;
const ZOOM_STEP = 1.6;
const ARROWS = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
const ZOOM_KEYS = { "+": ZOOM_STEP, "=": ZOOM_STEP, "-": 1 / ZOOM_STEP };

function spotIn(element, event) {
  const frame = element.getBoundingClientRect();
  return [event.clientX - frame.x - element.clientLeft, event.clientY - frame.y - element.clientTop];
}

const isShortcut = (event) => event.ctrlKey || event.metaKey || event.altKey;

// `chosenSpot` gives the spot that has the keyboard's focus, if any. Zooming keeps it in place.
function makeMovable(element, view, chosenSpot) {
  const pointers = new Map();
  const grip = () => {
    const [first, second = first] = pointers.values();
    return { middle: between(first, second, 0.5), spread: Math.hypot(first[0] - second[0], first[1] - second[1]) };
  };
  const release = (event) => pointers.delete(event.pointerId);
  element.addEventListener("wheel", (event) => {
    if (!event.ctrlKey && !event.metaKey) return; // a bare wheel scrolls the page
    event.preventDefault();
    view.move(Math.exp(-Math.max(-60, Math.min(60, event.deltaY)) / 150), [0, 0], spotIn(element, event));
  }, { passive: false });
  fill(element, {
    ondblclick: (event) => view.move(2, [0, 0], spotIn(element, event)),
    onpointerdown(event) {
      if (event.button) return;
      element.setPointerCapture(event.pointerId);
      pointers.set(event.pointerId, spotIn(element, event));
    },
    onpointermove(event) {
      if (!pointers.has(event.pointerId)) return;
      const before = grip();
      pointers.set(event.pointerId, spotIn(element, event));
      const { middle, spread } = grip();
      const factor = before.spread && spread ? spread / before.spread : 1;
      view.move(factor, [middle[0] - before.middle[0], middle[1] - before.middle[1]], before.middle);
    },
    onpointerup: release,
    onpointercancel: release,
    onkeydown(event) {
      if (isShortcut(event) || event.defaultPrevented) return;
      if (event.key in ARROWS) view.move(1, ARROWS[event.key].map((sign) => sign * KEY_STEP_PX));
      else if (event.key in ZOOM_KEYS) view.move(ZOOM_KEYS[event.key], [0, 0], chosenSpot());
      else if (event.key === "0") view.fit(places);
      else return;
      event.preventDefault();
    },
  }, []);
}
