"""The ARMA mean: e[t] = (r[t] - μ) - Σ φ[i] (r[t-i] - μ) - Σ θ[j] e[t-j], starting at zero."""

import math

from volmodels.compiled import inner
from volmodels.garch import rows
from volmodels.garch.form import EGARCH, GJR, Form
from volmodels.garch.rows import add_lagged, fill, filter_recursive
from volmodels.model import Floats


@inner()
def filter_mean(form: Form, parameters: Floats, table: Floats) -> None:
    """Fills the residuals, their sizes and their derivatives."""
    returns, residuals, centred = table[rows.RETURN], table[rows.RESIDUAL], table[rows.SCRATCH]
    mu = parameters[0] if form.constant else 0.0
    ar = parameters[form.constant : form.constant + form.ar]
    ma = parameters[form.constant + form.ar : form.omega_at]
    for t in range(len(returns)):
        residuals[t] = centred[t] = returns[t] - mu
    for i in range(form.ar):
        add_lagged(residuals, -ar[i], centred, i + 1, 0.0)
    if form.ma:
        filter_recursive(residuals, ma, -1.0, 0.0)
    measure_residuals(form, table)

    for k in range(form.omega_at):
        slope = table[rows.SLOPES + form.tail_at + k]
        lag = k + 1 - form.constant
        fill(slope, 0.0 if lag else -1.0)
        if lag == 0:
            for i in range(form.ar):
                add_lagged(slope, ar[i], table[rows.ONE], i + 1, 0.0)
        elif lag <= form.ar:
            add_lagged(slope, -1.0, centred, lag, 0.0)
        else:
            add_lagged(slope, -1.0, residuals, lag - form.ar, 0.0)
        filter_recursive(slope, ma, -1.0, 0.0)


@inner()
def measure_residuals(form: Form, table: Floats) -> None:
    """Fills x, and the rows that follow from it which this process reads."""
    residuals, measures, squares = table[rows.RESIDUAL], table[rows.MEASURE], table[rows.SQUARE]
    rises, falls, sizes = table[rows.RISE], table[rows.FALL], table[rows.SIZE]
    for t in range(len(squares)):
        measure, residual = measures[t], residuals[t]
        squares[t] = measure if measure >= 0 else residual * residual
    if form.process == GJR:
        for t in range(len(squares)):
            square = squares[t]
            fall = square if residuals[t] < 0 else 0.0
            rises[t], falls[t] = square - fall, fall
    elif form.process == EGARCH:
        for t in range(len(squares)):
            sizes[t] = math.sqrt(squares[t])
