// Names the vertex or link that the reader points at, taps, or has the keyboard's focus on.
// A map may have thousands, so it has one tab stop for its vertices and one for its links, and the
// arrow keys move each from one to the next.

const NEAR_PX = { mouse: 8, pen: 10, touch: 16 };
const STEP_KEYS = { ArrowRight: 1, ArrowDown: 1, ArrowLeft: -1, ArrowUp: -1, PageDown: 10, PageUp: -10 };
const END_KEYS = { Home: 0, End: -1 };
const ROLE_WORDS = { helper: "a helper", storage: "stores data", relay: "a relay", other: "not used" };

const FAULT_WORDS = {
  crash: "down", lie: "lying", accuse: "found lying", lose: "lost data", die: "failed, and not replaced",
};
const MOST_FAULTS_NAMED = 4;

function describeFault({ kind, vertex, disk, operation }, place) {
  const part = [place.members.length && `vertex ${vertex}`, disk !== null && `disk ${disk}`].filter(Boolean).join(", ");
  return `${part} ${FAULT_WORDS[kind]}${operation === null ? "" : ` (operation ${operation})`}`.trim();
}

function describeVertex({ place, role }, targetWords, faults) {
  const subject = place.members.length
    ? `${place.name}, with ${place.members.length} of the vertices` : `${place.switched ? "Switch" : "Vertex"} ${place.name}`;
  const own = faults.filter(({ vertex }) => placeNamed.get(vertex) === place);
  const emptied = role === "storage" && own.some(({ kind, disk }) => (kind === "die" || kind === "lose") && disk === null);
  return `${subject}: ${[
    !emptied && (ROLE_WORDS[role] ?? targetWords),
    ...own.slice(0, MOST_FAULTS_NAMED).map((fault) => describeFault(fault, place)),
    own.length > MOST_FAULTS_NAMED && `${own.length - MOST_FAULTS_NAMED} more`,
  ].filter(Boolean).join("; ")}`;
}

function describeLink({ line, idle }, first, faults) {
  const ends = idle ?? [line.from, line.to].map((name) => placeNamed.get(name));
  const cuts = faults.filter(({ link }) => link && ends.every((end) => link.some((name) => placeNamed.get(name) === end)))
    // A line to a rack stands for several links.
    .map(({ link }) => (ends.some((end) => end.members.length) ? `${link.join(" - ")} is cut` : "cut"));
  if (!line) return `Link ${ends.map((place) => place.name).join(" - ")}: ${[...cuts, "carries no data"].join("; ")}`;
  return `Link ${line.from} → ${line.to}: ${[
    ...cuts,
    line.kind === "unfinished" ? "only in plans that did not finish" : `${counted(line.symbols, "symbol")} per codeword`,
    line.before !== null && `${spell.number(line.before)} with ${first}`,
    line.payload_bytes && `${spell.bytes(line.payload_bytes)} of payload`,
    line.wasted_bytes && `${spell.bytes(line.wasted_bytes)} wasted`,
  ].filter(Boolean).join("; ")}`;
}

const endsOf = (thing) => (thing.place ? [thing.spot, thing.spot] : [thing.start, thing.end]);

function distanceTo(thing, [x, y]) {
  const [start, end] = endsOf(thing);
  const [dx, dy] = [end[0] - start[0], end[1] - start[1]];
  const share = Math.max(0, Math.min(1, ((x - start[0]) * dx + (y - start[1]) * dy) / (dx * dx + dy * dy || 1)));
  const [u, v] = between(start, end, share);
  return Math.hypot(x - u, y - v);
}

function nearest(things, spot, within) {
  let [found, least] = [null, within];
  for (const thing of things) {
    const distance = distanceTo(thing, spot);
    if (distance < least) [found, least] = [thing, distance];
  }
  return found;
}

