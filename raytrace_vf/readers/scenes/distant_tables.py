"""The [[distant]] tables of a scene file."""

from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from raytrace_vf.errors import InputError
from raytrace_vf.readers.parsing.dates import Stamps
from raytrace_vf.readers.parsing.text import located
from raytrace_vf.readers.scenes.schema import Name, Number, Tables, Vector, table_place, validated
from raytrace_vf.readers.scenes.shared_clock import Timetable, seconds_on_one_clock
from raytrace_vf.readers.scenes.source_rows import Rows, SourceKeys, source_of
from raytrace_vf.readers.scenes.sun_tables import read_sun_table
from raytrace_vf.readers.scenes.weather_calendar import calendar_of
from raytrace_vf.readers.scenes.weather_files import read_weather
from raytrace_vf.readers.scenes.weather_sources import sun_and_sky
from raytrace_vf.sky.sources import Source

_SUN_HALF_ANGLE = 0.27


class DistantTable(SourceKeys):
    name: Name | None = None
    direction: Vector | None = None
    file: Name | None = None
    times: Annotated[list[Number], Field(min_length=1)] | None = None


class Draft(NamedTuple):
    """A source whose times are not yet on the scene's clock."""

    number: int  # of its table
    place: str
    file: str
    name: str
    keys: SourceKeys
    rows: Rows


def read_distant(entries: Tables, folder: Path, notes: list[str]) -> tuple[Source, ...]:
    """The distant sources of a scene file's [[distant]] tables. Warnings go to ``notes``."""
    drafts = _drafts(entries, folder, notes)
    # The two sources of a weather file have one timetable.
    files = {
        each.number: Timetable(each.file, each.rows.times, bool(each.keys.period))
        for each in drafts
        if isinstance(each.rows.times, Stamps)
    }
    seconds = dict(zip(files, seconds_on_one_clock(list(files.values()), notes), strict=True))
    sources = []
    for number, place, _, name, keys, rows in drafts:
        with located(place):
            times = seconds[number] if isinstance(rows.times, Stamps) else rows.times
            sources.append(source := source_of(name, keys, rows, times))
        if source.fluxes and source.albedos and not source.is_narrow:
            notes.append(
                f"'{name}' has an `albedo` and a `flux`. A `flux` is sunlight, which adds to what "
                "it reflects. If that is the planet's own emission, give it as `infrared`."
            )
    return tuple(sources)


def _drafts(entries: Tables, folder: Path, notes: list[str]) -> list[Draft]:
    drafts: list[Draft] = []
    # Weather files come last, as they take their year from the other files.
    for number, entry in sorted(enumerate(entries), key=lambda each: _is_weather(each[1])):
        with located(place := table_place("distant", number, entry)):
            table = validated(DistantTable, entry)
            if table.name and table.direction and not table.file:
                if table.date_order:
                    raise InputError("'date_order' is for the dates in a 'file'. Remove it.")
                rows = Rows(np.array([table.direction]), np.array(table.times or []), {}, None)
                drafts.append(Draft(number, place, "", table.name, table, rows))
                continue
            if not table.file or table.direction or table.times:
                raise InputError(
                    "give 'name' and 'direction'; or a 'file' of many directions, with any times "
                    "in it."
                )
            with located(path := folder / table.file.replace("\\", "/")):
                if _is_weather(entry):
                    found = _from_weather(table, path, drafts, notes)
                else:
                    found = [(table.name or path.stem, table, read_sun_table(path, table, notes))]
            drafts += [Draft(number, f"{place}: {path}", path.name, *each) for each in found]
    return sorted(drafts, key=lambda each: each.number)


def _is_weather(entry: dict[str, Any]) -> bool:
    return str(entry.get("file")).lower().endswith(".epw")


def _from_weather(
    table: DistantTable, path: Path, others: list[Draft], notes: list[str]
) -> list[tuple[str, SourceKeys, Rows]]:
    for key in sorted(table.model_fields_set - {"file", "name", "half_angle", "period"}):
        raise InputError(f"a weather file gives its own values and dates. Remove '{key}'.")
    times = (each.rows.times for each in others)
    dated = [each for each in times if isinstance(each, Stamps) and each.is_dated]
    weather, own = read_weather(path), list[str]()
    sun, sky = sun_and_sky(weather, calendar_of(weather, dated, own), own)
    notes += [f"{path.name}: {note}" for note in own]
    prefix = f"{table.name}." if table.name else ""
    disk = _SUN_HALF_ANGLE if table.half_angle is None else table.half_angle
    return [
        (f"{prefix}sun", SourceKeys(half_angle=disk, period=table.period), sun),
        (f"{prefix}sky", SourceKeys(half_angle=90, period=table.period), sky),
    ]
