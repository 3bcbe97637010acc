"""Directions from azimuths and elevations, under the headings that sun calculators give them."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from raytrace_vf.errors import InputError
from raytrace_vf.readers.parsing.tables import Heading, Sheet, Table

DEGREES = {"deg": 1, "degree": 1, "degrees": 1, "°": 1, "rad": 180 / np.pi, "mrad": 0.18 / np.pi}

# Of the columns that give one angle, the kind that comes first here is read.
_KINDS = {
    "azimuth": ("azimuth", "azim", "az"),
    "elevation": ("elevation", "elev", "el"),
    "zenith": ("zenith", "zen", "sza"),
    "altitude": ("altitude", "alt"),
}
_FILLERS = {"solar", "sun", "topocentric", "top", "angle", "apparent", "true"}
_REFRACTION = re.compile(r"\b((un)?(refracted|corrected)( for atm refraction)?|no refraction)\b")
_FROM_NORTH = re.compile(r"\b(eastwards?|east|cw|clockwise) (from|of) n(orth)?\b")
_FROM_SOUTH = re.compile(r"\b(westwards?|west|cw|clockwise) (from|of) s(outh)?\b")
# Refraction lifts the sun by less than this, in degrees.
_MOST_DIFFERENCE = 1.5
_ROWS_COMPARED = 50


class Angle(NamedTuple):
    """A column that holds an angle."""

    place: int
    kind: str


def from_angles(azimuths: np.ndarray, elevations: np.ndarray) -> np.ndarray:
    """Directions from degrees. z is up; azimuth runs from north, y, to east, x."""
    a, e = np.radians([azimuths, elevations])
    return np.column_stack([np.sin(a) * np.cos(e), np.cos(a) * np.cos(e), np.sin(e)]).round(15)


def angle_columns(headings: list[Heading]) -> tuple[list[Angle], list[Angle]]:
    """The columns of azimuths, and those of heights in the sky. The best of each comes first."""
    ranked = []
    for place, (name, unit) in enumerate(headings):
        words = re.findall(r"[^\s_.]+", _REFRACTION.sub("", name))
        rest = [word for word in words if word not in _FILLERS]
        for rank, (kind, names) in enumerate(_KINDS.items()):
            if len(rest) == 1 and rest[0] in names:
                is_plain = name == kind != "altitude" and not _FROM_SOUTH.search(unit)
                ranked.append((not is_plain, rank, Angle(place, kind)))
    found = [angle for *_, angle in sorted(ranked)]
    return [x for x in found if x.kind == "azimuth"], [x for x in found if x.kind != "azimuth"]


def has_angles(headings: list[Heading]) -> bool:
    return all(angle_columns(headings))


def degrees(table: Table, column: int, kind: str) -> np.ndarray:
    """A column as azimuths from north, or as elevations."""
    word, turns = _REFRACTION.sub("", table.units[column]), 0
    if kind == "azimuth":
        word, turns = _FROM_SOUTH.subn("", _FROM_NORTH.sub("", word))
    if (word := word.strip(" ,;")) not in ("", "-", *DEGREES):
        raise InputError(
            f"the unit of '{kind}' is '{word}'. Use one of: {', '.join(DEGREES)}."
            + " It may also say `eastward from N` or `westward from S`." * (kind == "azimuth")
        )
    values = table.floats(column)[:, 0] * DEGREES.get(word, 1)
    if kind == "azimuth":
        return values + 180 * turns
    elevations = 90 - values if kind == "zenith" else values
    if (steep := np.abs(elevations) > 90 + 1e-6).any():
        raise InputError(
            f"line {table.rows[steep.argmax()][0]}: the {kind} is {values[steep.argmax()]:g}°. "
            f"Give it from {'0 to 180' if kind == 'zenith' else '-90 to 90'}."
        )
    return elevations


def agrees(sheet: Sheet, other: Angle, read: Table, values: np.ndarray) -> bool | None:
    """Whether a second column for an angle gives the ``values`` that the table ``read`` did.

    If not, one is something else, such as a panel's azimuth or the site's elevation. The answer
    is None if the column holds no angles.
    """
    step = max(len(values) // _ROWS_COMPARED, 1) | 1
    lines = {line for line, _ in read.rows[::step]}
    try:
        sample = replace(sheet, rows=[x for x in sheet.rows if x[0] in lines]).table([other.place])
        differences = (degrees(sample, 0, other.kind) - values[::step] + 180) % 360 - 180
    except ValueError:
        return None
    return bool(np.abs(differences).max() <= _MOST_DIFFERENCE)
