"""The scoreboard as tables of text, for the terminal and the HTML report."""

from collections.abc import Iterable, Iterator

from volmodels.evaluation.comparisons import HypothesisTest
from volmodels.evaluation.losses import VolatilityErrors
from volstream.backtesting.history import COMBINED, NAIVE
from volstream.backtesting.results import (
    TEST_SIZE,
    HorizonScore,
    HorizonSummary,
    ModelScore,
    PassCount,
    Scoreboard,
    SeriesScore,
)
from volstream.reports.table import TextTable

DECIDED = "!"  # marks a ratio that one return decides
_NONE = "-"
_ERRORS = ("MAE", "RMSE", "HMAE", "HMSE")


def sorted_models(names: Iterable[str]) -> list[str]:
    """The combination first and the naive forecast last."""
    return sorted(set(names), key=lambda name: (name != COMBINED, name == NAIVE, name))


def ahead(horizon: int, bar: str) -> str:
    if bar == "1d":
        return "1 day" if horizon == 1 else f"{horizon} days"
    return f"{horizon} × {bar}"


def percent(level: float) -> str:
    return f"{100 * level:g}%"


def headline_table(scoreboard: Scoreboard) -> TextTable:
    """The combined forecast against the benchmark; or if it is the benchmark, against naive."""
    name = NAIVE if scoreboard.benchmark == COMBINED else COMBINED
    is_daily = all(summary.bar == "1d" for summary in scoreboard.summary)
    rows = []
    for summary in scoreboard.summary:
        if model := summary.models.get(name):
            without = model.ratio_without_decisive
            rows.append(
                [
                    ahead(summary.horizon, summary.bar),
                    _difference(model.median_ratio),
                    f"{DECIDED} " * bool(without) + _difference(model.ratio),
                    f"{model.wins} of {model.symbols}",
                ]
            )
    headings = ["ahead", "median year" if is_daily else "median period", "overall", "symbols won"]
    shown = len(headings) - scoreboard.has_one_symbol
    title = f"The loss of {name}, compared with that of {scoreboard.benchmark}"
    return TextTable(title, headings[:shown], [row[:shown] for row in rows])


def summary_table(scoreboard: Scoreboard) -> TextTable:
    headings = ["model"]
    for summary in scoreboard.summary:
        headings += [ahead(summary.horizon, summary.bar), "median", "wins", "in set"]
    rows = []
    for name in sorted_models(name for summary in scoreboard.summary for name in summary.models):
        row = [name]
        for summary in scoreboard.summary:
            if model := summary.models.get(name):
                row += [
                    _ratio(model.ratio, model.ratio_without_decisive is not None),
                    _ratio(model.median_ratio),
                    _NONE if name == scoreboard.benchmark else f"{model.wins}/{model.symbols}",
                    _pass_count(model.in_confidence_set),
                ]
            else:
                row += [_NONE] * 4
        rows.append(row)
    title = f"All symbols: ratio to {scoreboard.benchmark} (geometric mean; under 1 is better)"
    return TextTable(title, headings, rows)


def _scores_at(scoreboard: Scoreboard, summary: HorizonSummary) -> dict[str, HorizonScore]:
    """By symbol."""
    return {
        series.symbol: score
        for series in scoreboard.series
        for score in series.horizons
        if (series.bar, score.horizon) == (summary.bar, summary.horizon)
    }


def ratio_table(scoreboard: Scoreboard, summary: HorizonSummary) -> TextTable:
    names = sorted_models(summary.models)
    rows = [
        [symbol, f"{score.outcomes:,}", *(_marked_ratio(score.models.get(name)) for name in names)]
        for symbol, score in _scores_at(scoreboard, summary).items()
    ]
    title = f"{ahead(summary.horizon, summary.bar)} ahead: ratio to {scoreboard.benchmark}"
    return TextTable(title, ["symbol", "outcomes", *names], rows)


def _marked_ratio(model: ModelScore | None) -> str:
    if model is None or model.ratio is None:
        return _NONE
    return "*" * model.may_be_best + _ratio(model.ratio, model.decisive is not None)


def horizon_table(series: SeriesScore, score: HorizonScore, benchmark: str) -> TextTable:
    rows = []
    for name, model in score.models.items():
        tests = (model.diebold_mariano, model.wilcoxon)
        rows.append(
            [
                name,
                f"{model.qlike:.4f}",
                _marked_ratio(model),
                _ratio(model.median_ratio),
                *(_NONE if name == benchmark else _comparison_text(test) for test in tests),
                *_errors(model.errors),
            ]
        )
    title = (
        f"{series.symbol}, {ahead(score.horizon, series.bar)} ahead: "
        f"{_outcomes(score.outcomes)}, {score.first} to {score.last}"
    )
    headings = ["model", "QLIKE", "ratio", "median", "DM p", "Wilcoxon p", *_ERRORS]
    return TextTable(title, headings, rows)


