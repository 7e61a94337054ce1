"""The tables [[plan]], [borrowing], [strategies] and [optimize]."""

import re
from collections.abc import Mapping, Sequence

from volmodels.debt.cost import Strategy
from volmodels.debt.hedges import Hedge
from volmodels.debt.instruments import Issue
from volmodels.debt.months import month_name, month_number, month_of
from volmodels.debt.plan import IssuancePlan, ShareLimits, Shares
from volstream.portfolios.fields import Location
from volstream.portfolios.instruments import InstrumentReader
from volstream.portfolios.schema import MAX_HEDGE_RATIO, ByYear, PlanTable, PortfolioFile

OWN_STRATEGY = "plan"


def read_issues(
    file: PortfolioFile, reader: InstrumentReader, where: Location
) -> tuple[list[Issue], Shares]:
    issues: list[Issue] = []
    shares = []
    for number, table in enumerate(file.plan, 1):
        here = where.entry("plan", number, table)
        entry = here.read(table, PlanTable)
        issue = reader.issue(entry, here)
        if any(issue.terms.name == other.terms.name for other in issues):
            raise here.error("name", f"{issue.terms.name!r} is used twice: rename one.")
        issues.append(issue)
        shares.append(entry.share)
    return issues, _shares(shares, "[[plan]] share", where) if issues else Shares()


def read_plan(file: PortfolioFile, issues: Sequence[Issue], where: Location) -> IssuancePlan | None:
    if not issues:
        if file.borrowing or (file.strategies and not file.hedges):
            field = "borrowing" if file.borrowing else "strategies"
            raise where.error(field, "there is nothing to issue: add a [[plan]] table.")
        return None
    if file.debt_as_of is None:
        raise where.error(
            "debt_as_of",
            "a plan refinances what matures after the day on which the debt was listed: "
            "put that day at the top of the portfolio, like debt_as_of = 2026-12-31.",
        )
    starts_after = where.day("debt_as_of", file.debt_as_of)
    first = month_of(starts_after + 1)
    borrowing: dict[int, float] = {}
    for written, amount in file.borrowing.items():
        is_year = re.fullmatch(r"\d{4}", written)
        start = where.month("borrowing", f"{written}-01" if is_year else written)
        months = range(max(start, first), start + (12 if is_year else 1))
        if not months:
            raise where.error("borrowing", f"{written} is before the plan's {month_name(first)}.")
        for month in months:
            borrowing[month] = borrowing.get(month, 0.0) + amount / len(months)
    return IssuancePlan(issues=issues, starts_after=starts_after, borrowing=borrowing)


def read_strategies(
    file: PortfolioFile,
    issues: Sequence[Issue],
    hedges: Sequence[Hedge],
    own: Strategy,
    where: Location,
) -> dict[str, Strategy]:
    """A strategy that names no issue keeps the plan's shares, and a hedge keeps its own ratio."""
    names = [issue.terms.name for issue in issues]
    strategies = {OWN_STRATEGY: own} if file.strategies else {}
    for name, given in file.strategies.items():
        field = f"strategies.{name}"
        if name == OWN_STRATEGY:
            raise where.error(field, "that name is reserved for the [[plan]]: use another.")
        for key in given:
            where.choose(field, key, [*names, *(hedge.name for hedge in hedges)])
        ratios = []
        for hedge, own_ratio in zip(hedges, own.hedge_ratios, strict=True):
            ratio = given.get(hedge.name, own_ratio)
            if isinstance(ratio, dict) or not 0 <= ratio <= MAX_HEDGE_RATIO:
                raise where.error(field, f"give {hedge.name!r} one hedge ratio, such as 0.5.")
            ratios.append(ratio)
        shares = own.shares
        if given.keys() & set(names) or not hedges:
            shares = _shares([given.get(issue, 0.0) for issue in names], field, where)
        strategies[name] = Strategy(shares, tuple(ratios))
    return strategies


def read_limits(file: PortfolioFile, issues: Sequence[Issue], where: Location) -> ShareLimits:
    table, names = file.optimize, [issue.terms.name for issue in issues]

    def by_issue(
        field: str, given: float | Mapping[str, float], default: float
    ) -> tuple[float, ...]:
        if not isinstance(given, Mapping):
            return (given,) * len(names)
        for name in given:
            where.choose(f"optimize.{field}", name, names)
        return tuple(given.get(name, default) for name in names)

    lowest = by_issue("min_share", table.min_share, 0.0)
    highest = by_issue("max_share", table.max_share, 1.0)
    is_crossed = any(low > high for low, high in zip(lowest, highest, strict=True))
    if names and (is_crossed or not sum(lowest) - 1e-9 <= 1 <= sum(highest) + 1e-9):
        raise where.error("optimize", "no shares between min_share and max_share add up to 1.")
    if (table.min_maturity_years or 0) > (table.max_maturity_years or float("inf")):
        raise where.error("optimize.max_maturity_years", "must not be below min_maturity_years.")
    return ShareLimits(
        lowest=lowest,
        highest=highest,
        min_maturity_years=table.min_maturity_years,
        max_maturity_years=table.max_maturity_years,
        by_year=table.by_year,
    )


def _shares(written: Sequence[ByYear], field: str, where: Location) -> Shares:
    by_issue = [where.by_year(field, share) for share in written]
    years = sorted({year for shares in by_issue for year in shares} - {0}) or [0]
    rows = []
    for year in years:
        # A share holds until the next year that is given for it, and is 0 before the first.
        row = [each.get(max((y for y in each if y <= year), default=0), 0.0) for each in by_issue]
        total = sum(row)
        if min(row) < 0 or not abs(total - 1) <= 0.0011:  # lets three thirds be 0.333
            when = f" in {year}" if year else ""
            raise where.error(
                field, f"the shares add up to {total:g}{when}: they must add up to 1."
            )
        rows.append(tuple(share / total for share in row))
    return Shares(tuple(rows), tuple(month_number(year or 1970, 1) for year in years))
