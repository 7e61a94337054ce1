"""The HTML report of `volstream risk`."""

from pathlib import Path

import plotly.graph_objects as go

from volstream.backtesting.book import METHODS, BookBacktest
from volstream.messages.book import BookRisk
from volstream.reports import book_tables as tables
from volstream.reports.page import Page, chart_text

_BARS = 20
_LOSS, _HEDGE, _MUTED = "#c2410c", "#0f766e", "#94a3b8"


def write_report(
    path: Path, risk: BookRisk, before: BookRisk | None, backtest: BookBacktest | None
) -> None:
    """`before` is the book without the trades that are being tried."""
    page = Page(f"The risk of {risk.book}" + (", after the trade" if before else ""))
    page.text(" ".join([tables.headline(risk), *tables.remarks(risk)]))
    page.contents()
    if before:
        page.heading("What the trade changes")
        page.table(tables.what_if_table(before, risk))
    page.heading(f"Risk, in {risk.currency}")
    page.table(tables.risk_table(risk))
    page.heading("Contributions")
    page.text("They add up to the book's figures. A negative one is a hedge.")
    page.chart(_contributions(risk), 130 + 26 * min(len(risk.positions), _BARS))
    if len(risk.groups) > 1:
        page.captioned_table(tables.group_table(risk))
    page.captioned_table(tables.position_table(risk))
    if risk.stress:
        page.heading("Stress results")
        page.table(tables.stress_table(risk))
    if len(risk.correlations) > 1:
        page.heading("Correlations")
        page.chart(_correlations(risk), 170 + 34 * len(risk.correlations))
    if backtest:
        scores = backtest.scores()
        page.heading("Backtest")
        page.chart(_profits(backtest, risk.currency), 440)
        page.captioned_table(tables.backtest_table(scores))
        page.text(" ".join(tables.backtest_remarks(scores)))
    page.write(path)


def _contributions(risk: BookRisk) -> go.Figure:
    largest = sorted(risk.positions, key=lambda each: -abs(each.es))[:_BARS]
    largest.sort(key=lambda each: each.es)
    bars = go.Bar(
        x=[each.es for each in largest],
        y=[chart_text(each.id) for each in largest],
        orientation="h",
        marker_color=[_LOSS if each.es > 0 else _HEDGE for each in largest],
        hovertemplate="%{y}: %{x:,.0f}<extra></extra>",
    )
    title = chart_text(f"Contributions to the {tables.point(risk)} ES, in {risk.currency}")
    return go.Figure(bars, {"title": title, "yaxis": {"type": "category"}})


def _correlations(risk: BookRisk) -> go.Figure:
    names = [chart_text(row.symbol) for row in risk.correlations]
    cells = go.Heatmap(
        x=names,
        y=names,
        z=[row.values for row in risk.correlations],
        zmin=-1,
        zmax=1,
        colorscale=[[0, _HEDGE], [0.5, "#ffffff"], [1, _LOSS]],
        texttemplate="%{z:.2f}",
        hovertemplate="%{x}, %{y}: %{z:.2f}<extra></extra>",
    )
    axes = {"xaxis": {"type": "category"}, "yaxis": {"type": "category", "autorange": "reversed"}}
    return go.Figure(cells, {"title": "Of the symbols with the most risk, for the next day"} | axes)


def _profits(backtest: BookBacktest, currency: str) -> go.Figure:
    days, profits = backtest.days.astype("datetime64[D]"), backtest.profits
    breached = -profits > backtest.tails[0, 0]
    figure = go.Figure(layout={"title": chart_text(f"Daily profit against the VaR, in {currency}")})
    dots = {"color": _MUTED, "size": 3}
    figure.add_scatter(x=days, y=profits, mode="markers", marker=dots, name="profit")
    colors = ("#1d4ed8", _HEDGE, "#a16207")
    for name, (var, _), color in zip(METHODS, backtest.tails, colors, strict=True):
        shown = True if name == METHODS[0] else "legendonly"
        figure.add_scatter(
            x=days, y=-var, name=name, line={"color": color, "width": 1.2}, visible=shown
        )
    marks = {"color": _LOSS, "size": 7}
    figure.add_scatter(
        x=days[breached], y=profits[breached], mode="markers", marker=marks, name="breach"
    )
    return figure
