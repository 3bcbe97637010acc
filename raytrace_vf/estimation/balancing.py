"""The most likely matrix, given the counts, that is reciprocal and whose rows add up to one.

With C the hits of a pair in both directions, its exchange area is C / (d[i] + d[j]), and a
patch loses its escaped and blocked counts over d[i]. If d is each patch's rays per unit area,
that combines the two directions by their ray densities. Newton's method then moves d until
every row adds up to its area. Zeros stay zero, nothing turns negative, and the problem is convex.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator, cg

from raytrace_vf.estimation.sparse_rows import entries_of, mapped, row_sums, with_values
from raytrace_vf.estimation.tally import split_counts

_CLOSURE = 2e-13
_MOST_STEPS = 80
# Counts that no closed matrix fits are given this much of a blocked ray in each row.
_SLACK_HITS = 1e-3


@dataclass(frozen=True, eq=False)
class Balance:
    pair_hits: csr_array  # symmetric
    lost_hits: np.ndarray  # escaped and blocked
    densities: np.ndarray
    areas: np.ndarray
    needed_slack: bool

    def factors(self) -> csr_array:
        d, areas = self.densities, self.areas
        return mapped(
            self.pair_hits, lambda e: e.values / (d[e.rows] + d[e.columns]) / areas[e.rows]
        )

    def lost(self) -> np.ndarray:
        return _ratio(self.lost_hits, (self.densities * self.areas)[:, None])


def _ratio(counts: np.ndarray, divisor: np.ndarray) -> np.ndarray:
    """Zero where the count is, as only there may the divisor be zero or negative."""
    return np.divide(counts, divisor, out=np.zeros(counts.shape), where=counts != 0)


def balance(totals: csr_array, rays: np.ndarray, areas: np.ndarray) -> Balance | None:
    """Balance the counts of every patch that has an area; None if the solver cannot."""
    hits, lost_hits = split_counts(totals)
    if hits.nnz and hits.data.max() >= 2**31:
        hits = hits.astype(np.int64)
    pair_hits = hits + hits.T
    del hits
    areas = areas / areas.max()
    for slack in (0.0, _SLACK_HITS):
        padded = lost_hits + np.outer(rays > 0, [0, slack])
        densities = _solve(pair_hits, padded.sum(axis=1), _ratio(rays, areas), areas)
        if densities is not None:
            return Balance(pair_hits, padded, densities, areas, needed_slack=slack > 0)
    return None


def _solve(
    pair_hits: csr_array, lost: np.ndarray, densities: np.ndarray, areas: np.ndarray
) -> np.ndarray | None:
    coupling = with_values(pair_hits, np.empty(pair_hits.nnz, float))
    for _ in range(_MOST_STEPS):
        sums = _ratio(lost, densities)
        diagonal = _ratio(sums, densities)
        for entries in entries_of(pair_hits):
            density = densities.take(entries.rows) + densities.take(entries.columns)
            exchange = entries.values / density
            weights = np.divide(exchange, density, out=coupling.data[entries.place])
            for totals, values in ((sums, exchange), (diagonal, weights)):
                rows, added = row_sums(pair_hits, entries, values)
                totals[rows] += added
        worst = np.abs(_ratio(sums - areas, areas)).max()
        if worst <= _CLOSURE:
            return densities
        step = _newton_step(
            coupling, diagonal, sums - areas, min(0.01, max(worst, _CLOSURE / worst / 100))
        )
        if not np.isfinite(step).all():
            return None
        densities = densities + step * _safe_share(pair_hits, lost, densities, step)
    return None


def _newton_step(
    coupling: csr_array, diagonal: np.ndarray, excess: np.ndarray, accuracy: float
) -> np.ndarray:
    scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1))
    # The ridge keeps two groups that see only each other solvable.
    system = LinearOperator(
        coupling.shape, lambda x: (1 + 1e-13) * x + scale * (coupling @ (scale * x)), dtype=float
    )
    return scale * cg(system, scale * excess, rtol=accuracy, maxiter=500)[0]


def _safe_share(
    pair_hits: csr_array, lost: np.ndarray, densities: np.ndarray, step: np.ndarray
) -> float:
    """How much of a step no denominator is more than halved by; the likelihood then rises."""
    if (densities + 2 * step >= 0).all() and (densities >= 0).all():
        return 1.0
    fall = (-step[lost > 0] / densities[lost > 0]).max(initial=0.5)
    for entries in entries_of(pair_hits):
        rows, columns = entries.rows, entries.columns
        fall = max(
            fall, (-(step[rows] + step[columns]) / (densities[rows] + densities[columns])).max()
        )
    return float(0.5 / fall)


class Sensitivity:
    """How a small change of the counts moves a balanced matrix. Dense: for few patches."""

    def __init__(self, solved: Balance) -> None:
        hits, d = solved.pair_hits.toarray().astype(float), solved.densities
        self._areas = np.where(solved.areas > 0, solved.areas, 1)[:, None]
        self._per_pair_hit = _ratio((hits > 0) * 1.0, d[:, None] + d)
        self._per_lost_hit = _ratio((solved.lost_hits > 0) * 1.0, d[:, None])
        self._coupling = hits * self._per_pair_hit**2
        self._lost_coupling = solved.lost_hits * self._per_lost_hit**2
        diagonal = self._coupling.sum(axis=1) + self._lost_coupling.sum(axis=1)
        scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1))
        scales = np.outer(scale, scale)
        self._inverse = scales * np.linalg.inv(
            scales * self._coupling + (1 + 1e-10) * np.eye(len(d))
        )

    def __call__(self, change: np.ndarray) -> np.ndarray:
        """Both arrays have a column for each patch, then for escaped and blocked."""
        pairs = (change[:, :-2] + change[:, :-2].T) * self._per_pair_hit
        lost = change[:, -2:] * self._per_lost_hit
        shift = self._inverse @ (pairs.sum(axis=1) + lost.sum(axis=1))
        pairs -= self._coupling * (shift[:, None] + shift)
        return np.hstack([pairs, lost - self._lost_coupling * shift[:, None]]) / self._areas
