"use strict";
// The model's text reaches the page through text nodes only, so none of it can become markup.
const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const variables = data.variables.map((variable, id) => ({ ...variable, id, rows: [] }));
data.equations.forEach((equation, i) => equation[3].forEach((j) => variables[j].rows.push(i)));

const BATCH = 200;
const SHEET = "#flowsheet .picture:not([hidden])";
const COLUMNS = ["variable", "tag", "unit", "class", "degree", "estimate", "evidence"].filter((key) => variables.some((v) => v[key]));
const collator = new Intl.Collator("en", { numeric: true });
const state = { chosen: data.first, sort: null, direction: 1, matching: variables, drawn: 0 };

function fill(node, attributes, children) {
  for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
  node.append(...children);
  return node;
}
const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
const marked = (v, text) => `${data.marks[v.class]} ${text}`;
const shortened = (text, most) => (text.length <= most ? text : `${text.slice(0, most / 2 - 1)}…${text.slice(-most / 2)}`);

function cell(v, key) {
  if (key === "variable") return html("td", {}, html("button", {}, v.variable));
  if (key === "class") return html("td", { class: v.class }, marked(v, v.class));
  return html("td", {}, (v[key] ?? "") + (key === "evidence" && !v.verified ? ", unverified" : ""));
}

function drawRows(number) {
  const rows = document.createDocumentFragment();
  for (const v of state.matching.slice(state.drawn, state.drawn + number)) {
    const attributes = { "data-v": v.id, class: v.id === state.chosen ? "chosen" : "" };
    rows.append(html("tr", attributes, ...COLUMNS.map((key) => cell(v, key))));
    state.drawn += 1;
  }
  byId("table").tBodies[0].append(rows);
}

function drawTable() {
  const words = byId("search").value.toLowerCase().trim();
  const kind = byId("filter").value;
  const found = (v) => v.class === words || [v.variable, v.tag, v.unit].some((text) => text?.toLowerCase().includes(words));
  state.matching = variables.filter((v) => (!kind || v.class === kind) && found(v));
  if (state.sort) state.matching.sort((a, b) => state.direction * collator.compare(a[state.sort] ?? "", b[state.sort] ?? ""));
  byId("shown").textContent = `${state.matching.length.toLocaleString("en")} of ${variables.length.toLocaleString("en")}`;
  byId("table").tBodies[0].replaceChildren();
  byId("list").scrollTop = state.drawn = 0;
  drawRows(BATCH);
}

function nameList(title, ids) {
  if (!ids) return [];
  const names = ids.slice(0, 80).flatMap((j) => [", ", html("button", { class: "name", "data-v": j }, variables[j].variable)]);
  return [html("h4", {}, title), html("div", {}, ...names.slice(1), ids.length > 80 ? " and more" : "")];
}

function branch([edge, formula, verdict, reason, children]) {
  const node = html("div", { class: `node ${verdict}` }, html("code", {}, html("b", {}, edge), `: ${formula}`), `${verdict}: ${reason}`);
  const below = children.length ? [html("ul", {}, ...children.map(branch))] : [];
  return html("li", { class: edge === "factor" ? "factor" : "" }, node, ...below);
}

function zeroCheck(tree) {
  if (!tree) return [];
  return [
    html("h4", {}, "Zero-check tree (dashed edges lead to factors, solid ones to derivatives)"),
    html("ul", { class: "tree" }, ...tree.roots.map(branch)),
    ...tree.names.map(([name, formula]) => html("code", {}, html("b", {}, name), ` = ${formula}`)),
    ...(tree.side.length ? [html("p", {}, `This is the side on which ${tree.side.join(", ")}.`)] : []),
  ];
}

