"use strict";
// Draws report.html's charts from its data. Users' text enters the page as text only.
const { dates, series } = JSON.parse(document.getElementById("data").textContent);
const selectors = series.filter((own) => own.rebalances);
const byId = (id) => document.getElementById(id);
const toggles = [...document.querySelectorAll(".toggles input")];
const shown = (part) => series.filter((own, at) => own[part] && toggles[at].checked);

function draw(id, traces, { xaxis, yaxis, ...more } = {}) {
  if (!byId(id)) return;
  const axis = { gridcolor: "#e6e9ed", zerolinecolor: "#7d8794", automargin: true, fixedrange: true };
  const layout = {
    font: { family: "system-ui, sans-serif", size: 12, color: "#1c2430" },
    margin: { l: 10, r: 10, t: 10, b: 10 },
    showlegend: false,
    hovermode: "x unified",
    hoverlabel: { namelength: -1 },
    uirevision: id,
    xaxis: { ...axis, ...xaxis },
    yaxis: { ...axis, ...yaxis },
    ...more,
  };
  Plotly.react(id, traces, layout, { displayModeBar: false, responsive: true, showTips: false });
}

function curve(own, x, y, more) {
  const dash = own === series.at(-1) ? "dot" : "solid";
  return { x, y, name: own.label, mode: "lines", line: { color: own.colour, width: 1.3, dash }, ...more };
}

function drawLeads() {
  const tested = selectors.filter((own) => own.skill && own.skill.detectable_lead !== null);
  const [lead, low, high, detectable] = ["lead", "low", "high", "detectable_lead"].map((key) =>
    tested.map((own) => own.skill[key]),
  );
  const y = tested.map((own) => own.label);
  const bars = { type: "bar", orientation: "h", x: detectable, y, marker: { color: "#e6e9ed" }, hoverinfo: "skip" };
  const dots = tested.map((own, at) => ({
    x: [lead[at]],
    y: [y[at]],
    customdata: [[low[at], high[at]]],
    hovertemplate: "%{x:.1%} (%{customdata[0]:.1%} to %{customdata[1]:.1%})<extra></extra>",
    marker: { color: own.colour, size: 11 },
    error_x: { array: [high[at] - lead[at]], color: own.colour, thickness: 2.5, width: 0 },
  }));
  draw("leads", [bars, ...dots], {
    hovermode: "closest",
    bargap: 0.45,
    xaxis: { tickformat: ".1~%", zerolinewidth: 2 },
    yaxis: { type: "category", autorange: "reversed", ticklabelstandoff: 6 },
  });
}

let zoom = null;

function drawCurves() {
  const [first, last] = zoom ?? [dates[0], dates.at(-1)];
  const isInView = (at) => dates[at] >= first.slice(0, 10) && dates[at] <= last.slice(0, 10);
  const inView = shown("growth").map((own) => own.growth.filter((value, at) => value > 0 && isInView(at))).flat();
  const [least, most] = [Math.min, Math.max].map((pick) => Math.log10(inView.reduce((a, b) => pick(a, b), inView[0] ?? 1)));
  const room = 0.05 * (most - least) + 0.001;
  const owner = shown("band")[0];
  const edge = (key, fill) => ({
    x: owner.band.date, y: owner.band[key], fill, fillcolor: "rgba(125,135,148,.2)",
    mode: "lines", line: { width: 0 }, hoverinfo: "skip",
  });
  if (byId("band-owner")) byId("band-owner").textContent = owner?.name ?? "none";
  const xaxis = { type: "date", fixedrange: false, hoverformat: "%Y-%m-%d", range: [first, last] };
  const band = owner ? [edge("low", "none"), edge("high", "tonexty")] : [];
  draw("growth", [...band, ...shown("growth").map((own) => curve(own, dates, own.growth))], {
    uirevision: undefined,
    xaxis,
    yaxis: { type: "log", range: [least - room, most + room], tickformat: ".3~f", hoverformat: ".3f", ticksuffix: "×" },
  });
  const falls = shown("growth").map((own) => {
    let peak = 0;
    return curve(own, dates, own.growth.map((value) => value / (peak = Math.max(peak, value)) - 1));
  });
  draw("drawdown", falls, { uirevision: undefined, xaxis: { ...xaxis, range: [first, last] }, yaxis: { tickformat: ".1~%" } });
}

function drawRankings() {
  const ranked = shown("rankIc");
  const mean = (values) => values.reduce((sum, value) => sum + value, 0) / values.length;
  const smoothed = ranked.map((own) => {
    const { date, value } = own.rankIc;
    const skipped = value.length > 12 ? 11 : 0;
    const means = value.map((_, at) => mean(value.slice(Math.max(at - 11, 0), at + 1)));
    return curve(own, date.slice(skipped), means.slice(skipped));
  });
  draw("rank-ic", smoothed, { xaxis: { type: "date", fixedrange: false }, yaxis: { hoverformat: ".3f" } });
  const bars = ranked.map((own) => ({
    type: "bar", x: [1, 2, 3, 4, 5], y: own.quintiles, name: own.label, marker: { color: own.colour },
  }));
  draw("quintiles", bars, { xaxis: { dtick: 1, title: { text: "5 has the best scores" } }, yaxis: { tickformat: ".1~%" } });
  for (const [id, key, text] of [["horizons", "rank_ic", "Periods held"], ["decay", "autocorrelation", "Periods later"]]) {
    const lines = ranked.map((own) => curve(own, own.horizons.periods, own.horizons[key], { mode: "lines+markers" }));
    draw(id, lines, { xaxis: { tickvals: [1, 3, 6, 12], title: { text } }, yaxis: { rangemode: "tozero", hoverformat: ".3f" } });
  }
}

