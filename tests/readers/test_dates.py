from datetime import UTC, datetime, timedelta, timezone

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import raytrace_vf as vf
from raytrace_vf.readers.parsing.dates import Cell, read_stamps

TICK, EPOCH = timedelta(microseconds=1), datetime(1970, 1, 1)
# Each form of a date, and the order that it needs if its column does not show one.
DAYS = {
    "{0:%Y-%m-%d}": None,
    "{0.year}/{0.month}/{0.day}": None,
    "{0.day} {0:%b %Y}": None,
    "{0:%d-%b-%y}": None,
    "{0:%A, %B} {0.day}, {0.year}": None,
    "{0:%d.%m.%Y}": "day-first",
    "{0:%d/%m/%y}": "day-first",
    "{0.month}/{0.day}/{0.year}": "month-first",
    "{0:%m-%d-%y}": "month-first",
}
CLOCKS = [" {0:%H:%M:%S}", ", {0.hour}:{0:%M:%S}.000", " {0:%I:%M:%S %p}", "  {0:%I:%M:%S%p}"]
MOMENTS = st.datetimes(datetime(1969, 1, 1), datetime(2068, 12, 31))
EARLY_IN_THE_MONTH = MOMENTS.map(lambda x: x.replace(day=x.day % 12 + 1))
COLUMNS = st.one_of(st.lists(x, min_size=1, max_size=5) for x in (MOMENTS, EARLY_IN_THE_MONTH))


def stamps(*texts, remark="", order=None, notes=None):
    cells = [Cell(line, text) for line, text in enumerate(texts, 2)]
    return read_stamps(cells, [remark], order, [] if notes is None else notes)


def moments(*texts, **options):
    return [EPOCH + int(x) * TICK for x in stamps(*texts, **options).instants]


@settings(max_examples=600)
@given(COLUMNS, st.sampled_from(list(DAYS)), st.sampled_from(CLOCKS))
def test_a_column_is_read_rightly_or_else_could_be_either(column, day, clock):
    column = [each.replace(microsecond=0) for each in column]
    texts = [(day + clock).format(each) for each in column]
    assert moments(*texts, order=DAYS[day]) == column
    if DAYS[day] and all(x.day <= 12 for x in column) and any(x.day != x.month for x in column):
        with pytest.raises(vf.InputError, match=r'could be .* `date_order = "day-first"`'):
            moments(*texts)
    else:
        assert moments(*texts) == column


@settings(max_examples=200)
@given(MOMENTS, st.integers(-48, 56), st.sampled_from("T _"))
def test_zones_are_read_as_python_writes_them(moment, quarters, separator):
    zoned = moment.replace(tzinfo=timezone(timedelta(minutes=15 * quarters)))
    assert moments(zoned.isoformat(separator)) == [zoned.astimezone(UTC).replace(tzinfo=None)]


@settings(max_examples=600)
@given(st.lists(st.text("0123:-/., +TZapmJun²٣", max_size=24), min_size=1, max_size=2))
def test_any_text_is_read_or_refused(texts):
    try:
        stamps(*texts)
    except vf.InputError as error:
        assert str(error).startswith("line ")


@pytest.mark.parametrize(
    ("text", "remark", "expected"),
    [
        ("21.06.2026", "", "2026-06-21 00:00"),
        ("31.12.2026 24:00", "", "2027-01-01 00:00"),
        ("6/21/2026 12:15 AM", "", "2026-06-21 00:15"),
        ("6/21/2026 12:15 p.m.", "", "2026-06-21 12:15"),
        ("21st Sept. 2026 3pm", "", "2026-09-21 15:00"),
        ("21. 6. 2026 9:00:01,5", "", "2026-06-21 09:00:01.5"),
        ("6/7/2026", "m/d/yyyy", "2026-06-07 00:00"),
        ("6/7/2026", "dd/mm/yyyy hh:mm", "2026-07-06 00:00"),
        ("26/06/21", "yy/mm/dd", "2026-06-21 00:00"),
        ("2026-06-21 09:00", "utc-3:30", "2026-06-21 12:30"),
        ("2026-06-21 09:00 UTC+2", "utc", "2026-06-21 07:00"),
        ("2026-06-21 09:00", "mst", "2026-06-21 16:00"),
        ("2026-06-21 09:00", "hh:mm, acst", "2026-06-20 23:30"),
        ("2026-06-21 9:00 PM CEST", "", "2026-06-21 19:00"),
        ("2026-W25-7 09:00", "", "2026-06-21 09:00"),
        ("20260621T09:00", "local", "2026-06-21 09:00"),
    ],
)
def test_rarer_forms(text, remark, expected):
    assert moments(text, remark=remark) == [datetime.fromisoformat(expected)]


def test_a_short_year_that_could_come_first_is_named():
    stamps("21.06.26", notes=(notes := []))
    assert len(notes) == 1 and "21 June 2026" in notes[0]
    stamps("21.06.26", order="day-first", notes=notes)
    stamps("6/21/26", notes=notes)
    assert len(notes) == 1


@pytest.mark.parametrize(
    ("texts", "order", "words"),
    [
        (["1/1/2026", "6/7/2026"], None, "line 3: '6/7/2026' could be 6 July 2026 or 7 June 2026"),
        (["21/6/2026", "6/22/2026"], None, "line 3: .* month first, and .* in line 2 the day"),
        (["6/21/2026"], "day-first", "line 2: .* no date if it is read day-first"),
        (["29.02.2026"], None, "line 2: .* not in the calendar"),
        (["2026-21-06"], None, "line 2: .* not in the calendar"),
        (["26/13/21"], None, "line 2: .* not in the calendar"),
        (["21 Mai 2026"], None, "month in English"),
        (["2026-06-21 24:30"], None, "past 24:00"),
        (["2026-06-21 13.30"], None, "not a time"),
        (["13:00 PM"], None, "hour above 12"),
        (["2026-06-21 13:00 IST"], None, "as an offset"),
        (["2026-06-21 13:00Z", "2026-06-21 14:00"], None, "line 3: .* no time zone"),
        (["2026-06-21 13:00", "14:00"], None, "line 3: '14:00' is not a time like the first"),
    ],
)
def test_a_doubtful_column_is_refused(texts, order, words):
    with pytest.raises(vf.InputError, match=words):
        stamps(*texts, order=order)