function explain(v) {
  const reason = v.reason ?? data.meanings[v.class];
  const parts = [
    html("h3", { class: v.class }, marked(v, `${v.variable} is ${v.class}`)),
    html("p", {}, `${reason[0].toUpperCase()}${reason.slice(1)}.`, v.note ? ` (${v.note})` : ""),
  ];
  const changes = data.modes.flatMap((mode, k) => (v.in_modes[k] === v.class ? [] : [`${v.in_modes[k]} in ${mode}`]));
  if (changes.length) parts.push(html("p", {}, `It is ${changes.join("; ")}.`));
  if (v.formula) parts.push(html("code", {}, v.formula));
  if (v.equations) parts.push(html("h4", {}, v.whole ? "Equations, in calculation order" : "Computed from"));
  for (const i of v.equations ?? []) parts.push(html("code", {}, html("b", {}, data.equations[i][0]), `: ${data.equations[i][2]}`));
  if (v.cancellation) parts.push(html("h4", {}, `Effects on ${v.cancellation[0][0]}, which add up to zero`));
  for (const [, through, amount] of v.cancellation ?? []) parts.push(html("div", {}, `${amount.toPrecision(4)} through ${through}`));
  parts.push(
    ...nameList("Sensors used", v.uses),
    ...nameList(`Degree ${v.degree}: lost if these sensors fail`, v.lost_with),
    ...nameList("Moves with it", v.moves_with),
    ...nameList("One more sensor on any of these would do", v.fixed_by),
    ...zeroCheck(v.tree),
  );
  if (!v.whole) parts.push(html("h4", {}, "For the whole chain"), html("code", {}, `sdif explain MODEL "${v.variable}"`));
  byId("explanation").replaceChildren(...parts);
  byId("explanation").scrollTop = 0;
}

// What the engine found for this sensor's failure, or for one more sensor here.
function showEffect(v, asCandidate) {
  const gain = v.gains && (asCandidate || !v.losses);
  const [known, checked] = (gain ? v.gains : v.losses) ?? [];
  const mark = gain ? "gained" : "lost";
  const title = v.tag ? `${v.tag} (${v.variable})` : v.variable;
  const parts = [];
  const mode = byId("mode")?.value;
  if (mode) {
    const there = { class: v.in_modes[mode] };
    byId("effect").replaceChildren(html("h3", there, marked(there, `${title} is ${there.class} in the mode ${data.modes[mode]}`)));
    return;
  }
  if (known) {
    parts.push(html("h3", {}, gain ? `With a new sensor on ${title}` : `If the sensor on ${title} fails`));
    parts.push(...nameList(gain ? "These become known" : "These are no longer known", known.length ? known : null));
    parts.push(...nameList(gain ? "These sensors become checked" : "These sensors lose their check", checked.length ? checked : null));
    if (!known.length) parts.push(html("p", {}, gain ? "Nothing more becomes known." : "Everything that is known stays known."));
  } else {
    parts.push(html("h3", { class: v.class }, marked(v, `${title} is ${v.class}`)), html("p", {}, `${v.reason ?? data.meanings[v.class]}.`));
  }
  byId("effect").replaceChildren(...parts);
  for (const node of document.querySelectorAll("#flowsheet [data-on]")) {
    if (node.dataset.on.split(" ").some((j) => known?.includes(Number(j)))) node.classList.add(mark);
  }
  for (const node of document.querySelectorAll("#flowsheet [data-sensor]")) {
    if (checked?.includes(Number(node.dataset.v))) node.classList.add(mark);
  }
}

function drawGraph(v) {
  const rows = v.rows.slice(0, 12);
  const all = [...new Set(rows.flatMap((i) => data.equations[i][3]))].filter((j) => j !== v.id);
  const others = all.slice(0, 36);
  const height = Math.max(rows.length * 36, others.length * 22, 40) + 12;
  const at = (k, number) => ((k + 0.5) * height) / number;
  const line = (x1, y1, x2, y2) => svg("path", { d: `M${x1} ${y1}L${x2} ${y2}`, stroke: "#aab4be" });
  const name = (other, x, y, anchor) =>
    svg("g", { "data-v": other.id }, svg("text", { x, y: y + 4, class: other.class, "text-anchor": anchor }, marked(other, shortened(other.variable, 30))));
  const picture = svg("svg", { width: 920, height, viewBox: `0 0 920 ${height}`, "font-size": 13, role: "img" });
  rows.forEach((i, k) => {
    const [label, role, text, columns] = data.equations[i];
    const y = at(k, rows.length);
    picture.append(line(236, height / 2, 290, y));
    for (const j of columns) if (others.includes(j)) picture.append(line(570, y, 670, at(others.indexOf(j), others.length)));
    picture.append(
      svg("g", {}, svg("title", {}, text),
        svg("rect", { x: 290, y: y - 14, width: 280, height: 28, rx: 4, fill: "#eef1f4", stroke: "#1f2933" }),
        svg("text", { x: 430, y: y + 4, "text-anchor": "middle" }, `${shortened(label, 24)} (${role})`)),
    );
  });
  picture.append(name(v, 230, height / 2, "end"), ...others.map((j, k) => name(variables[j], 676, at(k, others.length), "start")));
  const partial = rows.length < v.rows.length || others.length < all.length;
  byId("graph-title").textContent = `Equations around ${v.variable}${partial ? " (the first of them)" : ""}`;
  byId("graph").replaceChildren(picture);
}

