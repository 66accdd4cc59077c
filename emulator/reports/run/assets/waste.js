// What of each link's payload went into the result, and what was sent in vain.

function wasteBars({ figures, wasteful, wasteful_links: links }, most) {
  const rows = wasteful.map(({ from, to, payload_bytes: payload, wasted_bytes: wasted }) => barRow(`${from} → ${to}`,
    [block(payload - wasted, most, palette.SKY), block(wasted, most, palette.VERMILION)],
    `${spell.bytes(wasted)} of ${spell.bytes(payload)}`));
  const others = links - wasteful.length;
  return html("div", {},
    html("h3", {}, `${figures.strategy}: ${spell.bytes(figures.wasted_bytes)} of ${spell.bytes(figures.payload_bytes)} wasted`),
    html("div", { class: "bars thin" }, rows),
    others && note(`The table under the map also has the ${counted(others, "link")} with less waste.`));
}

function wasteSection({ strategies }) {
  const shown = strategies.filter((each) => each.wasteful.length);
  const most = largest(shown.flatMap((each) => each.wasteful.map((load) => load.payload_bytes)));
  return shown.length && section("waste", "Wasted work",
    html("div", { class: "pair" }, shown.map((each) => wasteBars(each, most))),
    legend([[swatch(palette.SKY), "kept: it went into the result"], [swatch(palette.VERMILION), "wasted"]]));
}
