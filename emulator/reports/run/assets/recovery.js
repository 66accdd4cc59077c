// A repair of many stripes: how fast they became whole, and how busy each rack was.

function degradedPlot({ strategies, span_ns: span, equal_recoveries: ties }) {
  const { stripes } = strategies[0].figures;
  const curves = strategies.map((each, position) => {
    const { degraded } = each.recovery;
    const points = [...degraded, [each.figures.seconds * 1e9, degraded.at(-1)[1]]];
    return { points, colour: colourOf(each), width: curveWidth(position, strategies) };
  });
  const levels = linearScale(stripes, roundSteps(stripes, Math.min(5, stripes)), spell.number);
  const ending = ({ figures, recovery }) => (figures.status === "failed"
    ? `at least ${spell.number(recovery.degraded.at(-1)[1])} left` : "none left");
  return html("div", { id: "degraded" }, html("h3", {}, "Stripes still degraded"),
    stepPlot("Stripes still degraded over time", timeScale(span), levels, curves),
    legend(strategies.map((each) =>
      [stroke(colourOf(each), 3), `${each.figures.strategy}: ${ending(each)} after ${spell.seconds(each.figures.seconds)}`])),
    ties && note(ties));
}

// Disks that have no rate are never busy, so they are compared by their bytes.
function usageBars(strategy, kind, column) {
  const { unit } = strategy.recovery;
  const racks = strategy.recovery.racks.filter((rack) => rack.charted && rack.usage[column]);
  const timed = racks.every(({ usage }) => usage[column].most !== null);
  const mostBytes = largest(racks.map(({ usage }) => usage[column].bytes)) || 1;
  const rows = racks.map(({ name, usage }) => {
    const { bytes, mean, most, busiest } = usage[column];
    return timed
      ? barRow(`${unit} ${name}`, [block(mean, 1, colourOf(strategy)), marker("most", most, 1, busiest)], `${wholePercent(mean)} / ${wholePercent(most)}`)
      : barRow(`${unit} ${name}`, [block(bytes, mostBytes, colourOf(strategy))], spell.bytes(bytes));
  });
  return rows.length && html("div", {}, html("h4", {}, timed ? kind : `${kind}, by bytes`), html("div", { class: "bars thin" }, rows));
}

function racksTable({ unit, kinds, racks }) {
  const columns = [[unit, "text"], ["part", "word"], ["bytes", "bytes"], ["mean", "percent"], ["most", "percent"], ["busiest", "word"]];
  const rows = racks.flatMap(({ name, usage }) => usage
    .map((each, column) => each && [name, kinds[column].toLowerCase(), each.bytes, each.mean, each.most, each.busiest])
    .filter(Boolean));
  return sortableTable({ columns, rows });
}

function rackLoads(strategy) {
  const { unit, kinds, racks, bottleneck } = strategy.recovery;
  const charted = racks.filter((rack) => rack.charted).length;
  return html("div", { class: "rack-loads" },
    html("h3", {}, `${strategy.figures.strategy}: how busy each ${unit} was`),
    html("p", { class: "bottleneck" }, bottleneck),
    html("div", { class: "racks" }, kinds.map((kind, column) => usageBars(strategy, kind, column))),
    legend([[swatch(colourOf(strategy)), "share of the time, as a mean"], [upright(), "that of the busiest"]]),
    note("The shares are of the time after any delay, and of the rates that repairs may use. A part that was dead or down, and did nothing, counts in no mean."),
    charted < racks.length && note(`These are the ${charted} busiest of ${spell.number(racks.length)}; the table has all.`),
    folded("The numbers", racksTable(strategy.recovery)));
}

const recoverySection = (operation) => operation.strategies[0].recovery
  && section("recovery", "The recovery", html("div", { class: "stack" }, degradedPlot(operation), operation.strategies.map(rackLoads)));
