"""Columns of dates and times of day, as people and programs write them.

A library would guess the order of day and month, cell by cell. Here the whole column decides it.
"""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from typing import Literal, NamedTuple

import numpy as np

from raytrace_vf.errors import InputError

DateOrder = Literal["day-first", "month-first"]

# Times are whole microseconds, so that their differences are exact.
SECOND = 1_000_000
HOUR, DAY = 3600 * SECOND, 86_400 * SECOND

_EPOCH = datetime(1970, 1, 1)
_MONTHS = (
    "january february march april may june july august september october november december"
).split()
_START_OF_CLOCK = re.compile(r"(?:^|[\s_]|(?<=\d)t)(?=\d+:\d|\d\d?\s*[ap]\.?\s?m\b)")
_CLOCK = re.compile(
    r"(\d{1,9})(?::([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?)?\s*(?:([ap])\.?\s?m\.?)?\s*(.*)"
)
_ZONE = re.compile(r"(?:z|utcg?|gmt|ut)?\s*(?:([+-])([01]?\d)(?::?([0-5]\d))?)?")
# Hours ahead of UTC. Names that several zones share, such as CST, PST, BST and IST, are left out.
_ZONE_NAMES = {
    "hst": -10,
    "akst": -9,
    "akdt": -8,
    "pdt": -7,
    "mst": -7,
    "mdt": -6,
    "est": -5,
    "edt": -4,
    "wet": 0,
    "west": 1,
    "cet": 1,
    "cest": 2,
    "mez": 1,
    "mesz": 2,
    "eet": 2,
    "eest": 3,
    "sast": 2,
    "msk": 3,
    "hkt": 8,
    "sgt": 8,
    "jst": 9,
    "kst": 9,
    "nzst": 12,
    "nzdt": 13,
    "awst": 8,
    "acst": 9.5,
    "acdt": 10.5,
    "aest": 10,
    "aedt": 11,
}
_LIKE_A_ZONE = re.compile(r"[a-z]{1,4}t|lclg|[a-z]{2,}/[a-z_/]{4,}|(?!date)[a-z ]+ time")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_NUMBERS = re.compile(r"(\d{1,4})\s*([-/.])\s*(\d\d?)\s*\2\s*(\d{1,4})\.?")
_DAY, _MONTH = r"(?P<day>\d\d?)(?:st|nd|rd|th)?", r"(?P<month>[a-z]{3,9})"
_NAMED = [
    re.compile(rf"{_DAY}[-/. ]*{_MONTH}[-/., ]*(?P<year>\d{{4}}|\d\d)"),
    re.compile(rf"{_MONTH}[-/. ]*{_DAY}[-/., ]+(?P<year>\d{{4}}|\d\d)"),
    re.compile(rf"(?P<year>\d{{4}})[-/. ]*{_MONTH}[-/. ]*{_DAY}"),
]
_PATTERN = re.compile(r"\b([dmy])\1*[-/.][dm]+[-/.][dy]+\b")
_ORDERS = {"d": "day-first", "m": "month-first", "y": "year-first"}


@dataclass(frozen=True)
class Stamps:
    """What a clock on the wall shows at each row."""

    wall: np.ndarray  # since 1970, or since midnight if there are no dates
    zones: np.ndarray | None  # how far that clock is ahead of UTC, if the file says so
    is_dated: bool
    unknown_zone: str = ""  # a name in the heading that gives no offset

    @property
    def instants(self) -> np.ndarray:
        return self.wall if self.zones is None else self.wall - self.zones


class Cell(NamedTuple):
    line: int
    text: str

    def fault(self, words: str) -> InputError:
        return InputError(f"line {self.line}: {self.text[:40]!r} {words}")

    def unreadable(self) -> InputError:
        return self.fault(
            "is not a time like the first. Write all as seconds, as 13:30, or as 2026-06-21 13:30."
        )


def is_date(text: str) -> bool:
    """Whether a cell starts with something in the shape of a date."""
    day = _WEEKDAY.sub("", _halves(text)[0])
    return any(form.fullmatch(day) for form in (_NUMBERS, *_NAMED))


def shown(wall: int) -> str:
    """A dated time, as messages give it."""
    return str(np.datetime64(int(wall), "us").astype("M8[m]")).replace("T", " ")


