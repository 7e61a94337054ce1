"""Estimates a model of the GARCH family, and reports on it."""

import msgspec
import numpy as np

from volmodels.garch.estimate import Fit
from volmodels.garch.fallback import fit_with_fallback
from volmodels.garch.forecast import forecast
from volmodels.garch.form import Model
from volmodels.garch.inference import coefficients, criteria, persistence, standard_errors
from volmodels.garch.rows import STANDARD
from volmodels.garch.selection import Candidate, Criterion, rank
from volstream.cli.console import notice, print_json, print_table, progress
from volstream.cli.fit import tables
from volstream.cli.fit.result import Section, opening
from volstream.cli.fit.returns import Returns

_HORIZONS = (1, 5, 22)
_CANDIDATES_SHOWN = 10
_MANY_ZEROS = 0.1
_RELIABLE_RETURNS = 250


def estimate_and_print(
    models: list[Model], returns: Returns, criterion: Criterion | None, as_json: bool
) -> None:
    model, candidates = models[0], []
    if criterion:
        with progress("Fitting candidates", len(models)) as advance:
            candidates = rank(models, returns.values, criterion, advance)
        model = candidates[0].model
    found = fit_with_fallback(model, returns.values, tolerance=1e-12)
    report = _report(found, returns, candidates)
    if as_json:
        print_json(report)
    else:
        _print(report, returns, criterion)
    for note in report["notes"]:
        notice(note)


def _report(found: Fit, returns: Returns, candidates: list[Candidate]) -> Section:
    model, errors = found.model, standard_errors(found)
    notes = _notes(found, errors.plain, returns)
    volatility = np.sqrt(forecast(found, np.array(_HORIZONS))).tolist()
    return {
        **opening(model.process, str(model), returns.summary(), notes),
        "model": _described(model),
        "returns": tables.description(returns.values),
        "candidates": [
            {"model": _described(it.model), "log_likelihood": it.log_likelihood, **it.criteria}
            for it in candidates
        ],
        "parameters": tables.estimates(coefficients(found), *errors),
        "log_likelihood": found.log_likelihood,
        **criteria(found),
        "persistence": persistence(found),
        "residuals": tables.description(found.table[STANDARD], model.ar + model.ma),
        "volatility": dict(zip(map(str, _HORIZONS), volatility, strict=True)),
    }


def _described(model: Model) -> Section:
    return {"name": str(model), **msgspec.structs.asdict(model)}


def _notes(found: Fit, errors: dict[str, float | None], returns: Returns) -> list[str]:
    notes = []
    fixed = ["decay"] if found.model.decay else []
    missing = [name for name, error in errors.items() if error is None and name not in fixed]
    if len(missing) > 1 and len(missing) + len(fixed) == len(errors):
        notes.append("No standard errors: these returns do not pin the parameters down.")
    elif missing:
        notes.append(f"At a limit, and so without a standard error: {', '.join(missing)}.")
    if found.model.process != "ewma" and persistence(found) > 0.9999:
        notes.append("The persistence is at its limit of 1: the variance has no long-run level.")
    if len(returns.values) < _RELIABLE_RETURNS:
        notes.append(f"With under {_RELIABLE_RETURNS} returns, standard errors are rough.")
    if (zeros := np.mean(returns.values == 0)) > _MANY_ZEROS:
        notes.append(f"{zeros:.0%} of the returns are zero: --drop-zeros leaves them out.")
    return notes


def _print(report: Section, returns: Returns, criterion: Criterion | None) -> None:
    tables.print_description(returns.heading(), report["returns"])
    figures = ("log_likelihood", "aic", "bic")
    headings = ["log-likelihood", "AIC", "BIC"]
    if criterion:
        candidates = report["candidates"]
        rows = [
            [it["model"]["name"], *(f"{it[name]:.3f}" for name in figures)]
            for it in candidates[:_CANDIDATES_SHOWN]
        ]
        title = f"The best of {len(candidates)} by {criterion.upper()}"
        print_table(title, ["", *headings], rows)
    tables.print_estimates(report["model"]["name"], report["parameters"])
    row = [f"{report[name]:.3f}" for name in figures]
    row += [f"{report['aic'] / len(returns.values):.5f}", f"{report['persistence']:.5f}"]
    print_table("Fit", ["", *headings, "AIC / n", "persistence"], [["", *row]])
    tables.print_description("Standardized residuals", report["residuals"])
    tables.print_volatility(report["volatility"])
