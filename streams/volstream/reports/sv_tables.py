"""A stochastic volatility fit as tables, for the terminal and the HTML report."""

import math

from volmodels.stochastic.estimate import SamplerConfig
from volmodels.stochastic.posterior import Parameter, Posterior, Summary
from volstream.fitting.sv import SvResult
from volstream.reports.table import TextTable


def tables(result: SvResult) -> list[TextTable]:
    posterior, config = result.posterior, result.config
    headings = ["Parameter", "Prior", "Posterior", "90% interval", "R-hat"]
    if posterior.is_markov_chain:
        headings.append("Effective draws")
    rows = [_parameter_row(name, parameter) for name, parameter in posterior.parameters.items()]
    for name, value in posterior.fixed.items():
        rows.append([name, "fixed", f"{value:.4g}", *[""] * (len(headings) - 3)])
    return [
        TextTable("Parameters: mean ± standard deviation", headings, rows),
        TextTable("The run", ["Figure", "Value"], _run_rows(posterior, config)),
    ]


def _parameter_row(name: str, parameter: Parameter) -> list[str]:
    posterior, r_hat = parameter.posterior, parameter.r_hat
    row = [
        name,
        _mean_and_deviation(parameter.prior),
        _mean_and_deviation(posterior),
        f"{posterior.low:.4g} to {posterior.high:.4g}",
        "" if r_hat is None else f"{r_hat:.2f}" if math.isfinite(r_hat) else "stuck",
    ]
    if parameter.effective_draws is not None:
        row.append(f"{parameter.effective_draws:,.0f}")
    return row


def _mean_and_deviation(summary: Summary) -> str:
    mean = summary.mean if abs(summary.mean) > 1e-9 * summary.deviation else 0  # not 2e-17
    return f"{mean:.4g} ± {summary.deviation:.2g}"


def _run_rows(posterior: Posterior, config: SamplerConfig) -> list[list[str]]:
    rows = [["Independent runs", f"{config.runs}"], ["Particles in each", f"{config.particles:,}"]]
    if config.iterations:
        rows.append(["Iterations", f"{config.iterations:,}"])
    if posterior.acceptance_rate is not None:
        rows.append(["Acceptance rate", f"{posterior.acceptance_rate:.1%}"])
    if (sizes := posterior.effective_sizes) is not None:
        rows.append(["Effective sample size, mean", f"{sizes.mean():,.0f}"])
        rows.append(["Effective sample size, minimum", f"{sizes.min():,.0f}"])
    if posterior.log_likelihood is not None:
        rows.append(["Log marginal likelihood", f"{posterior.log_likelihood:.1f}"])
    if posterior.parameters:
        answers = {True: "yes", False: "no", None: "not checked: needs two runs"}
        rows.append(["Converged", answers[posterior.converged]])
    mean, low, high = posterior.volatility[:, -1]
    rows.append(["Volatility of the last bar", f"{mean:.4g}"])
    rows.append(["Its 90% band", f"{low:.4g} to {high:.4g}"])
    return rows
