"""Further knots where a moving sun's factors are far from linear, as at an aperture or a focus.

Each step between two knots is tried with few rays: at both ends, in the middle, and with one cone
that is wide enough to hold the whole step. Where either of the last two is not the mean of the
ends, something lies between them, and the step is halved.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from raytrace_vf.geometry.vectors import degrees_between
from raytrace_vf.sky.radiances import WHOLE, Radiance
from raytrace_vf.sky.sources import NARROW, Source, source_of_cones
from raytrace_vf.sky.timing import Timetable
from raytrace_vf.sky.tracks import Track, between
from raytrace_vf.tracing.strategies import cap_height

# The factors from each surface to a source's cones, and their standard errors.
Pilot = Callable[[Source], tuple[np.ndarray, np.ndarray]]
# A surface's mean load may be off by this share of itself, plus this share of the full flux.
_MOST_OF_A_LOAD, _MOST_OF_THE_FLUX = 0.003, 1e-4
# Of a surface's steps, those are halved that miss by this share of the worst, and beyond noise.
_SHARE_OF_THE_WORST, _STANDARD_ERRORS = 0.05, 3


class Steps(NamedTuple):
    """Steps between knots, and for each surface a row of their means, in the source's flux."""

    ends: np.ndarray  # (2, steps) phases
    weights: np.ndarray  # their shares of the source's light
    linear: np.ndarray
    misses: np.ndarray  # what the linear means lack, where that is more than noise

    def joined(self, kept: np.ndarray, others: "Steps") -> "Steps":
        return Steps(
            *(np.concatenate([x[..., kept], y], -1) for x, y in zip(self, others, strict=True))
        )

    def doubts(self) -> np.ndarray:
        """How far each surface's mean load may be off, over how far it is allowed to be."""
        misses = self.misses * self.weights
        errors = np.maximum(np.abs(misses.sum(axis=1)), np.linalg.norm(misses, axis=1))
        return errors / (_MOST_OF_A_LOAD * self.linear @ self.weights + _MOST_OF_THE_FLUX)


def refined(
    timetable: Timetable, track: Track, band: int, pilot: Pilot, most_cones: int
) -> tuple[Timetable, int | None]:
    """The timetable with the knots that a source needs; and a surface that still lacks some.

    No more than ``most_cones`` are tried. If the first try would take more, none is made.
    """
    phases, weights = timetable.knots[track].phases, _weights(timetable, track, band)
    ends = np.array([phases[:-1], phases[1:]])
    tried = (weights > 0) & _can_be_halved(track, ends)
    if not tried.any() or (most_cones := most_cones - 3 * int(tried.sum())) < 0:
        return timetable, None
    steps, added = (
        _tried(track, ends[:, tried], weights[tried] / weights.sum(), pilot),
        list[np.ndarray](),
    )
    while (failing := steps.doubts() > 1).any():
        misses = np.abs(steps.misses[failing]) * steps.weights
        halved = (misses > _SHARE_OF_THE_WORST * misses.max(axis=1, keepdims=True)).any(axis=0)
        halved &= _can_be_halved(track, steps.ends)
        if not halved.any():
            break
        if (most_cones := most_cones - 7 * int(halved.sum())) < 0:
            return timetable.with_knots(track, np.hstack([[], *added])), int(
                steps.doubts().argmax()
            )
        starts, stops = steps.ends[:, halved]
        added.append(middles := (starts + stops) / 2)
        halves = np.hstack([[starts, middles], [middles, stops]])
        steps = steps.joined(
            ~halved, _tried(track, halves, np.tile(steps.weights[halved] / 2, 2), pilot)
        )
    return timetable.with_knots(track, np.hstack(added)) if added else timetable, None


def _weights(timetable: Timetable, track: Track, band: int) -> np.ndarray:
    """The light that a source gives in each step between its knots, in any unit."""
    phases, times, lengths = (
        timetable.knots[track].phases,
        timetable.middles,
        np.diff(timetable.cuts),
    )
    light = np.zeros(len(times))
    for contrast in Radiance(timetable.sky, band, times).contrasts(track):
        light[contrast.places] = np.abs(contrast.means[WHOLE])
    light *= lengths * cap_height(track.at(times).half_angles)
    return np.bincount(between(phases, track.phases(times))[0], light, len(phases) - 1)


def _turns(track: Track, ends: np.ndarray) -> np.ndarray:
    return degrees_between(*(track.in_phases(x).directions for x in ends))


def _can_be_halved(track: Track, ends: np.ndarray) -> np.ndarray:
    """Whether steps are longer than the source's own radius, over which its factors are smooth."""
    turns = _turns(track, ends)
    return (turns > track.source.widest) & (turns / 2 + track.source.widest < NARROW)


def _tried(track: Track, ends: np.ndarray, weights: np.ndarray, pilot: Pilot) -> Steps:
    (knots, which), middles = np.unique(ends.ravel(), return_inverse=True), ends.mean(axis=0)
    cones = track.in_phases(np.r_[knots, middles, middles])
    half_angles = cones.half_angles + np.r_[0 * knots, 0 * middles, _turns(track, ends) / 2]
    source = source_of_cones(track.source.name, cones.directions, half_angles)
    factors, errors = (x / (2 * cap_height(half_angles)) for x in pilot(source))
    shape = len(factors), 2, len(middles)
    linear, of_ends = (x[:, which].reshape(shape).mean(axis=1) for x in (factors, errors))
    misses = factors[:, len(knots) :].reshape(shape) - linear[:, None]
    noise = np.hypot(errors[:, len(knots) :].reshape(shape), of_ends[:, None])
    thin, wide = (misses * (np.abs(misses) > _STANDARD_ERRORS * noise)).swapaxes(0, 1)
    return Steps(ends, weights, linear, np.where(np.abs(thin) > np.abs(wide), thin, wide))
