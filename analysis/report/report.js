"use strict";

// A taller note would not fit in the chart; a click shows every value.
const HOVER_LINES = 20;
const HOVER_WIDTH = 60;
const CONFIG = {
  responsive: true,
  displaylogo: false,
  typesetMath: false,
  showTips: false,
  scrollZoom: false,
  doubleClick: "reset",
  modeBarButtons: [["toImage"]],
};

const stored = (element) => JSON.parse(element.querySelector(":scope > script").textContent);

// plotly reads hover text as a subset of HTML.
const asText = (text) =>
  text.slice(0, HOVER_WIDTH).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

function describe([, ...columns], row) {
  const lines = columns
    .slice(0, HOVER_LINES)
    .map(([name, values]) => `${asText(name)}: <b>${asText(values[row])}</b>`);
  if (columns.length > HOVER_LINES) lines.push(`click for ${columns.length - HOVER_LINES} more`);
  return lines.join("<br>");
}

function keep(list, columns, row) {
  list.replaceChildren();
  for (const [name, values] of columns) {
    const entry = list.appendChild(document.createElement("div"));
    entry.appendChild(document.createElement("dt")).textContent = name;
    entry.appendChild(document.createElement("dd")).textContent = values[row];
  }
  list.hidden = false;
}

// Among many lines, the one under the pointer is drawn again on top.
async function followProfiles(panel, profiles) {
  const top = panel.data.length;
  const look = { mode: "lines", line: { color: "black", width: 2.5 }, hoverinfo: "skip" };
  await Plotly.addTraces(panel, { x: [], y: [], ...look });
  let shown;
  panel.on("plotly_hover", ({ points: [point] }) => {
    if (!profiles.includes(point.data) || point.customdata === shown) return;
    shown = point.customdata;
    const own = (values) => [Array.from(values).filter((_, k) => point.data.customdata[k] === shown)];
    const { curveNumber, pointNumber } = point;
    Plotly.restyle(panel, { x: own(point.fullData.x), y: own(point.fullData.y) }, top).then(() =>
      Plotly.Fx.hover(panel, [{ curveNumber, pointNumber }]),
    );
  });
}

function hiddenNames(figure) {
  return Array.from(figure.querySelectorAll('[aria-pressed="false"]'), (key) => key.dataset.name);
}

async function draw(panel) {
  const figure = panel.closest("figure");
  const { data, layout } = stored(panel);
  if (layout.scene && !document.createElement("canvas").getContext("webgl")) {
    panel.textContent = "The view in three dimensions needs WebGL.";
    return;
  }
  const withDesigns = data.filter((trace) => trace.customdata.length);
  const columns = withDesigns.length ? stored(panel.closest(".run")) : [];
  for (const trace of withDesigns) {
    trace.hovertext = trace.customdata.map((row) => describe(columns, row));
  }
  for (const trace of data) trace.visible = !hiddenNames(figure).includes(trace.meta);
  await Plotly.newPlot(panel, data, layout, CONFIG);
  panel.on("plotly_click", ({ points: [point] }) => {
    if (withDesigns.includes(point.data)) {
      keep(figure.querySelector(".design"), columns, point.customdata);
    } else if (figure.dataset.chart === "tree") {
      const start = point.data.base[point.pointNumber];
      Plotly.relayout(panel, { "xaxis.range": [start, start + point.data.x[point.pointNumber]] });
    }
  });
  const profiles = withDesigns.filter((trace) => trace.mode === "lines+markers");
  if (profiles.length) await followProfiles(panel, profiles);
  panel.classList.add("drawn");
}

for (const key of document.querySelectorAll(".legend button")) {
  key.addEventListener("click", () => {
    key.setAttribute("aria-pressed", key.getAttribute("aria-pressed") === "false");
    const figure = key.closest("figure");
    for (const panel of figure.querySelectorAll(".drawn")) {
      const visible = panel.data.map((trace) => !hiddenNames(figure).includes(trace.meta));
      Plotly.restyle(panel, { visible });
    }
  });
}

// Each panel is drawn as it nears the screen, so that a long report opens at once.
const waiting = new Set(document.querySelectorAll(".panel"));
const drawOnce = (panel) => waiting.delete(panel) && draw(panel);
const watcher = new IntersectionObserver(
  (entries) => entries.forEach((entry) => entry.isIntersecting && drawOnce(entry.target)),
  { rootMargin: "800px" },
);
waiting.forEach((panel) => watcher.observe(panel));
addEventListener("beforeprint", () => {
  waiting.forEach((panel) => panel.closest("details:not([open])") || drawOnce(panel));
});
