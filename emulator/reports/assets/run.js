// The page of a run.

const SMALL_GRAPH = 30; // is shown whole at first; a larger one opens on its tree
const map = new GraphMap();
const player = new Player(map);
const comparison = html("section", { id: "strategies" });
const tabs = html("span", { class: "row", id: "tabs" });
const mapLegend = html("div");
const edgeTable = html("div", { id: "edges" });

const swatch = (fill) => svg("rect", { x: -6, y: -6, width: 12, height: 12, fill });
const stroke = (colour, dashes = null) =>
  svg("path", { d: "M-10 0H10", stroke: colour, "stroke-width": dashes ? 2 : 4, "stroke-dasharray": dashes });
const block = (part, whole, colour, title) =>
  html("div", { style: `width:${percentOf(part, whole)};background:${colour}`, title });

function barRow(figures, blocks, text, change) {
  const ending = figures.status === "ok" ? change : ` (${figures.status})`;
  return [html("b", {}, figures.strategy), html("div", { class: "track" }, blocks), html("span", {}, text + ending)];
}

// Against the first strategy, if both of them worked.
function change(figures, first, key) {
  if (figures === first || first.status !== "ok" || !first[key]) return "";
  const share = figures[key] / first[key] - 1;
  if (share && Math.abs(share) < 0.0005) return " (about the same)";
  return share ? ` (${share < 0 ? "−" : "+"}${spell.percent(Math.abs(share))})` : " (the same)";
}

function trafficBars(results) {
  const most = largest(results.flatMap((each) => [each.symbols, each.bound])) || 1;
  const rows = results.map((each) => barRow(each, [
    block(each.symbols, most, palette.STRATEGY_COLOURS[each.strategy], null),
    each.bound && html("div", { class: "bound", style: `left:${percentOf(each.bound, most)}`, title: `bound for this plan: ${each.bound}` }),
  ], spell.number(each.symbols), change(each, results[0], "symbols")));
  return html("div", {}, html("h3", {}, "Symbols moved per codeword"), html("div", { class: "bars" }, rows),
    legend([[svg("path", { d: "M0-8V8", stroke: palette.INK, "stroke-width": 3 }), "bound for this plan's helpers, messages and tree"]]));
}

function timeBars({ strategies, span_ns: span }) {
  const rows = strategies.map(({ figures, causes, replay }) => barRow(figures,
    replay
      ? Object.entries(causes).map(([cause, ns]) => block(ns, span, palette.CAUSE_COLOURS[cause], `${cause}: ${spell.ns(ns)}`))
      : [block(figures.seconds * 1e9, span, palette.STRATEGY_COLOURS[figures.strategy], null)],
    spell.seconds(figures.seconds), change(figures, strategies[0].figures, "seconds")));
  const causes = Object.entries(palette.CAUSE_COLOURS).filter(([cause]) => strategies.some((each) => cause in each.causes));
  return html("div", {}, html("h3", {}, causes.length ? "Time, along the critical path" : "Time"),
    html("div", { class: "bars" }, rows), legend(causes.map(([cause, colour]) => [swatch(colour), cause])));
}

function figuresTable(results) {
  const compared = (each) => (each.verified === null || each.status === "failed" ? "not compared" : each.verified ? "identical" : "wrong");
  const columns = [
    ["strategy", "text", (each) => each.strategy + (each.used && each.used !== each.strategy ? ` (${each.used})` : "")],
    ["status", "text", (each) => each.status],
    ["restored bytes", "text", compared],
    ...[
      ["symbols", "number", "symbols"], ["bound", "number", "bound"], ["time", "seconds", "seconds"], ["payload", "bytes", "payload_bytes"],
      ["on the wire", "bytes", "wire_bytes"], ["parity", "bytes", "parity_bytes"], ["wasted", "bytes", "wasted_bytes"],
      ["across racks", "bytes", "cross_rack_bytes"], ["messages", "number", "messages"],
      ["repeats", "number", "repeated_messages"], ["replans", "number", "replans"],
    ].map(([heading, kind, key]) => [heading, kind, (each) => each[key]]),
    ["accused", "text", (each) => each.accused.join(", ")],
  ].filter(([, , read]) => results.some(read));
  return sortableTable({ columns, rows: results.map((each) => columns.map(([, , read]) => read(each))) });
}

