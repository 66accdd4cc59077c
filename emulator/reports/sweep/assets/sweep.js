// The page of a sweep.

fill(main, {}, [
  report.codes.map((chart) => chartSection(chart, "codes")),
  section("overall", "Overall", sortableTable(report.overall), note(report.method), meanings()),
  report.charts.map((chart) => chartSection(chart, "axis")),
  section("rows", "Every row", sortableTable(report.rows)),
]);
