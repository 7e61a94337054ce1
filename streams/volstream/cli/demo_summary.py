"""What `volstream demo --once` prints."""

from collections.abc import Mapping, Sequence
from statistics import median

from volstream.cli.console import print_table
from volstream.messages.car import Car
from volstream.web.board import Board
from volstream.web.track import Track, headline_risk


def print_summary(
    board: Board, first_day: str, tally: Mapping[str, int], speeds: Sequence[float]
) -> None:
    """`tally` counts "bars" and each kind of alert; `speeds` are the batches' bars a second."""
    tracks = [track for by_bar in board.tracks.values() for track in by_bar.values()]
    tracks.sort(key=lambda track: track.latest.relative or 0, reverse=True)
    if tracks:
        _print_symbols(tracks)
    lines = {
        "VaR": _coverage(tracks),
        "Alerts": f"{tally['shock']:,} shocks, {tally['spike']:,} spikes, "
        f"{tally['car_budget']:,} of Cost-at-Risk over budget",
        "Cost-at-Risk": "; ".join(map(_cost, board.cars.values())),
        # The median leaves out the batches that waited for the compiler.
        "Speed": f"{tally['bars']:,} bars since {first_day}, at {round(median(speeds), -1):,.0f} "
        "a second on one core",
    }
    for label, text in lines.items():
        if text:
            print(f"{label:14}{text}".replace("\n", "\n" + 14 * " "))
    print(f"\n{board.source}\nFor the live page: volstream demo")


def _print_symbols(tracks: Sequence[Track]) -> None:
    first = tracks[0].latest
    horizons, risk = list(first.annualized or ()), headline_risk(first)
    level = f"{100 * risk.level:g}% " if risk else ""
    unit = "d" if first.bar == "1d" else f"×{first.bar}"
    several_sizes = len({track.latest.bar for track in tracks}) > 1

    def row(track: Track) -> list[str]:
        forecast, risk = track.latest, headline_risk(track.latest)
        annualized = forecast.annualized or {}

        def amount(value: float | None, digits: int) -> str:
            if value is None:
                return "-"
            return f"{value:.3g}" if track.in_quote_units else f"{value:.{digits}%}"

        return [
            forecast.symbol + (f" {forecast.bar}" if several_sizes else ""),
            f"{forecast.close:g}",
            *(amount(annualized.get(horizon), 1) for horizon in horizons),
            f"{forecast.relative:.2f}×" if forecast.relative else "-",
            amount(risk.var_long if risk else None, 2),
            amount(risk.var_short if risk else None, 2),
        ]

    print_table(
        f"Annualized volatility and {level}VaR after the close of {first.time}",
        [
            *("Symbol", "Close"),
            *(f"Vol {horizon}{'' if several_sizes else unit}" for horizon in horizons),
            *("To usual", "VaR long", "VaR short"),
        ],
        map(row, tracks),
    )


def _coverage(tracks: Sequence[Track]) -> str:
    judged = [(track, risk) for track in tracks if (risk := headline_risk(track.latest))]
    count = sum(track.judged for track, _ in judged)
    if not count:
        return ""
    expected = sum(track.judged * (1 - risk.level) for track, risk in judged) / count
    long, short = (sum(t.breaches[side] for t, _ in judged) / count for side in ("long", "short"))
    return (
        f"breached by {long:.2%} (long) and {short:.2%} (short) of {count:,} returns,\n"
        f"against {expected:.2%} expected"
    )


def _cost(car: Car) -> str:
    budget = f", budget {car.budget / 1e6:.1f}" if car.budget else ""
    return (
        f"{car.car / 1e6:.1f} million {car.currency} at {100 * car.level:g}% "
        f"(expected {car.expected_cost / 1e6:.1f}{budget}):\n"
        f"the interest of {car.portfolio} from {car.window.first} to {car.window.last}"
    )