class Pointing {
  constructor(map) {
    this.map = map;
    this.tip = html("div", { class: "tip", role: "status" });
    this.halo = svg("path", { class: "pointed" });
    this.cursors = [this.cursor("vertices", () => map.vertices), this.cursor("links", () => this.links())];
    fill(map.layers.pointing, {}, [this.halo, this.cursors.map(({ element }) => element)]);
    const point = (event) => this.point(spotIn(map.picture, event), NEAR_PX[event.pointerType] ?? NEAR_PX.mouse);
    fill(map.picture, {
      onpointermove: (event) => event.buttons || point(event),
      onpointerup: point,
      onpointerleave: (event) => event.pointerType === "touch" || this.follow(),
    }, []);
  }

  // The lines of the scene, and then the links that it does not use.
  links() {
    const { arrows, view } = this.map;
    if (!this.idle) {
      const used = new Set(arrows.flatMap(({ line: { from, to } }) => [pairKey(from, to), pairKey(to, from)]));
      this.idle = report.map.edges.map((ends) => ends.map((position) => places[position]))
        .filter(([a, b]) => !used.has(pairKey(a.name, b.name)))
        .map((idle) => ({ idle, start: view.spot(idle[0]), end: view.spot(idle[1]) }));
    }
    return [...arrows, ...this.idle];
  }

  cursor(name, things) {
    const cursor = { position: 0, things };
    const visit = (position) => {
      const { length } = things();
      if (!length) return;
      cursor.position = ((position % length) + length) % length;
      this.map.view.bringIn(between(...endsOf(things()[cursor.position]), 0.5));
      this.follow();
    };
    cursor.element = svg("path", {
      class: "cursor", tabindex: 0, role: "img", d: "M0 0h0", "pointer-events": "none", "aria-label": `The ${name}`,
      onfocus: () => visit(cursor.position),
      onblur: () => this.say(null),
      onkeydown: (event) => {
        if (!(event.key in STEP_KEYS || event.key in END_KEYS) || isShortcut(event)) return;
        event.preventDefault();
        visit(END_KEYS[event.key] ?? cursor.position + STEP_KEYS[event.key]);
      },
    });
    return cursor;
  }

  point(spot, within) {
    const { labels, vertices } = this.map;
    const thing = labels.ownerAt(spot) ?? nearest(vertices, spot, within + 3) ?? nearest(this.links(), spot, within);
    this.outline(this.halo, thing);
    this.say(thing, spot);
  }

  // The vertex or link that has the keyboard's focus, if any.
  focused() {
    const cursor = this.cursors.find(({ element }) => element === document.activeElement);
    const thing = cursor?.things()[cursor.position];
    return { cursor, thing, spot: thing && between(...endsOf(thing), 0.5) };
  }

  // After each drawing: name what has the focus, where it now is.
  follow() {
    this.idle = null;
    const { cursor, thing, spot } = this.focused();
    this.outline(this.halo, null);
    this.say(thing, spot);
    if (!thing) return;
    this.outline(cursor.element, thing);
    cursor.element.setAttribute("aria-label", this.tip.textContent);
  }

  outline(element, thing) {
    const d = thing ? `M${endsOf(thing).join("L")}` : "";
    fill(element, { d, "stroke-width": thing?.place ? 32 : 10 + (thing?.width ?? 0) }, []);
  }

  say(thing, [x, y] = [0, 0]) {
    const { tip, map: { view, scene, moment } } = this;
    tip.textContent = !thing ? "" : thing.place ? describeVertex(thing, scene.targetWords, moment.faults) : describeLink(thing, scene.first, moment.faults);
    if (!thing) return;
    const within = (wanted, most) => `${Math.max(4, Math.min(wanted, most - 4))}px`;
    tip.style.left = within(x - tip.offsetWidth / 2, view.width - tip.offsetWidth);
    tip.style.top = within(y > tip.offsetHeight + 40 ? y - tip.offsetHeight - 34 : y + 34, view.height - tip.offsetHeight);
  }
}
