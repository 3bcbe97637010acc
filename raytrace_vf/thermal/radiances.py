"""How bright each distant cone is over time, in the infrared and in sunlight.

A cone's strength is its radiosity, in W/m², less that of what lies behind it. Times a patch's factor
to the cone, that is what the cone adds to the patch's irradiation.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from raytrace_vf.errors import InputError
from raytrace_vf.geometry.distant import NARROW, Source, places_of
from raytrace_vf.thermal.enclosure import STEFAN_BOLTZMANN

INFRARED, SUNLIGHT = 0, 1
# A black body above this, in K, shines as sunlight.
SUNLIKE = 4000.0
_MOST_OVERLAP = 0.02  # in degrees: the rounding of two half-angles that are meant to meet
_MOST_CUTS = 200_000
_LOOKS_BETWEEN_ROWS = 16


def shines_in(source: Source) -> tuple[bool, bool]:
    """In the infrared, and in sunlight."""
    sunlike = max(source.temperatures, default=0) > SUNLIKE
    solar = sunlike or bool(source.fluxes or source.albedos)
    return bool(source.temperatures or source.albedos) and not sunlike, solar


class _Moment(NamedTuple):
    """A source at one time, between two of its rows. What it is not given is NaN."""

    rows: tuple[int, int]
    shares: tuple[float, float]
    direction: list[float]
    half_angle: float
    temperature: float
    flux: float
    albedo: float

    def angle_to(self, other: "_Moment") -> float:
        chord = math.dist(self.direction, other.direction)
        return math.degrees(2 * math.asin(min(chord / 2, 1)))


class _Track:
    """Linear between a source's rows; beyond them constant, or else repeating."""

    def __init__(self, source: Source) -> None:
        self.source, self.times = source, np.array(source.times or [0.0])
        if len(source.labels) > len(self.times):
            raise InputError(
                f"the distant source '{source.name}' has many directions and no times. Add a "
                "column `time` to its file, or give each direction a [[distant]] of its own."
            )
        count, self.bands = len(self.times), shines_in(source)
        series = source.half_angles, source.temperatures, source.fluxes, source.albedos
        columns = [np.broadcast_to(x or np.nan, count) for x in series]
        self._values = np.column_stack([np.broadcast_to(source.directions, (count, 3)), *columns])
        self._rows = np.arange(count) % len(source.labels)
        if source.period and self.times[-1] < self.times[0] + source.period:
            self.times = np.r_[self.times, self.times[0] + source.period]
            self._values, self._rows = (np.r_[x, x[:1]] for x in (self._values, self._rows))
        if (np.linalg.norm(self._values[1:, :3] + self._values[:-1, :3], axis=1) < 1e-3).any():
            raise InputError(
                f"the distant source '{source.name}' turns half-way round between two rows, so its "
                "way is not known. Add rows between them."
            )

    def at(self, time: float) -> _Moment:
        times, period = self.times, self.source.period
        time = times[0] + (time - times[0]) % period if period else time
        place = float(np.interp(time, times, np.arange(len(times))))
        first = max(min(int(place), len(times) - 2), 0)
        second, later = min(first + 1, len(times) - 1), place - first
        values = ((1 - later) * self._values[first] + later * self._values[second]).tolist()
        rows, length = (self._rows[first], self._rows[second]), math.hypot(*values[:3])
        return _Moment(rows, (1 - later, later), [x / length for x in values[:3]], *values[3:])

    def row_times(self, start: float, end: float) -> np.ndarray:
        if not (period := self.source.period):
            return self.times
        laps = np.floor((np.array([start, end]) - self.times[0]) / period)
        if (laps[1] - laps[0]) * len(self.times) > _MOST_CUTS:
            raise InputError(
                f"the distant source '{self.source.name}' changes more than {_MOST_CUTS:,} times. "
                "Shorten the duration, or leave it out for the mean."
            )
        return (self.times + period * np.arange(laps[0], laps[1] + 1)[:, None]).ravel()


