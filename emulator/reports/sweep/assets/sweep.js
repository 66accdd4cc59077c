// The page of a sweep.

fill(main, {}, [
  note(report.method),
  meanings(),
  report.codes.map((chart) => chartSection(chart, "codes")),
  report.overall.rows.length && section("overall", "Overall",
    sortableTable(report.overall), report.overall_remark && note(report.overall_remark)),
  report.charts.map((chart) => chartSection(chart, "axis")),
  report.reads.map((chart) => chartSection(chart, "reads")),
  section("rows", "Every row",
    note("Symbols, bounds and floors are for one codeword, as a mean over the stripes. In results.csv they are sums over the stripes."),
    sortableTable(report.rows)),
]);
