"""The backtest as one HTML page: all symbols together, then each in turn."""

from pathlib import Path

from volstream.backtest.accuracy import Contest
from volstream.backtest.record import COMBINED
from volstream.backtest.results import Scoreboard, SeriesScore
from volstream.backtest.scoring import Backtest, Rules
from volstream.reports import backtest_charts as charts
from volstream.reports import backtest_tables as tables
from volstream.reports.page import Page

_MOST_CHARTED_SERIES = 20  # more would make the page too slow to open
_GLOSSARY = (
    "QLIKE is the mean of x/h − ln(x/h) − 1, where h is the forecast variance and x the sum of the "
    "squared returns that followed. Wins count the symbols on which it is below the benchmark's.",
    "DM (Diebold-Mariano) tests whether the mean loss differs from the benchmark's; Wilcoxon, "
    "whether the typical bar's does. A forecast that is always too low can win most bars and "
    "lose on average, so trust DM first.",
    "MAE and RMSE are errors of the volatility; HMAE and HMSE are relative to the outcome. They "
    "favour forecasts that are too low, and are given for comparison with published work.",
    "Kupiec tests the rate of VaR breaches, indep. (Christoffersen) whether they come in runs, and "
    "joint both. ES tests whether the losses beyond VaR were larger than the expected shortfall. "
    "A test is undefined where there are too few outcomes or breaches; the JSON says which.",
)


def write_report(backtest: Backtest, path: Path) -> None:
    board = backtest.scoreboard
    page, colours = Page("Volatility backtest"), charts.model_colours(board)
    page.text(_introduction(board))
    page.contents()

    page.heading("Scoreboard")
    page.text(" ".join(tables.legend(board)))
    page.chart(charts.ratio_chart(board, colours), height=340)
    if not board.has_one_symbol:
        page.captioned_table(tables.summary_table(board))
        if board.risk_summary:
            page.captioned_table(tables.risk_summary_table(board))
        for summary in board.summary:
            page.captioned_table(tables.ratio_table(board, summary))
    for note in tables.notes(board):
        page.text(note)
    if len(board.series) > _MOST_CHARTED_SERIES:
        page.text(f"The first {_MOST_CHARTED_SERIES} series have charts; --symbol picks another.")

    for position, (series, contest) in enumerate(zip(board.series, backtest.contests, strict=True)):
        if not series.horizons:
            continue
        page.heading(f"{series.symbol} ({series.bar})")
        if position < _MOST_CHARTED_SERIES:
            _add_charts(page, series, contest, backtest.rules, colours)
        for table in tables.series_tables(series, board.benchmark):
            page.captioned_table(table)
    page.heading("The columns")
    for explanation in _GLOSSARY:
        page.text(explanation)
    page.write(path)


def _introduction(board: Scoreboard) -> str:
    scores = [score for series in board.series for score in series.horizons]
    first, last = min(s.first for s in scores)[:10], max(s.last for s in scores)[:10]
    symbols = list(dict.fromkeys(series.symbol for series in board.series if series.horizons))
    return (
        f"{symbols[0] if len(symbols) == 1 else f'{len(symbols)} symbols'}, {first} to {last}. "
        "The live engine walked through the prices bar by bar, and each forecast is scored against "
        f"the returns that followed it. The service publishes “{COMBINED}”, with its VaR and ES."
    )


def _add_charts(
    page: Page, series: SeriesScore, contest: Contest, rules: Rules, colours: charts.Colours
) -> None:
    # The longest horizon's outcome is the least noisy; the shortest's losses overlap the least.
    shortest, longest = series.horizons[0].horizon, series.horizons[-1].horizon
    page.chart(charts.forecast_chart(contest, longest, colours), height=340)
    if series.risk:
        risk = min(series.risk, key=lambda risk: (risk.horizon, -risk.level))
        page.chart(charts.breach_chart(contest.record, rules.start, risk.level, risk.horizon), 340)
    page.chart(charts.loss_chart(contest, shortest, rules.benchmark, colours), height=340)
