from datetime import UTC, date, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rnpstream.decoding.columns import Instants
from rnpstream.decoding.times.reader import TimeReader
from rnpstream.errors import UsageError
from rnpstream.util.periods import floor_times
from rnpstream.util.times import DAY, HOUR, MINUTE, SECOND, UNIX_EPOCH, instant
from tests.support.reading import at, decode, read, written

BERLIN = ZoneInfo("Europe/Berlin")
ZONES = [
    UTC,
    BERLIN,
    *map(ZoneInfo, ["America/Sao_Paulo", "Australia/Lord_Howe", "Asia/Kathmandu"]),
]


def times(values, zone=UTC, time_format=None, order=None):
    found, faults = TimeReader(zone, time_format, lambda: order).read(values)
    return [faults[n].partition(":")[0] if n in faults else t for n, t in enumerate(found.tolist())]


def dated(folder, *dates, name="a.csv"):
    return written(folder / name, "user,time,item\n" + "".join(f"u,{d},a\n" for d in dates))


SPELLINGS = [
    *("2024-01-05T14:30:00Z", "2024-01-05t14:30:00z", " 2024-01-05 14:30 ", "2024/1/5 14:30:00"),
    *("2024-01-05 14:30:00 UTC", "2024-01-05T14:30:00.000000000", "2024-01-05 14:30:00,000"),
    *("2024-01-05T20:00:00+05:30", "2024-01-05T09:30:00-0500", "2024-01-05 15:30:00+01"),
    *("2024-01-05T15:30:00+01:00[Europe/Berlin]", "2024-01-05 15:30:00 +0100 CET"),
    *("20240105T143000Z", "20240105 143000", "2024.01.05 14.30.00", "2024-01-05\xa014:30"),
    *("5 Jan 2024 14:30", "05-JAN-24 02.30.00 PM", "January 5th, 2024 at 2:30 p.m."),
    *(
        "Fri, 05 Jan 2024 14:30:00 GMT",
        "Fri Jan  5 09:30:00 EST 2024",
        "05/Jan/2024:14:30:00 +0000",
    ),
    *("Fri Jan 05 2024 15:30:00 GMT+0100 (Central European Standard Time)", "1/5/24 2:30\u202fPM"),
    *(1704465000, 1704465000_000, 1704465000_000_000, 1704465000_000_000_000, 1704465000.0),
    *("1704465000", "1704465000000", "1704465000000000000", "1704465000.0", "1.704465000e9"),
    *(datetime(2024, 1, 5, 14, 30), datetime(2024, 1, 5, 15, 30, tzinfo=BERLIN)),
]


@pytest.mark.parametrize("value", SPELLINGS)
def test_usual_spellings(value):
    assert times([value], order="month") == [at("2024-01-05T14:30")]


def test_one_column_may_mix_spellings_and_faults():
    values = [each for value in SPELLINGS for each in (value, "a\nb", None)]
    expected = [at("2024-01-05T14:30"), "unreadable time", "no time"] * len(SPELLINGS)
    assert times(values, order="month") == expected


def test_decimals_are_kept_to_the_nanosecond():
    values = ["1970-01-01T00:00:01.1234567891Z", "1.123456789", "-1.5", "1700000000123.5", 1.25]
    expected = [1_123_456_789, 1_123_456_789, -1_500_000_000, 1700000000123_500_000, 1_250_000_000]
    assert times(values) == expected


@pytest.mark.parametrize(
    ("kind", "values"),
    [
        ("no time", [None, "", " ", "NA", float("nan")]),
        ("wrong type", [True, [1], {"t": 1}]),
        ("unreadable time", ["NaN", "inf", "soon", "14:30", "2023-02-29", "2024-01-05 25:00"]),
        (
            "unreadable time",
            ["24-01-05", "5 Foo 2024", "1.7E+09", "2024-01-05 10:00 IST", "9" * 999],
        ),
        ("time out of range", ["9999-12-31", "0001-01-01", "1899-12-31", 8e9, 10**30, -(2**63)]),
        ("time out of range", [float("inf"), "9" * 19, "9" * 20, "9.000000000e999", 2**63 - 1]),
        ("ambiguous date", ["01/02/2024"]),
    ],
)
def test_values_that_are_no_times(kind, values):
    assert [times([value])[0] for value in values] == times(values) == [kind] * len(values)