const matrices = [...document.querySelectorAll("svg[data-columns]")].map((picture) => {
  const [left, top, size, height] = picture.dataset.frame.split(" ").map(Number);
  const cursor = picture.appendChild(svg("rect", { class: "cursor", y: top, height, width: Math.max(size, 4) }));
  return { picture, left, size, cursor, columns: picture.dataset.columns.split(" ").map(Number) };
});

function centre(box, node) {
  if (!node) return;
  const [outer, inner] = [box.getBoundingClientRect(), node.getBoundingClientRect()];
  if (inner.top < outer.top + 30 || inner.bottom > outer.bottom) box.scrollTop += inner.top - outer.top - outer.height / 2;
  if (inner.left < outer.left || inner.left > outer.right - 80) box.scrollLeft += inner.left - outer.left - outer.width / 2;
}

function choose(id, clicked) {
  const v = variables[(state.chosen = id)];
  explain(v);
  drawGraph(v);
  document.querySelectorAll(".chosen, .lost, .gained").forEach((node) => node.classList.remove("chosen", "lost", "gained"));
  document.querySelectorAll(`svg [data-v="${id}"], tr[data-v="${id}"]`).forEach((node) => node.classList.add("chosen"));
  if (byId("flowsheet") && clicked) showEffect(v, clicked.hasAttribute("data-candidate"));
  else document.querySelectorAll("#flowsheet .chosen").forEach((node) => node.classList.remove("chosen"));
  for (const { left, size, cursor, columns } of matrices) {
    cursor.setAttribute("x", left + (columns.indexOf(id) + 0.5) * size - Math.max(size, 4) / 2);
    cursor.setAttribute("visibility", columns.includes(id) ? "visible" : "hidden");
  }
  centre(byId("list"), document.querySelector("tr.chosen"));
  if (byId("flowsheet")) centre(document.querySelector(SHEET), document.querySelector(`${SHEET} .chosen text`));
}

for (const key of COLUMNS) {
  const heading = byId("table").tHead.rows[0].appendChild(html("th", {}, html("button", {}, key)));
  heading.addEventListener("click", () => {
    Object.assign(state, { sort: key, direction: state.sort === key ? -state.direction : 1 });
    for (const other of heading.parentNode.children) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", state.direction > 0 ? "ascending" : "descending");
    drawTable();
  });
}
document.addEventListener("click", (event) => {
  const target = event.target.closest("[data-v]");
  const matrix = matrices.find(({ picture }) => picture.contains(event.target));
  let id = target ? Number(target.dataset.v) : undefined;
  if (!target && matrix) {
    const { x } = new DOMPoint(event.clientX, event.clientY).matrixTransform(matrix.picture.getScreenCTM().inverse());
    id = matrix.columns[Math.floor((x - matrix.left) / matrix.size)];
  }
  if (id === undefined) return;
  const inView = event.target.closest("#variables, #flowsheet");
  choose(id, target ?? matrix.picture);
  if (!inView) byId("variables").scrollIntoView();
});
byId("mode")?.addEventListener("change", ({ target }) => {
  for (const picture of document.querySelectorAll("[data-mode]")) picture.hidden = picture.dataset.mode !== target.value;
  byId("effect").replaceChildren(html("p", { class: "hint" }, "Choose a stream or a sensor to see its class."));
  choose(state.chosen);
});
byId("search").addEventListener("input", drawTable);
byId("filter").addEventListener("change", drawTable);
byId("list").addEventListener("scroll", ({ target }) => {
  if (target.scrollTop + 2 * target.clientHeight > target.scrollHeight) drawRows(BATCH);
});
window.addEventListener("beforeprint", () => drawRows(Infinity));
for (const picture of document.querySelectorAll(".scrolls svg")) picture.parentNode.classList.toggle("large", picture.getAttribute("width") > 1900);
drawTable();
choose(data.first);
