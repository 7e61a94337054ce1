"""For a risk desk: every book against its limits, and one book in detail."""

from grafana_foundation_sdk.models.dashboard import Dashboard

from deploy.grafana.panels import (
    Panel,
    PanelInfo,
    bar_gauge,
    build_dashboard,
    firing_alerts,
    graph,
    stat,
    table,
    variable,
)

_MONEY = "In the book's currency."


def build() -> Dashboard:
    return build_dashboard(
        "Books",
        "The VaR, limits, profit and contributions of books of positions.",
        [variable("book", "volstream_book_value")],
        'area="books", book=~`${book:regex}`',
        {"All books": _all_books(), "$book": _book()},
    )


def _figure(metric: str, by: str = "") -> str:
    return f'max by ({by}) (volstream_book_{metric}{{book="$book"}})'


def _all_books() -> list[Panel]:
    return [
        bar_gauge(
            PanelInfo("Use of limits", "Each figure over its limit.", "percentunit"),
            "max by (book, measure) (volstream_book_limit_use_ratio)",
            "{{book}} {{measure}}",
            {0.9: "orange", 1: "red"},
            symbols=False,
        ),
        firing_alerts("books", "book", 12),
    ]


def _book() -> list[Panel]:
    def listed(title: str, description: str, metric: str, label: str, value: str) -> Panel:
        info = PanelInfo(title, f"{description} {_MONEY}", "short", 8)
        return table(info, f"sort_desc({_figure(metric, label)})", value, "None")

    hedges = "A negative contribution is a hedge."
    return [
        stat(PanelInfo("Value", _MONEY, "short", 6), _figure("value")),
        stat(
            PanelInfo("Undiversified VaR", "The sum of the positions' own VaRs.", "short", 6),
            _figure("undiversified_var"),
        ),
        stat(
            PanelInfo(
                "Stale symbols", "Symbols with no close on the last valuation day.", "none", 6
            ),
            _figure("stale_symbols"),
            {1: "orange"},
        ),
        stat(
            PanelInfo("Age", "Time since the start of the last valuation day.", "s", 6),
            _figure("age_seconds"),
        ),
        graph(
            PanelInfo("VaR and limits", _MONEY, "short", 8),
            {
                "{{horizon}}-day {{level}}": _figure("value_at_risk", "level, horizon"),
                "limit of {{measure}}": _figure("limit", "measure"),
            },
        ),
        graph(
            PanelInfo("Expected shortfall", f"The mean loss beyond the VaR. {_MONEY}", "short", 8),
            {"{{horizon}}-day {{level}}": _figure("expected_shortfall", "level, horizon")},
        ),
        graph(
            PanelInfo("Profit against VaR", f"Since the previous close. {_MONEY}", "short", 8),
            {"profit": _figure("profit"), "VaR": f"-{_figure('previous_var')}"},
        ),
        listed("ES by position", f"The ten largest. {hedges}", "position_es", "position", "ES"),
        listed("ES by group", f"The ten largest. {hedges}", "group_es", "group", "ES"),
        listed("Stress results", "On today's positions.", "stress_loss", "scenario", "Loss"),
    ]
