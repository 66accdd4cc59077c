// A table that sorts and searches. A column is [heading, kind], where the kind is a key of `spell`.
// A cell is a value, null, or [mean, margin].

const ROWS_A_PAGE = 25;
const collator = new Intl.Collator("en", { numeric: true });

function cellText(cell, kind) {
  if (cell === null) return "";
  if (!Array.isArray(cell)) return spell[kind](cell);
  return spell[kind](cell[0]) + (cell[1] === null ? "" : ` ± ${spell[kind](cell[1])}`);
}

// Empty cells come last in both directions.
function compareCells(first, second, direction) {
  const [a, b] = [first, second].map((cell) => (Array.isArray(cell) ? cell[0] : cell));
  if (a === null || b === null) return (a === null) - (b === null);
  return direction * (typeof a === "string" ? collator.compare(a, b) : a - b);
}

function sortableTable({ columns, rows }) {
  const state = { column: null, direction: 1, page: 0, words: [] };
  const style = (kind) => (kind === "text" || kind === "prose" ? kind : "number");
  const body = html("tbody");
  const count = html("span", { class: "note push" });
  const previous = button("Previous", () => show({ page: state.page - 1 }));
  const next = button("Next", () => show({ page: state.page + 1 }));
  const headings = columns.map(([heading, kind], column) =>
    html("th", { class: style(kind) }, button(heading, () =>
      show({ column, direction: state.column === column ? -state.direction : 1, page: 0 }))));
  const search = html("input", {
    type: "search", placeholder: "Search", "aria-label": "Search the table",
    oninput: () => show({ words: search.value.toLowerCase().split(" ").filter(Boolean), page: 0 }),
  });

  function matches(row) {
    const text = row.filter((cell) => typeof cell === "string").join(" ").toLowerCase();
    return state.words.every((word) => text.includes(word));
  }

  function show(change) {
    const { column, direction, page } = Object.assign(state, change);
    const found = rows.filter(matches);
    if (column !== null) found.sort((a, b) => compareCells(a[column], b[column], direction));
    const first = page * ROWS_A_PAGE;
    const shown = found.slice(first, first + ROWS_A_PAGE);
    body.replaceChildren(...shown.map((row) => html("tr", {},
      columns.map(([, kind], at) => html("td", { class: style(kind) }, cellText(row[at], kind))))));
    headings.forEach((heading) => heading.removeAttribute("aria-sort"));
    headings[column]?.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
    count.textContent = shown.length
      ? `${spell.number(first + 1)}–${spell.number(first + shown.length)} of ${spell.number(found.length)}`
      : "No rows";
    previous.disabled = page === 0;
    next.disabled = first + ROWS_A_PAGE >= found.length;
  }

  show({});
  return html("div", {},
    rows.length > ROWS_A_PAGE && html("div", { class: "row" }, search, count, previous, next),
    html("div", { class: "scroll" }, html("table", {}, html("thead", {}, html("tr", {}, headings)), body)));
}
