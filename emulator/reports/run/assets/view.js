// The places of the map, and the part of them that is in view. Maps side by side share one view.

const places = report.map.places.map(([name, x, y, stores, switched, members]) => ({ name, x, y, stores, switched, members }));
const placeNamed = new Map(places.flatMap((place) => [place.name, ...place.members].map((name) => [name, place])));
const between = ([x1, y1], [x2, y2], share) => [x1 + share * (x2 - x1), y1 + share * (y2 - y1)];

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
    if (!this.focus) return;
    const [xs, ys] = ["x", "y"].map((axis) => this.focus.map((place) => place[axis]));
    const [x1, x2, y1, y2] = [smallest(xs), largest(xs), smallest(ys), largest(ys)];
    const scale = Math.min((width - Math.min(110, width / 5)) / (x2 - x1), (height - 70) / (y2 - y1));
    this.scale = Number.isFinite(scale) && scale > 0 ? scale : 1;
    this.centre = { x: (x1 + x2) / 2, y: (y1 + y2) / 2 };
  }

  // Zoom about a spot of the frame, and then move by so many pixels.
  move(factor, [right, down] = [0, 0], [x, y] = [this.width / 2, this.height / 2]) {
    const { centre, scale } = this;
    const [u, v] = [x - this.width / 2, y - this.height / 2];
    this.focus = null;
    this.scale *= factor;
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
