"""Factors and standard errors from counts, for patches and for whole surfaces."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from raytrace_vf.estimation.balancing import Balance, Sensitivity
from raytrace_vf.estimation.sparse_rows import Entries, mapped, with_values
from raytrace_vf.estimation.tally import Tally, split_counts
from raytrace_vf.geometry.scene import Patches, Scene
from raytrace_vf.results.matrix import Matrix

# No error is put below this many rays: two such errors are the 95% bound after no hit at all.
LEAST_ERROR_IN_RAYS = 1.5
# Student's 95% point for 32 replicates over the normal one. Their scatter is itself an estimate,
# and widened by this, 1.96 standard errors are a true 95% interval.
_STUDENT_WIDENING = 2.0395 / 1.96
Errors = tuple[csr_array, np.ndarray]  # of the factors, and of escaped and blocked


class Estimator:
    """Turns the tallies of one run into matrices."""

    def __init__(self, scene: Scene, patches: Patches) -> None:
        self.patches, self.surface_names = patches, scene.names
        self.patch_names = _patch_names(scene, patches)
        self.emissivities = np.array([surface.emissivity for surface in scene.radiating], float)

    @cached_property
    def surface_areas(self) -> np.ndarray:
        return np.bincount(self.patches.surfaces, self.patches.areas)

    @cached_property
    def area_shares(self) -> np.ndarray:
        """Each patch's share of its surface."""
        whole = self.surface_areas[self.patches.surfaces]
        equal = 1 / np.bincount(self.patches.surfaces)[self.patches.surfaces]
        return np.divide(self.patches.areas, whole, out=equal, where=whole > 0)

    def matrices(self, tally: Tally, solved: Balance | None = None) -> tuple[Matrix, Matrix]:
        """The matrix of the patches and that of the surfaces: balanced if ``solved``, else raw."""
        per_ray = _per_ray(tally)
        if solved:
            factors, lost = solved.factors(), solved.lost()
        else:
            hits, lost_hits = split_counts(tally.totals())
            factors = mapped(hits, lambda entries: entries.values * per_ray[entries.rows])
            lost = lost_hits * per_ray[:, None]
        lost[self.patches.areas == 0] = 0, 1
        unknown = (tally.rays == 0) & (self.patches.areas > 0)
        lost[unknown] = np.nan
        # A surface's least error is that of its heaviest ray.
        surface_per_ray = np.zeros(len(self.surface_names))
        np.maximum.at(surface_per_ray, self.patches.surfaces, self.area_shares * per_ray)

        if tally.pooled:
            errors = self._binomial_errors(factors, lost, tally, solved is not None)
            surface_errors = (
                errors if self.patches.kind == "surface" else self._summed_binomial_errors(tally)
            )
        else:
            errors, surface_errors = self._replicate_errors(tally, solved, surface_per_ray)
        patch_matrix = _matrix(
            self.patch_names,
            self.patches.areas,
            self.emissivities[self.patches.surfaces],
            factors,
            lost,
            errors,
            per_ray,
        )
        if self.patches.kind == "surface":
            return patch_matrix, patch_matrix
        summed = self._summing(self.area_shares)
        summed_lost = summed @ lost
        summed = self._summing(self.area_shares * ~np.isnan(summed_lost[self.patches.surfaces, 0]))
        return patch_matrix, _matrix(
            self.surface_names,
            self.surface_areas,
            self.emissivities,
            summed @ (factors @ self._summing().T.tocsr()),
            summed_lost,
            surface_errors,
            surface_per_ray,
        )

    def worst_errors(self, tally: Tally, solved: Balance | None) -> np.ndarray:
        """The largest standard error in each surface's row."""
        if tally.pooled:
            errors, lost_errors = self._summed_binomial_errors(tally)
            return np.maximum(errors.max(axis=1).toarray().ravel(), lost_errors.max(axis=1))
        matrix = self.matrices(tally, solved)[1]
        lost_errors = np.fmax(matrix.escaped_stderr, matrix.blocked_stderr)
        return np.fmax(matrix.stderr.max(axis=1).toarray().ravel(), lost_errors)

    def _summing(self, weights: np.ndarray | None = None) -> csr_array:
        """Adds up the rows of each surface's patches."""
        count = len(self.patches)
        places = self.patches.surfaces.astype(np.int32), np.arange(count, dtype=np.int32)
        return csr_array((np.ones(count) if weights is None else weights, places))

    def _replicate_errors(
        self, tally: Tally, solved: Balance | None, surface_per_ray: np.ndarray
    ) -> tuple[Errors, Errors]:
        """From the scatter of the replicates, each carried through the balancing to first order."""
        hits, lost_hits = split_counts(tally.counts)
        layers, per_ray = tally.layers, _per_ray(tally)
        counts = np.hstack([hits.toarray(), lost_hits.astype(np.uint32)])
        counts = counts.reshape(len(per_ray), layers, -1)
        totals = counts.sum(axis=1, dtype=float)
        carry: Callable[[np.ndarray], np.ndarray] = (
            Sensitivity(solved) if solved else lambda change: change * per_ray[:, None]
        )
        to_rows, to_columns = self._summing(self.area_shares), self._summing()
        squares, surface_squares = 0.0, 0.0
        for layer in range(layers):
            deviation = carry(float(layers) * counts[:, layer] - totals)
            squares += deviation**2
            if self.patches.kind == "face":
                summed = to_rows @ deviation
                deviation = np.hstack([summed[:, :-2] @ to_columns.T, summed[:, -2:]])
            surface_squares += deviation**2

        def finish(squares: np.ndarray, per_ray: np.ndarray, areas: np.ndarray) -> Errors:
            least = np.repeat(LEAST_ERROR_IN_RAYS * per_ray[:, None], squares.shape[1], axis=1)
            if solved:
                rows, columns = np.indices((len(areas), len(areas)))
                least[:, :-2] = LEAST_ERROR_IN_RAYS * _per_pair_ray(per_ray, areas, rows, columns)
            errors = np.maximum(
                _STUDENT_WIDENING * np.sqrt(squares / (layers * (layers - 1))), least
            )
            return csr_array(errors[:, :-2]), errors[:, -2:]

        return (
            finish(np.asarray(squares), per_ray, self.patches.areas),
            finish(np.asarray(surface_squares), surface_per_ray, self.surface_areas),
        )

    def _binomial_errors(
        self, factors: csr_array, lost: np.ndarray, tally: Tally, both_ways: bool
    ) -> Errors:
        per_ray, areas = _per_ray(tally), self.patches.areas

        def error(entries: Entries) -> np.ndarray:
            if both_ways:
                return _binomial(
                    entries.values, _per_pair_ray(per_ray, areas, entries.rows, entries.columns)
                )
            return _binomial(entries.values, per_ray[entries.rows])

        return mapped(factors, error, np.float32), _binomial(lost, per_ray[:, None])

    def _summed_binomial_errors(self, tally: Tally) -> Errors:
        """The raw factors' errors, which balancing can only lower."""
        count, surfaces = len(self.patches), len(self.surface_names)
        groups = np.r_[self.patches.surfaces, np.full(count + 1, surfaces + 1), surfaces]
        grouping = csr_array(
            (
                np.ones(len(groups), np.uint32),
                groups.astype(np.int32),
                np.arange(len(groups) + 1, dtype=np.int32),
            ),
            (len(groups), surfaces + 2),
        )
        per_ray = _per_ray(tally)
        variances = mapped(
            tally.counts @ grouping,
            lambda e: _binomial(e.values * per_ray[e.rows], per_ray[e.rows]) ** 2,
        )
        summed = self._summing(self.area_shares**2) @ variances
        errors = with_values(summed, np.sqrt(summed.data))
        return errors[:, :surfaces], errors[:, surfaces:].toarray()


