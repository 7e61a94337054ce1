"""The charts of the Cost-at-Risk report."""

from collections.abc import Sequence

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from volmodels.debt.months import month_name, month_of
from volmodels.model import Floats
from volstream.engine.car.valuation import Valuation
from volstream.messages.car import Car
from volstream.portfolios.results import CarBacktest, Optimization
from volstream.reports.car_words import MoneyUnit, money_unit
from volstream.reports.page import chart_text

_BLUE, _RED, _INK, _GREEN = "#2f6fb0", "#c8452f", "#1c2430", "#2b7a4b"
_BANDS = (("1% to 99%", 0.01), ("5% to 95%", 0.05), ("25% to 75%", 0.25))
_MAX_MONTHLY_FAN = 24
_MAX_FACTORS_DRAWN = 4
_MONTHS_OF_HISTORY = 36
_LEGEND = {"orientation": "h", "y": -0.18}


def histogram(costs: Floats, car: Car) -> go.Figure | None:
    money = money_unit(car)
    low, high = np.quantile(costs, [0.0005, max(0.9995, (1 + car.level) / 2)])
    if not high - low > 1e-9 * abs(high):
        return None
    width = (high - low) / 70  # a bin's edge falls on the CaR
    steps = np.arange(np.floor((low - car.car) / width), np.ceil((high - car.car) / width) + 1)
    counts, edges = np.histogram(costs, car.car + width * steps)
    middles = (edges[1:] + edges[:-1]) / 2
    figure = go.Figure(
        go.Bar(
            x=middles / money.size,
            y=counts / len(costs),
            marker_color=np.where(middles > car.car, _RED, _BLUE),
            opacity=0.75,
            hovertemplate="%{x:,.4r}: %{y:.2%} of paths<extra></extra>",
            showlegend=False,
        )
    )
    marks = [("Expected", car.expected_cost, _INK, "solid"), ("CaR", car.car, _RED, "solid")]
    marks.append(("Tail mean", car.tail_mean, _RED, "dot"))
    if car.budget is not None and low - 35 * width < car.budget < high + 35 * width:
        marks.append(("Budget", car.budget, _GREEN, "dash"))
    for label, amount, colour, dash in marks:
        figure.add_scatter(
            x=[amount / money.size] * 2,
            y=[0, 1.05 * counts.max() / len(costs)],
            mode="lines",
            line={"color": colour, "dash": dash, "width": 2},
            name=f"{label} {money(amount)}",
            hoverinfo="name",
        )
    figure.update_layout(
        title="The cost over the window", bargap=0.05, legend=_LEGEND | {"y": -0.25}
    )
    figure.update_xaxes(title=chart_text(money.name), tickformat=",~f")
    figure.update_yaxes(title="Share of paths", tickformat=".0%")
    return figure


def cost_fan(valuation: Valuation, car: Car) -> go.Figure | None:
    money, months = money_unit(car), valuation.window
    costs, title = valuation.costs_by_month / money.size, "The cost of each month"
    if len(months) == 1:
        return None
    if len(months) > _MAX_MONTHLY_FAN:
        totals = np.cumsum(np.vstack((np.zeros_like(costs[:1]), costs)), axis=0)
        costs, months = totals[12:] - totals[:-12], months[11:]
        title = "The cost of the twelve months up to each month"
    figure = go.Figure(_fan(months, costs, legend=True))
    figure.update_layout(title=title, hovermode="x unified", legend=_LEGEND)
    figure.update_xaxes(hoverformat="%b %Y")
    figure.update_yaxes(title=chart_text(money.name), tickformat=",~f")
    return figure


