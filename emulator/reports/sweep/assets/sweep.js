// The page of a sweep.

fill(main, {}, [
  note(report.method),
  meanings(),
  report.codes.map((chart) => chartSection(chart, "codes")),
  report.overall.rows.length && section("overall", "Overall", sortableTable(report.overall)),
  report.charts.map((chart) => chartSection(chart, "axis")),
  report.reads.map((chart) => chartSection(chart, "reads")),
  section("rows", "Every row", sortableTable(report.rows)),
]);
