// The slider, the timeline of links under it, and the story of faults.

const SLIDER_STEPS = 1000;
const PLAY_MS = 10000;
const LANE_PX = 18;
const FAULT_WORDS = { crash: "crashes", restart: "restarts", cut: "is cut", heal: "is healed", lie: "starts to lie" };

const onDisk = (fault) => Number.isInteger(fault.disk);
const faultSubject = (fault) =>
  (fault.link ? `The link ${fault.link.join(" - ")}` : onDisk(fault) ? `Disk ${fault.disk} on ${fault.vertex}` : fault.vertex);
const percentOf = (part, whole) => `${(100 * part) / whole}%`;

function faultsInForce(faults, now) {
  const inForce = new Map();
  for (const [, fault] of faults.filter(([time, fault]) => time <= now && !onDisk(fault))) {
    const key = JSON.stringify([fault.kind === "lie", fault.vertex, fault.link?.slice().sort()]);
    if (fault.kind === "restart" || fault.kind === "heal") inForce.delete(key);
    else inForce.set(key, fault);
  }
  return [...inForce.values()];
}

function dotsAt(dots, now, span, faults) {
  const isDown = (ends) => faults.some(({ kind, vertex, link }) =>
    (link ? link.every((end) => ends.includes(end)) : kind === "crash" && ends.includes(vertex)));
  return dots.flatMap(([source, target, start, arrival, isData, lost]) => {
    // A message that is quicker than the eye sets out early, so that a long run shows any at all.
    const journey = Math.max(arrival - start, span / 200);
    if (now >= arrival || now < arrival - journey) return [];
    const [from, to] = [places[source], places[target]];
    if (lost && isDown([from.name, to.name])) return [];
    return [{ from, to, share: 1 - (arrival - now) / journey, isData, lost }];
  });
}

function lanesPicture(lanes) {
  const bins = lanes[0]?.busy.length ?? 1;
  const rows = lanes.map(({ busy }, row) => {
    const outline = busy.map((percent, bin) => `V${row + 0.9 - (percent && 0.1 + 0.007 * percent)}H${bin + 1}`).join("");
    return [
      svg("rect", { y: row + 0.1, width: bins, height: 0.8, fill: "#f1f3f6" }),
      svg("path", { d: `M0 ${row + 0.9}${outline}V${row + 0.9}Z`, fill: palette.BLUE }),
    ];
  });
  return svg("svg", { viewBox: `0 0 ${bins} ${lanes.length}`, height: LANE_PX * lanes.length, preserveAspectRatio: "none" }, rows);
}

function ticks(span) {
  const unit = 10 ** Math.floor(Math.log10(span / 6));
  const step = unit * [1, 2, 5, 10].find((factor) => span / (unit * factor) <= 7);
  const times = Array.from({ length: Math.floor(span / step) + 1 }, (_, index) => index * step);
  return html("div", { class: "ticks" },
    times.map((time) => html("span", { style: `left:${percentOf(time, span)}` }, time ? spell.ns(time) : "0")));
}

class Player {
  constructor(map) {
    this.map = map;
    this.element = html("div");
    this.cursor = html("div", { id: "cursor", class: "rule" });
    this.clock = html("output", { id: "clock" });
    this.toggle = button("Play", () => (this.frame ? this.pause() : this.play()), { id: "play" });
    this.slider = html("input", {
      id: "time", type: "range", min: 0, max: SLIDER_STEPS, value: SLIDER_STEPS, "aria-label": "Time",
      oninput: () => this.jump(this.slider.value / SLIDER_STEPS),
    });
  }

  show(strategy, span) {
    const { replay, figures, start_ns: start } = strategy;
    this.span = span;
    this.dots = replay?.dots ?? [];
    this.faults = (report.faults[figures.strategy] ?? []).map(([time, fault]) => [time - start, fault]);
    const during = this.faults.filter(([time]) => time >= 0 && time <= span);
    this.story = [
      ...during.map(([time, fault]) => [time, `${faultSubject(fault)} ${FAULT_WORDS[fault.kind]}`]),
      ...(replay?.turns ?? []),
    ].sort((a, b) => a[0] - b[0]).map(([time, text]) =>
      [time, button([html("time", {}, spell.ns(time)), text], () => this.jump(time / span))]);
    const lanes = replay?.lanes ?? [];
    const onclick = (event) => {
      const frame = event.currentTarget.getBoundingClientRect();
      this.jump((event.clientX - frame.x) / frame.width);
    };
    this.element.replaceChildren(
      html("div", { class: "timeline" },
        html("div", { class: "controls" }, this.toggle, this.clock), this.slider,
        html("div", { class: "lane-names" }, lanes.map(({ link }) => html("div", { title: link.join(" → ") }, link.join(" → ")))),
        html("div", { class: "lanes", onclick }, lanesPicture(lanes),
          during.map(([time]) => html("div", { class: "rule", style: `left:${percentOf(time, span)}` })), this.cursor),
        ticks(span)),
      note(replay && this.caption(replay)),
      html("div", { id: "story" }, this.story.map(([, entry]) => entry)));
    this.seek(this.share ?? 1);
  }

  caption({ lanes, links, dots, messages }) {
    return [
      "A full bar means that the link sends all the time.",
      lanes.length < links && ` These are the ${lanes.length} busiest of ${spell.number(links)} links.`,
      dots.length < messages
        && ` The replay is thinned to ${spell.number(dots.length)} of ${spell.number(messages)} messages; the bars count them all.`,
    ].filter(Boolean).join("");
  }

  seek(share) {
    this.share = share;
    const now = Math.round(share * this.span);
    const faults = faultsInForce(this.faults, now);
    this.slider.value = share * SLIDER_STEPS;
    this.slider.setAttribute("aria-valuetext", spell.ns(now));
    this.clock.textContent = spell.ns(now);
    this.cursor.style.left = percentOf(share, 1);
    this.story.forEach(([time, entry]) => entry.classList.toggle("past", time <= now));
    this.map.play({ dots: dotsAt(this.dots, now, this.span, faults), faults });
  }

  jump(share) {
    this.pause();
    this.seek(share);
  }

  play() {
    const began = performance.now() - (this.share % 1) * PLAY_MS;
    const step = () => {
      this.seek(Math.min(1, (performance.now() - began) / PLAY_MS));
      if (this.share < 1) this.frame = requestAnimationFrame(step);
      else this.pause();
    };
    this.toggle.textContent = "Pause";
    step();
  }

  pause() {
    cancelAnimationFrame(this.frame);
    this.frame = null;
    this.toggle.textContent = "Play";
  }
}
