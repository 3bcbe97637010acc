"""The most likely matrix, given the counts, that is reciprocal and whose rows add up to one.

With C the hits of a pair in both directions, its exchange area is C / (d[i] + d[j]), and a
patch loses its escaped and blocked counts over d[i]. If d is each patch's rays per unit area,
that combines the two directions by their ray densities. Newton's method then moves d until
every row adds up to its area. Zeros stay zero, nothing turns negative, and the problem is convex.
"""

from typing import Any, NamedTuple

import numpy as np

from raytrace_vf.compiling.jit import kernel
from raytrace_vf.compiling.lanes import advanced, pointer, prefetch
from raytrace_vf.compiling.threads import Threads
from raytrace_vf.estimation.bias import HitWeights
from raytrace_vf.estimation.closing import CLOSURE, PAIRS_OF_A_ROW, close
from raytrace_vf.estimation.conjugate_gradients import ratio, solve_positive
from raytrace_vf.sparse.rows import Rows

_AHEAD = 32
_CLOSE_WITHIN_RAYS = 0.5
_LONG_ROW = 8 * PAIRS_OF_A_ROW
_MOST_STEPS = 80
# Counts that no closed matrix fits are given this much of a blocked ray in each row.
_SLACK_HITS = 1e-3


class Balance(NamedTuple):
    factors: Rows
    lost: np.ndarray  # the escaped and blocked shares
    slack: float  # the largest share of a row that counts as blocked without a ray to show for it


def balance(
    pair_hits: Rows,
    lost_hits: np.ndarray,
    rays: np.ndarray,
    areas: np.ndarray,
    weights: HitWeights,
    threads: Threads,
) -> Balance | None:
    """Balance the counts of every patch that has an area; None if the solver cannot."""
    areas = areas / areas.max()
    system = _System(pair_hits, rays, areas, weights, threads)
    for slack in (0.0, _SLACK_HITS):
        padded = lost_hits * weights.table[weights.blocks, -1:] + np.outer(rays > 0, [0, slack])
        per_lost_hit = system.solve(padded.sum(axis=1))
        if per_lost_hit is not None:
            lost = padded * ratio(per_lost_hit, areas)[:, None]
            return Balance(system.factors, lost, (lost[:, 1] * (lost_hits[:, 1] == 0)).max())
    return None


class _System:
    def __init__(
        self,
        pair_hits: Rows,
        rays: np.ndarray,
        areas: np.ndarray,
        weights: HitWeights,
        threads: Threads,
    ) -> None:
        self._pair_hits, self._rays, self._areas, self._threads = pair_hits, rays, areas, threads
        self._weights, self._spans = weights, pair_hits.spans(large=True)
        self.factors = pair_hits.with_values(np.empty(pair_hits.size))

    def _run(self, function: Any, *arguments: Any) -> None:
        self._threads.map(lambda span: function(self._pair_hits, *span, *arguments), self._spans)

    def solve(self, lost: np.ndarray) -> np.ndarray | None:
        """Fill the factors, and return the exchange area of each row's lost rays."""
        areas, densities = self._areas, ratio(self._rays, self._areas)
        long_rows = self._pair_hits.size > _LONG_ROW * len(areas)
        close_within = _CLOSE_WITHIN_RAYS * long_rows
        for _ in range(_MOST_STEPS):
            per_lost_hit = ratio(lost > 0, densities)
            sums, diagonal = lost * per_lost_hit, lost * per_lost_hit**2
            self._run(
                _evaluate, self._weights, densities, areas, self.factors.values, sums, diagonal
            )
            errors = np.abs(ratio(excess := sums - areas, areas))
            worst, in_rays = errors.max(), (errors * self._rays).max()
            if worst <= CLOSURE:
                return per_lost_hit
            if in_rays < close_within:
                shares = close(self.factors, lost * per_lost_hit, excess, areas, self._threads)
                if shares is not None:
                    return per_lost_hit * (1 - shares)
                close_within = in_rays / 100 * (in_rays > 1e-4)
                continue
            wanted = max(CLOSURE / worst / 100, close_within / in_rays / 3)
            accuracy = min(0.1 if close_within else 0.01, max(worst, wanted))
            step = self._newton_step(lost * per_lost_hit**2, diagonal, excess, accuracy)
            if not np.isfinite(step).all():
                return None
            densities = densities + step * self._safe_share(lost, densities, step)
        return None

    def _newton_step(
        self, loss_slopes: np.ndarray, diagonal: np.ndarray, excess: np.ndarray, accuracy: float
    ) -> np.ndarray:
        def times(vector: np.ndarray) -> np.ndarray:
            image = loss_slopes * vector
            self._run(_add_slopes, self.factors.values, self._areas, vector, image)
            return image

        return solve_positive(times, diagonal, excess, accuracy)

    def _safe_share(self, lost: np.ndarray, densities: np.ndarray, step: np.ndarray) -> float:
        """How much of a step no denominator is more than halved by; the likelihood then rises."""
        if (densities + 2 * step >= 0).all() and (densities >= 0).all():
            return 1.0
        falls = ratio(-step * (lost > 0), densities)
        self._run(_steepest_falls, densities, step, falls)
        return float(0.5 / falls.max(initial=0.5))


