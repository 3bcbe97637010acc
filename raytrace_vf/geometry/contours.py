"""Contours r = f(x) of surfaces of revolution, and their division into straight pieces."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from raytrace_vf.errors import InputError

_PROBES = 4096


@dataclass(frozen=True, eq=False)
class Contour:
    """``corners`` are the ends, and for a contour of straight pieces every point between."""

    radius: Callable[[np.ndarray], np.ndarray]
    corners: np.ndarray
    curved: bool

    def bands(self, stations: Sequence[float], rings: int | None) -> list[np.ndarray]:
        """Points (x, r) for each band between the stations, with about ``rings`` rings in all."""
        start, end = self.corners[0], self.corners[-1]
        edges = np.r_[start, stations]
        if edges[-1] != end:
            edges = np.r_[edges, end]
        if (np.diff(edges) <= 0).any():
            raise InputError(
                f"stations must increase, above {start:g} and up to {end:g}. Sort them, and "
                "remove those outside."
            )
        places = np.linspace(start, end, _PROBES + 1)
        effort = self._effort(places) * (rings or 1)
        bands = []
        for low, high in itertools.pairwise(edges):
            knots = np.r_[low, self.corners[(self.corners > low) & (self.corners < high)], high]
            levels = np.interp(knots, places, effort)
            x = [low]
            for knot, first, last in zip(knots[1:], levels[:-1], levels[1:], strict=True):
                steps = np.linspace(first, last, int(np.ceil(last - first - 1e-9)) + 1)
                x += [*np.interp(steps[1:-1], effort, places), knot]
            bands.append(np.column_stack([x, self._checked_radius(np.array(x))]))
        return bands

    def _effort(self, places: np.ndarray) -> np.ndarray:
        """From 0 to 1, rising fastest where the contour bends, so that all chords sag alike."""
        run, rise = np.diff(places), np.diff(self._checked_radius(places))
        lengths = np.hypot(run, rise)
        density = lengths / lengths.sum()
        if self.curved:
            bends = np.sqrt(np.abs(np.gradient(np.arctan2(rise, run))) * density)
            density = 0.2 * density + bends
        return np.r_[0, np.cumsum(density)] / density.sum()

    def _checked_radius(self, x: np.ndarray) -> np.ndarray:
        radii = self.radius(x)
        noise = (
            1e-12 * np.abs(self.radius(np.linspace(self.corners[0], self.corners[-1], 65))).max()
        )
        if radii.min() < -noise or not radii.any():
            raise InputError(
                f"the radius is {radii.min():.4g} at x = {x[radii.argmin()]:.4g}. Correct the "
                "contour so that it stays off the axis, except at its ends."
            )
        return np.where(radii > noise, radii, 0.0)


def through_points(points: np.ndarray) -> Contour:
    """Straight pieces through points (x, r)."""
    x, radii = points.T
    backward = np.diff(x) <= 0
    if backward.any():
        place = backward.argmax()
        raise InputError(
            f"x must increase, but point {place + 2} has {x[place + 1]:g} after {x[place]:g}. "
            "Sort the points; model a flat step as an annulus."
        )
    if radii.min() < 0:
        raise InputError(
            f"point {radii.argmin() + 1} has a negative radius. Give r of zero or more."
        )
    return Contour(lambda at: np.interp(at, x, radii), x, curved=False)


def chebyshev_series(coefficients: Sequence[float], length: float) -> Contour:
    """r = sum of a[k] T_k(2 x / length - 1), from k = 0."""
    series = np.polynomial.Chebyshev(coefficients, domain=[0, length])
    return Contour(series, np.array([0, length]), curved=True)


def sine_series(coefficients: Sequence[float], length: float) -> Contour:
    """r = sum of a[k] sin(k pi x / length), from k = 1."""
    waves = np.arange(1, len(coefficients) + 1) * np.pi / length
    return Contour(
        lambda x: np.sin(np.multiply.outer(x, waves)) @ np.asarray(coefficients),
        np.array([0, length]),
        curved=True,
    )
