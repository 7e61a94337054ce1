"""`volstream fit sv`."""

from contextlib import suppress
from dataclasses import asdict, dataclass
from typing import Annotated, Any, Literal

import typer

from volstream.cli.arguments import Report, check_report
from volstream.cli.console import notice, print_json, print_table, printable, progress
from volstream.cli.fit.options import ReturnFlags
from volstream.cli.fit.output import json_header, sample_heading
from volstream.cli.options import with_option_groups
from volstream.errors import UserError
from volstream.fitting.samples import Sample
from volstream.fitting.sv import Gamma, SvResult, prepare_sv
from volstream.reports.sv_tables import tables

_MIN_PARTICLES, _MAX_PARTICLES = 10, 1_000_000


@dataclass(frozen=True)
class SamplerFlags:
    """An option group: the algorithm and its size."""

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
            help="For a pmmh chain (10,000, half discarded), or samcmc at each bar (1,000).",
        ),
    ] = None
    runs: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, max=16, help="Independent runs, to check convergence."),
    ] = None
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="Seeds every random number.")] = 0


@with_option_groups
def command(
    sampler: SamplerFlags,
    flags: ReturnFlags,
    model_name: Annotated[
        Literal["log-variance", "published", "one-factor"],
        typer.Option("--model", help="The live model, that of Quirós (2021), or the textbook one."),
    ] = "log-variance",
    priors: Annotated[
        list[str] | None,
        typer.Option(
            "--prior",
            metavar="NAME=MEAN[,SD]",
            help="A normal prior, such as hurst=0.3,0.1; with no SD, a fixed value. "
            "NAME=gamma:SHAPE,RATE is a gamma prior. Repeats.",
        ),
    ] = None,
    report: Report = None,
) -> None:
    """Long-memory stochastic volatility, by particle methods."""
    check_report(report, [flags.file])
    sample = flags.read()
    if sampler.particles == "auto" and sampler.method == "pmmh":
        notice("Choosing the number of particles.")
    sizes: dict[str, Any] = vars(sampler) | {"particles": _parse_particles(sampler.particles)}
    estimation = prepare_sv(sample.values, model_name, map(_parse_prior, priors or ()), **sizes)
    with progress(sampler.method, estimation.config.steps(len(sample.values))) as advance:
        result = estimation.run(advance)

    title = f"{sample_heading(sample)}: {model_name} stochastic volatility, by {sampler.method}"
    if flags.as_json:
        print_json(_as_json(model_name, sample, result))
    else:
        print(printable(title), end="\n\n")
        for table in tables(result):
            print_table(*table)
        for note in result.notes:
            print(note)
    if report:
        from volstream.reports.sv import sv_page  # Plotly is slow to import

        sv_page(title, result, sample).write(report)
        notice(f"Wrote {report}.")


def _parse_particles(text: str | None) -> int | str | None:
    if text is None or text == "auto":
        return text
    if not (text.isdecimal() and _MIN_PARTICLES <= int(text) <= _MAX_PARTICLES):
        raise UserError(
            f"--particles takes auto or a number from {_MIN_PARTICLES} to {_MAX_PARTICLES}, "
            f"not {text!r}."
        )
    return int(text)


def _parse_prior(text: str) -> tuple[str, float, float]:
    name, _, numbers = text.partition("=")
    family, _, numbers = numbers.rpartition(":")
    first, _, second = numbers.partition(",")
    with suppress(ValueError):
        if not family:
            return name.strip(), float(first), float(second or 0)
        if family.strip().lower() == "gamma":
            return Gamma(name.strip(), float(first), float(second))
    raise UserError(
        f"--prior takes NAME=MEAN,SD, NAME=gamma:SHAPE,RATE or NAME=VALUE, not {text!r}."
    )


def _as_json(model_name: str, sample: Sample, result: SvResult) -> dict[str, Any]:
    posterior = result.posterior
    sizes = posterior.effective_sizes
    mean, low, high = posterior.volatility.tolist()
    return {
        **json_header("sv", model_name, sample, result.notes),
        **asdict(result.config),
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
        "times": sample.times,
        "volatility_path": {"mean": mean, "low": low, "high": high},
    }
