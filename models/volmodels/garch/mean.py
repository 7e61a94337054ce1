"""The ARMA mean: e[t] = (r[t] - μ) - Σ φ[i] (r[t-i] - μ) - Σ θ[j] e[t-j], from rest."""

from volmodels.garch.form import Form
from volmodels.garch.rows import (
    MEASURE,
    ONE,
    RESIDUAL,
    RETURN,
    SCRATCH,
    SLOPES,
    SQUARE,
    add_lagged,
    fill,
    inner,
    recur,
)
from volmodels.model import Floats


@inner()
def filter_mean(form: Form, parameters: Floats, table: Floats) -> None:
    """Fills the residuals, their squares and their derivatives."""
    returns, residuals, centred = table[RETURN], table[RESIDUAL], table[SCRATCH]
    mu = parameters[0] if form.constant else 0.0
    ar = parameters[form.constant : form.constant + form.ar]
    ma = parameters[form.constant + form.ar : form.omega_at]
    for t in range(len(returns)):
        residuals[t] = centred[t] = returns[t] - mu
    for i in range(form.ar):
        add_lagged(residuals, -ar[i], centred, i + 1, 0.0)
    if form.ma:
        recur(residuals, ma, -1.0, 0.0)

    measures, squares = table[MEASURE], table[SQUARE]
    for t in range(len(returns)):
        measure, residual = measures[t], residuals[t]
        squares[t] = measure if measure >= 0 else residual * residual

    for k in range(form.omega_at):
        slope = table[SLOPES + form.tail_at + k]
        lag = k + 1 - form.constant
        fill(slope, 0.0 if lag else -1.0)
        if lag == 0:
            for i in range(form.ar):
                add_lagged(slope, ar[i], table[ONE], i + 1, 0.0)
        elif lag <= form.ar:
            add_lagged(slope, -1.0, centred, lag, 0.0)
        else:
            add_lagged(slope, -1.0, residuals, lag - form.ar, 0.0)
        recur(slope, ma, -1.0, 0.0)
