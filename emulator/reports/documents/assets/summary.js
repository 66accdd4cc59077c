// The page of advice or of durability.

const [verdict, ...sentences] = report.answer;

fill(main, {}, [
  section("answer", verdict,
    sentences.map((text) => html("p", {}, text)),
    html("dl", { class: "facts" },
      report.facts.map(([figure, caption]) => html("div", {}, html("dt", {}, caption), html("dd", {}, figure))))),
  report.charts.map((chart) => chartSection(chart, chart.name)),
  Object.entries(report.tables).map(([heading, table]) => html("section", { class: "numbers" },
    html("h2", {}, heading), sortableTable(table))),
  Object.entries(report.lists).map(([heading, lines]) => lines.length && html("section", {},
    html("h2", {}, heading), html("ul", {}, lines.map((line) => html("li", {}, line))))),
]);