class Radiances:
    """Of the sources that shine. Strengths have a row for each band and a column for each cone."""

    def __init__(self, sources: Sequence[Source]) -> None:
        self.sources = tuple(each for each in sources if any(shines_in(each)))
        self._tracks, self._places = list(map(_Track, self.sources)), places_of(self.sources)
        self.count = sum(len(each.labels) for each in self.sources)
        self._eclipses = [
            (light, body)
            for light, body in itertools.permutations(self._tracks, 2)
            if light.bands[SUNLIGHT] and light.source.is_narrow and body.source.albedos
        ]

    def at(self, time: float, surroundings: float) -> np.ndarray:
        """``surroundings`` is the black power of what lies behind all sources."""
        moments = {track: track.at(time) for track in self._tracks}
        own = {track: self._radiosities(track, moments, surroundings) for track in moments}
        strengths = np.zeros((2, self.count))
        for (track, moment), place in zip(moments.items(), self._places, strict=True):
            for band in (band for band in (INFRARED, SUNLIGHT) if track.bands[band]):
                behind = _backdrop(track, band, moments)
                strength = own[track][band] - (own[behind] if behind else (surroundings, 0))[band]
                for light, body in self._eclipses if band == SUNLIGHT else ():
                    strength *= 1 - _hidden_share(moment, moments[body]) * (light is track)
                for row, share in zip(moment.rows, moment.shares, strict=True):
                    strengths[band, place.start + row] += share * strength
        return strengths

    def _radiosities(
        self, track: _Track, moments: dict[_Track, _Moment], surroundings: float
    ) -> tuple[float, float]:
        moment = moments[track]
        reflected = sum(
            moment.albedo * _sunlight(other, light) * _mean_sunlit_cosine(moment, light)
            for other, light in moments.items()
            if track.source.albedos and not other.source.albedos and other.bands[SUNLIGHT]
        )
        warmth = STEFAN_BOLTZMANN * moment.temperature**4
        solar = _sunlight(track, moment) / _facing(moment) + reflected
        return warmth if track.source.temperatures else surroundings, solar

    def cuts(self, start: float, end: float) -> np.ndarray:
        """The two ends and, between them, each time at which a strength has a corner."""
        times = np.concatenate([[start, end], *(x.row_times(start, end) for x in self._tracks)])
        times = _distinct(times[(times >= start) & (times <= end)])
        self._require_nested(times)
        edges = [edge for pair in self._eclipses for edge in _eclipse_edges(*pair, times)]
        return _distinct(np.r_[times, edges])

    def mean(self, surroundings: float) -> np.ndarray:
        """Over the longest period; or without one, from the first time to the last."""
        timed = [each for each in self.sources if len(each.times) > 1]
        start = min((each.times[0] for each in timed), default=0.0)
        end = max((each.times[-1] for each in timed), default=1.0)
        if periods := [each.period for each in timed if each.period]:
            end = start + max(periods)
        cuts, (places, weights) = self.cuts(start, end), np.polynomial.legendre.leggauss(3)
        times = cuts[:-1, None] + np.diff(cuts)[:, None] * (places + 1) / 2
        shares = np.diff(cuts)[:, None] * weights / 2 / (end - start)
        total = np.zeros((2, self.count))
        for time, share in zip(times.flat, shares.flat, strict=True):
            total += share * self.at(time, surroundings)
        return total

    def _require_nested(self, times: np.ndarray) -> None:
        wide = [track for track in self._tracks if not track.source.is_narrow]
        for a, b in itertools.combinations(wide, 2):
            for time in times if any(map(min, a.bands, b.bands)) else ():
                one, other = a.at(time), b.at(time)
                angle, sizes = one.angle_to(other), sorted([one.half_angle, other.half_angle])
                apart = sum(sizes) <= angle + _MOST_OVERLAP
                nested = sizes[0] < sizes[1] >= min(angle + sizes[0], 180) - _MOST_OVERLAP
                if not (apart or nested):
                    raise InputError(
                        f"the distant sources '{a.source.name}' and '{b.source.name}' overlap, and "
                        "neither lies within the other, so some directions would count twice. "
                        "Give the one behind a half_angle of 180, or make them meet."
                    )

    def warnings(self, start: float, end: float) -> Iterator[str]:
        for light, body in itertools.permutations(self._tracks, 2):
            shines = light.bands[SUNLIGHT] and light.source.is_narrow and not light.source.albedos
            if not shines or body.source.albedos or not body.source.temperatures:
                continue
            for time in (start, *light.row_times(start, end), *body.row_times(start, end)):
                sun, disc = light.at(time), body.at(time)
                is_sky = disc.half_angle > 90 or (disc.half_angle == 90 and disc.direction[2] > 0)
                if not is_sky and _sunlight(light, sun) and _hidden_share(sun, disc):
                    yield (
                        f"'{light.source.name}' shines through '{body.source.name}'. If that is a "
                        "planet or the ground, give it an `albedo`, even 0, and it will hide it."
                    )
                    break


