from datetime import date, timedelta

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from volstream.errors import UserError
from volstream.files import vocabulary


def times(read, *stamps, heading="date", **options):
    rows = [f"{stamp};17.05" for stamp in stamps]
    return [price.time for price in read("\n".join([f"{heading};close", *rows]), **options)]


@pytest.mark.parametrize(
    "text",
    [
        *("2024-03-15", "2024/3/15", "2024.03.15", "20240315", "15032024", "15/03/2024"),
        *("3/15/2024", "15.03.2024", "15-Mar-24", "15MAR2024", "Mar 15, 2024", "March 15th 2024"),
        *("Friday, March 15, 2024", "15 de marzo de 2024", "vie, 15 mar 2024", "15. März 2024"),
        *("15 mars 2024", "15 марта 2024 г.", "15 marca 2024", "2024年3月15日", "2024. 3. 15."),
        *("2024-03-15 00:00:00", "2024-03-15T00:00:00-05:00", "3/15/2024 12:00:00 AM", "45366"),
        *("1710460800", "1710460800000", "Fri Mar 15 00:00:00 UTC 2024", "20240315.0"),
    ],
)
def test_a_date_in_any_format(read, text):
    assert times(read, text) == ["2024-03-15"]


@pytest.mark.parametrize(
    "text", ["2024-04", "04/2024", "2024M04", "202404", "Apr-24", "abr 2024", "2024Q2", "Q2 2024"]
)
def test_a_month_or_quarter_is_its_first_day(read, text):
    assert times(read, text) == ["2024-04-01"]


@pytest.mark.parametrize(
    ("text", "time"),
    [
        ("2024-03-15 14:30", "2024-03-15T14:30:00"),
        ("3/15/2024 2:30:05 PM", "2024-03-15T14:30:05"),
        ("15/03/2024 02:30:05 p. m.", "2024-03-15T14:30:05"),
        ("15.03.2024 14:30:05,25", "2024-03-15T14:30:05.250000"),
        ("20240315 143005250", "2024-03-15T14:30:05.250000"),
        ("20240315143005", "2024-03-15T14:30:05"),
        ("20240315-14:30:05.123456789", "2024-03-15T14:30:05.123456"),
        ("2024-03-15T14:30:00+00:00", "2024-03-15T14:30:00Z"),
        ("2024-03-15 14:30:00 +0530", "2024-03-15T14:30:00+05:30"),
        ("2024-03-15 14:30:00 EDT", "2024-03-15T14:30:00-04:00"),
        ("20240315 14:30:00 America/Mexico_City", "2024-03-15T14:30:00-06:00"),
        ("Fri Mar 15 2024 14:30:00 GMT+0100 (CET)", "2024-03-15T14:30:00+01:00"),
        ("1710513000.25", "2024-03-15T14:30:00.250000Z"),
        ("1710513000123456789", "2024-03-15T14:30:00.123456Z"),
        ("45366.604167", "2024-03-15T14:30:00"),
    ],
)
def test_a_timestamp_keeps_its_zone(read, text, time):
    assert times(read, text) == [time]


def test_each_language_lists_twelve_months():
    assert len(vocabulary.MONTHS.split()) % 12 == 0


def test_a_zone_in_the_heading_applies(read):
    assert times(read, "2024-03-15 14:30", heading="Gmt time") == ["2024-03-15T14:30:00Z"]


def test_an_ambiguous_zone_is_not_guessed(read):
    assert times(read, "2024-03-15 14:30 CST") == ["2024-03-15T14:30:00"]
    assert "'CST'" in read.notices


@pytest.mark.parametrize(
    "content",
    [
        "Date,Time,Close\n15/03/2024,09:05,1.5",
        "<DATE>,<TIME>,<CLOSE>\n20240315,90500,1.5",
        "Date,Time,Close\n20240315,905,1.5",
        "Date,Time,Close\n2024-03-15 00:00:00,9:05:00,1.5",
        "Year,Month,Day,Time,Close\n2024,3,15,09:05,1.5",
        "2024.03.15,09:05,1.5",
    ],
)
def test_a_time_in_a_column_of_its_own(read, content):
    assert [price.time for price in read(content)] == ["2024-03-15T09:05:00"]


