"""Directions from azimuths and elevations, under the headings that sun calculators give them."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from raytrace_vf.errors import InputError
from raytrace_vf.readers.parsing.tables import Heading, Sheet, Table
from raytrace_vf.readers.scenes.azimuths import (
    FROM_NORTH,
    convention_of,
    states_origin,
    without_convention,
)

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
# The largest angles in radians, with room for their rounding.
_MOST_RADIANS = {"azimuth": 6.3, "elevation": 1.6, "altitude": 1.6, "zenith": 3.2}
_FEWEST_ROWS_FOR_RADIANS = 3
# Refraction lifts the sun by less than this, in degrees.
_MOST_DIFFERENCE = 1.5
_ROWS_COMPARED = 50


class Angle(NamedTuple):
    """A column that holds an angle."""

    place: int
    kind: str
    name: str


def from_angles(azimuths: np.ndarray, elevations: np.ndarray) -> np.ndarray:
    """Directions from degrees. z is up; azimuth runs from north, y, to east, x."""
    a, e = np.radians([azimuths, elevations])
    return np.column_stack([np.sin(a) * np.cos(e), np.cos(a) * np.cos(e), np.sin(e)]).round(15)


def angle_columns(headings: list[Heading]) -> tuple[list[Angle], list[Angle]]:
    """The columns of azimuths, and those of heights in the sky. The best of each comes first."""
    ranked = []
    for place, (name, unit) in enumerate(headings):
        words = _words(name)
        for rank, (kind, names) in enumerate(_KINDS.items()):
            has_convention = kind == "azimuth" and states_origin(words)
            own = without_convention(words) if has_convention else words
            rest = [word for word in own.split() if word not in _FILLERS]
            if len(rest) == 1 and rest[0] in names:
                is_plain = name == kind != "altitude" and convention_of(unit) in (FROM_NORTH, None)
                ranked.append((not is_plain, rank, Angle(place, kind, name)))
    found = [angle for *_, angle in sorted(ranked)]
    return [x for x in found if x.kind == "azimuth"], [x for x in found if x.kind != "azimuth"]


def has_angles(headings: list[Heading]) -> bool:
    return all(angle_columns(headings))


def names_angles(headings: list[Heading]) -> bool:
    """Whether a row is meant as the header, though it lacks an angle that can be read."""
    azimuths, heights = _mentions(headings)
    is_pair = bool(azimuths and heights) and len({*azimuths, *heights}) > 1
    return is_pair or (len(headings) > 1 and any(angle_columns(headings)))


def fault_of_header(sheet: Sheet) -> InputError:
    """What keeps a header that `names_angles` from being read."""
    line, cells = sheet.header
    missing = int(bool(angle_columns(sheet.headings)[0]))
    wanted = ("`azimuth`", "`elevation` or `zenith`")[missing]
    if places := _mentions(sheet.headings)[missing]:
        return InputError(
            f"line {line}: the heading '{cells[places[0]][:80]}' was not understood. If it gives "
            f"the source's direction, write {wanted}, with any unit or remark in brackets."
        )
    listed = ", ".join(repr(cell[:40]) for cell in cells[:8] if cell)
    return InputError(f"line {line}: none of the headings {listed} is {wanted}. Add or rename it.")


def doubt_of_radians(table: Table, angles: list[Angle]) -> str | None:
    """A warning if the first columns of a table have no unit, and would all fit radians."""
    units = [_unit(table, k, angle) for k, angle in enumerate(angles)]
    bare = {k: angles[k].kind for k, unit in enumerate(units) if unit in ("", "-")}
    if len(table.rows) < _FEWEST_ROWS_FOR_RADIANS or set(units) - {"", "-", "rad"}:
        return None
    most = {kind: np.abs(table.floats(k)).max() for k, kind in bare.items()}
    if not any(most.values()) or any(x > _MOST_RADIANS[kind] for kind, x in most.items()):
        return None
    return (
        f"every {' and '.join(most)} lies within the range of radians, but was read in degrees. "
        f"For radians, write {' and '.join(f'`{kind} (rad)`' for kind in most)} in the header. "
        "For degrees, write `(deg)` there."
    )


def _words(name: str) -> str:
    return " ".join(re.findall(r"[^\s_.]+", _REFRACTION.sub("", name)))


def _mentions(headings: list[Heading]) -> tuple[list[int], list[int]]:
    """The places of the headings with a word for an azimuth, and with one for a height."""
    words = [set(re.findall("[a-z]+", name)) for name, _ in headings]
    heights = {word for kind, names in _KINDS.items() if kind != "azimuth" for word in names}
    return (
        [k for k, each in enumerate(words) if each.intersection(_KINDS["azimuth"])],
        [k for k, each in enumerate(words) if each & heights],
    )


def _unit(table: Table, column: int, angle: Angle) -> str:
    word = _REFRACTION.sub("", table.units[column])
    return without_convention(word) if angle.kind == "azimuth" else word.strip(" ,;")


def degrees(table: Table, column: int, angle: Angle) -> np.ndarray:
    """A column as azimuths from north, or as elevations."""
    kind, remark, word = angle.kind, table.units[column], _unit(table, column, angle)
    if word not in ("", "-", *DEGREES):
        raise InputError(
            f"the unit of '{kind}' is '{remark}'. Use one of: {', '.join(DEGREES)}."
            + " It may also say `eastward from N` or `westward from S`." * (kind == "azimuth")
        )
    values = table.floats(column)[:, 0] * DEGREES.get(word, 1)
    if kind == "azimuth":
        if convention := convention_of(f"{_words(angle.name)}, {remark}"):
            return convention.origin + convention.sense * values
        heading = f"{angle.name} ({remark})" if remark else angle.name
        raise InputError(
            f"the heading '{heading}' does not settle where the azimuth starts and which way it "
            "turns. Say both in brackets: `eastward from N`, `westward from S` or "
            "`eastward from S`, for example."
        )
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
        differences = (degrees(sample, 0, other) - values[::step] + 180) % 360 - 180
    except ValueError:
        return None
    return bool(np.abs(differences).max() <= _MOST_DIFFERENCE)
