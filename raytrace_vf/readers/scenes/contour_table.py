"""A contour as a table of x and r."""

from pathlib import Path

import numpy as np

from raytrace_vf.errors import InputError
from raytrace_vf.geometry.units import metres_per
from raytrace_vf.readers.parsing.tables import read_table


def read_contour(path: Path, units: str, may_turn: bool = False) -> np.ndarray:
    """Points (x, r) in ``units``. A heading may name its column's own unit: ``x (mm)``."""
    table = read_table(path, [("x",), ("r", "radius")])
    points = np.array(table.decimals(0, 1), float)
    if len(points) < 2:
        raise InputError("a contour needs at least two points. Add rows.")
    for (line, cells), (x, radius), before in zip(
        table.rows, points, np.r_[-np.inf, points[:-1, 0]], strict=True
    ):
        if x <= before and not may_turn:
            raise InputError(
                f"line {line}: x must increase, but {cells[0]} follows {before:g}. Sort the rows; "
                "for a contour that goes back, name this file in a scene's revolution."
            )
        if radius < 0:
            raise InputError(
                f"line {line}: the radius {cells[1]} is negative. Give r of zero or more."
            )
    return points * [metres_per(unit or units) / metres_per(units) for unit in table.units]
