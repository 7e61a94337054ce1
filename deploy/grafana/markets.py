"""For a risk desk or a treasury: what is unusual, one symbol's risk, one portfolio's cost."""

from grafana_foundation_sdk.models.dashboard import Dashboard

from deploy.grafana.panels import (
    Panel,
    PanelInfo,
    bar_gauge,
    build_dashboard,
    firing_alerts,
    graph,
    selected,
    series_variables,
    stat,
    variable,
)


def build() -> Dashboard:
    return build_dashboard(
        "Markets",
        "Volatility, VaR and Cost-at-Risk.",
        [*series_variables(), variable("portfolio", "volstream_car")],
        # In backticks, PromQL leaves the backslashes of an escaped name alone.
        'area="markets", symbol=~`${symbol:regex}|`, portfolio=~`${portfolio:regex}|`',
        {
            "What is unusual right now?": _unusual(),
            "$symbol": _symbol(),
            "Cost-at-Risk of $portfolio": _portfolio(),
        },
    )


def _unusual() -> list[Panel]:
    def count(concern: str, title: str, description: str, colour: str) -> Panel:
        query = f'sum(volstream_series_of_concern{{concern="{concern}"}})'
        return stat(PanelInfo(title, description, "none", 5), query, {1: colour})

    lately = "now or in the last 15 minutes."
    return [
        count("shock", "Shocks", f"Series with a return far outside its forecast, {lately}", "red"),
        count("spike", "Spikes", f"Series whose forecast has jumped, {lately}", "orange"),
        count("stale", "Stale feeds", "Series with no forecast for two trading bars.", "orange"),
        stat(
            PanelInfo("CaR to budget", "The highest ratio of any portfolio.", "percentunit", 5),
            "max(volstream_car / volstream_car_budget)",
            {0.95: "orange", 1: "red"},
        ),
        stat(
            PanelInfo("Series", "A series is one symbol at one bar size.", "none", 4),
            "sum(volstream_series)",
        ),
        bar_gauge(
            PanelInfo(
                "Most unusual", "The forecast over its own recent level; 1 is usual.", "suffix:×"
            ),
            "topk(10, max by (symbol, bar) (volstream_volatility_relative))",
            "{{symbol}} {{bar}}",
            {1.25: "orange", 1.6: "red"},
        ).decimals(2),
        firing_alerts("markets", "symbol, bar, portfolio", 12),
    ]


def _symbol() -> list[Panel]:
    in_quotes = 'Under returns = "difference", 100% is one unit of the quotes.'
    one_bar = 'horizon="1"'
    return [
        graph(
            PanelInfo(
                "Volatility", f"The combined forecast, annualized. {in_quotes}", "percentunit"
            ),
            {"{{horizon}} ahead": selected("volatility_annualized", "horizon")},
        ),
        graph(PanelInfo("Close", "Of the last closed bar.", "none"), {"close": selected("close")}),
        graph(
            PanelInfo(
                "VaR", f"Of the next bar; long loses on a fall. {in_quotes}", "percentunit", 8
            ),
            {"{{side}} {{level}}": selected("value_at_risk", "side, level", one_bar)},
        ),
        graph(
            PanelInfo("Expected shortfall", "The mean loss beyond the VaR.", "percentunit", 8),
            {"{{side}} {{level}}": selected("expected_shortfall", "side, level", one_bar)},
        ),
        graph(
            PanelInfo(
                "VaR breaches",
                "Losses above the one-bar VaR at the highest level, in the last 250 returns.",
                "none",
                8,
            ),
            {
                "{{side}}": selected("var_breaches", "side"),
                "expected": selected("var_breaches_expected"),
            },
        ),
    ]


def _portfolio() -> list[Panel]:
    def figure(metric: str) -> str:
        return f'max(volstream_{metric}{{portfolio="$portfolio"}})'

    return [
        graph(
            PanelInfo("Cost", "In the portfolio's currency.", "short", 16),
            {
                "Cost-at-Risk": figure("car"),
                "expected": figure("car_expected_cost"),
                "budget": figure("car_budget"),
            },
        ),
        stat(
            PanelInfo("Stale factors", "Closes that were due and missing.", "none", 4),
            figure("car_stale_factors"),
            {1: "orange"},
        ).height(8),
        stat(
            PanelInfo("Age", "Time since the start of the last valuation day.", "s", 4),
            figure("car_age_seconds"),
        ).height(8),
    ]
