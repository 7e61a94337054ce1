// Each book: its VaR against its limit, profit against VaR, contributions and correlations.

import { chart } from "./chart.js";
import { byId, element, fill } from "./elements.js";
import * as format from "./format.js";
import { badge } from "./series.js";

const MEASURES = { var: "VaR", es: "ES", volatility: "volatility" };
const CHART_HEIGHT = 190;
const REASONS = 4;

export function showBooks(books) {
  const section = byId("books");
  section.hidden = !books.length;
  const cards = books.map(card);
  fill(section, cards.map(({ node }) => node));
  for (const { draw } of cards) draw(); // a chart needs the width of its panel
}

function card(book) {
  const { risk } = book;
  const limits = panel(`${MEASURES[book.measure]} against its limit`, [
    ["near", MEASURES[book.measure]],
    book.limit != null && ["budget", `limit ${format.money(book.limit)}`],
  ]);
  const profits = panel("Profit against VaR", [["returns", "profit"], ["near", "VaR"], ["breach", "breach"]]);
  const node = element(
    "article",
    "card book",
    heading(book),
    element("div", "panels", limits, profits, contributions(book), correlations(risk.correlations)),
  );
  return { node, draw: () => book.points.length > 1 && drawCharts(book, limits, profits) };
}

function heading({ risk, measure, figure, limit }) {
  const point = `${format.horizon(risk.horizon, "1d")}, ${format.level(risk.level)}`;
  const reasons = (risk.reasons ?? []).slice(0, REASONS).join(", ");
  const facts = [
    measure !== "es" && `ES ${format.money(risk.es)}`,
    `undiversified VaR ${format.money(risk.undiversified_var)}`,
    `value ${format.money(risk.value)}`,
    risk.profit != null && `profit ${format.money(risk.profit)}`,
  ];
  return element(
    "div",
    "headline",
    element("h2", "", `Book · ${risk.book}`),
    element("b", "", `${format.money(figure)} ${risk.currency}`),
    element("span", "note", `${MEASURES[measure]}, ${point}`),
    limit != null && badge(figure > limit ? "shock" : "ok", `${format.percent(figure / limit, 0)} of its limit`),
    risk.provisional && badge("status", "provisional"),
    risk.status !== "ok" && badge("spike", `${risk.status.replace("_", " ")}: ${reasons}`),
    element("span", "note when",
      `${facts.filter(Boolean).join(" · ")} · ${format.moment(risk.as_of ?? risk.time)}`),
  );
}

function panel(title, keys = [], ...content) {
  const legend = keys.filter(Boolean).map(([className, text]) => element("span", `key ${className}`, text));
  return element("div", "panel", element("div", "legend", element("h3", "", title), legend), content);
}

function drawCharts({ risk, points, measure }, limits, profits) {
  const [times, figure, limit, profit, bound] = [0, 1, 2, 3, 4].map((n) => points.map((point) => point[n]));
  const common = { height: CHART_HEIGHT, times, timeAxis: true, label: format.money };
  limits.append(chart({
    ...common,
    width: limits.clientWidth,
    title: `${MEASURES[measure]} of ${risk.book}`,
    layers: [
      { kind: "area", className: "near", values: figure },
      { kind: "line", className: "budget", values: limit },
      { kind: "line", className: "near", values: figure },
    ],
  }));
  profits.append(chart({
    ...common,
    width: profits.clientWidth,
    title: `Daily profit of ${risk.book}`,
    layers: [
      { kind: "stems", className: "returns", values: profit },
      { kind: "line", className: "near", values: bound.map((value) => (value == null ? null : -value)) },
      { kind: "dots", className: "breach", values: profit.map((value, n) => (-value > bound[n] ? value : null)) },
    ],
  }));
}

function contributions({ risk, position_count: count }) {
  const positions = [...risk.positions].sort((one, other) => other.es - one.es);
  const most = Math.max(0, ...positions.map((each) => each.es));
  const least = Math.min(0, ...positions.map((each) => each.es));
  const share = (amount) => `${(100 * amount) / (most - least || 1)}%`;
  const rows = positions.map(({ id, es }) => {
    const bar = element("div", es < 0 ? "bar hedge" : "bar");
    Object.assign(bar.style, { marginLeft: share(Math.min(es, 0) - least), width: share(Math.abs(es)) });
    const name = element("td", "", id);
    name.title = id;
    return element("tr", "", name, element("td", "track", bar), element("td", "", format.money(es)));
  });
  const groups = risk.groups.map(({ group, es }) => `${group}\u00a0${format.money(es)}`);
  return panel(
    "Contributions to ES",
    [],
    element("table", "", element("tbody", "", rows)),
    count > rows.length && element("p", "note", `The largest ${rows.length} of ${format.price(count)}.`),
    groups.length > 1 && element("p", "note", `By group: ${groups.join(", ")}.`),
  );
}

function correlations(rows) {
  const grid = element("div", "correlations");
  grid.style.gridTemplateColumns = `72px repeat(${rows.length}, minmax(0, 34px))`;
  rows.forEach((row, place) => {
    const cells = row.values.map((value, column) => {
      const cell = element("span", "cell", rows.length <= 8 && column !== place && format.fixed(Math.round(10 * value) / 10 + 0, 1));
      const colour = column === place ? "--quiet" : value < 0 ? "--blue" : "--red";
      const strength = column === place ? 15 : 65 * Math.abs(value);
      cell.style.background = `color-mix(in srgb, var(${colour}) ${strength}%, transparent)`;
      cell.title = `${row.symbol}, ${rows[column].symbol}: ${format.fixed(value, 2)}`;
      return cell;
    });
    grid.append(element("span", "name", `${place + 1} ${row.symbol}`), ...cells);
  });
  grid.append(element("span"), ...rows.map((_, place) => element("span", "cell note", `${place + 1}`)));
  return panel("Correlations", [], rows.length > 1 ? grid : element("p", "empty", "They need two symbols."));
}
