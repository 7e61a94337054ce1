"""A backtest from prices, for the command and for Python."""

from collections.abc import Callable, Iterable

from volstream.backtesting.inputs import SymbolsByInput, record_inputs, score_input, without_input
from volstream.backtesting.scoring import BacktestOptions, BacktestResult, run_backtest
from volstream.files.options import Notify
from volstream.messages.price import Price, Unreadable
from volstream.replay.pipeline import replay
from volstream.settings.schema import Settings


def backtest_prices(
    prices: Iterable[Price | Unreadable],
    read_again: Callable[[str], Iterable[Price | Unreadable]] | None,
    settings: Settings,
    options: BacktestOptions,
    *,
    retrain: bool,
    processes: int | None,
    notify: Notify,
    advance: Callable[[int], None] = lambda _: None,
) -> BacktestResult:
    """With `read_again`, it also runs without each extra input, to score what that input adds.

    `read_again` gets the name of that input, and returns all the prices once more.
    """
    symbols: SymbolsByInput = {}
    messages = replay(prices, settings, retrain, notify, advance, processes)
    result = run_backtest(record_inputs(messages, symbols), options)
    if read_again:
        for name in sorted(symbols):
            own = Settings(settings.table | {"events": []}) if name == "events" else settings
            fewer = without_input(name, read_again(name))
            messages = replay(fewer, own, retrain, lambda _: None, advance, processes)
            reduced = run_backtest(messages, options).scoreboard
            result.scoreboard.inputs.extend(
                score_input(name, symbols[name], result.scoreboard, reduced)
            )
    return result
