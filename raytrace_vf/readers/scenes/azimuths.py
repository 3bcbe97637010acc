"""Where a heading says that its azimuths start, and which way they turn."""

import re
from typing import NamedTuple

_BEARINGS = {"n": 0, "e": 90, "s": 180, "w": 270}
_POINT = r"(north|east|south|west|[nesw])"
_ZERO = r"0\s*(?:°|deg)?"
_ORIGIN = re.compile(
    rf"\b(?:(?:from|of) (?:true |due )?|{_ZERO}\s*(?:=|at|is)\s*){_POINT}\b|\b{_POINT}\s*=\s*0\b°?"
)
_CLOCKWISE = re.compile(
    r"\b(?:positive )?(?:(ccw|(?:counter|anti)[- ]?clockwise)|cw|clockwise)(?: positive)?\b"
)
_TOWARDS = re.compile(
    rf"\b(?:(positive|negative) )?(?:(?:to|towards?) )?{_POINT}(?:wards?)?"
    r"(?: (?:is )?(positive|negative))?\b"
)


class Convention(NamedTuple):
    origin: int  # in degrees from north towards east
    sense: int  # 1 for clockwise on a map, or -1


FROM_NORTH = Convention(0, 1)


def states_origin(words: str) -> bool:
    return bool(_ORIGIN.search(words))


def without_convention(words: str) -> str:
    """What is left of a heading without its words on the origin and the sense."""
    for pattern in (_ORIGIN, _CLOCKWISE, _TOWARDS):
        words = pattern.sub("", words)
    return words.strip(" ,;")


def convention_of(words: str) -> Convention | None:
    """The convention that a heading states, or None if it leaves a doubt."""
    origins = {_BEARINGS[(a or b)[0]] for a, b in _ORIGIN.findall(words)}
    words = _ORIGIN.sub(",", words)
    senses = {-1 if against else 1 for against in _CLOCKWISE.findall(words)}
    towards = _TOWARDS.findall(_CLOCKWISE.sub(",", words))
    if not (origins or senses or towards):
        return FROM_NORTH
    if len(origins) != 1:
        return None
    (origin,) = origins
    for before, point, after in towards:
        sense = {90: 1, 270: -1}.get((_BEARINGS[point[0]] - origin) % 360, 0)
        senses.add(-sense if "negative" in (before, after) else sense)
    # From the south both senses are in wide use, but from the north only one is.
    if not senses and origin == 0:
        return FROM_NORTH
    return Convention(origin, senses.pop()) if senses in ({1}, {-1}) else None
