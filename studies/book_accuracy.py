"""The variance and VaR of 21 fixed books, walking forward through a table of daily closes.

python -m studies.book_accuracy FILE... [--from DATE] [--peer]

A file has a column of dates and one for each symbol. The books are equal weights, ten random long
ones, and ten random long-short ones. --peer adds CM-IEWMA, and needs: pip install cvxcovariance
"""

import argparse
import warnings
from pathlib import Path
from statistics import NormalDist

import numpy as np
import pandas as pd
from scipy.stats import gmean, multivariate_normal

from studies.tables import print_heading, print_row
from volmodels.evaluation.coverage import kupiec
from volmodels.evaluation.losses import qlike, quantile_loss
from volstream import Market

LEVEL, MONEY, LONG = 0.99, 1e6, 11
EXPERTS = [(10, 21), (21, 63), (63, 125), (125, 250), (250, 500)]
DAYS_BETWEEN_SINGLES = 22


def make_books(count):
    """(books, symbols), each with a gross value of 1."""
    random = np.random.default_rng(0)
    long, mixed = random.dirichlet(np.ones(count), 10), random.standard_normal((10, count))
    books = np.vstack([np.ones(count), long, mixed - mixed.mean(axis=1, keepdims=True)])
    return books / np.abs(books).sum(axis=1, keepdims=True)


def walk(closes, books, first):
    """Forecasts for each day from `first`: covariances; (variance, VaR, 10-day VaR) of each book;
    and now and then the VaR of each symbol as a book, over its own."""
    market, covariances, figures, singles = Market(), [], [], []
    market.extend(closes.iloc[:first])
    for number, (day, row) in enumerate(closes.iloc[first:].iterrows()):
        covariances.append(market.covariance(synchronized=False).loc[row.index, row.index])
        risks = [market.risk(pd.Series(MONEY * book, row.index)) for book in books]
        figures.append([(r.volatility[1], r.at(LEVEL, 1).var, r.at(LEVEL, 10).var) for r in risks])
        for symbol in row.index if number % DAYS_BETWEEN_SINGLES == 0 else ():
            own = next(
                r for r in market.forecast(symbol).risk if (r.level, r.horizon) == (LEVEL, 1)
            )
            singles.append(market.risk({symbol: 1}).var / -np.expm1(-own.var_long))
        market.update(day, row)
    volatility, var, ten_day_var = np.array(figures).transpose(2, 0, 1) / MONEY
    return np.array(covariances), volatility**2, var, ten_day_var, np.array(singles)


def cm_iewma(returns, first):
    from cvx.covariance.combination import from_ewmas

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        experts = from_ewmas(returns.iloc[1:], EXPERTS, min_periods_cov=60, clip_at=4.2)
        solutions = experts.solve(window=10, times=returns.index[first - 1 : -1])
        return np.array([solution.covariance for solution in solutions])


def scores(profits, returns, first, covariances, variance, var):
    """The losses are over those of RiskMetrics and of 500 days of historical simulation."""
    riskmetrics = (profits**2).ewm(alpha=0.06).mean().shift().to_numpy()[first:]
    past = profits.rolling(500).quantile(1 - LEVEL, interpolation="lower").shift()
    losses, returns = -profits.to_numpy()[first:], returns.to_numpy()[first:]
    squares = np.where(losses != 0, losses**2, np.nan)
    ours, theirs = (np.nanmean(qlike(squares, each), axis=0) for each in (variance, riskmetrics))
    tails = [quantile_loss(losses, v, LEVEL).mean(axis=0) for v in (var, -past.to_numpy()[first:])]
    days = zip(returns, covariances, strict=True)
    return (
        *(f"{gmean(part):.3f}" for part in np.split(ours / theirs, [LONG])),
        f"{gmean(tails[0] / tails[1]):.3f}",
        f"{(losses > var).mean():.2%}",
        sum(not kupiec(breaches, LEVEL).rejects() for breaches in (losses > var).T),
        f"{np.mean([multivariate_normal.logpdf(r, cov=matrix) for r, matrix in days]):.2f}",
    )


def study(path, start, with_peer):
    closes = pd.read_csv(path, index_col=0).dropna(how="all")
    books, first = make_books(closes.shape[1]), closes.index.searchsorted(start)
    filled = closes.ffill()
    returns, profits = np.log(filled).diff().fillna(0), filled.pct_change().fillna(0) @ books.T
    covariances, variance, var, ten_day_var, singles = walk(closes, books, first)

    print_heading(
        path.name, "QLIKE, long", "Long-short", "VaR loss", "Breaches", "Kupiec", "Log-likelihood"
    )
    print_row("volstream", *scores(profits, returns, first, covariances, variance, var))
    if with_peer:
        covariances = cm_iewma(returns, first)
        variance = np.einsum("bi,tij,bj->tb", books, covariances, books)
        var = NormalDist().inv_cdf(LEVEL) * np.sqrt(variance)
        print_row("CM-IEWMA", *scores(profits, returns, first, covariances, variance, var))

    ten_days = (filled.pct_change(10) @ books.T).to_numpy()[first + 9 :]
    breaches = -ten_days > ten_day_var[: len(ten_days)]
    long, mixed = (f"{part.mean():.2%}" for part in np.split(breaches, [LONG], axis=1))
    print(f"\nThe 10-day VaR is breached {breaches.mean():.2%}: {long} long, {mixed} long-short.")
    ratio, difference = singles.mean(), np.abs(singles - 1).mean()
    print(f"One position has {ratio:.3f} of its symbol's VaR; they differ by {difference:.1%}.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--from", dest="start", default="2012-01-01")
    parser.add_argument("--peer", action="store_true")
    arguments = parser.parse_args()
    for file in arguments.files:
        study(file, arguments.start, arguments.peer)
