"""A contrast that is uneven across its cone, as weights on the grid of directions."""

from typing import NamedTuple

import numpy as np

from raytrace_vf.sky.direction_grid import bins_of, is_resolved, solid_angles
from raytrace_vf.sky.radiances import WHOLE, Contrast, Radiance
from raytrace_vf.sky.sources import facing_factor
from raytrace_vf.sky.timing import Timetable

_MOST_COUNTS, _SIDES = 1 << 25, (8, 32)
_PROBES_OF_A_SOURCE = 8
# The tolerance is relative to a narrow cone's factor, down to this one: few cosine rays meet it.
_LEAST_SCALE = 0.02


def grid_side(patches: int) -> int:
    """The bins along a side of the grid: about 3° wide, or wider for very many patches."""
    return int(np.clip(2 * int((_MOST_COUNTS / (6 * patches)) ** 0.5 / 2), *_SIDES))


def binned(contrast: Contrast, side: int) -> tuple[np.ndarray, np.ndarray]:
    """A contrast, and its cone, summed in each bin over that bin's solid angle.

    Their shapes are (parts, times, bins) and (times or 1, bins). Times a patch's counts, their
    ratio is the mean contrast as that patch sees it.
    """
    bins, size = bins_of(contrast.directions, side), 6 * side**2

    def summed(weights: np.ndarray) -> np.ndarray:
        places = bins + size * np.arange(len(weights))[:, None]
        sums = np.bincount(places.ravel(), weights.ravel(), size * len(weights))
        return sums.reshape(-1, size) / solid_angles(side)

    return np.array([summed(x * contrast.shares) for x in contrast.values]), summed(contrast.shares)


class Probes(NamedTuple):
    """Some of a band's uneven contrasts, less their means, by which the grid is judged."""

    values: np.ndarray  # a column for each, with a row for each bin, in units of its size
    sizes: np.ndarray  # in W/m², times the share of the time for which its source is uneven


def probes_of(timetable: Timetable, band: int, side: int) -> Probes:
    """The probes of a band. Without any, the grid is not needed."""
    sky, times, steps = timetable.sky, timetable.middles, np.diff(timetable.cuts)
    found = [Probes(np.zeros((6 * side**2, 0)), np.zeros(0))]
    for track in (x for x in sky.bands[band] if is_resolved(x.source)):
        source, is_uneven = track.source, Radiance(sky, band, times).is_uneven(track)
        chosen = times[is_uneven][:: is_uneven.sum() // _PROBES_OF_A_SOURCE + 1]
        scale = max(facing_factor(source.widest), _LEAST_SCALE) if source.is_narrow else 1
        solid_angle = 4 * np.pi * np.sin(np.radians(source.widest) / 2) ** 2
        for contrast in Radiance(sky, band, chosen).contrasts(track) if len(chosen) else ():
            values, cone = binned(contrast, side)
            spreads = solid_angle * (values[WHOLE] - contrast.means[WHOLE, :, None] * cone)
            sizes = scale * np.abs(contrast.values[WHOLE]).max(axis=1)
            share = steps[is_uneven].sum() / steps.sum()
            found.append(Probes(spreads.T / np.where(sizes > 0, sizes, 1), share * sizes))
    return Probes(*map(np.hstack, zip(*found, strict=True)))
