// The selected symbol: its figures, its three charts and its models.

import { chart, pointAt } from "./chart.js";
import { byId, element, fill } from "./elements.js";
import * as format from "./format.js";

export const badge = (kind, text = kind) => element("span", `badge ${kind}`, text);

export function badges({ status, provisional }, firing) {
  return [
    ...firing.map((kind) => badge(kind)),
    status !== "ok" && badge("status", status.replace("_", " ")),
    provisional && badge("status", "provisional"),
  ];
}

export function showSeries(detail, pointer) {
  byId("waiting").hidden = Boolean(detail);
  byId("series").hidden = byId("models").hidden = !detail;
  if (!detail) return;
  showHeading(detail);
  showFigures(detail);
  showCharts(detail, pointer);
  showModels(detail);
}

function showHeading({ forecast, firing, in_quote_units: inQuoteUnits }) {
  const change = forecast.return;
  fill(
    byId("heading"),
    element("h2", "", forecast.symbol),
    element("span", "close", format.price(forecast.close)),
    element("span", "change", (change > 0 ? "+" : "") + format.amount(change, inQuoteUnits)),
    badges(forecast, firing),
    element("span", "note", forecast.reasons?.join(", ")),
    element("span", "note when", `${forecast.bar} · ${format.moment(forecast.as_of ?? forecast.time)}`),
  );
}

function showFigures({ forecast, risk, in_quote_units: inQuoteUnits }) {
  const amount = (value, digits) => format.amount(value, inQuoteUnits, digits);
  const figure = (name, value, note) =>
    element("div", "", element("span", "note", name), element("b", "", value),
      element("span", "note", note));
  const volatilities = Object.entries(forecast.annualized ?? {}).map(([bars, value]) =>
    figure(`Vol. ${format.horizon(bars, forecast.bar)}`, amount(value, 1), "annualized"));
  const risks = (risk ? ["long", "short"] : []).map((side) =>
    figure(`${format.level(risk.level)} VaR ${side}`, amount(risk[`var_${side}`]),
      `ES ${amount(risk[`es_${side}`])}`));
  const events = (forecast.events ?? []).slice(0, 2).map(({ event, time, volatility }) =>
    figure(`Next: ${event}`, `±${amount(volatility, 1)}`, format.moment(time)));
  fill(byId("figures"), volatilities, risks, events);
}

function showCharts({ forecast, points, events, risk, in_quote_units: inQuoteUnits }, pointer) {
  const width = byId("charts").clientWidth;
  const cursor = pointer == null ? null : pointAt(pointer, width, points.time.length);
  const amount = (value, digits) => format.amount(value, inQuoteUnits, digits);
  const digitsOf = (step) => Math.max(0, -Math.floor(Math.log10(step) + 1e-9));
  const amountLabel = (value, step) => amount(value, digitsOf(100 * step));

  // The legend shows the values of the point under the pointer.
  const key = (className, name, read) =>
    element("span", `key ${className}`, name, cursor != null && read && element("b", "", read(cursor)));
  const panel = (title, height, keys, options) => [
    element("div", "legend", element("h3", "", title), keys),
    chart({ width, height: width < 480 ? 0.8 * height : height, times: points.time, title, cursor, ...options }),
  ];

  const floors = points.var_long.map((loss) => (loss == null ? null : -loss));
  const breaches = points.return.map((change, n) =>
    floors[n] != null && (change < floors[n] || change > points.var_short[n]) ? change : null);
  const tested = floors.filter((floor) => floor != null).length;
  const count = breaches.filter((change) => change != null).length;
  const expected = risk ? `, ${format.fixed(2 * tested * (1 - risk.level), 1)} expected` : "";
  const longest = Object.keys(forecast.annualized ?? { 1: null }).at(-1);
  const intraday = format.isIntraday(forecast.bar);

  fill(
    byId("charts"),
    panel("Price", 140, [
      cursor != null && element("span", "note", format.barTime(points.time[cursor], intraday)),
      key("price", "close", (n) => format.price(points.close[n])),
    ], {
      label: (value, step) => format.fixed(value, Math.min(digitsOf(step), 20)),
      layers: [{ kind: "line", className: "price", values: points.close }],
    }),
    panel("Returns and VaR", 190, [
      key("returns", "return", (n) => amount(points.return[n])),
      key("var", `${risk ? format.level(risk.level) : ""} VaR`, (n) =>
        `${amount(floors[n])} to ${amount(points.var_short[n])}`),
      cursor == null && key("breach", `${count} ${count === 1 ? "breach" : "breaches"}${expected}`),
      (cursor == null ? events.some(Boolean) : Boolean(events[cursor])) &&
        key("event", cursor == null ? "event" : events[cursor]),
    ], {
      label: amountLabel,
      layers: [
        { kind: "band", className: "var", values: points.var_short, lows: floors },
        { kind: "rules", className: "event", values: events.map((kinds) => (kinds ? 0 : null)) },
        { kind: "stems", className: "returns", values: points.return },
        { kind: "dots", className: "breach", values: breaches },
      ],
    }),
    panel("Volatility forecast", 180, [
      key("near", format.horizon(1, forecast.bar), (n) => amount(points.near[n], 1)),
      longest !== "1" &&
        key("far", format.horizon(longest, forecast.bar), (n) => amount(points.far[n], 1)),
    ], {
      label: amountLabel,
      timeAxis: true,
      layers: [
        { kind: "area", className: "near", values: points.near },
        { kind: "line", className: "far", values: points.far },
        { kind: "line", className: "near", values: points.near },
      ],
    }),
  );
}

function showModels({ forecast, losses, in_quote_units: inQuoteUnits }) {
  const models = Object.entries(forecast.models);
  const maxWeight = Math.max(...models.map(([, model]) => model.weight));
  const best = Math.min(...Object.values(losses));
  const toYear = forecast.annualized?.[1] / forecast.volatility?.[1];
  const row = (name, weight, volatility) => {
    const bar = element("div", "bar");
    bar.style.width = `${(100 * (weight ?? 0)) / maxWeight}%`;
    return element(
      "tr",
      weight == null ? "total" : "",
      element("td", "", name),
      element("td", "weight", bar),
      element("td", "", weight != null && format.percent(weight, 0)),
      element("td", "", format.amount(volatility * toYear || null, inQuoteUnits, 1)),
      element("td", losses[name] === best ? "best" : "", format.fixed(losses[name], 3)),
    );
  };
  fill(
    byId("model-rows"),
    models.map(([name, model]) => row(name, model.weight, model.volatility[1])),
    row("combined", null, forecast.volatility?.[1]),
  );
}