// A chart cannot be laid out while it is folded away.
function drawExposures(folded) {
  const { exposures } = selectors[folded.dataset.selector];
  const names = { long: "Long", short: "Short", beta: "Market beta" };
  const colours = { long: "#0b5fa5", short: "#c2410c", beta: "#7d8794" };
  const lines = Object.keys(names)
    .filter((key) => exposures[key].some((value) => value))
    .map((key) => ({ x: dates.slice(1), y: exposures[key].map((value) => (key === "short" ? -value : value)), name: names[key], mode: "lines", line: { color: colours[key], width: 1.3 } }));
  draw(`exposures-${folded.dataset.selector}`, lines, {
    showlegend: true,
    legend: { orientation: "h", y: 1.15 },
    xaxis: { type: "date", fixedrange: false, hoverformat: "%Y-%m-%d" },
    yaxis: { rangemode: "tozero", hoverformat: ".2f" },
  });
}

function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

function card(title, header, rows) {
  const cells = (row) => row.map((cell, at) => element(at ? "td" : "th", cell));
  const body = element("tbody", ...rows.map((row) => element("tr", ...cells(row))));
  for (const cell of body.querySelectorAll("th")) cell.scope = "row";
  const head = element("thead", element("tr", ...header.map((name) => element("th", name))));
  const table = element("div", rows.length ? element("table", head, body) : "Nothing");
  table.className = "scroll";
  return element("div", element("h3", `${title} (${rows.length})`), table);
}

function showRebalance() {
  const { holdings, trades, rebalances } = selectors[byId("selector").value];
  const at = byId("rebalance").selectedIndex;
  const [day, next] = [rebalances[at], rebalances[at + 1] ?? "9999"];
  const amount = (value, digits) => value.toLocaleString("en-US", { maximumFractionDigits: digits });
  const held = holdings.date.flatMap((date, row) => {
    const score = holdings.score[row] === null ? "-" : holdings.score[row].toPrecision(3);
    const isHeld = date === day && holdings.weight[row] !== 0;
    return isHeld ? [[holdings.symbol[row], score, `${(100 * holdings.weight[row]).toFixed(1)}%`]] : [];
  });
  const traded = (sign) =>
    trades.date.flatMap((date, row) => {
      const shares = sign * trades.shares[row];
      const counts = date >= day && date < next && shares > 0;
      return counts ? [[trades.symbol[row], amount(shares, 2), amount(shares * trades.price[row], 0)]] : [];
    });
  byId("portfolio").replaceChildren(
    card("Held", ["Symbol", "Score", "Weight"], held),
    card("Bought", ["Symbol", "Shares", "Value"], traded(1)),
    card("Sold", ["Symbol", "Shares", "Value"], traded(-1)),
  );
  byId("earlier").disabled = at === 0;
  byId("later").disabled = at === rebalances.length - 1;
}

function chooseRebalance(day) {
  if (!byId("selector")) return;
  const { rebalances } = selectors[byId("selector").value];
  byId("rebalance").replaceChildren(...rebalances.map((date) => element("option", date)));
  byId("rebalance").selectedIndex = Math.max(rebalances.findLastIndex((date) => date <= day), 0);
  showRebalance();
}

drawLeads();
drawCurves();
drawRankings();
chooseRebalance(dates.at(-1));
for (const toggle of toggles) toggle.onchange = () => (drawCurves(), drawRankings());
for (const id of ["growth", "drawdown"]) {
  byId(id).on("plotly_relayout", (change) => {
    if (!change["xaxis.range[0]"] || !change["xaxis.range[1]"]) return;
    zoom = [change["xaxis.range[0]"], change["xaxis.range[1]"]];
    drawCurves();
  });
  byId(id).on("plotly_doubleclick", () => ((zoom = null), drawCurves()));
  byId(id).on("plotly_click", ({ points }) => chooseRebalance(points[0].x));
}
for (const folded of document.querySelectorAll("details[data-selector]")) {
  folded.ontoggle = () => folded.open && drawExposures(folded);
}
if (byId("selector")) {
  byId("selector").onchange = () => chooseRebalance(byId("rebalance").value);
  byId("rebalance").onchange = showRebalance;
  for (const [id, step] of [["earlier", -1], ["later", 1]]) {
    byId(id).onclick = () => ((byId("rebalance").selectedIndex += step), showRebalance());
  }
}
