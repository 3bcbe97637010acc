"""The most likely matrix, given the counts, that is reciprocal and whose rows add up to one.

With C the hits of a pair in both directions, its exchange area is C / (d[i] + d[j]), and a
patch loses its escaped and blocked counts over d[i]. If d is each patch's rays per unit area,
that combines the two directions by their ray densities. Newton's method then moves d until
every row adds up to its area. Zeros stay zero, nothing turns negative, and the problem is convex.
"""

from typing import Any, NamedTuple

import numpy as np

from raytrace_vf.compiling.jit import kernel, summing_kernel
from raytrace_vf.compiling.lanes import pointer
from raytrace_vf.compiling.threads import Threads
from raytrace_vf.estimation.conjugate_gradients import ratio, solve_positive
from raytrace_vf.sparse.rows import Rows

_CLOSURE = 2e-13
_MOST_STEPS = 80
# Counts that no closed matrix fits are given this much of a blocked ray in each row.
_SLACK_HITS = 1e-3


class Balance(NamedTuple):
    factors: Rows
    lost: np.ndarray  # the escaped and blocked shares
    slack: float  # the largest share of a row that counts as blocked without a ray to show for it


def balance(
    pair_hits: Rows, lost_hits: np.ndarray, rays: np.ndarray, areas: np.ndarray, threads: Threads
) -> Balance | None:
    """Balance the counts of every patch that has an area; None if the solver cannot."""
    areas, factors = areas / areas.max(), np.empty(pair_hits.size)
    # The weights borrow the memory that the factors will take.
    system = _System(pair_hits, factors.view(np.float32), ratio(rays, areas), areas, threads)
    for slack in (0.0, _SLACK_HITS):
        padded = lost_hits + np.outer(rays > 0, [0, slack])
        densities = system.solve(padded.sum(axis=1))
        if densities is not None:
            system.run(_factors, densities, areas, factors)
            lost = ratio(padded, (densities * areas)[:, None])
            return Balance(
                pair_hits.with_values(factors), lost, (lost[:, 1] * (lost_hits[:, 1] == 0)).max()
            )
    return None


class _System:
    def __init__(
        self,
        pair_hits: Rows,
        weights: np.ndarray,
        densities: np.ndarray,
        areas: np.ndarray,
        threads: Threads,
    ) -> None:
        self._pair_hits, self._weights, self._threads = pair_hits, weights, threads
        self._start, self._areas, self._spans = densities, areas, pair_hits.spans(large=True)
        # Each row's weights are kept in its own unit, so that single precision has the range.
        self._units = np.where(areas > 0, ratio(areas, densities), 1)

    def run(self, function: Any, *arguments: np.ndarray) -> None:
        self._threads.map(lambda span: function(self._pair_hits, *span, *arguments), self._spans)

    def solve(self, lost: np.ndarray) -> np.ndarray | None:
        densities, areas = self._start, self._areas
        for _ in range(_MOST_STEPS):
            sums = ratio(lost, densities)
            loss_weights = ratio(sums, densities)
            diagonal = loss_weights.copy()
            self.run(_row_sums, densities, self._units, self._weights, sums, diagonal)
            worst = np.abs(ratio(sums - areas, areas)).max()
            if worst <= _CLOSURE:
                return densities
            accuracy = min(0.01, max(worst, _CLOSURE / worst / 100))
            step = self._newton_step(loss_weights, diagonal, sums - areas, accuracy)
            if not np.isfinite(step).all():
                return None
            densities = densities + step * self._safe_share(lost, densities, step)
        return None

    def _newton_step(
        self, loss_weights: np.ndarray, diagonal: np.ndarray, excess: np.ndarray, accuracy: float
    ) -> np.ndarray:
        def times(vector: np.ndarray) -> np.ndarray:
            image = loss_weights * vector
            self.run(_add_products, self._weights, self._units, vector, image)
            return image

        return solve_positive(times, diagonal, excess, accuracy)

    def _safe_share(self, lost: np.ndarray, densities: np.ndarray, step: np.ndarray) -> float:
        """How much of a step no denominator is more than halved by; the likelihood then rises."""
        if (densities + 2 * step >= 0).all() and (densities >= 0).all():
            return 1.0
        falls = ratio(-step * (lost > 0), densities)
        self.run(_steepest_falls, densities, step, falls)
        return float(0.5 / falls.max(initial=0.5))


@summing_kernel
def _row_sums(
    pairs: Rows,
    first: int,
    end: int,
    density_array: np.ndarray,
    units: np.ndarray,
    weight_array: np.ndarray,
    sums: np.ndarray,
    diagonal: np.ndarray,
) -> None:
    """Add each row's exchange areas, and their slopes, which are also kept as the weights."""
    columns, hits = pointer(pairs.columns), pointer(pairs.values)
    densities, weights = pointer(density_array), pointer(weight_array)
    for row in range(first, end):
        own, per_unit, total, slope = densities[row], 1 / units[row], 0.0, 0.0
        for entry in range(pairs.starts[row], pairs.starts[row + 1]):
            per_hit = 1 / (own + densities[columns[entry]])
            exchange = hits[entry] * per_hit
            weights[entry] = exchange * per_hit * per_unit
            total += exchange
            slope += exchange * per_hit
        sums[row] += total
        diagonal[row] += slope


@summing_kernel
def _add_products(
    pairs: Rows,
    first: int,
    end: int,
    weight_array: np.ndarray,
    units: np.ndarray,
    vector_array: np.ndarray,
    image: np.ndarray,
) -> None:
    columns, weights, vector = pointer(pairs.columns), pointer(weight_array), pointer(vector_array)
    for row in range(first, end):
        own, total = vector[row], 0.0
        for entry in range(pairs.starts[row], pairs.starts[row + 1]):
            total += weights[entry] * (own + vector[columns[entry]])
        image[row] += units[row] * total


@kernel
def _steepest_falls(
    pairs: Rows, first: int, end: int, densities: np.ndarray, step: np.ndarray, falls: np.ndarray
) -> None:
    for row in range(first, end):
        for entry in range(pairs.starts[row], pairs.starts[row + 1]):
            other = pairs.columns[entry]
            fall = -(step[row] + step[other]) / (densities[row] + densities[other])
            falls[row] = max(falls[row], fall)


@kernel
def _factors(
    pairs: Rows,
    first: int,
    end: int,
    density_array: np.ndarray,
    areas: np.ndarray,
    factor_array: np.ndarray,
) -> None:
    columns, hits = pointer(pairs.columns), pointer(pairs.values)
    densities, factors = pointer(density_array), pointer(factor_array)
    for row in range(first, end):
        own, area = densities[row], areas[row]
        for entry in range(pairs.starts[row], pairs.starts[row + 1]):
            factors[entry] = hits[entry] / ((own + densities[columns[entry]]) * area)
