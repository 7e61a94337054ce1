import math

import numpy as np
import pytest
from scipy.optimize import minimize

from tests.support.garch import plain_filter, simulate
from volmodels.compiled import compiled
from volmodels.garch.estimate import Estimate, fit
from volmodels.garch.form import GarchModel, form_of
from volmodels.garch.inference import coefficients
from volmodels.garch.likelihood import differentiate, log_likelihood, scores
from volmodels.garch.parameter_space import point_at
from volmodels.garch.search import HIGHEST_PERSISTENCE, constrained_step

MODELS = [
    GarchModel(),
    GarchModel("garch", "t", p=2, q=2, constant=True),
    GarchModel("garch", "ged", p=3, q=0, ar=2),
    GarchModel("gjr", "skewed-t", p=2, q=1, constant=True, ar=1, ma=2),
    GarchModel("egarch", "skewed-ged", constant=True, ar=1, ma=1),
    GarchModel("egarch", "skewed-t"),
    GarchModel("egarch", "t", ma=1),
    GarchModel("ewma", "t", constant=True),
]
RETURNS = 0.01 * simulate(203)[0]
MEASURES = np.where(np.arange(203) % 3, 1e-4 * np.random.default_rng(1).gamma(4, 0.25, 203), np.nan)


def filtered(model, **options):
    """At parameters that are neither special nor the best."""
    form = form_of(model)
    point = point_at(form, 0.1, 0.9) + np.random.default_rng(2).uniform(0.005, 0.02, form.size)
    if form.skewed:
        point[-1] = 0.8 if model.ma else 1.3
    return fit(model, RETURNS, start=Estimate(point, 0.01), tolerance=math.inf, **options)


@pytest.mark.parametrize("options", [{}, {"measures": MEASURES, "presample": 2e-4}], ids=len)
@pytest.mark.parametrize("model", MODELS, ids=str)
def test_compiled_filter_matches_a_plain_one(model, options):
    found = filtered(model, **options)
    _, variances, likelihood = plain_filter(model, coefficients(found), RETURNS, **options)
    assert found.variances == pytest.approx(variances, rel=1e-6)
    assert found.log_likelihood == pytest.approx(likelihood, abs=1e-4)


@pytest.mark.parametrize(
    "options", [{}, {"measures": MEASURES, "presample": 2e-4}, {"shock_limit": 1.5}], ids=len
)
@pytest.mark.parametrize("model", MODELS, ids=str)
def test_analytic_gradient_matches_differences(model, options):
    found, form = filtered(model, **options), form_of(model)
    point, gradient = found.estimate.parameters, np.empty(form.size)
    differentiate(form, found.conventions, point, found.table, gradient)
    assert scores(form, found.table).sum(axis=1) == pytest.approx(gradient)

    def value(at):
        return log_likelihood(form, found.conventions, at, found.table)

    steps = 1e-7 * np.eye(form.size)
    differences = [(value(point + step) - value(point - step)) / 2e-7 for step in steps]
    assert gradient == pytest.approx(differences, rel=1e-5, abs=1e-4)


@compiled(cache=False)
def best_step(point, gradient, curvature, limits):
    step = np.empty(len(point))
    constrained_step(point, gradient, curvature, limits, step)
    return step


@pytest.mark.parametrize("seed", range(30))
def test_constrained_step_matches_slsqp(seed):
    random = np.random.default_rng(seed)
    root, gradient = random.normal(size=(4, 4)), random.normal(0.5, 2, 4)
    curvature, weights = root @ root.T + 0.1 * np.eye(4), np.array([0, 0.5, 0.5, 1])
    point = np.array([0.3, 0.0, 0.2, HIGHEST_PERSISTENCE - 0.1 if seed % 2 else 0.5])
    limits = np.array([np.zeros(4), np.ones(4), weights])
    expected = minimize(
        lambda step: step @ curvature @ step / 2 - gradient @ step,
        np.zeros(4),
        bounds=list(zip(-point, 1 - point, strict=True)),
        constraints={"type": "ineq", "fun": lambda d: HIGHEST_PERSISTENCE - weights @ (point + d)},
        tol=1e-13,
    ).x
    assert best_step(point, gradient, curvature, limits) == pytest.approx(expected, abs=1e-5)
