const config = { ...style, font: getComputedStyle(document.body).fontFamily };
const MOST_ROWS = 2000;
const DRAWING_AIDS = new Set(["alone", "muted", "type", "geometry", "text", "x2", "y2"]);
const PLOTTED = new Set(["value", "y", "chance"]);

function element(tag, parent, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

// Every table of values in a chart, with the columns that a reader needs.
function tablesIn(spec) {
  const sources = [spec, ...spec.layer].map((part) => part.data?.values ?? []);
  const distinct = [...new Map(sources.map((rows) => [JSON.stringify(rows), rows])).values()];
  const isShown = (key) => !DRAWING_AIDS.has(key) && !(spec.projection && ["x", "y"].includes(key));
  const titles = Object.fromEntries(
    spec.layer.flatMap((layer) => layer.encoding?.tooltip ?? []).reverse().map((t) => [t.field, t.title]),
  );
  return distinct
    .filter((rows) => rows.length)
    .map((rows) => ({ rows, titles, keys: Object.keys(rows[0]).filter(isShown) }))
    .filter(({ keys }) => keys.length > 1 && keys.some((key) => PLOTTED.has(key)));
}

function showTables(spec, holder) {
  for (const { rows, keys, titles } of tablesIn(spec)) {
    const table = element("table", holder);
    const head = element("tr", element("thead", table));
    for (const key of keys) element("th", head, { textContent: titles[key] ?? key });
    const body = element("tbody", table);
    for (const row of rows.slice(0, MOST_ROWS)) {
      const line = element("tr", body);
      for (const key of keys) element("td", line, { textContent: row[key] ?? "" });
    }
    if (rows.length > MOST_ROWS) element("p", holder, { textContent: "The rest is in the CSV file." });
  }
}

function addTools(holder, spec, view) {
  const tools = element("div", holder.parentElement, { className: "tools" });
  const tables = element("div", holder.parentElement, { className: "scroll behind", hidden: true });
  element("button", tools, { textContent: "Table" }).onclick = () => {
    if (!tables.hasChildNodes()) showTables(spec, tables);
    tables.hidden = !tables.hidden;
  };
  for (const kind of ["svg", "png"]) {
    element("button", tools, { textContent: kind.toUpperCase() }).onclick = async () => {
      const href = await view.toImageURL(kind, kind === "png" ? 2 : 1);
      Object.assign(document.createElement("a"), { href, download: `${holder.dataset.title}.${kind}` }).click();
    };
  }
}

addEventListener("beforeprint", () => {
  for (const notes of document.querySelectorAll("#quality details")) notes.open = true;
});

Promise.all(
  [...document.querySelectorAll(".chart")].map(async (holder) => {
    const text = holder.nextElementSibling.textContent;
    const options = { config, actions: false, renderer: "svg", mode: "vega-lite" };
    const { view } = await vegaEmbed(holder, JSON.parse(text), options);
    addTools(holder, JSON.parse(text), view);
  }),
).then(() => { document.body.dataset.charts = "drawn"; });
