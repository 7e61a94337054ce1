import numpy as np
import pytest

from volstream.engine.clock.grid import Grid
from volstream.engine.clock.hours import trading_hours
from volstream.engine.ingest.bars import BarAggregator, OpenBars
from volstream.engine.ingest.validation import read_observation, read_time
from volstream.engine.return_type import ReturnType
from volstream.messages.price import Price
from volstream.settings.durations import parse_bar_size
from volstream.times import format_day


@pytest.mark.parametrize("market", ["weekdays", "fx", "XNYS"])
def test_a_daily_close_gives_the_same_bar_at_once_as_through_the_cells(market):
    hours, random = trading_hours(market, None), np.random.default_rng(0)
    grid = Grid(parse_bar_size("1d"), hours)
    short, long = (BarAggregator(grid, ReturnType.LOG, OpenBars()) for _ in range(2))
    for day in range(19_000, 19_400):
        names = ("open", "high", "low", "realized_variance", "implied_volatility")
        values = {name: random.uniform(90, 110) for name in names if random.random() < 0.7}
        price = Price("A", format_day(day), close=random.uniform(90, 110), **values)
        moment, _ = read_time(price.time, hours, hours.zone)
        observation = read_observation(price, moment, day, hours, ReturnType.LOG)
        if day % 7 == 0:
            for aggregator in (short, long):
                aggregator.split(2)
                aggregator.pay(0.5, 100)
        long.add(observation)
        assert [short.close_at_once(observation)] == long.close_through(moment + 1)
        assert short.state == long.state
