// Each portfolio's Cost-at-Risk against its budget.

import { chart } from "./chart.js";
import { byId, element, fill } from "./elements.js";
import * as format from "./format.js";
import { badge } from "./series.js";

const FACTORS = 4;

const MEASURES = { interest: "interest", total: "total cost", "cash-flow": "cash flow" };

export function showPortfolios(portfolios) {
  const card = byId("portfolios");
  card.hidden = !portfolios.length;
  const width = card.clientWidth - 2 * parseFloat(getComputedStyle(card).paddingLeft);
  fill(card, portfolios.map((each) => portfolio(each, width)));
}

function portfolio({ car, points }, width) {
  const column = (n) => points.map((point) => point[n]);
  const hasBudget = car.budget != null;
  const factors = car.by_factor
    .filter((factor) => factor.tail_share >= 0.005)
    .sort((one, other) => other.tail_share - one.tail_share)
    .slice(0, FACTORS)
    .map((factor) => `${factor.name}\u00a0${format.percent(factor.tail_share, 0)}`);
  return element(
    "article",
    "",
    element("h2", "", `Cost-at-Risk · ${car.portfolio}`),
    element("p", "note",
      `${format.level(car.level)}, ${MEASURES[car.measure ?? "interest"]} from ${car.window.from} to ${car.window.to}`),
    element(
      "div",
      "headline",
      element("b", "", `${format.money(car.car)} ${car.currency}`),
      hasBudget && (car.car > car.budget ? badge("shock", "over budget") : badge("ok", "within budget")),
      car.stale.length > 0 && badge("status", `stale: ${car.stale.join(", ")}`),
      car.suspect?.length > 0 && badge("status", `suspect: ${car.suspect.join(", ")}`),
    ),
    element(
      "div",
      "legend",
      element("span", "key near", "CaR"),
      element("span", "key expected", `expected ${format.money(car.expected_cost)}`),
      hasBudget && element("span", "key budget", `budget ${format.money(car.budget)}`),
    ),
    points.length > 1 && chart({
      width,
      height: 130,
      title: `Cost-at-Risk of ${car.portfolio}`,
      times: column(0),
      timeAxis: true,
      label: format.money,
      layers: [
        { kind: "line", className: "budget", values: points.map(() => car.budget) },
        { kind: "line", className: "expected", values: column(2) },
        { kind: "line", className: "near", values: column(1) },
      ],
    }),
    factors.length > 0 && element("p", "note", `The tail comes from ${factors.join(", ")}.`),
  );
}