FORMATS = ["%Y-%m-%dT%H:%M:%S.%f", "%d.%m.%Y %H:%M:%S.%f", "%b %d, %Y %I:%M:%S.%f %p"]
moments = st.datetimes(datetime(1901, 1, 1), datetime(2199, 1, 1))
offsets = st.integers(-720, 840).map(lambda minutes: timezone(timedelta(minutes=minutes)))


@given(
    st.lists(st.tuples(moments, st.none() | offsets, st.sampled_from(FORMATS))),
    st.sampled_from(ZONES),
)
def test_spelled_times_agree_with_datetime(cases, zone):
    texts = [moment.replace(tzinfo=own).strftime(form + "%z") for moment, own, form in cases]
    expected = [instant(moment.replace(tzinfo=own or zone, fold=0)) for moment, own, _ in cases]
    assert times(texts, zone, order="day") == expected


@given(st.lists(st.text("0123456789-:/. TZ+eé\n") | st.integers() | st.floats() | st.none()))
def test_a_value_reads_the_same_alone_as_in_any_column(values):
    assert times(values, BERLIN, order="day") == [
        times([v], BERLIN, order="day")[0] for v in values
    ]


def test_the_zone_applies_only_to_times_that_have_none():
    values = ["2024-07-01 12:00", date(2024, 1, 1), "2024-07-01T12:00Z", 0, "2024-10-27 02:30"]
    expected = ["2024-07-01T10:00", "2023-12-31T23:00", "2024-07-01T12:00", "1970-01-01"]
    assert times(values, BERLIN) == [*map(at, expected), at("2024-10-27T00:30")]


def test_arrays():
    array = np.array(["2024-07-01T12:00", "NaT", "9999-01-01"], "datetime64[s]")
    assert times(array, BERLIN) == [at("2024-07-01T10:00"), "no time", "time out of range"]
    assert times(array.view(Instants), BERLIN)[0] == at("2024-07-01T12:00")
    assert times(np.array([1.5, np.nan])) == [1_500_000_000, "no time"]
    assert times(np.array([2], np.uint8)) == [2 * SECOND]


def test_time_format():
    values = ["081109 203615", "x", "", datetime(2024, 1, 5)]
    expected = [at("2008-11-09T19:36:15"), "unreadable time", "no time", at("2024-01-04T23:00")]
    assert times(values, BERLIN, "%y%m%d %H%M%S") == expected


@pytest.mark.parametrize(
    ("last", "first"), [("13/01/2024", "2024-02-01"), ("01/13/2024", "2024-01-02")]
)
def test_the_last_row_of_the_last_file_can_decide_day_or_month(tmp_path, last, first):
    paths = dated(tmp_path, *["01/02/2024"] * 3000), dated(tmp_path, last, name="b.csv")
    outcome = read(*paths, limit=500)
    assert {time for _, time, _ in outcome.events} == {at(first), at("2024-01-13")}


@pytest.mark.parametrize(
    ("dates", "problem"),
    [
        (["01/02/24 10:30", "03/04/24 10:30"], "may be day-first or month-first"),
        (["13/02/24 10:30", "02/13/24 10:30"] * 5, "mix day-first and month-first"),
    ],
)
def test_dates_that_do_not_decide_it_need_a_format(tmp_path, dates, problem):
    with pytest.raises(UsageError, match=f"{problem}.*--time-format.*'%d/%m/%y %H:%M'"):
        read(dated(tmp_path, *dates))
    assert read(dated(tmp_path, *dates), time_format="%d/%m/%y %H:%M").events


def test_a_stray_date_is_rejected_and_stops_nothing(tmp_path):
    assert read(dated(tmp_path, *["13/01/2024"] * 3, "01/13/2024")).kinds == ["unreadable time"]
    assert read(dated(tmp_path, *["2024-01-13"] * 3, "01/02/2024")).kinds == ["ambiguous date"]


def test_a_stream_goes_by_its_first_time():
    def stream(*dates):
        return decode(*({"user": "u", "time": each, "item": "a"} for each in dates))

    assert stream("13/01/2024", "01/02/2024").events[1][1] == at("2024-02-01")
    assert stream("2024-01-01", "13/01/2024").kinds == ["ambiguous date"]
    for first in ("01/02/2024", "01/01/2024"):
        with pytest.raises(UsageError, match="--time-format"):
            stream(first, "13/01/2024")


