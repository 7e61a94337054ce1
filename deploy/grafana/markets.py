"""For a risk desk or a treasury: what is unusual, one symbol's risk, one portfolio's cost."""

from grafana_foundation_sdk.models.dashboard import Dashboard

from deploy.grafana.parts import (
    About,
    Panel,
    assemble,
    chosen,
    firing_alerts,
    graph,
    number,
    picker,
    ranking,
    series_pickers,
)


def build() -> Dashboard:
    return assemble(
        "Markets",
        "Volatility, VaR and Cost-at-Risk.",
        [*series_pickers(), picker("portfolio", "volstream_car")],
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
        return number(About(title, description, "none", 5), query, {1: colour})

    lately = "now or in the last 15 minutes."
    return [
        count("shock", "Shocks", f"Series with a return far outside its forecast, {lately}", "red"),
        count("spike", "Spikes", f"Series whose forecast has jumped, {lately}", "orange"),
        count("stale", "Silent feeds", "Series with no forecast for two trading bars.", "orange"),
        number(
            About("CaR to budget", "Of the portfolio nearest its budget.", "percentunit", 5),
            "max(volstream_car / volstream_car_budget)",
            {0.95: "orange", 1: "red"},
        ),
        number(
            About("Series", "A series is one symbol at one bar size.", "none", 4),
            "sum(volstream_series)",
        ),
        ranking(
            About(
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
            About("Volatility", f"The combined forecast, annualized. {in_quotes}", "percentunit"),
            {"{{horizon}} ahead": chosen("volatility_annualized", "horizon")},
        ),
        graph(About("Close", "Of the last closed bar.", "none"), {"close": chosen("close")}),
        graph(
            About("VaR", f"Of the next bar; long loses on a fall. {in_quotes}", "percentunit", 8),
            {"{{side}} {{level}}": chosen("value_at_risk", "side, level", one_bar)},
        ),
        graph(
            About("Expected shortfall", "The mean loss beyond the VaR.", "percentunit", 8),
            {"{{side}} {{level}}": chosen("expected_shortfall", "side, level", one_bar)},
        ),
        graph(
            About("VaR breaches", "Of the highest one-bar VaR, in 250 returns.", "none", 8),
            {
                "{{side}}": chosen("var_breaches", "side"),
                "expected": chosen("var_breaches_expected"),
            },
        ),
    ]


def _portfolio() -> list[Panel]:
    def figure(metric: str) -> str:
        return f'max(volstream_{metric}{{portfolio="$portfolio"}})'

    return [
        graph(
            About("Interest cost", "In the portfolio's currency.", "short", 16),
            {
                "Cost-at-Risk": figure("car"),
                "expected": figure("car_expected_cost"),
                "budget": figure("car_budget"),
            },
        ),
        number(
            About("Stale factors", "Closes that were due and missing.", "none", 4),
            figure("car_stale_factors"),
            {1: "orange"},
        ).height(8),
        number(
            About("Age", "Since the start of the day last valued.", "s", 4),
            figure("car_age_seconds"),
        ).height(8),
    ]
