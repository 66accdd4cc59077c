// A table that sorts and searches. A column is [heading, kind], where the kind is a key of `spell`.
// A cell is a value, null, [mean, margin], or {text, amount} for a quantity like "10 Gbit/s".
// The first `pinned` columns, one or two, stay in view.

const ROWS_A_PAGE = 25;
const isNarrow = matchMedia("(max-width: 760px)"); // where page.css lets pinned columns wrap
const collator = new Intl.Collator("en", { numeric: true });

function cellText(cell, kind) {
  if (cell === null) return "";
  return Array.isArray(cell) ? withMargin(...cell, kind) : cell.text ?? spell[kind](cell);
}

// Empty cells come last in both directions.
function compareCells(first, second, direction) {
  const [a, b] = [first, second].map((cell) => (Array.isArray(cell) ? cell[0] : cell?.text ? cell.amount : cell));
  if (a === null || b === null) return (a === null) - (b === null);
  return direction * (typeof a === "string" ? collator.compare(a, b) : a - b);
}

// A long name, like "recovery.disk_share", may wrap behind a sign or 12 letters, but not in a number.
const breakable = (name) =>
  (name.match(/(?:[\d.,]*\d|[^.:/]){1,12}[.:/]*|[.:/]+/gu) ?? []).flatMap((part) => [part, html("wbr")]);

function scrollingTable(headings, body, pinned = 1) {
  const table = html("table", { class: `pin-${pinned}` }, html("thead", {}, html("tr", {}, headings)), body);
  new ResizeObserver(() => table.style.setProperty("--first-column", `${headings[0].getBoundingClientRect().width}px`))
    .observe(headings[0]);
  return html("div", { class: "scroll", tabindex: 0, role: "group", "aria-label": "Table" }, table);
}

function sortableTable({ columns, rows, pinned }) {
  const searched = new Map();
  const state = { column: null, direction: 1, page: 0, words: [] };
  const style = (kind) => ({ text: "text", prose: "prose", word: "word", quantity: "quantity" })[kind] ?? "number";
  const isBad = (row, at) => columns[at][0] === "status" && row[at] !== "ok";
  const body = html("tbody");
  const count = html("span", { class: "note push" });
  const previous = button("Previous", () => show({ page: state.page - 1 }));
  const next = button("Next", () => show({ page: state.page + 1 }));
  const headings = columns.map(([heading, kind], column) =>
    html("th", { class: style(kind) }, button(breakable(heading), () =>
      show({ column, direction: state.column === column ? -state.direction : 1, page: 0 }))));
  const search = html("input", {
    type: "search", placeholder: "Search", "aria-label": "Search the table",
    oninput: () => show({ words: search.value.toLowerCase().split(" ").filter(Boolean), page: 0 }),
  });

  // What the row shows. A number is found with its commas or without.
  function textOf(row) {
    if (!searched.has(row)) {
      const text = columns.map(([, kind], at) => cellText(row[at], kind)).join(" ").toLowerCase();
      searched.set(row, `${text} ${text.replaceAll(",", "")}`);
    }
    return searched.get(row);
  }

  function content(row, at) {
    const kind = columns[at][1];
    const text = cellText(row[at], kind);
    return kind === "text" && at < pinned && isNarrow.matches ? breakable(text) : text;
  }

  function show(change) {
    const { column, direction, page } = Object.assign(state, change);
    const found = rows.filter((row) => state.words.every((word) => textOf(row).includes(word)));
    if (column !== null) found.sort((a, b) => compareCells(a[column], b[column], direction));
    const first = page * ROWS_A_PAGE;
    const shown = found.slice(first, first + ROWS_A_PAGE);
    body.replaceChildren(...shown.map((row) => html("tr", {},
      columns.map(([, kind], at) => html("td", { class: style(kind) + (isBad(row, at) ? " bad" : "") }, content(row, at))))));
    headings.forEach((heading) => heading.removeAttribute("aria-sort"));
    headings[column]?.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
    count.textContent = shown.length
      ? `${spell.number(first + 1)}–${spell.number(first + shown.length)} of ${spell.number(found.length)}`
      : "No rows";
    previous.disabled = page === 0;
    next.disabled = first + ROWS_A_PAGE >= found.length;
  }

  isNarrow.addEventListener("change", () => show({}));
  show({});
  return html("div", {},
    rows.length > ROWS_A_PAGE && html("div", { class: "row" }, search, count, html("span", {}, previous, " ", next)),
    scrollingTable(headings, body, pinned));
}