def test_a_spreadsheets_day_numbers_are_not_misread_in_silence(tmp_path, caplog):
    path = dated(tmp_path, 45296.604167, 45297)
    assert read(path).events[1][1] == 45297 * SECOND
    assert "--time-format excel" in caplog.text
    events = read(path, time_format="excel").events
    assert [time for _, time, _ in events] == [at("2024-01-05T14:30"), at("2024-01-06")]


def test_eight_digits_are_a_date_only_if_the_column_is_of_dates(tmp_path):
    assert read(dated(tmp_path, 20240105, 20240229)).events[0][1] == at("2024-01-05")
    assert read(dated(tmp_path, 20240105143000)).events[0][1] == at("2024-01-05T14:30")
    assert read(dated(tmp_path, 20240105, 20240199)).events[0][1] == 20240105 * SECOND


@pytest.mark.parametrize(
    ("zone", "period", "time", "floor"),
    [
        ("UTC", DAY, "1969-12-31T23:59:59", "1969-12-31"),
        ("Asia/Kathmandu", HOUR, "2024-01-05T10:20+05:45", "2024-01-05T10:00+05:45"),
        ("Europe/Berlin", DAY, "2024-10-27T23:30+01:00", "2024-10-27T00:00+02:00"),
        ("Europe/Berlin", HOUR, "2024-10-27T02:30+02:00", "2024-10-27T02:00+02:00"),
        ("Europe/Berlin", HOUR, "2024-10-27T02:30+01:00", "2024-10-27T02:00+01:00"),
        ("Europe/Berlin", 2 * HOUR, "2024-03-31T03:30+02:00", "2024-03-31T03:00+02:00"),
        ("America/Sao_Paulo", DAY, "2018-11-04T12:00-02:00", "2018-11-04T01:00-02:00"),
    ],
)
def test_flooring_follows_the_wall_clock(zone, period, time, floor):
    record = {"user": "u", "time": time, "item": "a"}
    assert decode(record, group=period, timezone=ZoneInfo(zone)).events[0][1] == at(floor)


@pytest.mark.parametrize("zone", ZONES)
@pytest.mark.parametrize("period", [45 * MINUTE, HOUR, 2 * HOUR, DAY, 7 * DAY])
def test_a_floor_is_the_start_of_its_period_all_year(zone, period):
    year = np.arange(at("2018-01-01"), at("2019-01-01"), 25 * MINUTE)
    floors = floor_times(year, period, zone)
    assert (floors <= year).all()
    assert (np.diff(floors) >= 0).all()
    assert (floor_times(floors, period, zone) == floors).all()

    def wall_period(time):
        moment = (UNIX_EPOCH + timedelta(seconds=time // SECOND)).astimezone(zone)
        return instant(moment.replace(tzinfo=UTC)) // period

    assert [*map(wall_period, floors[::7].tolist())] == [*map(wall_period, year[::7].tolist())]


@pytest.mark.parametrize(
    ("text", "time_format"),
    [
        ("10h00 UTC 5.1.2024", "%Hh%M %Z %d.%m.%Y"),
        ("11h00 CET 5.1.2024", "%Hh%M %Z %d.%m.%Y"),
        ("5.1.2024 02h00pst", "%d.%m.%Y %Hh%M%Z"),
        ("5.1.2024 12h00 GMT+0200", "%d.%m.%Y %Hh%M %Z%z"),
        ("5.1.2024 19h00 %Z", "%d.%m.%Y %Hh%M %%Z"),
    ],
)
def test_a_zone_that_a_format_reads_by_name_is_obeyed(text, time_format):
    reader = TimeReader(ZoneInfo("Asia/Tokyo"), time_format, lambda: None)
    times, faults = reader.read([text, "10h00 IST 5.1.2024"])
    assert times[0] == instant(datetime(2024, 1, 5, 10, tzinfo=UTC))
    assert list(faults) == [1]


@pytest.mark.parametrize(
    ("time", "options"),
    [
        ("2024-01-05T12:00:00Z[UTC]", {}),
        ("2024-01-05T13:00+01:00[Europe/Paris]", {}),
        ('"Jan 5, 2024 @ 12:00:00.000"', {}),
        ("19727.5", {"time_format": "days"}),
    ],
)
def test_the_spellings_of_java_kibana_and_debezium(tmp_path, time, options):
    path = written(tmp_path / "t.csv", f"user,time,item\nu,{time},a\n")
    assert read(path, **options).events == [("u", at("2024-01-05T12:00"), ["a"])]