def _distinct(times: np.ndarray) -> np.ndarray:
    """In order, without those that only rounding keeps apart. The ends stay."""
    times = np.unique(times)
    gaps, least = np.diff(times), 1e-12 * np.abs(times).max()
    return times[np.r_[True, (gaps[:-1] > least) & (times[1:-1] < times[-1] - least), True]]


def _facing(moment: _Moment) -> float:
    """The factor to it from an unshaded plate that faces it."""
    return math.sin(math.radians(min(moment.half_angle, 90))) ** 2


def _sunlight(track: _Track, moment: _Moment) -> float:
    """Its own, on a plate that faces it."""
    flux = moment.flux if track.source.fluxes else 0.0
    sunlike = track.source.temperatures and not track.bands[INFRARED]
    return flux + STEFAN_BOLTZMANN * moment.temperature**4 * _facing(moment) if sunlike else flux


def _backdrop(track: _Track, band: int, moments: dict[_Track, _Moment]) -> _Track | None:
    """The narrowest wide source that shines from behind it. None does from behind the sun."""
    own = moments[track]
    if band == SUNLIGHT and track.source.is_narrow and not track.source.albedos:
        return None
    behind = [
        other
        for other, moment in moments.items()
        if other.bands[band]
        and moment.half_angle >= NARROW
        and moment.half_angle > own.half_angle
        and moment.half_angle >= moment.angle_to(own)
    ]
    return min(behind, key=lambda other: moments[other].half_angle, default=None)


def _depth(light: _Moment, body: _Moment) -> float:
    """How far the light's centre lies behind the body's limb, in its own half-angles."""
    return (body.half_angle - light.angle_to(body)) / light.half_angle


def _hidden_share(light: _Moment, body: _Moment) -> float:
    """The limb is taken as straight."""
    if body.half_angle <= light.half_angle:
        return 0.0
    depth = min(max(_depth(light, body), -1), 1)
    return (math.acos(-depth) + depth * math.sqrt(1 - depth**2)) / math.pi


def _eclipse_edges(light: _Track, body: _Track, cuts: np.ndarray) -> Iterator[float]:
    from scipy.optimize import brentq

    def depth(time: float, edge: float = 0) -> float:
        return _depth(light.at(time), body.at(time)) - edge

    steps = max(min(_LOOKS_BETWEEN_ROWS, 2000 // len(cuts)), 1)
    times = np.interp(np.arange((len(cuts) - 1) * steps + 1) / steps, np.arange(len(cuts)), cuts)
    depths = np.array(list(map(depth, times)))
    for edge in (-1, 1):
        for k in np.flatnonzero(np.diff(depths > edge)):
            yield brentq(depth, times[k], times[k + 1], (edge,))


@cache
def _rings() -> tuple[np.ndarray, np.ndarray]:
    places, weights = np.polynomial.legendre.leggauss(48)
    return (places + 1) * np.pi / 4, weights * np.sin((places + 1) * np.pi / 2) * np.pi / 4


def _mean_sunlit_cosine(planet: _Moment, light: _Moment) -> float:
    """Of the light's angle to the vertical, over the ground as a plate that faces it sees it."""
    # Each ring of the ground is seen at one angle from its vertical, and lies at one from the centre.
    slants, weights = _rings()
    arcs = slants - np.arcsin(np.sqrt(_facing(planet)) * np.sin(slants))
    up = -float(np.dot(planet.direction, light.direction))
    level, swing = up * np.cos(arcs), np.sqrt(max(1 - up**2, 0)) * np.abs(np.sin(arcs))
    sunset = np.arccos(np.clip(-level / np.maximum(swing, 1e-300), -1, 1))
    return float(weights @ (level * sunset + swing * np.sin(sunset))) / np.pi
