"""The charts of the backtest's report. Long series are thinned, but no breach is ever left out."""

import math

import numpy as np
import plotly.graph_objects as go
from plotly.colors import qualitative

from volmodels.model import Floats, Integers
from volstream.backtest.accuracy import Contest
from volstream.backtest.record import COMBINED, NAIVE, Record
from volstream.backtest.results import Scoreboard
from volstream.backtest.risk import judged
from volstream.reports.backtest_tables import ahead, in_order, percent
from volstream.reports.page import chart_text

_MOST_POINTS = 1500
_INK, _GREY, _BLUE, _RED = "#1c2430", "#a9b2bf", "#2463c9", "#d43d2a"

Colours = dict[str, str]


def model_colours(board: Scoreboard) -> Colours:
    """A model has the same colour in every chart."""
    names = in_order(name for one in board.series for s in one.horizons for name in s.models)
    palette = qualitative.D3[:7] + qualitative.D3[8:] + qualitative.Dark2
    colours = {name: palette[i % len(palette)] for i, name in enumerate(names[1:])}
    return {COMBINED: _INK} | colours | {NAIVE: _GREY}


def ratio_chart(board: Scoreboard, colours: Colours) -> go.Figure:
    figure = go.Figure()
    for name, colour in colours.items():
        summaries = [summary for summary in board.summary if name in summary.models]
        if name != board.benchmark:
            figure.add_bar(
                name=name,
                x=[f"{ahead(summary.horizon, summary.bar)} ahead" for summary in summaries],
                y=[1 - summary.models[name].ratio for summary in summaries],
                marker_color=colour,
            )
    figure.update_yaxes(tickformat=".1~%", hoverformat=".2%")
    return _titled(figure, f"QLIKE saved against {board.benchmark}: higher is better")


def forecast_chart(contest: Contest, horizon: int, colours: Colours) -> go.Figure:
    """The single models are there too, a click on the legend away."""
    rows, outcomes = contest.outcomes(horizon)
    shown = _thinned(len(rows))
    record, rows = contest.record, rows[shown]
    figure, times = go.Figure(), _times(record, rows)
    figure.add_scatter(
        name="outcome",
        x=times,
        y=_short(np.sqrt(outcomes[shown])),
        mode="lines",
        line={"color": "#c9d8ef", "width": 1},
        fill="tozeroy",
        fillcolor="#dfe8f7",
    )
    for name, variances in contest.variances(horizon).items():
        figure.add_scatter(
            name=name,
            x=times,
            y=_short(np.sqrt(variances[rows])),
            mode="lines",
            line={"color": colours[name], "width": 1.3},
            visible=name == COMBINED or "legendonly",
        )
    figure.update_yaxes(rangemode="tozero", hoverformat=".3g", exponentformat="none")
    title = f"Volatility, {ahead(horizon, record.bar)} ahead: forecast and outcome"
    return _over_time(figure, title, record)


def loss_chart(contest: Contest, horizon: int, benchmark: str, colours: Colours) -> go.Figure:
    rows, _ = contest.outcomes(horizon)
    shown = _thinned(len(rows), _MOST_POINTS // 3)
    figure, losses = go.Figure(), contest.losses(horizon)
    for name, loss in losses.items():
        if name != benchmark:
            figure.add_scatter(
                name=name,
                x=_times(contest.record, rows[shown]),
                y=_short(np.cumsum(loss - losses[benchmark])[shown]),
                mode="lines",
                line={"color": colours[name], "width": 2.4 if name == COMBINED else 1.2},
                zorder=int(name == COMBINED),
            )
    figure.update_yaxes(hoverformat=".4g", zerolinecolor=_GREY)
    span = ahead(horizon, contest.record.bar)
    title = f"Cumulative QLIKE less {benchmark}'s, {span} ahead: lower is better"
    return _over_time(figure, title, contest.record)


def breach_chart(record: Record, start: int | None, level: float, horizon: int) -> go.Figure:
    rows, returns = judged(record, record.since(start), level, horizon)
    long, short = record.risks[level, horizon][rows][:, [0, 2]].T
    breached = (-returns > long) | (returns > short)
    shown = np.union1d(_thinned(len(rows)), np.flatnonzero(breached))
    figure, times = go.Figure(), _times(record, rows[shown] + 1)
    edge = {"x": times, "mode": "lines", "line": {"color": _BLUE, "width": 1}}
    figure.add_scatter(name="VaR, short", y=_short(short[shown]), **edge)
    figure.add_scatter(
        name="VaR, long", y=_short(-long[shown]), fill="tonexty", fillcolor="#eef3fb", **edge
    )
    figure.add_scatter(
        name="return",
        x=times,
        y=_short(returns[shown]),
        mode="markers",
        marker={"color": "#7d8796", "size": 2.5},
    )
    figure.add_scatter(
        name="breach",
        x=_times(record, rows[breached] + 1),
        y=_short(returns[breached]),
        mode="markers",
        marker={"color": _RED, "size": 6},
        cliponaxis=False,
    )
    figure.update_yaxes(hoverformat=".3g", exponentformat="none")
    title = (
        f"{percent(level)} VaR, {ahead(horizon, record.bar)}: {breached.sum():,} breaches "
        f"on both sides, {2 * (1 - level) * len(rows):,.1f} expected"
    )
    return _over_time(figure, title, record).update_layout(hovermode="closest")


def _thinned(count: int, most: int = _MOST_POINTS) -> Integers:
    """Evenly spaced positions, and the last."""
    return np.union1d(np.arange(0, count, math.ceil(count / most)), [count - 1])


def _times(record: Record, rows: Integers) -> list[str]:
    return [record.times[row].removesuffix("Z").replace("T", " ") for row in rows]


def _short(values: Floats) -> object:
    return values.astype(np.float32)  # half the bytes in the page


def _over_time(figure: go.Figure, title: str, record: Record) -> go.Figure:
    """The first trace holds every time. The range is set, as markers would widen it."""
    times = figure.data[0].x
    if record.times[0].endswith("Z"):
        # Intraday bars stand side by side, or lines would run on through nights and weekends.
        figure.update_xaxes(type="category", nticks=6, range=[-0.5, len(times) - 0.5])
        title += " (times in UTC)"
    else:
        figure.update_xaxes(type="date", range=[times[0], times[-1]] if len(times) > 1 else None)
    return _titled(figure, title).update_layout(hovermode="x unified")


def _titled(figure: go.Figure, title: str) -> go.Figure:
    return figure.update_layout(
        title={"text": chart_text(title), "font": {"size": 15}, "x": 0, "xref": "paper"},
        legend={"traceorder": "normal"},
        showlegend=True,
    )