def factor_fans(valuation: Valuation, car: Car) -> go.Figure | None:
    now, scenarios = month_of(valuation.day), valuation.scenarios
    factors = valuation.simulation.market.factors.values()
    shares = {factor.name: abs(factor.tail_share) for factor in car.by_factor}
    drawn = sorted(factors, key=lambda factor: -shares[factor.name])[:_MAX_FACTORS_DRAWN]
    if not drawn or now >= valuation.window[-1]:
        return None
    units = {"rate": ", %", "currency": f", in {car.currency}", "index": ""}
    columns = min(len(drawn), 2)
    rows = -(-len(drawn) // columns)
    titles = [chart_text(factor.name + units[factor.kind]) for factor in drawn]
    figure = make_subplots(rows, columns, subplot_titles=titles, vertical_spacing=0.15)
    for number, factor in enumerate(drawn):
        scale = 100 if factor.kind == "rate" else 1
        ahead = scale * scenarios.levels[factor.name][now - scenarios.first_month :]
        past = scale * factor.averages[-max(_MONTHS_OF_HISTORY, len(ahead)) :]
        history = go.Scatter(
            x=_dates(range(now + 1 - len(past), now + 1)),
            y=past,
            mode="lines",
            line={"color": "#6b7685", "width": 1.5},
            name="Monthly average",
            showlegend=number == 0,
        )
        fan = _fan(range(now, valuation.window.stop), ahead, legend=number == 0)
        figure.add_traces([history, *fan], rows=number // columns + 1, cols=number % columns + 1)
    figure.update_annotations(font_size=14)
    figure.update_xaxes(hoverformat="%b %Y")
    figure.update_layout(height=120 + 220 * rows, legend=_LEGEND | {"y": -0.2 / rows})
    return figure


def _fan(months: Sequence[int], paths: Floats, legend: bool) -> list[go.Scatter]:
    dates, traces = _dates(months), []
    for label, tail in _BANDS:
        low, high = np.quantile(paths, [tail, 1 - tail], axis=1)
        edge = {"x": dates, "mode": "lines", "line_width": 0, "legendgroup": label}
        hover = "%{{y:,.4r}}<extra>{:.0%}</extra>".format
        traces += [
            go.Scatter(y=low, showlegend=False, hovertemplate=hover(tail), **edge),
            go.Scatter(
                y=high,
                name=label,
                showlegend=legend,
                fill="tonexty",
                fillcolor=f"rgba(47, 111, 176, {0.14 + tail:.2f})",
                hovertemplate=hover(1 - tail),
                **edge,
            ),
        ]
    mean = go.Scatter(
        x=dates,
        y=paths.mean(axis=1),
        mode="lines",
        line={"color": _INK, "width": 1.5},
        name="Expected",
        showlegend=legend,
        hovertemplate="%{y:,.4r}",
    )
    return [*traces, mean]


def strategies(car: Car) -> go.Figure:
    money = money_unit(car)
    points = sorted((each.car_minus_expected, each.expected_cost) for each in car.strategies)
    efficient = [p for n, p in enumerate(points) if all(p[1] < safer[1] for safer in points[:n])]
    figure = go.Figure(
        go.Scatter(
            x=[risk / money.size for risk, _ in efficient],
            y=[cost / money.size for _, cost in efficient],
            mode="lines",
            line={"color": "#9aa5b3", "dash": "dot"},
            hoverinfo="skip",
        )
    )
    figure.add_scatter(
        x=[each.car_minus_expected / money.size for each in car.strategies],
        y=[each.expected_cost / money.size for each in car.strategies],
        mode="markers+text",
        text=[chart_text(each.name) for each in car.strategies],
        textposition="top center",
        cliponaxis=False,
        marker={"size": 11, "color": [_RED] + [_BLUE] * (len(car.strategies) - 1)},
        hovertemplate="%{text}: cost %{y:,.4r}, risk %{x:,.4r}<extra></extra>",
    )
    figure.update_layout(title="Cost against risk", showlegend=False)
    figure.update_xaxes(title=chart_text(f"CaR - expected cost, {money.name}"), tickformat=",~f")
    figure.update_yaxes(title=chart_text(f"Expected cost, {money.name}"), tickformat=",~f")
    return figure


def frontier(search: Optimization, money: MoneyUnit) -> go.Figure:
    figure = go.Figure()
    for label, points, mode, marker in (
        ("Frontier", search.frontier, "lines+markers", {"color": _BLUE, "size": 8}),
        ("The portfolio's strategies", search.given, "markers+text", {"color": _INK, "size": 9}),
        ("Best", [search.best], "markers", {"color": _RED, "size": 14, "symbol": "star"}),
    ):
        figure.add_scatter(
            x=[each.tail_mean / money.size for each in points],
            y=[each.expected_cost / money.size for each in points],
            text=[chart_text(each.name) for each in points],
            name=label,
            mode=mode,
            marker=marker,
            textposition="top center",
            cliponaxis=False,
            hovertemplate="%{text}: cost %{y:,.4r}, tail mean %{x:,.4r}<extra></extra>",
        )
    bound = search.max_tail_mean / money.size
    figure.add_vline(bound, line={"color": _GREEN, "dash": "dash"}, annotation_text="Bound")
    figure.update_layout(title="Expected cost against the tail mean", legend=_LEGEND | {"y": -0.25})
    figure.update_xaxes(title=chart_text(f"Tail mean, {money.name}"), tickformat=",~f")
    figure.update_yaxes(title=chart_text(f"Expected cost, {money.name}"), tickformat=",~f")
    return figure


def backtest(test: CarBacktest, money: MoneyUnit) -> go.Figure:
    rows, figure = test.by_month, go.Figure()
    for label, amounts, line in (
        ("Expected", [row.expected_cost for row in rows], {"color": _BLUE, "dash": "dot"}),
        ("CaR", [row.car for row in rows], {"color": _RED}),
        ("Realized", [row.realized for row in rows], {"color": _INK}),
    ):
        times, values = [row.time for row in rows], np.array(amounts) / money.size
        figure.add_scatter(x=times, y=values, name=label, mode="lines", line=line | {"width": 1.5})
    above = [row for row in rows if row.is_exceeded]
    figure.add_scatter(
        x=[row.time for row in above],
        y=[row.realized / money.size for row in above],
        name="Above the CaR",
        mode="markers",
        marker={"color": _RED, "size": 7},
        hoverinfo="skip",
    )
    title = f"The cost of {test.window_months} months, by the day of its valuation"
    figure.update_layout(title=title, hovermode="x unified", legend=_LEGEND)
    figure.update_yaxes(title=chart_text(money.name), tickformat=",~f", hoverformat=",.4r")
    return figure


def redemptions(car: Car) -> go.Figure:
    money, years = money_unit(car), [each.year for each in car.redemptions]
    amounts = [each.amount / money.size for each in car.redemptions]
    figure = go.Figure(go.Bar(x=years, y=amounts, marker_color=_BLUE, width=0.8))
    figure.update_layout(title="Principal due", height=300)
    figure.update_xaxes(tickmode="array", tickvals=years, tickformat="d")
    figure.update_yaxes(title=chart_text(money.name), tickformat=",~f")
    return figure


def _dates(months: Sequence[int]) -> list[str]:
    return [f"{month_name(month)}-01" for month in months]