@kernel
def _evaluate(
    pairs: Rows,
    first: int,
    end: int,
    weights: HitWeights,
    density_array: np.ndarray,
    areas: np.ndarray,
    factor_array: np.ndarray,
    sums: np.ndarray,
    diagonal: np.ndarray,
) -> None:
    """Write the factors at these densities, and add each row's exchange areas and their slopes."""
    columns, hits = pointer(pairs.columns), pointer(pairs.values)
    densities, factors = pointer(density_array), pointer(factor_array)
    blocks = pointer(weights.blocks)
    for row in range(first, end):
        own, per_area, total, slope = densities[row], 1 / areas[row], 0.0, 0.0
        weight_of = advanced(pointer(weights.table), blocks[row] * weights.table.shape[1])
        for entry in range(pairs.starts[row], pairs.starts[row + 1]):
            prefetch(densities, columns[min(entry + _AHEAD, len(pairs.columns) - 1)])
            per_hit = 1 / (own + densities[columns[entry]])
            exchange = hits[entry] * weight_of[blocks[columns[entry]]] * per_hit
            factors[entry] = exchange * per_area
            total += exchange
            slope += exchange * per_hit
        sums[row] += total
        diagonal[row] += slope


@kernel
def _add_slopes(
    pairs: Rows,
    first: int,
    end: int,
    factor_array: np.ndarray,
    areas: np.ndarray,
    vector_array: np.ndarray,
    image: np.ndarray,
) -> None:
    """Multiply by the slopes. A pair's is very nearly its exchange area squared over its hits."""
    columns, hits = pointer(pairs.columns), pointer(pairs.values)
    factors, vector = pointer(factor_array), pointer(vector_array)
    for row in range(first, end):
        own, total = vector[row], 0.0
        for entry in range(pairs.starts[row], pairs.starts[row + 1]):
            prefetch(vector, columns[min(entry + _AHEAD, len(pairs.columns) - 1)])
            total += factors[entry] * factors[entry] / hits[entry] * (own + vector[columns[entry]])
        image[row] += areas[row] * areas[row] * total


@kernel
def _steepest_falls(
    pairs: Rows, first: int, end: int, densities: np.ndarray, step: np.ndarray, falls: np.ndarray
) -> None:
    for row in range(first, end):
        for entry in range(pairs.starts[row], pairs.starts[row + 1]):
            other = pairs.columns[entry]
            fall = -(step[row] + step[other]) / (densities[row] + densities[other])
            falls[row] = max(falls[row], fall)
