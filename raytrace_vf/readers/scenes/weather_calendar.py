"""The rows of a weather file, laid on the calendar of one year."""

from calendar import isleap
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from raytrace_vf.readers.parsing.dates import HOUR, Stamps
from raytrace_vf.readers.scenes.weather_files import (
    DAYS_BEFORE_MONTH,
    HOURS_OF_LEAP_YEAR,
    LEAP_DAY,
    Weather,
)

_REAL_YEARS, _PLAIN_YEAR = range(1800, 2200), 2001


class Calendar(NamedTuple):
    """Consecutive intervals of the site's standard time, each with its row of the file."""

    rows: np.ndarray
    middles: np.ndarray  # as in `Stamps.wall`
    step: int


def calendar_of(weather: Weather, others: Sequence[Stamps], notes: list[str]) -> Calendar:
    """Lay the rows on the year of the other dated files, or on their own if there are none."""
    own, count = weather.year if weather.year in _REAL_YEARS else _PLAIN_YEAR, len(weather.hours)
    if not others:
        # A year that has a leap day just where the file does leaves the rows as they are.
        year = min(range(own, own + 8), key=lambda x: abs(len(_hours(weather, x)) - count))
    else:
        start, end = min(x.wall[0] for x in others), max(x.wall[-1] for x in others)

        def overlap(year: int) -> int:
            first, last = _hours(weather, year)[[0, -1]].astype(int) * HOUR
            return max(min(last + HOUR, end) - max(first, start), -1)

        theirs = int(np.datetime64(int(start), "us").astype("M8[Y]").astype(int)) + 1970
        years = [theirs, theirs - 1, theirs + 1]
        year = max(years if weather.is_typical else [own, *years], key=overlap)
        year = year if overlap(year) >= 0 else theirs
        if year != weather.year and not weather.is_typical:
            notes.append(
                f"its rows are dated {weather.year}, and were moved to {year} to meet the other "
                "dated files."
            )
    hours = _hours(weather, year)
    if len(hours) != count:
        notes.append(
            f"it has no 29 February, which its dates need from {year}, so the 28th is repeated."
            if len(hours) > count
            else f"its 29 February was left out, as its dates from {year} have none."
        )
    places = _in_leap_years(hours, year)
    is_absent = ~np.isin(places, weather.hours)
    groups = np.searchsorted(weather.hours, places - 24 * is_absent).clip(max=count - 1)
    parts, step = np.arange(weather.per_hour), HOUR // weather.per_hour
    return Calendar(
        (groups[:, None] * weather.per_hour + parts).ravel(),
        (hours.astype(int)[:, None] * HOUR + parts * step + step // 2).ravel(),
        step,
    )


def _hours(weather: Weather, year: int) -> np.ndarray:
    """Every hour from the file's first to its last, if it starts in ``year``."""
    ends = []
    for place in weather.hours[[0, -1]].tolist():
        years, hour = divmod(place, HOURS_OF_LEAP_YEAR)
        lacks_a_day = hour >= (LEAP_DAY + 1) * 24 and not isleap(year + years)
        start = np.datetime64(year + years - 1970, "Y").astype("M8[h]")
        ends.append(start.astype(int) + hour - 24 * lacks_a_day)
    return np.arange(min(ends), max(ends) + 1).astype("M8[h]")


def _in_leap_years(hours: np.ndarray, year: int) -> np.ndarray:
    """Count hours as `Weather` does."""
    months = hours.astype("M8[M]")
    years, month = np.divmod(months.astype(int) - 12 * (year - 1970), 12)
    within = (hours - months).astype(int)
    return years * HOURS_OF_LEAP_YEAR + DAYS_BEFORE_MONTH[month] * 24 + within