def risk_table(series: SeriesScore) -> TextTable:
    headings = ["VaR", "outcomes", "breaches", "rate", "Kupiec p", "indep. p", "joint p", "ES p"]
    rows = [
        [
            f"{percent(risk.level)} {risk.side}, {ahead(risk.horizon, series.bar)}",
            f"{risk.outcomes:,}",
            f"{risk.breaches:,}",
            f"{risk.breach_rate:.2%}",
            _p_value(risk.kupiec),
            _p_value(risk.independence),
            _p_value(risk.conditional_coverage),
            _p_value(risk.shortfall),
            risk.traffic_light,
            f"{risk.quantile_loss:.2e}",
        ]
        for risk in series.risk
    ]
    return TextTable(f"{series.symbol}: VaR and ES", [*headings, "Basel", "quantile loss"], rows)


def risk_summary_table(scoreboard: Scoreboard) -> TextTable:
    rows = [
        [
            f"{percent(risk.level)}, {ahead(risk.horizon, risk.bar)}",
            f"{1 - risk.level:.2%}",
            f"{risk.breach_rate:.2%}",
            *map(_pass_count, (risk.kupiec, risk.independence, risk.shortfall)),
            *map(str, risk.traffic_lights.values()),
        ]
        for risk in scoreboard.risk_summary
    ]
    headings = ["VaR", "expected", "breached", "Kupiec", "indep.", "ES", "green", "yellow", "red"]
    return TextTable(
        "All symbols, long and short: VaR breaches, tests passed and Basel lights", headings, rows
    )


def trailing_tables(series: SeriesScore) -> Iterator[TextTable]:
    if score := series.trailing:
        rows = [[name, *_errors(errors)] for name, errors in score.by_forecast.items()]
        title = (
            f"{series.symbol}: the next standard deviation of the last "
            f"{ahead(score.window, series.bar)}, {_outcomes(score.outcomes)}"
        )
        yield TextTable(title, ["forecast", *_ERRORS], rows)


def series_tables(series: SeriesScore, benchmark: str) -> Iterator[TextTable]:
    for score in series.horizons:
        yield horizon_table(series, score, benchmark)
    if series.risk:
        yield risk_table(series)
    yield from trailing_tables(series)


def input_table(scoreboard: Scoreboard) -> TextTable:
    rows = [
        [
            score.input.replace("_", " "),
            ahead(score.horizon, score.bar),
            f"{score.ratio:.3f}",
            f"{score.wins}/{score.symbols}",
        ]
        for score in scoreboard.inputs
    ]
    title = f"Extra inputs: QLIKE of {COMBINED} over that without the input"
    return TextTable(title, ["input", "horizon", "ratio", "wins"], rows)


def overview_tables(scoreboard: Scoreboard) -> Iterator[TextTable]:
    """Several symbols together, then by symbol."""
    if not scoreboard.has_one_symbol:
        yield summary_table(scoreboard)
        if scoreboard.risk_summary:
            yield risk_summary_table(scoreboard)
        for summary in scoreboard.summary:
            yield ratio_table(scoreboard, summary)
    if scoreboard.inputs:
        yield input_table(scoreboard)


def scoreboard_tables(scoreboard: Scoreboard) -> Iterator[TextTable]:
    """For the terminal, where only a single symbol is printed in full."""
    yield from overview_tables(scoreboard)
    for series in scoreboard.series:
        if scoreboard.has_one_symbol:
            yield from series_tables(series, scoreboard.benchmark)
        else:
            yield from trailing_tables(series)


def _ratio(ratio: float | None, is_decided: bool = False) -> str:
    return _NONE if ratio is None else f"{DECIDED * is_decided}{ratio:.3f}"


def _difference(ratio: float | None) -> str:
    if ratio is None:
        return _NONE
    return f"{abs(ratio - 1):.1%} {'higher' if ratio > 1 else 'lower'}"


def _outcomes(count: int) -> str:
    return "1 outcome" if count == 1 else f"{count:,} outcomes"


def _errors(errors: VolatilityErrors) -> list[str]:
    return [f"{errors.mae:.2e}", f"{errors.rmse:.2e}", f"{errors.hmae:.3g}", f"{errors.hmse:.3g}"]


def _p_value(verdict: HypothesisTest) -> str:
    if verdict.p_value is None:
        return "undefined"
    return "<0.001" if verdict.p_value < 0.001 else f"{verdict.p_value:.3f}"


def _comparison_text(verdict: HypothesisTest) -> str:
    if not verdict.rejects(TEST_SIZE):
        return _p_value(verdict)
    return f"{'better' if (verdict.statistic or 0) < 0 else 'worse'} {_p_value(verdict)}"


def _pass_count(count: PassCount) -> str:
    return f"{count.passed}/{count.tested}" if count.tested else "undefined"