def _patch_names(scene: Scene, patches: Patches) -> list[str]:
    """The seventh face of the surface ``lid`` is ``lid:7``; an only face is just ``lid``."""
    names = scene.names
    if patches.kind == "surface":
        return names
    order = np.argsort(patches.surfaces, kind="stable")
    numbers = np.empty(len(order), np.int64)
    numbers[order] = (
        np.arange(len(order))
        - np.searchsorted(patches.surfaces[order], patches.surfaces[order])
        + 1
    )
    alone = np.bincount(patches.surfaces) == 1
    pairs = zip(patches.surfaces.tolist(), numbers.tolist(), strict=True)
    return [
        names[surface] if alone[surface] else f"{names[surface]}:{number}"
        for surface, number in pairs
    ]


def _per_ray(tally: Tally) -> np.ndarray:
    """What one ray adds to a factor."""
    return np.where(tally.rays > 0, 1 / np.maximum(tally.rays, 1), 0.0)


def _per_pair_ray(
    per_ray: np.ndarray, areas: np.ndarray, rows: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    """What one ray adds to a factor when the rays of both directions count."""
    own, other = (per_ray * areas)[rows], (per_ray * areas)[columns]
    both = (rows != columns) & (other > 0)
    return per_ray[rows] * np.divide(other, own + other, out=np.ones(own.shape), where=both)


def _binomial(shares: np.ndarray, per_ray: np.ndarray) -> np.ndarray:
    return np.sqrt(
        np.maximum(shares * (1 - shares) * per_ray, (LEAST_ERROR_IN_RAYS * per_ray) ** 2)
    )


def _matrix(
    names: list[str],
    areas: np.ndarray,
    emissivities: np.ndarray,
    factors: csr_array,
    lost: np.ndarray,
    errors: Errors,
    per_ray: np.ndarray,
) -> Matrix:
    least = np.where(np.isnan(lost[:, 0]), np.nan, LEAST_ERROR_IN_RAYS * per_ray)
    escaped, blocked = lost.T.copy()
    escaped_errors, blocked_errors = np.maximum(errors[1].T, least).copy()
    return Matrix(
        names,
        areas,
        emissivities,
        factors,
        errors[0],
        escaped,
        blocked,
        escaped_errors,
        blocked_errors,
        2 * least,
    )
