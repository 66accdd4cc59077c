// A chart that Python has drawn, once for a wide screen and once for a narrow one.

function chartSection({ title, name, wide, narrow, remark, table }, kind) {
  return html("section", { class: kind },
    html("div", { class: "row" },
      html("h2", {}, title), html("a", { class: "note push", href: wide, download: `${name}.svg` }, "Save as SVG")),
    html("picture", {},
      html("source", { media: "screen and (max-width: 760px)", srcset: narrow }),
      html("img", { class: "chart", src: wide, alt: `A chart: ${title}` })),
    remark && note(remark),
    table && folded("The numbers", sortableTable(table)));
}
