"""Times that a table gives as numbers, alone or beside a column of dates."""

import re
from dataclasses import replace

import numpy as np

from raytrace_vf.errors import InputError
from raytrace_vf.readers.parsing.dates import DAY, SECOND, Stamps
from raytrace_vf.readers.parsing.tables import Table

SECONDS = {
    **dict.fromkeys(("s", "sec", "seconds"), 1),
    **dict.fromkeys(("min", "minutes"), 60),
    **dict.fromkeys(("h", "hr", "hour", "hours"), 3600),
    **dict.fromkeys(("d", "day", "days"), 86_400),
}
EPOCH_UNITS = {"epsec": 1, "epmin": 60, "ephr": 3600, "epday": 86_400}  # as STK calls them
HHMM = "hhmm"


def unit_of(column: Table) -> str:
    """The unit among a heading's remarks, as in `time (h, UTC+2)`, if it has one."""
    words = re.split(r"\s*[,;]\s*", column.units[0])
    return next((word for word in words if word in (*SECONDS, HHMM)), "")


def since_midnight(column: Table) -> np.ndarray:
    """The seconds of a column that has a unit."""
    values = column.floats(0)[:, 0]
    if (unit := unit_of(column)) != HHMM:
        return values * SECONDS[unit]
    hours, minutes = np.divmod(values, 100)
    if (wrong := (values < 0) | (minutes >= 60) | (values % 1 > 0)).any():
        line, (cell,) = column.rows[wrong.argmax()]
        raise InputError(f"line {line}: '{cell}' is not hours and minutes like 0630. Correct it.")
    return hours * 3600 + minutes * 60


def on_dates(dates: Stamps, seconds: np.ndarray) -> Stamps | None:
    """The dates with these times of day, or None if the seconds count from one start instead."""
    if not dates.is_dated or (dates.wall % DAY).any() or seconds.min() < 0:
        return None
    if seconds.max() > DAY / SECOND:
        return None
    ticks = np.round(seconds * SECOND).astype(np.int64)
    # An hour 24 that already has the next date must not move on by another day.
    if ticks[-1] == DAY and np.array_equal(ticks // DAY * DAY, dates.wall - dates.wall[0]):
        return None
    return replace(dates, wall=dates.wall + ticks)


def headings_to_write(column: Table) -> str:
    """Advice for bare numbers beside dates, with their likeliest unit first."""
    most = column.floats(0).max()
    kinds = {"d": "parts of a day", "h": "hours", HHMM: "like 0630", "s": "seconds"}
    likeliest = "d" if most <= 1 else "h" if most <= 24 else HHMM if most <= 2400 else "s"
    others = ", ".join(f"`time ({x})`" for x in (*kinds, "min") if x != likeliest)
    return (
        f"If they are {kinds[likeliest]}, head the column `time ({likeliest})`. "
        f"The other headings are {others}."
    )
