// One strategy's story, in a box that scrolls and says how many entries are out of view.

class StoryList {
  // `onChoose` hears the time of an entry that is clicked.
  constructor({ figures, story }, onChoose) {
    this.times = story.map(([time]) => time);
    this.entries = story.map(([time, text]) => button([html("time", {}, time ? spell.ns(time) : "0"), text], () => onChoose(time)));
    if (figures.status !== "ok") this.entries.find((each) => each.lastChild.data.startsWith("The operation ends"))?.classList.add("bad");
    this.box = html("div", { class: "story", onscroll: () => this.count() }, this.entries);
    this.cue = html("p", { class: "more-entries" });
    this.element = html("div", {}, html("h4", {}, `The story under ${figures.strategy}`), this.box, this.cue);
    new ResizeObserver(() => this.count()).observe(this.box);
  }

  count() {
    const { scrollTop, clientHeight } = this.box;
    const above = this.entries.filter((each) => each.offsetTop < scrollTop - 4).length;
    const below = this.entries.filter((each) => each.offsetTop + each.offsetHeight > scrollTop + clientHeight + 4).length;
    this.cue.textContent = [above && `↑ ${above} earlier`, below && `↓ scroll for ${below} more`].filter(Boolean).join("  ·  ");
  }

  seek(now) {
    const latest = this.times.findLast((time) => time <= now);
    this.times.forEach((time, index) => {
      this.entries[index].classList.toggle("past", time <= now);
      this.entries[index].classList.toggle("latest", time === latest);
    });
    // The box follows the slider, but opens at its top.
    const [entry, { box }] = [this.entries[this.times.indexOf(latest)], this];
    if (entry && this.latest !== undefined && latest !== this.latest && !box.contains(document.activeElement)) {
      box.scrollTop = entry.offsetTop - box.clientHeight / 3;
    }
    this.latest = latest ?? null;
  }
}
