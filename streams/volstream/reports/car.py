"""The HTML report of one valuation."""

from pathlib import Path

import plotly.graph_objects as go

from volstream.engine.car.valuation import Valuation
from volstream.portfolios.analysis import CarAnalysis
from volstream.reports import car_charts as charts
from volstream.reports import car_words as words
from volstream.reports.car_tables import tables
from volstream.reports.page import Page


def write_report(path: Path, valuation: Valuation, analysis: CarAnalysis) -> None:
    car, money = analysis.car, words.money_unit(analysis.car)
    page, parts = Page(f"Cost-at-Risk: {car.portfolio}"), tables(analysis)

    def section(topic: str, explanation: str, chart: go.Figure | None = None) -> None:
        if table := parts.get(topic):
            page.heading(table.title)
            page.text(explanation)
            if chart:
                page.chart(chart, height=chart.layout.height or 380)
            page.table(table)

    opening = (valuation.portfolio.description, words.headline(car), *words.setup(analysis))
    for text in filter(None, (*opening, *car.notes)):
        page.text(text)
    page.contents()
    worst = f"{100 * (1 - car.level):g}%"
    section(
        "summary",
        f"The tail is the worst {worst} of paths. Relative CaR is the CaR, and extreme CaR the "
        "tail's mean, over the expected cost. The error is that of the simulation alone.",
        charts.histogram(valuation.simulation.totals, car),
    )
    if analysis.backtest:
        page.heading("Backtest")
        page.text(
            "The portfolio is moved back to each past month-end, and valued on the prices known "
            "then. Its cost at the rates that followed is compared with that CaR."
        )
        page.chart(charts.backtest(analysis.backtest, money))
    section(
        "measures",
        "The total cost is interest plus the revaluation and indexation of principal. The cash "
        "flow is interest paid plus repayments, before any new borrowing.",
    )
    section(
        "strategies",
        "Lower is cheaper, and further left is safer. The line joins the strategies that no other "
        "beats on both cost and risk.",
        charts.strategies(car),
    )
    if search := analysis.optimization:
        section(
            "frontier",
            "Each point is the cheapest strategy for its tail mean, within the limits and with the "
            "portfolio's own hedges. All are valued on paths that the search did not see.",
            charts.frontier(search, money),
        )
        section(
            "shares", f"{words.recommendation(search, money)} {words.strategy_line(search.best)}"
        )
    section(
        "years",
        "Each month and each year has its own CaR, and these do not add up to the window's.",
        charts.cost_fan(valuation, car),
    )
    section("ratios", "The cost of a part of a year is compared with the same part of its base.")
    section("debt", "Hedges change when the debt is refixed, and in which currency, not its size.")
    section("redemptions", "That debt, by the year it is due.", charts.redemptions(car))
    section(
        "factors",
        "Each factor's part in the tail's excess over the expected cost. A negative share offsets "
        "the others.",
        charts.factor_fans(valuation, car),
    )
    section("curves", "A forward yield holds a term premium, so it is not the expected yield.")
    section("instruments", f"The mean cost on all paths, and on the portfolio's worst {worst}.")
    section("shocks", "Each shock is an immediate and permanent change to the mean scenario.")
    section("months", f"In {money.name}, like every amount on this page.")
    page.write(path)
