"""`volstream fit sv`."""

from dataclasses import dataclass
from typing import Annotated, Literal

import typer

from volstream.cli.arguments import Report, check_report
from volstream.cli.console import notice, progress
from volstream.cli.fit.options import ReturnFlags
from volstream.cli.fit.output import print_fit
from volstream.cli.options import with_option_groups
from volstream.fitting.sv import prepare_sv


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
    estimation = prepare_sv(sample, model_name, priors or (), **vars(sampler))
    with progress(sampler.method, estimation.config.steps(len(sample.values))) as advance:
        result = estimation.run(advance)
    print_fit(result, flags.as_json)
    if report:
        from volstream.reports.sv import sv_page  # Plotly is slow to import

        sv_page(result).write(report)
        notice(f"Wrote {report}.")
