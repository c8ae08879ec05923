// The data is described in page_data.go. Its names only ever become text nodes and attribute values.
const CELL = 28;
const NAME_WIDTH = 240;
const HEAD_HEIGHT = 200;
const VERDICTS = [
  { style: "deny", mark: "·", answer: "denied", vote: "fail" },
  { style: "allow", mark: "✓", answer: "allowed", vote: "pass" },
  { style: "unknown", mark: "?", answer: "cannot tell", vote: "cannot tell" },
];

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const { users, pairs, texts } = data;
const grid = byId("grid");
const sheet = byId("sheet");

let cells; // for each pair and user, a place in the pair's answers
let rows = []; // the users that pass the filters
let columns = []; // the pairs that do
let chosen = null; // places in rows and columns

async function unpackCells() {
  const packed = Uint8Array.from(atob(data.cells), (c) => c.charCodeAt(0));
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("gzip"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  const places = new Uint32Array(users.length * pairs.length);
  for (let i = 0, cell = 0, shift = 0; i < bytes.length; i++) {
    places[cell] |= (bytes[i] & 127) << shift;
    shift = bytes[i] < 128 ? 0 : shift + 7;
    if (shift === 0) cell++;
  }
  return places;
}

const answerOf = (user, pair) => pairs[pair].answers[cells[pair * users.length + user]];

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

// prose sets what stands between backquotes as code. A name that holds one can only lose its style.
function prose(text) {
  const parts = text.split("`");
  if (parts.length % 2 === 0) return [text];
  return parts.map((part, i) => (i % 2 ? element("code", "", part) : part));
}

function matching(list, filter) {
  const words = filter
    .toLowerCase()
    .split(",")
    .map((word) => word.trim())
    .filter(Boolean);
  const passes = (i) => words.length === 0 || words.some((word) => list[i].name.toLowerCase().includes(word));
  return [...list.keys()].filter(passes);
}

function applyFilters() {
  const was = chosen && { user: rows[chosen.row], pair: columns[chosen.column] };
  rows = matching(users, byId("users").value);
  columns = matching(pairs, byId("pairs").value);
  if (byId("show").value !== "") {
    const wanted = Number(byId("show").value);
    rows = rows.filter((user) => columns.some((pair) => answerOf(user, pair).v === wanted));
    columns = columns.filter((pair) => rows.some((user) => answerOf(user, pair).v === wanted));
  }
  chosen = was && { row: rows.indexOf(was.user), column: columns.indexOf(was.pair) };
  if (chosen && (chosen.row < 0 || chosen.column < 0)) chosen = null;

  const part = (some, all, noun) => `${some.length.toLocaleString("en")} of ${all.length.toLocaleString("en")} ${noun}`;
  const none = rows.length && columns.length ? "" : "Nothing matches: ";
  byId("count").textContent = `${none}${part(rows, users, "users")}, ${part(columns, pairs, "pairs")}`;
  grid.ariaRowCount = rows.length + 1;
  grid.ariaColCount = columns.length + 1;
  sheet.style.width = `${NAME_WIDTH + columns.length * CELL}px`;
  sheet.style.height = `${HEAD_HEIGHT + rows.length * CELL}px`;
  grid.scrollTo(0, 0);
  draw();
  explain();
}

// inView lists the places that show, and a few on each side.
function inView(scrolled, room, count) {
  const first = Math.max(0, Math.floor(scrolled / CELL) - 3);
  const end = Math.min(count, Math.ceil((scrolled + room) / CELL) + 3);
  return Array.from({ length: Math.max(0, end - first) }, (_, i) => first + i);
}

function box(role, className, text, label, column) {
  const made = element("div", className, text);
  Object.assign(made, { role, title: label, ariaLabel: label, ariaColIndex: column + 2 });
  if (column >= 0) made.style.left = `${NAME_WIDTH + column * CELL}px`;
  return made;
}

// pairLabel keeps the scope apart, so that a long label loses the end of its resource first.
function pairLabel(name) {
  const at = name.includes("#") ? name.lastIndexOf("#") : name.length;
  return element("div", "", element("span", "resource", name.slice(0, at)), element("span", "scope", name.slice(at)));
}

function drawHead(shown) {
  const heads = shown.map((column) => {
    const { name } = pairs[columns[column]];
    return box("columnheader", column === chosen?.column ? "pair lit" : "pair", pairLabel(name), name, column);
  });
  const head = element("div", "row head", box("columnheader", "name", "", "User", -1), ...heads);
  return Object.assign(head, { role: "row", ariaRowIndex: 1 });
}

function drawRow(row, shown) {
  const { name } = users[rows[row]];
  const line = element("div", "row", box("rowheader", row === chosen?.row ? "name lit" : "name", name, name, -1));
  line.style.top = `${HEAD_HEIGHT + row * CELL}px`;
  for (const column of shown) {
    const { style, mark, answer } = VERDICTS[answerOf(rows[row], columns[column]).v];
    const cell = box("gridcell", `cell ${style}`, mark, `${name}, ${pairs[columns[column]].name}: ${answer}`, column);
    cell.id = `cell-${row}-${column}`;
    cell.ariaSelected = row === chosen?.row && column === chosen.column;
    cell.addEventListener("click", () => choose(row, column));
    line.append(cell);
  }
  return Object.assign(line, { role: "row", ariaRowIndex: row + 2 });
}

function draw() {
  const shown = inView(grid.scrollLeft, grid.clientWidth - NAME_WIDTH, columns.length);
  const lines = inView(grid.scrollTop, grid.clientHeight - HEAD_HEIGHT, rows.length).map((row) => drawRow(row, shown));
  sheet.replaceChildren(drawHead(shown), ...lines);
  grid.setAttribute("aria-activedescendant", chosen ? `cell-${chosen.row}-${chosen.column}` : "");
}

const badge = (style, text) => element("span", `badge ${style}`, text);

function folded(places, user) {
  const details = element("details", "", element("summary", "dim", "Its policies"));
  details.addEventListener("toggle", () => details.append(tree(places, user)), { once: true });
  return details;
}

function tree(places, user) {
  const nodes = places.map((place) => data.nodes[place]);
  const items = [...nodes.filter((node) => !node.i), ...nodes.filter((node) => node.i)].map((node) => {
    const vote = node.i ? badge("ignored", "no vote") : badge(VERDICTS[node.v].style, VERDICTS[node.v].vote);
    const fact = texts[node.f] + (node.o ? `; ${texts[user.facts[node.o - 1]]}` : "");
    const item = element("li", "", vote, ...prose(texts[node.t]), element("p", "dim", ...prose(fact)));
    if (node.n) item.append(node.d ? folded(node.n, user) : tree(node.n, user));
    return item;
  });
  return element("ul", "tree", ...items);
}

function explain() {
  const why = byId("why");
  if (!chosen) {
    const legend = VERDICTS.map(({ style, mark, answer }) =>
      badge(style === "deny" ? "ignored" : style, `${mark} ${answer}`),
    );
    const hint = "Click a cell to see why, or move through the grid with the arrow keys.";
    why.replaceChildren(element("p", "", hint), element("p", "", ...legend));
    return;
  }
  const user = users[rows[chosen.row]];
  const answer = answerOf(rows[chosen.row], columns[chosen.column]);
  const verdict = VERDICTS[answer.v];
  why.replaceChildren(
    element("h2", "", element("bdi", "", user.name), " on ", element("bdi", "", pairs[columns[chosen.column]].name)),
    element("p", "dim", ...prose(texts[user.holds])),
    element("p", "", badge(verdict.style, verdict.answer), ...prose(user.refused ?? texts[answer.c])),
  );
  if (answer.m) {
    const remedies = answer.m.map((text) => element("li", "", ...prose(texts[text])));
    why.append(element("h3", "", "What would allow it (any one)"), element("ul", "", ...remedies));
  }
  if (answer.r) why.append(element("h3", "", "Votes"), element("p", "dim", ...prose(texts[answer.r])));
  if (answer.n) why.append(tree(answer.n, user));
}

const clamp = (value, low, high) => Math.max(low, Math.min(high, value));

function choose(row, column) {
  chosen = { row: clamp(row, 0, rows.length - 1), column: clamp(column, 0, columns.length - 1) };
  const top = chosen.row * CELL;
  const left = chosen.column * CELL;
  grid.scrollTop = clamp(grid.scrollTop, top + CELL + HEAD_HEIGHT - grid.clientHeight, top);
  grid.scrollLeft = clamp(grid.scrollLeft, left + CELL + NAME_WIDTH - grid.clientWidth, left);
  draw();
  explain();
}

function onKey(event) {
  const page = Math.max(1, Math.floor((grid.clientHeight - HEAD_HEIGHT) / CELL));
  const far = event.ctrlKey ? rows.length : 0;
  const step = {
    ArrowUp: [-1, 0],
    ArrowDown: [1, 0],
    ArrowLeft: [0, -1],
    ArrowRight: [0, 1],
    PageUp: [-page, 0],
    PageDown: [page, 0],
    Home: [-far, -columns.length],
    End: [far, columns.length],
    Enter: [0, 0],
    " ": [0, 0],
  }[event.key];
  if (!step || event.altKey || rows.length === 0 || columns.length === 0) return;
  event.preventDefault();
  if (chosen) choose(chosen.row + step[0], chosen.column + step[1]);
  else choose(Math.ceil(grid.scrollTop / CELL), Math.ceil(grid.scrollLeft / CELL));
}

document.title = `Grants in realm ${data.realm}`;
byId("title").textContent = document.title;
byId("about").append(
  ...prose(`Resource server \`${data.client}\`, with users' tokens from client \`${data.tokenClient}\`.`),
);
if (data.lacksUsers) byId("about").append(" The export holds no users but service accounts.");
cells = await unpackCells();
byId("filters").addEventListener("input", applyFilters);
grid.addEventListener("scroll", draw);
grid.addEventListener("keydown", onKey);
applyFilters();
new ResizeObserver(draw).observe(grid);
