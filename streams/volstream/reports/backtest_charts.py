"""The charts of the backtest's report. Long series are downsampled, but every breach is drawn."""

import math

import numpy as np
import plotly.graph_objects as go
from plotly.colors import qualitative

from volmodels.model import Floats, Integers
from volstream.backtesting.accuracy import Comparison
from volstream.backtesting.history import COMBINED, NAIVE, RiskHistory, Rows
from volstream.backtesting.results import Scoreboard
from volstream.backtesting.risk import var_outcomes
from volstream.reports.backtest_tables import ahead, percent, sorted_models
from volstream.reports.page import chart_text

_MAX_POINTS = 1500
_INK, _GREY, _BLUE, _RED = "#1c2430", "#a9b2bf", "#2463c9", "#d43d2a"

Colours = dict[str, str]


def model_colours(scoreboard: Scoreboard) -> Colours:
    """A model has the same colour in every chart."""
    names = sorted_models(
        name for one in scoreboard.series for s in one.horizons for name in s.models
    )
    palette = qualitative.D3[:7] + qualitative.D3[8:] + qualitative.Dark2
    colours = {name: palette[i % len(palette)] for i, name in enumerate(names[1:])}
    return {COMBINED: _INK} | colours | {NAIVE: _GREY}


def ratio_chart(scoreboard: Scoreboard, colours: Colours) -> go.Figure:
    """A bar for each model's ratio, and on it a marker for its median ratio."""
    figure = go.Figure()
    for name, colour in colours.items():
        summaries = [summary for summary in scoreboard.summary if name in summary.models]
        if name != scoreboard.benchmark:
            spans = [f"{ahead(summary.horizon, summary.bar)} ahead" for summary in summaries]
            models = [summary.models[name] for summary in summaries]
            place = {"x": spans, "offsetgroup": name, "legendgroup": name}
            figure.add_bar(name=name, y=[1 - x.ratio for x in models], marker_color=colour, **place)
            figure.add_scatter(
                name=f"{name}, median",
                y=[1 - x.median_ratio if x.median_ratio else None for x in models],
                mode="markers",
                marker={"symbol": "diamond", "color": "white", "line": {"color": _INK, "width": 1}},
                showlegend=False,
                **place,
            )
    figure.update_layout(scattermode="group").update_yaxes(tickformat=".1~%", hoverformat=".2%")
    title = f"Loss reduction against {scoreboard.benchmark}: overall (bars) and median (diamonds)"
    return _titled(figure, title)


def forecast_chart(comparison: Comparison, horizon: int, colours: Colours) -> go.Figure:
    """Each single model is hidden until the reader clicks it in the legend."""
    rows, outcomes = comparison.outcomes(horizon)
    shown = _downsample(len(rows))
    history, rows = comparison.history, rows[shown]
    figure, times = go.Figure(), _times(history, rows)
    figure.add_scatter(
        name="outcome",
        x=times,
        y=_compact(np.sqrt(outcomes[shown])),
        mode="lines",
        line={"color": "#c9d8ef", "width": 1},
        fill="tozeroy",
        fillcolor="#dfe8f7",
    )
    for name, variances in comparison.variances(horizon).items():
        figure.add_scatter(
            name=name,
            x=times,
            y=_compact(np.sqrt(variances[rows])),
            mode="lines",
            line={"color": colours[name], "width": 1.3},
            visible=name == COMBINED or "legendonly",
        )
    figure.update_yaxes(rangemode="tozero", hoverformat=".3g", exponentformat="none")
    title = f"Volatility, {ahead(horizon, history.bar)} ahead: forecast and outcome"
    return _over_time(figure, title, history)


def loss_chart(comparison: Comparison, horizon: int, benchmark: str, colours: Colours) -> go.Figure:
    rows, _ = comparison.outcomes(horizon)
    shown = _downsample(len(rows), _MAX_POINTS // 3)
    figure, losses = go.Figure(), comparison.losses(horizon)
    for name, loss in losses.items():
        if name != benchmark:
            figure.add_scatter(
                name=name,
                x=_times(comparison.history, rows[shown]),
                y=_compact(np.cumsum(loss - losses[benchmark])[shown]),
                mode="lines",
                line={"color": colours[name], "width": 2.4 if name == COMBINED else 1.2},
                zorder=int(name == COMBINED),
            )
    figure.update_yaxes(hoverformat=".4g", zerolinecolor=_GREY)
    span = ahead(horizon, comparison.history.bar)
    title = f"Cumulative QLIKE minus {benchmark}'s, {span} ahead: lower is better"
    return _over_time(figure, title, comparison.history)


def breach_chart(history: RiskHistory, start: int | None, level: float, horizon: int) -> go.Figure:
    rows, returns = var_outcomes(history, history.since(start), level, horizon)
    long, short = history.figures[level, horizon][rows][:, [0, 2]].T
    breached = (-returns > long) | (returns > short)
    shown = np.union1d(_downsample(len(rows)), np.flatnonzero(breached))
    figure, times = go.Figure(), _times(history, rows[shown] + 1)
    edge = {"x": times, "mode": "lines", "line": {"color": _BLUE, "width": 1}}
    figure.add_scatter(name="VaR, short", y=_compact(short[shown]), **edge)
    figure.add_scatter(
        name="VaR, long", y=_compact(-long[shown]), fill="tonexty", fillcolor="#eef3fb", **edge
    )
    figure.add_scatter(
        name="return",
        x=times,
        y=_compact(returns[shown]),
        mode="markers",
        marker={"color": "#7d8796", "size": 2.5},
    )
    figure.add_scatter(
        name="breach",
        x=_times(history, rows[breached] + 1),
        y=_compact(returns[breached]),
        mode="markers",
        marker={"color": _RED, "size": 6},
        cliponaxis=False,
    )
    figure.update_yaxes(hoverformat=".3g", exponentformat="none")
    title = (
        f"{percent(level)} VaR, {ahead(horizon, history.bar)}: {breached.sum():,} breaches "
        f"on both sides, {2 * (1 - level) * len(rows):,.1f} expected"
    )
    return _over_time(figure, title, history).update_layout(hovermode="closest")


def _downsample(count: int, limit: int = _MAX_POINTS) -> Integers:
    """Evenly spaced positions, and the last."""
    return np.union1d(np.arange(0, count, math.ceil(count / limit)), [count - 1])


def _times(history: Rows, rows: Integers) -> list[str]:
    return [history.times[row].removesuffix("Z").replace("T", " ") for row in rows]


def _compact(values: Floats) -> object:
    return values.astype(np.float32)  # half the bytes in the page


def _over_time(figure: go.Figure, title: str, history: Rows) -> go.Figure:
    """The first trace holds every time. The range is set, as markers would widen it."""
    times = figure.data[0].x
    if history.times[0].endswith("Z"):
        # Intraday bars are evenly spaced, so that nights and weekends take no space.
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
