"""The HTML report of a stochastic volatility fit."""

from collections.abc import Sequence

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from volmodels.model import Floats
from volmodels.stochastic.posterior import Parameter
from volstream.fitting.samples import Sample
from volstream.fitting.sv import SvResult
from volstream.reports.page import Page
from volstream.reports.sv_tables import tables

_BLUE, _GREY = "#1f5fa8", "#9aa5b1"
_RUN_COLOURS = (_BLUE, "#d9822b", "#3a9d5d", "#8e5bb5")
_COLUMNS, _ROW_HEIGHT = 3, 260
_POINTS_IN_A_TRACE = 1000


def sv_page(title: str, result: SvResult, sample: Sample) -> Page:
    page, posterior, returns, times = Page(title), result.posterior, sample.values, sample.times
    for note in result.notes:
        page.text(note)
    for table in tables(result):
        page.heading(table.title)
        page.table(table)

    axis = list(times) if times else list(range(1, len(returns) + 1))
    page.heading("Volatility")
    known = "all the returns" if posterior.is_markov_chain else "the returns up to that bar"
    page.text(f"The standard deviation of each bar's return, given {known}.")
    page.chart(_volatility_chart(posterior.volatility, returns, axis))

    if parameters := posterior.parameters:
        height = _ROW_HEIGHT * _rows_for(len(parameters)) + 60
        page.heading("Prior and posterior")
        page.chart(_density_chart(parameters), height)
        if posterior.is_markov_chain:
            page.heading("Chains, after burn-in")
            page.chart(_trace_chart(parameters), height)
    if posterior.effective_sizes is not None:
        page.heading("Effective sample size")
        line = go.Scatter(x=axis, y=posterior.effective_sizes, line={"color": _BLUE, "width": 1})
        page.chart(go.Figure(line).update_yaxes(rangemode="tozero", title="particles"), 280)
    return page


def _volatility_chart(volatility: Floats, returns: Floats, axis: Sequence[object]) -> go.Figure:
    mean, low, high = volatility
    edge = {"x": axis, "mode": "lines", "line": {"width": 0}}
    dots = {"color": _GREY, "size": 3}
    return go.Figure(
        [
            go.Scatter(x=axis, y=np.abs(returns), mode="markers", marker=dots, name="|return|"),
            go.Scatter(y=low, showlegend=False, name="5%", **edge),
            go.Scatter(
                y=high, fill="tonexty", fillcolor="rgba(31,95,168,.25)", name="90% band", **edge
            ),
            go.Scatter(x=axis, y=mean, line={"color": _BLUE, "width": 1.5}, name="mean"),
        ]
    )


def _density_chart(parameters: dict[str, Parameter]) -> go.Figure:
    figure = _grid(parameters)
    for position, parameter in enumerate(parameters.values()):
        for name, draws, colour in (
            ("prior", parameter.prior_draws, _GREY),
            ("posterior", parameter.draws, _BLUE),
        ):
            heights, edges = np.histogram(draws, 30)
            curve = go.Scatter(
                x=(edges[1:] + edges[:-1]) / 2,
                y=heights / heights.max(),
                name=name,
                mode="lines",
                fill="tozeroy",
                line={"color": colour},
                legendgroup=name,
                showlegend=position == 0,
            )
            figure.add_trace(curve, position // _COLUMNS + 1, position % _COLUMNS + 1)
    return figure.update_yaxes(visible=False)


def _trace_chart(parameters: dict[str, Parameter]) -> go.Figure:
    figure = _grid(parameters)
    for position, parameter in enumerate(parameters.values()):
        for run, chain in enumerate(parameter.draws):
            step = max(len(chain) // _POINTS_IN_A_TRACE, 1)
            line = {"color": _RUN_COLOURS[run % len(_RUN_COLOURS)], "width": 1}
            trace = go.Scatter(y=chain[::step], dx=step, line=line, showlegend=False, opacity=0.7)
            figure.add_trace(trace, position // _COLUMNS + 1, position % _COLUMNS + 1)
    return figure


def _grid(parameters: dict[str, Parameter]) -> go.Figure:
    return make_subplots(_rows_for(len(parameters)), _COLUMNS, subplot_titles=list(parameters))


def _rows_for(count: int) -> int:
    return -(-count // _COLUMNS)
