"""The HTML report of a stochastic volatility fit."""

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from volmodels.stochastic.posterior import Parameter
from volstream.fitting.sv import SvResult
from volstream.reports.fit_chart import BLUE, COLOURS, GREY, time_axis, volatility_chart
from volstream.reports.fit_tables import sample_heading
from volstream.reports.page import Page
from volstream.reports.sv_tables import tables

_COLUMNS, _ROW_HEIGHT = 3, 260
_POINTS_IN_A_TRACE = 1000


def sv_page(result: SvResult) -> Page:
    page, posterior = Page(f"{sample_heading(result.sample)}: {result.label}"), result.posterior
    for note in result.notes:
        page.text(note)
    for table in tables(result):
        page.heading(table.title)
        page.table(table)

    page.heading("Volatility")
    known = "all the returns" if posterior.is_markov_chain else "the returns up to that bar"
    page.text(f"The standard deviation of each bar's return, given {known}.")
    page.chart(volatility_chart(result))

    if parameters := posterior.parameters:
        height = _ROW_HEIGHT * _rows_for(len(parameters)) + 60
        page.heading("Prior and posterior")
        page.chart(_density_chart(parameters), height)
        if posterior.is_markov_chain:
            page.heading("Chains, after burn-in")
            page.chart(_trace_chart(parameters), height)
    if posterior.effective_sizes is not None:
        page.heading("Effective sample size")
        axis = time_axis(result.sample)
        line = go.Scatter(x=axis, y=posterior.effective_sizes, line={"color": BLUE, "width": 1})
        page.chart(go.Figure(line).update_yaxes(rangemode="tozero", title="particles"), 280)
    return page


def _density_chart(parameters: dict[str, Parameter]) -> go.Figure:
    figure = _grid(parameters)
    for position, parameter in enumerate(parameters.values()):
        for name, draws, colour in (
            ("prior", parameter.prior_draws, GREY),
            ("posterior", parameter.draws, BLUE),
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
            line = {"color": COLOURS[run % len(COLOURS)], "width": 1}
            trace = go.Scatter(y=chain[::step], dx=step, line=line, showlegend=False, opacity=0.7)
            figure.add_trace(trace, position // _COLUMNS + 1, position % _COLUMNS + 1)
    return figure


def _grid(parameters: dict[str, Parameter]) -> go.Figure:
    return make_subplots(_rows_for(len(parameters)), _COLUMNS, subplot_titles=list(parameters))


def _rows_for(count: int) -> int:
    return -(-count // _COLUMNS)
