"""The backtest as one HTML page: all symbols together, then each in turn."""

from pathlib import Path

from volstream.backtesting.accuracy import Comparison
from volstream.backtesting.history import COMBINED
from volstream.backtesting.results import Scoreboard, SeriesScore
from volstream.backtesting.scoring import BacktestOptions, BacktestResult
from volstream.reports import backtest_charts as charts
from volstream.reports import backtest_tables as tables
from volstream.reports.page import Page

_MAX_CHARTED_SERIES = 20  # more would make the page too slow to open
_GLOSSARY = (
    "QLIKE is the mean of x/h − ln(x/h) − 1, where h is the forecast variance and x the sum of the "
    "squared returns that followed. Wins count the symbols on which it is below the benchmark's.",
    "DM (Diebold-Mariano) tests whether the mean loss differs from the benchmark's; Wilcoxon, "
    "whether the typical bar's does. A forecast that is always too low can win most bars and "
    "lose on average, so trust DM first.",
    "MAE and RMSE are errors of the volatility; HMAE and HMSE are relative to the outcome. They "
    "favour forecasts that are too low, and are given for comparison with published work.",
    "Kupiec tests the rate of VaR breaches, indep. (Christoffersen) whether they cluster, and "
    "joint both. ES tests whether the losses beyond VaR were larger than the expected shortfall. "
    "A test is undefined where there are too few outcomes or breaches; the JSON says which.",
)


def write_report(backtest: BacktestResult, path: Path) -> None:
    scoreboard = backtest.scoreboard
    page, colours = Page("Volatility backtest"), charts.model_colours(scoreboard)
    page.text(_introduction(scoreboard))
    page.contents()

    page.heading("Scoreboard")
    page.text(" ".join(tables.legend(scoreboard)))
    page.chart(charts.ratio_chart(scoreboard, colours), height=340)
    if not scoreboard.has_one_symbol:
        page.captioned_table(tables.summary_table(scoreboard))
        if scoreboard.risk_summary:
            page.captioned_table(tables.risk_summary_table(scoreboard))
        for summary in scoreboard.summary:
            page.captioned_table(tables.ratio_table(scoreboard, summary))
    if scoreboard.inputs:
        page.captioned_table(tables.input_table(scoreboard))
    for note in tables.notes(scoreboard):
        page.text(note)
    if len(scoreboard.series) > _MAX_CHARTED_SERIES:
        page.text(f"The first {_MAX_CHARTED_SERIES} series have charts; --symbol picks another.")

    for position, (series, comparison) in enumerate(
        zip(scoreboard.series, backtest.comparisons, strict=True)
    ):
        if not series.horizons:
            continue
        page.heading(f"{series.symbol} ({series.bar})")
        if position < _MAX_CHARTED_SERIES:
            _add_charts(page, series, comparison, backtest.options, colours)
        for table in tables.series_tables(series, scoreboard.benchmark):
            page.captioned_table(table)
    page.heading("The columns")
    for explanation in _GLOSSARY:
        page.text(explanation)
    page.write(path)


def _introduction(scoreboard: Scoreboard) -> str:
    scores = [score for series in scoreboard.series for score in series.horizons]
    first, last = min(s.first for s in scores)[:10], max(s.last for s in scores)[:10]
    symbols = list(dict.fromkeys(series.symbol for series in scoreboard.series if series.horizons))
    return (
        f"{symbols[0] if len(symbols) == 1 else f'{len(symbols)} symbols'}, {first} to {last}. "
        "The live engine processed the prices bar by bar, and each forecast is scored against "
        f"the returns that followed it. The service publishes “{COMBINED}”, with its VaR and ES."
    )


def _add_charts(
    page: Page,
    series: SeriesScore,
    comparison: Comparison,
    options: BacktestOptions,
    colours: charts.Colours,
) -> None:
    # The longest horizon's outcome is the least noisy; the shortest's losses overlap the least.
    shortest, longest = series.horizons[0].horizon, series.horizons[-1].horizon
    page.chart(charts.forecast_chart(comparison, longest, colours), height=340)
    if series.risk:
        risk = min(series.risk, key=lambda risk: (risk.horizon, -risk.level))
        page.chart(
            charts.breach_chart(comparison.history.risk, options.start, risk.level, risk.horizon),
            340,
        )
    page.chart(charts.loss_chart(comparison, shortest, options.benchmark, colours), height=340)
