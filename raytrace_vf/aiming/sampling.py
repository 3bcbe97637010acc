"""The exchange area of two ends, from two kinds of rays at once.

Joining a point of each finds even the smallest factor, but its values have no bound where the two
touch. Cosine rays from the smaller end are best just there. Each ray of either kind counts by the
sum of both kinds' densities (Veach's balance), so that none counts for more than that end's area.
"""

from typing import NamedTuple

import numpy as np

from raytrace_vf.aiming.ends import End, Spots
from raytrace_vf.geometry.vectors import dot, norm, perpendicular, unit
from raytrace_vf.tracing.images import ACROSS, STRAIGHTEN, Course
from raytrace_vf.tracing.work import NO_HIT, Caster


class Batch(NamedTuple):
    values: np.ndarray  # of each pair of points that was joined
    total: float  # of both kinds
    seen: int  # rays that added to it
    most: float  # that a joined pair would have added, had nothing been in the way
    triangles: tuple[np.ndarray, np.ndarray]


class Sampler:
    def __init__(
        self, source: End, target: End, planes: np.ndarray, caster: Caster, course: Course | None
    ) -> None:
        """``planes`` are of all the scene's triangles. An endless scene gets only cosine rays."""
        self.source, self.target = source, target
        self._planes, self._caster, self._joins = planes, caster, course is None
        self._straighten = None if course is None else course.rules[STRAIGHTEN:ACROSS, :3]
        self._in_target = np.full(len(planes), -1)
        self._in_target[target.numbers] = np.arange(len(target.numbers))

    def batch(self, samples: np.ndarray) -> Batch:
        """Of four samples for each ray. The total over their number is the exchange area."""
        spread = self._spread(samples)
        if not self._joins:
            return Batch(spread[:0], spread.sum(), len(spread), 0.0, (np.zeros(0, int),) * 2)
        starts, ends = self.source.spots(samples[:, :2]), self.target.spots(samples[:, 2:])
        values = self._values(starts, ends.points - starts.points, ends.triangles)
        most, facing = values.max(), np.flatnonzero(values)
        values[facing] *= self._unhidden(
            *(Spots(*(x[facing] for x in each)) for each in (starts, ends))
        )
        seen = len(spread) + int(np.count_nonzero(values))
        return Batch(
            values, values.sum() + spread.sum(), seen, most, (starts.triangles, ends.triangles)
        )

    def _values(self, starts: Spots, spans: np.ndarray, targets: np.ndarray) -> np.ndarray:
        leaving = dot(spans, starts.normals)
        arriving = -dot(spans, self.target.normals.take(targets, axis=0))
        squares = dot(spans, spans)
        # Faces in one plane do not see each other, whatever rounding says.
        kernel = np.where(np.minimum(leaving, arriving) > 1e-13, leaving * arriving, 0)
        joining = self.source.densities[starts.triangles] * self.target.densities[targets]
        return kernel / (np.pi * squares**2 * joining + kernel / self.source.area + 1e-300)

    def _unhidden(self, starts: Spots, ends: Spots) -> np.ndarray:
        """A ray need not hit its end, which may be too small for single precision."""
        if not len(starts.points):
            return np.zeros(0, bool)
        origins = starts.points + starts.lifts[:, None] * starts.normals
        spans = ends.points - origins
        hits = self._caster.cast(origins, spans / norm(spans)[:, None])
        planes = self._planes.take(hits >> 1, axis=0)
        before, after = (dot(planes[:, :3], x) - planes[:, 3] for x in (origins, ends.points))
        return (hits == NO_HIT) | (np.sign(before) * after > -ends.lifts)

    def _spread(self, samples: np.ndarray) -> np.ndarray:
        """The values of the cosine rays that reach the target."""
        starts = self.source.spots(samples[:, :2], evenly=True)
        radii, angles = np.sqrt(samples[:, 2:3]), 2 * np.pi * samples[:, 3:]
        first = perpendicular(starts.normals)
        directions = radii * (
            np.cos(angles) * first + np.sin(angles) * np.cross(starts.normals, first)
        )
        directions += np.sqrt(1 - radii**2) * starts.normals
        if self._straighten is not None:
            directions = unit(directions @ self._straighten)
        hits = self._caster.cast(starts.points + starts.lifts[:, None] * starts.normals, directions)
        found = np.flatnonzero((hits % 2 == 0) & (self._in_target[hits >> 1] >= 0))
        if not self._joins:
            return np.full(len(found), self.source.area)
        starts, directions = Spots(*(x[found] for x in starts)), directions[found]
        planes = self._planes[hits[found] >> 1]
        lengths = (planes[:, 3] - dot(planes[:, :3], starts.points)) / dot(
            planes[:, :3], directions
        )
        return self._values(
            starts, lengths[:, None] * directions, self._in_target[hits[found] >> 1]
        )
