"""The factors to a scene's distant cones."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from raytrace_vf.sky.sources import Source

ARRAYS = ("factors", "stderr", "lit")
_MOST_IN_DOUBLE_PRECISION = 50_000_000


def precision_for(rows: int, cones: int) -> type[np.floating]:
    """The type of the numbers in a table of this size. Any error is far above their rounding."""
    return np.float64 if rows * cones <= _MOST_IN_DOUBLE_PRECISION else np.float32


@dataclass(frozen=True, eq=False)
class DistantFactors:
    """The factors to distant cones, with a row for each patch or point and a column for each cone.

    A row that was not traced is NaN. Beyond 50 million factors, the arrays are in single precision.

    ``lit`` is the share of the area on which a narrow source shines directly; NaN for a wide one.
    """

    names: list[str] = field(repr=False)
    factors: np.ndarray
    stderr: np.ndarray = field(repr=False)
    lit: np.ndarray = field(repr=False)

    @cached_property
    def places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self.names)}

    def scaled(self, scales: np.ndarray) -> "DistantFactors":
        """Return a copy with each row multiplied by its scale.

        Each array is made when it is first read, as one alone may take a gigabyte.
        """
        copy = object.__new__(DistantFactors)
        vars(copy).update(names=self.names, unscaled=(self, scales))
        return copy

    def _column(self, place: int) -> dict[str, list[Any]]:
        columns = {key: getattr(self, key)[:, place] for key in ARRAYS}
        return {
            key: np.where(np.isnan(values), np.array(None), values).tolist()
            for key, values in columns.items()
            if key != "lit" or not np.isnan(values).all()
        }


class _ScaledOnUse:
    """Stands in for an array of a `DistantFactors.scaled` copy, until that has its own."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, copy: DistantFactors | None, _: type) -> Any:
        if copy is None:
            return self
        original, scales = vars(copy)["unscaled"]
        table = getattr(original, self._name)
        return vars(copy).setdefault(self._name, table * scales.astype(table.dtype)[:, None])


for _name in ARRAYS:
    setattr(DistantFactors, _name, _ScaledOnUse(_name))


def distant_by_name(
    sources: Sequence[Source], rows: DistantFactors, points: DistantFactors | None
) -> dict[str, dict[str, Any]]:
    """Return each distant cone's factors and direction by its name, as plain lists for JSON."""
    content: dict[str, dict[str, Any]] = {}
    for source in sources:
        for k, label in enumerate(source.labels):
            content[label] = {
                **rows._column(place := rows.places[label]),
                **({"points": points._column(place)} if points else {}),
                "direction": source.directions[k],
                "half_angle": source.half_angles[k],
                **({"time": source.times[k]} if len(source.times) == len(source.labels) else {}),
            }
    return content
