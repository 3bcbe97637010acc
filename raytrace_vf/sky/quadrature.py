"""Quadrature over a cone of directions that the edges of other cones cut, and over time."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from raytrace_vf.geometry.vectors import degrees_between, dot, perpendicular
from raytrace_vf.sky.tracks import Moments


@cache
def gauss_rule(order: int) -> tuple[np.ndarray, np.ndarray]:
    """The places and weights of Gauss-Legendre quadrature from 0 to 1."""
    places, weights = np.polynomial.legendre.leggauss(order)
    return (places + 1) / 2, weights / 2


def mean_rule(cuts: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Return times and weights for the mean of what is smooth between the cuts."""
    (places, weights), steps = gauss_rule(order), np.diff(cuts)[:, None]
    times = cuts[:-1, None] + steps * places
    return times.ravel(), (steps * weights / (cuts[-1] - cuts[0])).ravel()


def rings_and_sectors(half_angle: float) -> tuple[int, int]:
    """How finely `cone_rule` divides a cone: a sun coarsely, and a planet as the grid does."""
    return (12, 24) if half_angle < 1 else (32, 96)


def cone_rule(cone: Moments, edges: Sequence[Moments]) -> tuple[np.ndarray, np.ndarray]:
    """Directions in a cone, and their shares of its solid angle, with a row for each time.

    They lie on rings round its axis. Another cone covers one arc of a ring, whose ends are known,
    so no cell of the rule straddles one of ``edges``, and the shares change smoothly with time.
    """
    rings, sectors = rings_and_sectors(cone.half_angles.max())
    radii, areas = _rings(cone, edges, rings)
    axes, first = cone.directions, perpendicular(cone.directions)
    frame = [x[:, None, None] for x in (first, np.cross(axes, first), axes)]
    sines, cosines = np.sin(radii)[..., None], np.cos(radii)[..., None]
    borders = [np.linspace(0, 2 * np.pi, sectors + 1)]
    for edge in edges:
        x, y, z = (dot(edge.directions[:, None, None], each) for each in frame)
        rim = np.cos(np.radians(edge.half_angles))[:, None, None]
        reach = np.arccos(np.clip((rim - cosines * z) / (sines * np.hypot(x, y) + 1e-300), -1, 1))
        borders.append((np.arctan2(y, x) + reach * [-1, 1]) % (2 * np.pi))
    shape = np.broadcast_shapes(radii.shape, (len(axes), 1), *(x.shape[:-1] for x in borders))
    ends = np.sort(np.concatenate([np.broadcast_to(x, (*shape, x.shape[-1])) for x in borders], -1))
    azimuths, weights = (ends[..., 1:] + ends[..., :-1]) / 2, np.diff(ends) * areas[..., None]
    parts = sines * np.cos(azimuths), sines * np.sin(azimuths), cosines
    directions = sum(part[..., None] * axis for part, axis in zip(parts, frame, strict=True))
    weights = weights.reshape(shape[0], -1)
    return np.reshape(directions, (shape[0], -1, 3)), weights / weights.sum(axis=1, keepdims=True)


def _rings(cone: Moments, edges: Sequence[Moments], count: int) -> tuple[np.ndarray, np.ndarray]:
    """The rings' angles from the axis, and their weights. A zone ends where an edge touches."""
    touches = [0 * cone.half_angles, cone.half_angles]
    for edge in edges:
        apart = degrees_between(cone.directions, edge.directions)
        touches += [np.abs(apart - edge.half_angles), 180 - np.abs(180 - apart - edge.half_angles)]
    borders = np.sort(np.column_stack(np.broadcast_arrays(*touches)))
    borders = np.radians(np.minimum(borders, cone.half_angles[:, None]))
    used = np.diff(borders).any(axis=0)
    starts, widths = borders[:, :-1][:, used, None], np.diff(borders)[:, used, None]
    # An arc opens as a square root where its edge touches a ring, as a planet's limb falls away.
    # Crowding the rings at both ends of a zone makes either smooth.
    places, weights = gauss_rule(count)
    radii = starts + widths * np.sin(places * np.pi / 2) ** 2
    areas = widths * weights * np.sin(places * np.pi) * np.sin(radii)
    return radii.reshape(len(radii), -1), areas.reshape(len(radii), -1)
