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

function makeMovable(element, view) {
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
      else if (event.key in ZOOM_KEYS) view.move(ZOOM_KEYS[event.key]);
      else if (event.key === "0") view.fit(places);
      else return;
      event.preventDefault();
    },
  }, []);
}
