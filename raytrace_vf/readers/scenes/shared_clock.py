"""The one clock that the files of a scene share."""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from raytrace_vf.readers.parsing.dates import DAY, SECOND, Stamps, shown


class Timetable(NamedTuple):
    """The dates or times of day of one file."""

    file: str
    stamps: Stamps
    repeats: bool


def seconds_on_one_clock(files: Sequence[Timetable], notes: list[str]) -> list[np.ndarray]:
    """Each file's times in seconds, from the earliest first row of any."""
    if not files:
        return []
    dated = [each.stamps for each in files if each.stamps.is_dated]
    midnight = min((stamps.wall[0] for stamps in dated), default=0) // DAY * DAY
    walls = [each.stamps.wall + (0 if each.stamps.is_dated else midnight) for each in files]
    instants = [wall - _zones(k, files, walls, notes) for k, wall in enumerate(walls)]
    spans = [k for k, each in enumerate(files) if len(walls[k]) > 1 and not each.repeats]
    for pair in combinations(spans, 2):
        early, late = sorted(pair, key=lambda k: instants[k][0])
        if instants[early][-1] < instants[late][0]:
            end, start = (
                shown(x)[0 if dated else -5 :] for x in (walls[early][-1], walls[late][0])
            )
            notes.append(
                f"{files[early].file} ends at {end}, before {files[late].file} begins at {start}. "
                "The files share one clock, and each is constant beyond its own rows. If they are "
                "meant to run together, correct their times."
            )
            break
    first = min(each[0] for each in instants)
    return [(each - first) / SECOND for each in instants]


def _zones(
    place: int, files: Sequence[Timetable], walls: list[np.ndarray], notes: list[str]
) -> np.ndarray | int:
    """A file's own zones, or else the zone that another file is in when this one starts."""
    if (own := files[place].stamps.zones) is not None:
        return own
    zoned = [(k, x.stamps.zones) for k, x in enumerate(files) if x.stamps.zones is not None]
    if not zoned:
        return 0
    # A time without a zone is more often local than UTC.
    other, zones = max(zoned, key=lambda each: bool(each[1].any()))
    zone = int(zones[np.abs(walls[other] - walls[place][0]).argmin()])
    hours, minutes = divmod(abs(zone) // (60 * SECOND), 60)
    offset = f"{'-' if zone < 0 else '+'}{hours:02}:{minutes:02}"
    notes.append(
        f"{files[place].file} gives no time zone, so it was read in that of {files[other].file}, "
        f"UTC{offset}. To state its zone, head the column like `time (UTC{offset})`."
    )
    return zone