def read_stamps(
    cells: list[Cell], remarks: list[str], order: DateOrder | None, notes: list[str]
) -> Stamps:
    """Read a column of dates, of times of day, or of both.

    ``remarks`` are what the headings have in brackets. They may give the zone, or the order of
    day and month.
    """
    patterns = (match[1] for match in map(_PATTERN.search, remarks) if match)
    try:
        stamps = _from_words(cells, order or _ORDERS.get(next(patterns, "")), notes)
    except InputError as error:
        stamps = _from_iso(cells, error)
    return in_stated_zone(stamps, remarks)


def in_stated_zone(stamps: Stamps, remarks: list[str]) -> Stamps:
    """Times in the zone that their headings give, unless they have their own."""
    if stamps.zones is not None:
        return stamps
    words = [word.strip() for remark in remarks for word in re.split("[,;]", remark)]
    if stated := [zone for zone in map(_zone, words) if zone is not None]:
        return replace(stamps, zones=np.full(len(stamps.wall), stated[0]))
    return replace(stamps, unknown_zone=next(filter(_LIKE_A_ZONE.fullmatch, words), "").upper())


def _halves(text: str) -> tuple[str, str]:
    """A cell's date and its time of day. Either may be empty."""
    text = text.lower()
    # Most cells have a space before the hour, which is quicker to find than the pattern.
    day, _, hour = text.partition(":")[0].rpartition(" ")
    if hour.isdigit() and ":" in text:
        return day.rstrip(", "), text[len(day) :].lstrip()
    day, *clock = _START_OF_CLOCK.split(text, maxsplit=1)
    return day.rstrip(", "), "".join(clock)


def _from_words(cells: list[Cell], order: str | None, notes: list[str]) -> Stamps:
    halves = [_halves(cell.text) for cell in cells]
    is_dated = bool(halves[0][0])
    # A year of hours has few distinct days and times of day, so each is read once.
    days: dict[str, Cell] = {}
    clocks: dict[str, Cell] = {}
    for cell, (day, clock) in zip(cells, halves, strict=True):
        if bool(day) != is_dated or not cell.text:
            raise cell.unreadable()
        days.setdefault(day, cell)
        clocks.setdefault(clock, cell)
    times = {clock: _time_of_day(clock, cell, is_dated) for clock, cell in clocks.items()}
    zoned = [clock for clock, (_, zone) in times.items() if zone is not None]
    for clock in (clock for clock in clocks if zoned and clock not in zoned):
        raise clocks[clock].fault(
            f"has no time zone, and line {clocks[zoned[0]].line} has one. Give one in every row."
        )
    midnights = _midnights(days, order, notes) if is_dated else {"": 0}
    return Stamps(
        np.array([midnights[day] + times[clock][0] for day, clock in halves]),
        np.array([times[clock][1] for _, clock in halves]) if zoned else None,
        is_dated,
    )


