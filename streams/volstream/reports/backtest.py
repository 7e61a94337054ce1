"""The backtest as one HTML page: all symbols together, then each in turn."""

from pathlib import Path

from volstream.backtesting.accuracy import Comparison
from volstream.backtesting.results import SeriesScore
from volstream.backtesting.scoring import BacktestOptions, BacktestResult
from volstream.reports import backtest_charts as charts
from volstream.reports import backtest_tables as tables
from volstream.reports import backtest_words as words
from volstream.reports.page import Page

_MAX_CHARTED_SERIES = 20  # more would make the page too slow to open


def write_report(backtest: BacktestResult, path: Path) -> None:
    scoreboard = backtest.scoreboard
    page, colours = Page("Volatility backtest"), charts.model_colours(scoreboard)
    page.text(words.introduction(scoreboard))
    page.contents()

    page.heading("Scoreboard")
    page.captioned_table(tables.headline_table(scoreboard))
    for line in words.decisive_returns(scoreboard):
        page.text(f"{tables.DECIDED} {line}")
    page.chart(charts.ratio_chart(scoreboard, colours), height=340)
    for table in tables.overview_tables(scoreboard):
        page.captioned_table(table)
    for note in words.notes(scoreboard):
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
    for term, meaning in words.glossary(scoreboard, in_full=True).items():
        page.text(f"{term}: {meaning}")
    page.write(path)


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
