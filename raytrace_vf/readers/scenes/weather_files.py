"""EnergyPlus weather files (EPW): their site, and their rows as they are written.

pvlib finds the sun for them. Its reader is not used, as it takes no notice of missing values, gaps
or parts of an hour, shifts the columns of a row that is too long, and names no line in a fault.
"""

import csv
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from raytrace_vf.errors import InputError
from raytrace_vf.readers.parsing.tables import Row
from raytrace_vf.readers.parsing.text import located, number, numbers, read_text

# Rows are placed by their hour in a leap year, which has room for every date.
HOURS_OF_LEAP_YEAR, LEAP_DAY = 8784, 59

_FIELDS, _NEEDED_FIELDS = 35, 16
_MONTH_LENGTHS = np.array([31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
DAYS_BEFORE_MONTH = np.cumsum(_MONTH_LENGTHS) - _MONTH_LENGTHS
# Each column: its field, its least value, and the code of a missing one.
_COLUMNS = {
    "dry bulb": (6, -90, 99.9),
    "dew point": (7, -90, 99.9),
    "infrared": (12, 1, 9999),
    "global": (13, 0, 9999),
    "direct": (14, 0, 9999),
    "diffuse": (15, 0, 9999),
    "opaque cover": (23, 0, 11),
}
_BRIGHTEST, _OFFSET = 2000, 9  # in W/m²


class Site(NamedTuple):
    latitude: float
    longitude: float
    zone: float  # in hours ahead of UTC
    altitude: float


@dataclass(frozen=True)
class Weather:
    """The rows of a weather file. Each is a mean over its hour, or over its part of one."""

    site: Site
    per_hour: int
    hours: np.ndarray  # of each group of `per_hour` rows, from the first 1 January, in leap years
    year: int  # of the first row
    is_typical: bool  # whether its months come from different years
    columns: dict[str, np.ndarray]  # with NaN for what is missing


def read_weather(path: Path) -> Weather:
    site, per_hour, rows = _parts(read_text(path).content)
    stamps = _fields(rows, range(4))
    hours = _hours(rows, stamps, per_hour)
    years = stamps[::per_hour, 0] - hours // HOURS_OF_LEAP_YEAR
    columns = _columns(rows)
    return Weather(site, per_hour, hours, int(years[0]), bool(np.ptp(years)), columns)


def _parts(content: str) -> tuple[Site, int, list[Row]]:
    """The site, the number of rows for each hour, and the rows."""
    start = content.upper().find("LOCATION")
    delimiter = content[start + len("LOCATION") :].lstrip('" ')[:1]
    if start < 0 or delimiter not in (",", ";", "\t"):
        raise InputError("this is not an EPW file: no line starts with LOCATION. Check the file.")
    site, per_hour, rows = None, 0, []
    for line, text in enumerate(content.split("\n"), 1):
        # Each line is split alone, as a comment may leave a quotation open.
        if '"' in text and len(text) < csv.field_size_limit():
            cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
        else:
            cells = text.split(delimiter)
        if per_hour:
            if text.strip(delimiter + ' "'):
                rows.append((line, cells))
            continue
        with located(f"line {line}"):
            if (title := cells[0].strip().upper()) == "LOCATION":
                site = _site(cells)
            elif title == "DATA PERIODS":
                per_hour = _per_hour(cells)
    if not (site and rows):
        raise InputError(
            "this is not a whole EPW file, which has the lines LOCATION and DATA PERIODS, and then "
            "its rows. Download or export it again."
        )
    return site, per_hour, rows


def _site(cells: list[str]) -> Site:
    site = Site(*numbers(cells[6:], 4))
    for name, value, most in zip(Site._fields, site, (90, 180, 14, 9999.9), strict=True):
        if abs(value) > most:
            raise InputError(
                f"the site's {name} is {value:g}. Fields 7 to 10 are the latitude, longitude, time "
                "zone and altitude: correct them, or take the commas out of the place's name."
            )
    return site


def _per_hour(cells: list[str]) -> int:
    (count,) = numbers(cells[2:], 1)
    if count not in range(1, 61) or 60 % count:
        raise InputError(f"there are {count:g} rows for each hour. Give a number that divides 60.")
    return int(count)


def _fields(rows: list[Row], fields: Sequence[int]) -> np.ndarray:
    """Some fields of every row as numbers, with NaN for a blank one."""
    values = []
    try:
        for _line, cells in rows:
            if len(cells) < _NEEDED_FIELDS:
                raise InputError(f"the row has {len(cells)} of {_FIELDS} fields. Complete it.")
            words = [cells[k].strip() if k < len(cells) else "" for k in fields]
            values.append([number(word) if word else np.nan for word in words])
    except InputError as error:
        raise InputError(f"line {_line}: {error}") from None
    return np.array(values)


def _hours(rows: list[Row], stamps: np.ndarray, per_hour: int) -> np.ndarray:
    """Check that the rows follow each other, and count their hours as `Weather` does."""
    _, months, days, hours = stamps.T
    month = np.clip(np.nan_to_num(months), 1, 12).astype(int) - 1
    valid = (stamps % 1 == 0).all(axis=1) & (months == month + 1) & (hours >= 1) & (hours <= 24)
    if not (valid := valid & (days >= 1) & (days <= _MONTH_LENGTHS[month])).all():
        line, cells = rows[valid.argmin()]
        raise InputError(
            f"line {line}: '{','.join(cells[:4])[:40]}' is not a year, a month, a day and an hour "
            "from 1 to 24. Correct it."
        )
    places = ((DAYS_BEFORE_MONTH[month] + days - 1) * 24 + hours - 1).astype(int)
    steps = np.diff(places) % HOURS_OF_LEAP_YEAR
    due = np.arange(1, len(rows)) % per_hour == 0
    skips_leap_day = due & (places[:-1] == LEAP_DAY * 24 - 1) & (steps == 25)
    if (wrong := np.r_[(steps != due) & ~skips_leap_day, len(rows) % per_hour != 0]).any():
        raise InputError(
            f"line {rows[wrong.argmax()][0]}: the row that should follow this one does not. Give "
            f"{per_hour} for each hour, as DATA PERIODS says, in order and without gaps."
        )
    return (places[0] + np.r_[0, np.cumsum(steps)])[::per_hour]


def _columns(rows: list[Row]) -> dict[str, np.ndarray]:
    table, columns = _fields(rows, [field for field, *_ in _COLUMNS.values()]), {}
    for values, (name, (field, least, missing)) in zip(table.T, _COLUMNS.items(), strict=True):
        if name in ("global", "direct", "diffuse"):
            # An instrument reads a little below zero in the dark.
            values[(values > -_OFFSET) & (values < 0)] = 0
        columns[name] = np.where((values >= least) & (values < missing), values, np.nan)
        if (high := columns[name] > _BRIGHTEST).any():
            raise InputError(
                f"line {rows[high.argmax()][0]}: field {field + 1}, {name}, is "
                f"{values[high.argmax()]:g}. Correct it, or mark it as missing with {missing:g}."
            )
    return columns
