"""`volstream fit sv`."""

from dataclasses import asdict, dataclass, replace
from typing import Annotated, Literal

import numpy as np
import typer

from volmodels.model import Floats
from volmodels.stochastic.estimate import METHODS, Plan, estimate, observations_of
from volmodels.stochastic.models import MODELS, Model
from volmodels.stochastic.pmmh import choose_particles
from volmodels.stochastic.posterior import Posterior
from volmodels.stochastic.run import Job
from volstream.cli.console import notice, print_json, print_table, printable, progress
from volstream.cli.fit.result import Section, opening
from volstream.cli.fit.returns import File, Returns, Sampling
from volstream.cli.options import CheckedConfig, Json, with_option_groups
from volstream.cli.reading import Reading
from volstream.cli.report_path import Report, check_report
from volstream.errors import UserError, suggestion
from volstream.reports.sv_tables import notes, tables

_FEWEST_PARTICLES, _MOST_PARTICLES = 10, 1_000_000


@dataclass(frozen=True)
class Effort:
    """An option group: the algorithm, and how hard it works."""

    method: Annotated[
        Literal["liu-west", "pmmh", "samcmc", "samcmc-resampling", "bootstrap", "auxiliary"],
        typer.Option(help="liu-west is quick; pmmh is exact; the last two fix the parameters."),
    ] = "liu-west"
    particles: Annotated[
        str | None,
        typer.Option(
            metavar="N|auto",
            help="auto, for pmmh: the fewest with which repeated estimates of the likelihood "
            "would be accepted a tenth of the time.",
        ),
    ] = None
    iterations: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            min=10,
            max=10_000_000,
            help="Of a pmmh chain (10,000, half discarded), or of samcmc at each bar (1,000).",
        ),
    ] = None
    runs: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, max=16, help="Independent runs, to check convergence."),
    ] = None
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="Seeds every random number.")] = 0

    def plan(self, model: Model, observations: Floats) -> Plan:
        plan = Plan.default(self.method, len(observations))
        if self.iterations and not METHODS[self.method].iterations:
            raise UserError(f"--iterations is for pmmh and samcmc, not for {self.method}.")
        return replace(
            plan,
            particles=self._particle_count(model, observations) or plan.particles,
            iterations=self.iterations or plan.iterations,
            runs=self.runs or plan.runs,
            seed=self.seed,
        )

    def _particle_count(self, model: Model, observations: Floats) -> int | None:
        if self.particles is None:
            return None
        if self.particles == "auto":
            if self.method != "pmmh":
                raise UserError("--particles auto is a rule for --method pmmh.")
            notice("Choosing the number of particles.")
            return choose_particles(Job(model, observations, 0, np.random.default_rng(self.seed)))
        count = int(self.particles) if self.particles.isdecimal() else 0
        if not _FEWEST_PARTICLES <= count <= _MOST_PARTICLES:
            raise UserError(
                f"--particles takes auto or a number from {_FEWEST_PARTICLES} to "
                f"{_MOST_PARTICLES}, not {self.particles!r}."
            )
        return count


@with_option_groups
def command(
    file: File,
    effort: Effort,
    sampling: Sampling,
    reading: Reading,
    model_name: Annotated[
        Literal["log-variance", "published", "one-factor"],
        typer.Option("--model", help="The live model, that of Quirós (2021), or the textbook one."),
    ] = "log-variance",
    priors: Annotated[
        list[str] | None,
        typer.Option(
            "--prior",
            metavar="NAME=MEAN[,SD]",
            help="A normal prior, such as hurst=0.3,0.1; with no SD, a fixed value. Repeats.",
        ),
    ] = None,
    as_json: Json = False,
    config: CheckedConfig = None,
    report: Report = None,
) -> None:
    """Long-memory stochastic volatility, by particle methods."""
    check_report(report, [file])
    returns = sampling.returns(file, reading)
    observations = observations_of(returns.values)
    model = MODELS[model_name](observations)
    for text in priors or ():
        model = _with_prior(model, text)
    plan = effort.plan(model, observations)
    with progress(plan.method, plan.steps(len(observations))) as advance:
        posterior = estimate(model, observations, plan, advance)

    title = f"{returns.heading()}: {model_name} stochastic volatility, by {plan.method}"
    if as_json:
        print_json(_as_json(model_name, returns, plan, posterior))
    else:
        print(printable(title), end="\n\n")
        for table in tables(posterior, plan):
            print_table(*table)
        for note in notes(posterior, plan):
            print(note)
    if report:
        from volstream.reports.sv import sv_page  # Plotly is slow to import

        sv_page(title, posterior, plan, returns.values, returns.times).write(report)
        notice(f"Wrote {report}.")


def _with_prior(model: Model, text: str) -> Model:
    name, _, numbers = text.partition("=")
    mean, _, deviation = numbers.partition(",")
    try:
        values = float(mean), float(deviation or 0)
    except ValueError:
        raise UserError(f"--prior takes NAME=MEAN,SD or NAME=VALUE, not {text!r}.") from None
    name = name.strip()
    if name not in model.priors:
        raise UserError(f"This model has no parameter {name!r}: {suggestion(name, model.priors)}")
    return model.with_prior(name, *values)


def _as_json(model_name: str, returns: Returns, plan: Plan, posterior: Posterior) -> Section:
    sizes = posterior.effective_sizes
    mean, low, high = posterior.volatility.tolist()
    return {
        **opening("sv", model_name, returns.summary(), notes(posterior, plan)),
        **asdict(plan),
        "parameters": {
            name: {
                "prior": parameter.prior._asdict(),
                "posterior": parameter.posterior._asdict(),
                "left_at_prior": parameter.left_at_prior,
                "r_hat": parameter.r_hat,
                "effective_draws": parameter.effective_draws,
            }
            for name, parameter in posterior.parameters.items()
        },
        "fixed": posterior.fixed,
        "converged": posterior.converged,
        "acceptance_rate": posterior.acceptance_rate,
        "effective_sample_size": (
            None if sizes is None else {"mean": float(sizes.mean()), "least": float(sizes.min())}
        ),
        "log_likelihood": posterior.log_likelihood,
        "times": returns.times,
        "volatility_path": {"mean": mean, "low": low, "high": high},
    }
