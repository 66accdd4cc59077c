// A chart that Python has drawn, once for a wide screen and once for a narrow one.

// A chart of one plot is narrower than the others, and its letters should be no larger than theirs.
function limitEnlargement({ target }) {
  target.style.setProperty("--largest", `${1.6 * target.naturalWidth}px`);
}

function chartSection({ title, name, wide, narrow, remark, table }, kind) {
  return html("section", { class: kind },
    html("div", { class: "row" },
      html("h2", {}, title), html("a", { class: "note push", href: wide, download: `${name}.svg` }, "Save as SVG")),
    html("picture", {},
      html("source", { media: "screen and (max-width: 760px)", srcset: narrow }),
      html("img", { class: "chart", src: wide, alt: `A chart: ${title}`, onload: limitEnlargement })),
    remark && note(remark),
    table && folded("The numbers", sortableTable(table)));
}
