// The page of advice or of durability.

const [verdict, ...sentences] = report.answer;
const idOf = (heading) => heading.toLowerCase().replace(/\W+/g, "-");

fill(main, {}, [
  section("answer", verdict,
    sentences.map((text) => html("p", {}, text)),
    html("dl", { class: "facts" },
      report.facts.map(([figure, caption]) => html("div", {}, html("dt", {}, caption), html("dd", {}, figure))))),
  report.charts.map((chart) => chartSection(chart, chart.name)),
  Object.entries(report.tables).map(([heading, table]) => section(idOf(heading), heading, sortableTable(table))),
  Object.entries(report.lists).map(([heading, lines]) => lines.length
    && section(idOf(heading), heading, html("ul", {}, lines.map((line) => html("li", {}, line))))),
]);
