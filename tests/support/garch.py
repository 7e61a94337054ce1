"""The GARCH family written plainly, to test the compiled code against, and simulated returns."""

import math

import numpy as np
from scipy import integrate, stats

from volmodels.model import Bar, Environment


def simulate(bars, seed=0, omega=0.02, alpha=0.05, gamma=0.08, beta=0.89, shape=7):
    """GJR returns with Student's t, and their true variances. The long-run variance is 1."""
    z = np.random.default_rng(seed).standard_t(shape, bars) * math.sqrt(1 - 2 / shape)
    returns, variances, variance = np.empty(bars), np.empty(bars), 1.0
    for t in range(bars):
        returns[t], variances[t] = math.sqrt(variance) * z[t], variance
        variance = omega + (alpha + gamma * (z[t] < 0)) * returns[t] ** 2 + beta * variance
    return returns, variances


def fed(spec, returns, realized=None, seed=0):
    model = spec.build(Environment(name="model", seed=seed))
    feed(model, returns, realized)
    return model


def feed(model, returns, realized=None):
    for t, change in enumerate(returns):
        measure = math.nan if realized is None else float(realized[t])
        model.update(Bar(t, float(change), realized_variance=measure))


def density(distribution, shape=None, skew=1.0):
    """Of zero mean and unit variance, which it gets by numerical integration."""
    if distribution == "normal":
        return stats.norm.pdf
    law = stats.t(shape) if distribution in ("t", "skewed-t") else stats.gennorm(shape)
    size = 2 * integrate.quad(lambda y: y * law.pdf(y), 0, np.inf)[0]
    mean = size * (skew - 1 / skew)
    deviation = math.sqrt(law.var() * (skew**3 + skew**-3) / (skew + 1 / skew) - mean**2)

    def standardised(z):
        y = mean + deviation * z
        return 2 * deviation / (skew + 1 / skew) * law.pdf(y / skew ** np.sign(y))

    return standardised


def lags(named, name):
    return [value for key, value in named.items() if key.rstrip("12345") == name]


def plain_filter(model, named, returns, measures=None, presample=None):
    """Residuals, variances and the log-likelihood, from the coefficients that users see."""
    f = density(model.distribution, named.get("shape"), named.get("skew", 1.0))
    centred, e = returns - named.get("mu", 0.0), []
    for t, value in enumerate(centred):
        value -= sum(c * centred[t - i] for i, c in enumerate(lags(named, "ar"), 1) if i <= t)
        e.append(value - sum(c * e[t - j] for j, c in enumerate(lags(named, "ma"), 1) if j <= t))
    e = np.array(e)
    x = e**2 if measures is None else np.where(np.isnan(measures), e**2, measures)
    before, h = presample or np.mean(e**2), []

    if model.process == "egarch":
        omega, alpha, gamma, beta = (named[name] for name in ("omega", "alpha", "gamma", "beta"))
        mean_size = 2 * integrate.quad(lambda z: z * f(z), 0, np.inf, epsabs=1e-11)[0]
        # The bar before the sample has the size that is usual under the normal law.
        size, z, level = math.sqrt(2 / math.pi), 0.0, math.log(before)
        for t in range(len(e)):
            level = omega + alpha * (size - mean_size) + gamma * z + beta * level
            h.append(math.exp(level))
            size, z = math.sqrt(x[t] / h[t]), e[t] / math.sqrt(h[t])
    else:
        if model.process == "ewma":
            named = {"omega": 0, "alpha": 1 - named["decay"], "beta": named["decay"]}
        for t in range(len(e)):
            variance = named["omega"]
            for i, alpha in enumerate(lags(named, "alpha"), 1):
                variance += alpha * (x[t - i] if i <= t else before)
            for i, gamma in enumerate(lags(named, "gamma"), 1):
                variance += gamma * (x[t - i] * (e[t - i] < 0) if i <= t else before / 2)
            for j, beta in enumerate(lags(named, "beta"), 1):
                variance += beta * (h[t - j] if j <= t else before)
            h.append(variance)
    h = np.array(h)
    return e, h, np.sum(np.log(f(e / np.sqrt(h)) / np.sqrt(h)))
