"""The chart of a fitted model."""

from typing import Any

import numpy as np
import plotly.graph_objects as go
from numpy.typing import NDArray

from volmodels.model import Floats
from volstream.fitting.estimates import FittedModel
from volstream.fitting.samples import Sample
from volstream.reports.fit_tables import sample_heading
from volstream.reports.page import chart_text

BLUE, GREY = "#1f5fa8", "#9aa5b1"
COLOURS = (BLUE, "#d9822b", "#3a9d5d", "#8e5bb5")
_NORMAL_95 = 1.6449


def fit_chart(result: FittedModel) -> go.Figure:
    figure = (
        _level_chart(result) if result.process in ("arima", "cir") else volatility_chart(result)
    )
    title = {"text": chart_text(result.label)}
    subtitle = {"subtitle": {"text": chart_text(sample_heading(result.sample))}}
    return figure.update_layout(title=title | subtitle, template="plotly_white")


def time_axis(sample: Sample) -> NDArray[Any]:
    """Local times without their zone, or else the numbers of the rows."""
    if sample.times is None:
        return sample.rows + 1
    return np.array([time[:19].removesuffix("Z") for time in sample.times], "datetime64[s]")


def volatility_chart(result: FittedModel) -> go.Figure:
    """The volatility over the size of each residual. Of several series, only the volatilities."""
    axis, paths, figure = time_axis(result.sample), result.paths(), go.Figure()
    if inputs := getattr(result.sample, "inputs", None):
        name, axis = next(iter(inputs.items()))
        order = np.argsort(axis, kind="stable")
        axis, paths = axis[order], {key: path[order] for key, path in paths.items()}
        figure.update_xaxes(title=chart_text(name))
    lines = {key[0]: path for key, path in paths.items() if key[1:] == ("volatility",)}
    if not lines:
        sizes, dots = np.abs(paths["value"] - paths["mean"]), {"color": GREY, "size": 3}
        figure.add_scatter(x=axis, y=sizes, mode="markers", marker=dots, name="|residual|")
        lines = {"volatility": paths["volatility"]}
    if "volatility_low" in paths:
        _add_band(figure, axis, paths["volatility_low"], paths["volatility_high"])
    for at, (name, path) in enumerate(lines.items()):
        _add_line(figure, axis, path, chart_text(name), COLOURS[at % len(COLOURS)])
    return figure


def _level_chart(result: FittedModel) -> go.Figure:
    """The level, and its forecast with a normal 90% band."""
    axis, steps, figure = time_axis(result.sample), getattr(result, "steps", 12), go.Figure()
    ahead = axis[-1] + (axis[-1] - axis[0]) / (len(axis) - 1) * np.arange(1, steps + 1)
    forecast = result.forecast(steps)
    means, margins = forecast["mean"], _NORMAL_95 * forecast["volatility"]
    _add_line(figure, axis, result.sample.values, "value", GREY)
    _add_band(figure, ahead, means - margins, means + margins)
    _add_line(figure, ahead, means, "forecast", BLUE)
    return figure


def _add_line(figure: go.Figure, axis: NDArray[Any], path: Floats, name: str, colour: str) -> None:
    figure.add_scatter(
        x=axis, y=path, mode="lines", line={"color": colour, "width": 1.5}, name=name
    )


def _add_band(figure: go.Figure, axis: NDArray[Any], low: Floats, high: Floats) -> None:
    edge = {"x": axis, "mode": "lines", "line": {"width": 0}}
    figure.add_scatter(y=low, showlegend=False, name="5%", **edge)
    fill = {"fill": "tonexty", "fillcolor": "rgba(31,95,168,.25)"}
    figure.add_scatter(y=high, name="90% band", **fill, **edge)
