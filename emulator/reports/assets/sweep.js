// The page of a sweep.

function chartSection({ title, name, image, remark, table }) {
  return html("section", { class: "axis" },
    html("div", { class: "row" },
      html("h2", {}, title), html("a", { class: "note push", href: image, download: `${name}.svg` }, "Save as SVG")),
    html("img", { class: "chart", src: image, alt: `${title}: symbols, saving and time` }),
    remark && note(remark),
    html("details", {}, html("summary", {}, "The numbers"), sortableTable(table)));
}

main.append(
  html("section", { id: "overall" }, html("h2", {}, "Overall"), sortableTable(report.overall), note(report.method)),
  ...report.charts.map(chartSection),
  html("section", { id: "rows" }, html("h2", {}, "Every row"), sortableTable(report.rows)),
);
