import math
from datetime import date

import pytest

from volstream.errors import UserError
from volstream.files import Series
from volstream.fitting.samples import ReturnOptions, sample_levels, sample_returns
from volstream.times import day_number

TIMES = ["2020-01-30", "2020-01-31", "2020-02-03", "2020-02-04"]
SERIES = Series("X", "close", is_returns=False, times=TIMES, values=[1.0, 2.0, 2.0, 8.0])
FEBRUARY = range(day_number(date(2020, 2, 1)), day_number(date(2020, 3, 1)))


@pytest.mark.parametrize(
    ("options", "values", "days"),
    [
        (ReturnOptions(), [math.log(2), 0, math.log(4)], [1, 2, 3]),
        (ReturnOptions(percent=True, days=FEBRUARY), [0, 100 * math.log(4)], [2, 3]),
        (ReturnOptions(values="levels", drop_zeros=True), [1, 6], [1, 3]),
        (ReturnOptions(values="returns"), [1, 2, 2, 8], [0, 1, 2, 3]),
    ],
)
def test_a_return_is_dated_by_its_end(options, values, days):
    sample = sample_returns(SERIES, options, print)
    assert sample.values.tolist() == pytest.approx(values)
    assert sample.times == [TIMES[day] for day in days]


def test_monthly_levels_are_averages_dated_on_the_first():
    sample = sample_levels(SERIES, None, monthly=True, notify=print)
    assert (sample.values.tolist(), sample.times) == ([1.5, 5], ["2020-01-01", "2020-02-01"])


def test_an_empty_period_is_an_error():
    backwards = range(FEBRUARY.stop, FEBRUARY.start)
    with pytest.raises(UserError, match="no returns in that period"):
        sample_returns(SERIES, ReturnOptions(days=backwards), print)
    with pytest.raises(UserError, match="no values between"):
        sample_levels(SERIES, backwards, monthly=False, notify=print)