@pytest.mark.parametrize(
    "stamps",
    [("01/02/2024", "01/03/2024", "01/04/2024"), ("03/04/2024 10:00", "03/04/2024 10:05")],
)
def test_an_ambiguous_date_order_is_refused(read, stamps):
    with pytest.raises(UserError, match="--date-order dmy or --date-order mdy"):
        times(read, *stamps)
    assert times(read, *stamps, date_order="dmy") != times(read, *stamps, date_order="mdy")


def test_the_heading_may_state_the_order(read):
    assert times(read, "01/02/2024", heading="Fecha (dd/mm/aaaa)") == ["2024-02-01"]


def test_first_days_of_months_are_not_taken_for_january(read):
    stamps = [f"01/{month:02}/{year}" for year in (2022, 2023) for month in range(1, 13)]
    assert times(read, *stamps)[:2] == ["2022-01-01", "2022-02-01"]
    assert "--date-order" in read.notices


def test_a_late_date_decides_the_order(read):
    stamps = [f"01/01/2024 {minute // 60}:{minute % 60:02}" for minute in range(1440)]
    assert times(read, *stamps, "02/01/2024 0:00", "13/01/2024 0:00")[-2] == "2024-01-02T00:00:00"


def test_mixed_orders_are_refused(read):
    with pytest.raises(UserError, match="day first, but not '01/15/2024'"):
        times(read, "13/01/2024", "14/01/2024", "01/15/2024")


def test_dates_half_converted_by_a_spreadsheet_are_refused(read):
    swapped = ["2024-10-01", "2024-11-01", "2024-12-01"]
    with pytest.raises(UserError, match="swapped"):
        times(read, *swapped, "13/01/2024", "14/01/2024", "15/01/2024")


def test_epochs_rounded_by_a_spreadsheet_are_refused(read):
    with pytest.raises(UserError, match="rounded"):
        times(read, "1.71051E+12", "1.71051E+12")


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.dates(date(1975, 1, 1), date(2020, 1, 1)),
    st.sampled_from([1, 7, 30]),
    st.integers(1, 40),
    st.sampled_from(["%d/%m/%Y", "%m/%d/%Y", "%d/%m/%y", "%m-%d-%y", "%y/%m/%d", "%d.%m.%y"]),
    st.booleans(),
)
def test_dates_are_read_correctly_or_refused(read, first, step, count, form, newest_first):
    days = [first + timedelta(step * position) for position in range(count)]
    stamps = [day.strftime(form) for day in (days[::-1] if newest_first else days)]
    try:
        found = times(read, *stamps)
    except UserError as error:
        assert "--date-order" in str(error) and count < 32
    else:
        assert found == [day.isoformat() for day in days]


def test_midnight_among_other_times_stays_a_timestamp(read):
    found = times(read, "2024-03-14 23:00", "2024-03-15", "2024-03-15 01:00")
    assert found[1] == "2024-03-15T00:00:00"


def test_an_invalid_date_is_reported_even_in_the_first_row(read):
    assert times(read, "2024-02-30", "2024-03-01", "2024-03-04") == ["2024-03-01", "2024-03-04"]
    assert "1 row without a readable date (row 2: '2024-02-30;17.05')" in read.notices


@pytest.mark.parametrize(
    ("minutes", "bar"), [((0, 5, 10, 15, 45), "5m"), ((0, 5, 10, 15, 17), None), ((0, 5), None)]
)
def test_bars_state_their_length_when_the_step_is_regular(read, minutes, bar):
    rows = [f"2024-03-15 10:{minute:02},1.5" for minute in minutes]
    assert {price.bar for price in read("\n".join(["time,close", *rows]))} == {bar}


def test_a_daily_symbol_keeps_its_dates_beside_an_intraday_one(read):
    content = "symbol,time,close\nA,2024-03-15,1.5\nB,2024-03-15 10:00,2.5\nB,1710513000123,2.5"
    times = ["2024-03-15", "2024-03-15T10:00:00", "2024-03-15T14:30:00.123000Z"]
    assert [price.time for price in read(content)] == times


def test_serial_dates_with_their_heading_in_a_separate_row(read):
    content = "Price,Close,High\nTicker,A,A\nDate,,\n45366,1.5,1.6"
    assert read.closes(content) == [("2024-03-15", 1.5)]