function showStrategy(operation, strategy) {
  const { figures } = strategy;
  const first = operation.strategies[0].figures;
  const key = (edge) => JSON.stringify([edge.from, edge.to]);
  const before = new Map(first.edges.map((edge) => [key(edge), edge.symbols]));
  const loads = figures.edges.filter((edge) => edge.payload_bytes).map((edge) => ({
    ...edge, colour: !edge.symbols ? palette.GREY : edge.symbols < before.get(key(edge)) ? palette.ORANGE : palette.SKY,
  }));
  const heaviest = largest(operation.strategies.flatMap((each) => each.figures.edges.map((edge) => edge.symbols)));
  tabs.replaceChildren(...operation.strategies.map((each, position) => button(each.figures.strategy, () => {
    showStrategy(operation, each);
    tabs.children[position].focus();
  }, { "aria-pressed": each === strategy })));
  map.show(figures, loads, heaviest);
  player.show(strategy, operation.span_ns);
  edgeTable.replaceChildren(html("details", {}, html("summary", {}, "The load on each edge"), sortableTable({
    columns: [["from", "text"], ["to", "text"], ["symbols", "number"], ["payload", "bytes"], ["on the wire", "bytes"]],
    rows: loads.map((load) => [load.from, load.to, load.symbols, load.payload_bytes, load.wire_bytes]),
  })));
  const drawn = (colour) => loads.some((load) => load.colour === colour);
  const happened = (...kinds) => player.faults.some(([, fault]) => kinds.includes(fault.kind));
  mapLegend.replaceChildren(legend([
    [mark("target", 8), figures.kind === "retrieve" ? "collector" : "to repair"],
    [mark("helper", 6.5), "helper"], [mark("storage", 5), "other storage"], [mark("relay", 4.5), "relay"],
    places.some((place) => place.switched) && [mark("relay", 4.5, true), "switch"],
    [stroke(palette.SKY), "symbols per codeword"],
    drawn(palette.ORANGE) && [stroke(palette.ORANGE), `fewer than with ${first.strategy}`],
    drawn(palette.GREY) && [stroke(palette.GREY, "5 3"), "abandoned"],
    strategy.replay && [dot(true), "data"], strategy.replay && [dot(false), "control"],
    happened("crash", "cut") && [cross(5), "down"], happened("lie") && [ring(6), "lying"],
  ]));
}

function showOperation(operation) {
  const results = operation.strategies.map((each) => each.figures);
  const { stripes, codewords } = results[0];
  const amount = stripes > 1 ? `${spell.number(stripes)} stripes, ${spell.bytes(results[0].restored_bytes)} restored`
    : `${spell.number(codewords)} codewords`;
  comparison.replaceChildren(
    html("h2", {}, `${operation.title}: ${amount}`),
    html("div", { class: "pair" }, trafficBars(results), timeBars(operation)),
    figuresTable(results),
    ...operation.strategies.filter((each) => each.figures.reason || each.verdict).map(({ figures, verdict }) =>
      note(html("b", {}, `${figures.strategy}: `), figures.reason ?? verdict)),
    ...operation.strategies.filter((each) => each.bottleneck).map(({ figures, bottleneck }) =>
      note(html("b", {}, `${figures.strategy}: `), `The bottleneck is ${bottleneck}.`)));
  showStrategy(operation, operation.strategies[Math.min(1, results.length - 1)]);
  player.jump(1);
  map.fit(places.length > SMALL_GRAPH ? map.tree : places);
}

function operationChooser() {
  const choice = html("select", { id: "operation", onchange: () => showOperation(report.operations[choice.selectedIndex]) },
    report.operations.map((operation) => html("option", {}, `${operation.number}: ${operation.title}`)));
  return html("label", { class: "row" }, "Operation ", choice);
}

const hasOperations = report.operations.length > 0;
fill(main, {}, [
  report.operations.length > 1 && operationChooser(),
  hasOperations && comparison,
  report.health.length > 0 && html("section", { id: "health" }, html("h2", {}, "Health"), report.health.map((text) => note(text))),
  html("section", {},
    html("div", { class: "row" }, html("h2", {}, "On the network"), tabs,
      button("+", () => map.zoom(1.6), { class: "push", "aria-label": "Zoom in" }),
      button("−", () => map.zoom(1 / 1.6), { "aria-label": "Zoom out" }),
      hasOperations && button("Fit tree", () => map.fit(map.tree)),
      button("Fit all", () => map.fit(places))),
    note(report.layout_note, " Drag to move, and double-click or Ctrl-scroll to zoom. More labels appear as room allows."),
    map.element, mapLegend, player.element, edgeTable),
]);
if (hasOperations) showOperation(report.operations[0]);
