"""How messages show in a notebook. The display is attached here, as `messages` is a lower layer."""

from collections.abc import Iterator

from volstream.messages.book import BookRisk
from volstream.messages.forecast import Forecast
from volstream.reports.summary import Summary
from volstream.reports.table import TextTable

_POSITIONS_SHOWN = 15


def attach_displays() -> None:
    for message, display in ((Forecast, _forecast_html), (BookRisk, _book_html)):
        setattr(message, "_repr_html_", display)  # noqa: B010


def _forecast_html(forecast: Forecast) -> str:
    title = f"{forecast.symbol}, {forecast.bar} bar of {forecast.time}: {forecast.status}"
    return Summary(title, _forecast_parts(forecast))._repr_html_()


def _forecast_parts(forecast: Forecast) -> Iterator[TextTable | str]:
    def size(value: float | None) -> str:
        if value is None:
            return ""
        is_small = abs(value) < 0.001  # as over an intraday bar
        percent = f"{value:.4%}" if is_small else f"{value:.2%}"
        return f"{value:.4g}" if forecast.units == "difference" else percent

    yield f"Closed at {forecast.close:g}, with a return of {size(forecast.change)}."
    if forecast.reasons:
        yield f"Reasons: {', '.join(forecast.reasons)}."
    for event in forecast.events:
        yield f"Scheduled: {event.event} on {event.time}."
    if volatility := forecast.volatility:
        annualized = forecast.annualized or {}
        rows = [
            [str(bars), size(it), size(annualized.get(bars))] for bars, it in volatility.items()
        ]
        yield TextTable("Volatility", ["Bars", "Total", "Annualized"], rows)
    if forecast.risk:
        rows = [
            [
                str(risk.horizon),
                f"{100 * risk.level:g}%",
                *map(size, (risk.var_long, risk.es_long, risk.var_short, risk.es_short)),
            ]
            for risk in forecast.risk
        ]
        headings = ["Bars", "Level", "VaR long", "ES long", "VaR short", "ES short"]
        yield TextTable("Losses", headings, rows)
    if forecast.models:
        horizons = sorted({bars for it in forecast.models.values() for bars in it.volatility})
        rows = [
            [name, f"{model.weight:.0%}", *(size(model.volatility.get(it)) for it in horizons)]
            for name, model in forecast.models.items()
        ]
        yield TextTable(
            "Each model's volatility, by bars", ["Model", "Weight", *map(str, horizons)], rows
        )


def _book_html(risk: BookRisk) -> str:
    from volstream.reports import book_tables  # slow to import

    tables = [
        book_tables.risk_table(risk),
        book_tables.position_table(risk, _POSITIONS_SHOWN),
        book_tables.stress_table(risk),
    ]
    parts: list[TextTable | str] = [book_tables.headline(risk), *book_tables.remarks(risk)]
    parts += [table for table in tables if table.rows]
    return Summary(f"Risk of {risk.book}", parts)._repr_html_()
