"""A book's risk as sentences and tables, which the command prints and the report shows."""

from volmodels.evaluation.comparisons import HypothesisTest
from volstream.backtesting.book import BookScores
from volstream.messages.book import MEASURES, BookRisk
from volstream.reports.table import TextTable

_STRESS = {"shock": "{}", "worst_day": "Worst day, {}", "worst_10_days": "Worst 10 days, {}"}
_REASONS = {
    "no_price": "Left out, for lack of a price: {}.",
    "not_in_universe": "Left out, as they are not in the book's universe: {}.",
    "no_history": "Left out, for lack of a history: {}.",
    "wrong_units": "Left out, as their setting `returns` does not suit the position: {}.",
    "short_history": "Under 60 returns, so their correlations are doubtful: {}.",
    "stale": "The last close is old: {}.",
    "suspect_price": "The last close is suspect: {}.",
    "flat_prices": "The price has stopped moving: {}.",
    "split": "The quantity may be from before a split; check it, and set `positions_as_of`: {}.",
}


def money(amount: float) -> str:
    return f"{round(amount):,}" if abs(amount) >= 100 or not amount else f"{amount:,.2f}"


def point(risk: BookRisk) -> str:
    return f"{risk.horizon}-day {100 * risk.level:g}%"


def headline(risk: BookRisk) -> str:
    start = f"On {risk.time} it is worth {money(risk.value)} {risk.currency}".rstrip() + "."
    if risk.var is None or risk.es is None:
        return f"{start} Its risk cannot be measured."
    return f"{start} Its {point(risk)} VaR is {money(risk.var)}, and its ES {money(risk.es)}."


def remarks(risk: BookRisk) -> list[str]:
    lines = [
        f"The {MEASURES[name]} is {figure / limit:.0%} of its limit of {money(limit)}"
        + (": over the limit." if figure > limit else ".")
        for name, (figure, limit) in risk.limit_uses().items()
    ]
    if risk.undiversified_var and len(risk.positions) > 1:
        lines.append(f"Without diversification, the VaR would be {money(risk.undiversified_var)}.")
    if risk.stale:
        lines.append(f"No close on {risk.time}: {', '.join(risk.stale)}.")
    if risk.reasons:
        lines.append(f"The status is {risk.status}.")
    for cause, sentence in _REASONS.items():
        named = [r.partition(":")[2] for r in risk.reasons or () if r.startswith(f"{cause}:")]
        lines += [sentence.format(", ".join(named))] if named else []
    return lines


def risk_table(risk: BookRisk) -> TextTable:
    volatility = risk.volatility or {}
    rows = [
        [str(r.horizon), f"{100 * r.level:g}%", *map(money, (volatility[r.horizon], r.var, r.es))]
        for r in risk.risk
    ]
    title = f"Risk, in {risk.currency}" if risk.currency else "Risk"
    return TextTable(title, ["Days", "Level", "Volatility", "VaR", "ES"], rows)


def group_table(risk: BookRisk) -> TextTable:
    rows = [
        [each.group, *map(money, (each.value, each.var, each.es)), _share(each.es, risk.es)]
        for each in sorted(risk.groups, key=lambda each: -each.es)
    ]
    headings = ["Group", "Value", "VaR", "ES", "Share of ES"]
    return TextTable(f"Contributions by group, {point(risk)}", headings, rows)


def position_table(risk: BookRisk, most: int | None = None) -> TextTable:
    """The `most` with the largest contributions of either sign, and the sum of the others."""
    ranked = sorted(risk.positions, key=lambda each: -abs(each.es))
    shown, others = ranked[:most], ranked[len(ranked[:most]) :]
    rows = [
        [p.id, *map(money, (p.exposure, p.standalone_var, p.var, p.es)), _share(p.es, risk.es)]
        for p in sorted(shown, key=lambda each: -each.es)
    ]
    if others:
        var, es = sum(p.var for p in others), sum(p.es for p in others)
        rows.append([f"{len(others):,} others", "", "", money(var), money(es), _share(es, risk.es)])
    headings = ["Position", "Exposure or DV01", "VaR alone", "VaR", "ES", "Share of ES"]
    return TextTable(f"Contributions by position, {point(risk)}", headings, rows)


def stress_table(risk: BookRisk) -> TextTable:
    rows = [[_STRESS[each.kind].format(each.name), money(each.loss)] for each in risk.stress]
    return TextTable("Stress results, on today's positions", ["Scenario", "Loss"], rows)


def what_if_table(before: BookRisk, after: BookRisk) -> TextTable:
    figures = [("Value", before.value, after.value)]
    for old, new in zip(before.risk, after.risk, strict=False):
        label = f"{old.horizon}-day {100 * old.level:g}%"
        figures += [(f"{label} VaR", old.var, new.var), (f"{label} ES", old.es, new.es)]
    rows = [[label, money(old), money(new), money(new - old)] for label, old, new in figures]
    return TextTable("What the trade changes", ["Figure", "Before", "After", "Change"], rows)


def backtest_table(scores: BookScores) -> TextTable:
    rows = [
        [
            each.method,
            f"{each.breaches:,} ({each.breach_rate:.2%})",
            *map(_p_value, (each.kupiec, each.independence, each.es_test)),
            f"{each.traffic_light} ({each.recent_breaches})",
            money(each.mean_var),
            money(each.quantile_loss),
        ]
        for each in scores.methods
    ]
    title = (
        f"Backtest of the 1-day {100 * scores.level:g}% VaR: {scores.days:,} days, "
        f"{scores.first} to {scores.last}"
    )
    headings = ["Method", "Breaches", "Kupiec p", "Independence p", "ES test p", "Traffic light"]
    return TextTable(title, [*headings, "Mean VaR", "Quantile loss"], rows)


def backtest_remarks(scores: BookScores) -> list[str]:
    lines = [
        "Each position keeps today's value. A p-value under 0.05 rejects the method. The traffic "
        "light counts the breaches of the last 250 days. A lower quantile loss is better."
    ]
    if scores.incomplete_days:
        lines.append(
            f"On {scores.incomplete_days:,} days, a position without a history was left out."
        )
    return lines


def _share(part: float, total: float | None) -> str:
    return f"{part / total:.1%}" if total else ""


def _p_value(test: HypothesisTest) -> str:
    return "undefined" if test.p_value is None else f"{test.p_value:.3f}"
