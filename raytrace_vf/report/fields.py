"""Values by which the 3D view colours each patch, whatever is picked."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from raytrace_vf.results.result import Result
from raytrace_vf.sky.sources import places_of
from raytrace_vf.thermal import Solution

# Of one field, and of the frames of a history: more would make the page too large to open.
_MOST_VALUES, _MOST_FRAMES, _MOST_SOURCES = 2_000_000, 400, 12


class Field(NamedTuple):
    """A quantity by which the 3D view can colour the patches, in one or more frames."""

    label: str
    frames: list[str]  # a name for each row of values
    values: np.ndarray
    most: float | None = None  # the top of the scale, if not the largest value
    rank: int = 0  # the highest is shown first


def fields(result: Result, solution: Solution | None) -> Iterator[Field]:
    """Yield the fields of the 3D view: lost shares, factors to distant sources, and loads."""
    yield Field("The share that escapes", [""], result.escaped[None])
    if result.buried.any():
        yield Field("The share that is buried", [""], result.buried[None], most=1.0)
    loads = solution.source_loads if solution else None
    # Sunlight's own factors count before those of the infrared.
    results = [result, *([loads.sunlight.result] if loads else [])]
    found = {
        source.name: (source, place, each.distant)
        for each in results
        for source, place in zip(each.scene.distant, places_of(each.scene.distant), strict=True)
        if each.distant
    }
    for source, place, distant in list(found.values())[:_MOST_SOURCES]:
        timed = len(source.times) == len(source.labels)
        times = (
            [f", at {time:g} s" for time in source.times] if timed else [""] * len(source.labels)
        )
        names = [label + time for label, time in zip(source.labels, times, strict=True)]
        if source.is_narrow:
            lit = _series(f"The share lit by {source.name}", names, distant.lit[:, place].T)
            yield lit._replace(most=1.0, rank=2)
        factors = _series(f"The factor to {source.name}", names, distant.factors[:, place].T)
        yield factors._replace(rank=1)
    if loads and solution and solution.loads:
        times_of_loads = np.zeros(1) if solution.times is None else solution.times
        areas = np.where(result.exposed_areas > 0, result.exposed_areas, np.inf)
        shown = times_of_loads[_thinned(len(times_of_loads), len(areas))]
        frames = np.array([loads.absorbed(time) / areas for time in shown])
        names = [f"at {time:g} s" for time in shown]
        field = Field("The absorbed load, W/m²", names, frames, rank=3)
        yield _with_mean(field, loads.absorbed(None) / areas)


def _thinned(frames: int, patches: int) -> np.ndarray:
    most = int(np.clip(_MOST_VALUES // patches, 2, _MOST_FRAMES))
    return np.unique(np.linspace(0, frames - 1, min(frames, most)).round().astype(int))


def _series(label: str, names: list[str], values: np.ndarray) -> Field:
    shown = _thinned(*values.shape)
    field = Field(label, [names[k] for k in shown], values[shown])
    return _with_mean(field, values.mean(axis=0))


def _with_mean(field: Field, mean: np.ndarray) -> Field:
    if len(field.frames) == 1:
        return field._replace(frames=[""])
    return field._replace(
        frames=["the mean", *field.frames], values=np.vstack([mean, field.values])
    )
