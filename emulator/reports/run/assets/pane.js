// One strategy on the network: its map and a line on what that shows. Its story stands apart.

class Pane {
  // `jump` moves the slider to a time.
  constructor(operation, strategy, view, jump) {
    const { figures, faults } = strategy;
    const heaviest = largest(operation.strategies.flatMap((each) => each.lines.map((line) => line.symbols)));
    this.strategy = strategy;
    this.span = operation.span_ns;
    this.words = { first: operation.strategies[0].figures.strategy, targetWords: operation.target_words };
    this.map = new GraphMap(view, {
      name: `The network under ${figures.strategy}`,
      heaviest: Math.max(heaviest, largest(strategy.plans.flatMap((plan) => plan.links.map((link) => link[2])))),
      lineScale: operation.line_scale,
      faults: faults.map(([, fault]) => fault),
      manyStripes: figures.stripes > 1,
    });
    this.caption = html("span");
    this.story = new StoryList(strategy, (time) => {
      jump(time);
      this.element.scrollIntoView({ block: "nearest" });
    });
    this.element = html("div", { class: "pane" },
      html("p", { class: "caption" }, html("b", {}, `${figures.strategy}: `), this.caption),
      this.map.element);
  }

  seek(now) {
    const { strategy } = this;
    const plans = plansAt(strategy, now);
    if (plans.length !== this.plans?.length || plans.some((plan, index) => plan !== this.plans[index])) {
      const scene = plans.length ? plansScene(strategy, plans) : totalsScene(strategy);
      this.plans = plans;
      this.caption.textContent = scene.caption;
      this.map.show({ ...scene, ...this.words });
    }
    const faults = faultsAt(strategy.faults, now);
    this.map.play({ messages: messagesAt(strategy.replay?.dots ?? [], now, this.span, faults), faults });
    this.story.seek(now);
  }
}
