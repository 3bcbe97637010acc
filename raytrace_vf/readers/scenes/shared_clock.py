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
    zones = [np.broadcast_to(_zones(k, files, walls, notes), len(x)) for k, x in enumerate(walls)]
    instants = [wall - zone for wall, zone in zip(walls, zones, strict=True)]
    spans = [k for k, each in enumerate(files) if len(walls[k]) > 1 and not each.repeats]
    for pair in combinations(spans, 2):
        early, late = sorted(pair, key=lambda k: instants[k][0])
        if instants[early][-1] < instants[late][0]:
            rows = (early, -1), (late, 0)
            end, start = (shown(walls[k][row])[0 if dated else -5 :] for k, row in rows)
            if zones[early][-1] != zones[late][0]:
                end += f" {_offset(zones[early][-1])}"
                start += f" {_offset(zones[late][0])}"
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
    file, name = files[place].file, files[place].stamps.unknown_zone
    unknown = f"{file} gives its time zone as '{name}', which is not known as one offset from UTC"
    mend = "Put that zone's own offset in the heading, as `time (UTC+hh:mm)` or `(UTC-hh:mm)`."
    if not zoned:
        if name and any(x.stamps.unknown_zone not in ("", name) for x in files):
            notes.append(f"{unknown}, so all files were read in one zone. {mend}")
        return 0
    # A time without a zone is more often local than UTC.
    other, zones = max(zoned, key=lambda each: bool(each[1].any()))
    zone = int(zones[np.abs(walls[other] - walls[place][0]).argmin()])
    taken = f"so it was read in the zone of {files[other].file}, {_offset(zone)}"
    if name:
        notes.append(f"{unknown}, {taken}. {mend}")
    else:
        notes.append(
            f"{file} gives no time zone, {taken}. If that is right, head the column "
            f"`time ({_offset(zone)})`. If not, put its own offset there."
        )
    return zone


def _offset(zone: int) -> str:
    hours, minutes = divmod(abs(zone) // (60 * SECOND), 60)
    return f"UTC{'-' if zone < 0 else '+'}{hours:02}:{minutes:02}"