def _from_iso(cells: list[Cell], error: InputError) -> Stamps:
    """Read the rarer forms of ISO 8601, such as week dates, or else raise ``error``."""
    with suppress(ValueError):
        moments = [datetime.fromisoformat(cell.text) for cell in cells]
        offsets = [each.utcoffset() for each in moments]
        tick = timedelta(microseconds=1)
        zones = [offset // tick for offset in offsets if offset is not None]
        # Without a colon, Python would take the 30 of 13.30 for a part of a second.
        if any(":" in cell.text for cell in cells) and len(zones) in (0, len(cells)):
            wall = [(each.replace(tzinfo=None) - _EPOCH) // tick for each in moments]
            return Stamps(np.array(wall), np.array(zones) if zones else None, True)
    raise error


def _zone(text: str) -> int | None:
    if text in _ZONE_NAMES:
        return round(_ZONE_NAMES[text] * HOUR)
    if not (text and (match := _ZONE.fullmatch(text))):
        return None
    sign, hours, minutes = match.groups()
    return (int(hours or 0) * 60 + int(minutes or 0)) * (-60 if sign == "-" else 60) * SECOND


def _time_of_day(text: str, cell: Cell, is_dated: bool) -> tuple[int, int | None]:
    """The time since midnight, and its zone. Without a date, the hours may go on past 24."""
    if not text:
        return 0, None
    if not (match := _CLOCK.fullmatch(text)):
        raise cell.unreadable()
    hours, minutes, seconds, half, rest = match.groups()
    if (zone := _zone(rest)) is None and rest:
        if rest.isalpha() and cell.text.endswith(rest.upper()):
            raise cell.fault(
                "has a name that is not known as one time zone. "
                "Write the zone as an offset, such as +02:00."
            )
        raise cell.unreadable()
    if half and int(hours) > 12:
        raise cell.fault("has AM or PM, and an hour above 12. Correct it.")
    hour = int(hours) % 12 + 12 * (half == "p") if half else int(hours)
    time = (hour * 60 + int(minutes or 0)) * 60 * SECOND
    time += round(float((seconds or "0").replace(",", ".")) * SECOND)
    if is_dated and time > DAY:
        raise cell.fault("is past 24:00. Give it the next day's date.")
    return time, zone


def _midnights(days: dict[str, Cell], order: str | None, notes: list[str]) -> dict[str, int]:
    """The start of each day, in the one order of day and month that fits them all."""
    readings = {text: _readings(_WEEKDAY.sub("", text), cell) for text, cell in days.items()}
    if order is None:
        order = _only_order(readings, days)
        for text, each in readings.items():
            if each.get("year-first", each[order]) != each[order]:
                notes.append(
                    f"line {days[text].line}: '{text}' was read as {_spelt(each[order])}. If the "
                    "year comes first, write it with four digits. If this is right, add "
                    f'`date_order = "{order}"`.'
                )
                break
    for text in (text for text, each in readings.items() if order not in each):
        raise days[text].fault(
            f"is no date if it is read {order}. Correct it, or the key 'date_order'."
        )
    return {text: (each[order] - _EPOCH.date()).days * DAY for text, each in readings.items()}


def _only_order(readings: dict[str, dict[str, date]], days: dict[str, Cell]) -> str:
    not_day_first, not_month_first = (
        next((days[text] for text, each in readings.items() if order not in each), None)
        for order in ("day-first", "month-first")
    )
    if not_day_first and not_day_first is not_month_first:
        raise not_day_first.fault("is not in the calendar. Write it as 2026-06-21.")
    if not_day_first and not_month_first:
        raise not_day_first.fault(
            f"has the month first, and '{not_month_first.text[:40]}' in line "
            f"{not_month_first.line} the day. Write all dates in one way."
        )
    if not_day_first or not_month_first:
        return "month-first" if not_day_first else "day-first"
    for text, each in readings.items():
        if each["day-first"] != each["month-first"]:
            raise days[text].fault(
                f"could be {_spelt(each['day-first'])} or {_spelt(each['month-first'])}. Add "
                '`date_order = "day-first"` or `date_order = "month-first"` to this [[distant]].'
            )
    return "day-first"


def _readings(text: str, cell: Cell) -> dict[str, date]:
    """The date that a text gives in each order that makes it one."""
    tried: dict[str, tuple[str, str, str]] = {}
    if match := _NUMBERS.fullmatch(text):
        a, _, b, c = match.groups()
        if len(a) == 4:
            tried = dict.fromkeys(_ORDERS.values(), (a, b, c))
        else:
            tried = {"day-first": (c, b, a), "month-first": (c, a, b), "year-first": (a, b, c)}
    elif match := next(filter(None, (form.fullmatch(text) for form in _NAMED)), None):
        months = [k for k, name in enumerate(_MONTHS, 1) if name.startswith(match["month"])]
        if not months:
            raise cell.fault("does not name a month in English. Write it as 2026-06-21.")
        tried = dict.fromkeys(_ORDERS.values(), (match["year"], str(months[0]), match["day"]))
    else:
        raise cell.unreadable()
    readings = {}
    for order, (year, month, day) in tried.items():
        # As in POSIX, a year of two digits lies from 1969 to 2068.
        century = {2: 1900 if int(year) >= 69 else 2000, 4: 0}.get(len(year))
        with suppress(ValueError):
            if century is not None:
                readings[order] = date(century + int(year), int(month), int(day))
    if not readings:
        raise cell.fault("is not in the calendar. Correct that date.")
    return readings


def _spelt(day: date) -> str:
    return f"{day.day} {_MONTHS[day.month - 1].title()} {day.year}"
