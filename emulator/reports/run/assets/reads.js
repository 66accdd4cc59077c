// A stream of reads: how their latencies are distributed.

const READ_DASHES = { healthy: null, degraded: "6 4" };

function latencyPlot({ strategies, equal_reads: ties }) {
  const curves = strategies.flatMap((each, position) => each.reads.map(({ kind, steps }) => ({
    name: `${each.figures.strategy}, ${kind}`, points: [[steps[0][0], 0], ...steps], colour: colourOf(each), dashes: READ_DASHES[kind],
    width: curveWidth(position, strategies),
  })));
  const times = logScale(curves.flatMap(({ points }) => points.map(([time]) => time)), spell.ns);
  return html("div", {}, html("h3", {}, "Share of reads served within a time"),
    stepPlot("The distribution of the reads' latency", times, linearScale(1, roundSteps(1, 5), wholePercent), curves),
    html("p", { class: "note axis-name" }, "Latency, on a logarithmic scale"),
    legend(curves.map(({ name, colour, dashes }) => [stroke(colour, 3, dashes), name])), ties && note(ties));
}

const latencyTable = ({ strategies }) => sortableTable({
  columns: [["reads", "word"], ["count", "number"], ["mean", "seconds"], ["median", "seconds"], ["p99", "seconds"], ["slowest", "ns"]],
  rows: strategies.flatMap(({ figures, reads }) => reads.map(({ kind, steps }) => {
    const { count, mean, median, p99 } = figures.read_seconds[kind];
    return [`${figures.strategy}, ${kind}`, count, mean, median, p99, steps.at(-1)[0]];
  })),
});

const overlap = (...operations) => {
  const [a, b] = operations.map(({ strategies }) => strategies[0].figures);
  return a.start_seconds < b.start_seconds + b.seconds && b.start_seconds < a.start_seconds + a.seconds;
};

// A repair's page also shows the reads that went on beside it.
function readsSection(operation) {
  const streams = report.operations.filter((each) => each.strategies.some(({ reads }) => reads.length));
  const shown = streams.includes(operation) ? [operation] : streams.filter((each) => overlap(each, operation));
  return shown.length && section("reads", "The latency of reads",
    shown.map((each) => [
      note(`Operation ${each.number}, ${each.title}: ${each.amount}.`),
      html("div", { class: "pair" }, latencyPlot(each), latencyTable(each))]),
    note("A degraded read had to rebuild some of its bytes from other nodes."));
}
