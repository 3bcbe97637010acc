"""How far balancing moved the raw factors, and whether sampling noise can explain it."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from raytrace_vf.estimation.estimates import LEAST_ERROR_IN_RAYS
from raytrace_vf.estimation.sparse_rows import entries_of
from raytrace_vf.estimation.tally import Tally
from raytrace_vf.results.matrix import Matrix

_FALSE_ALARM_RATE = 1e-4
# Starting rays just off their surface upsets reciprocity by about this much.
_ARITHMETIC_ERROR = 2e-6
_ROWS_AT_ONCE = 1024


@dataclass(frozen=True)
class Correction:
    """The factor that balancing moved by the most standard errors."""

    emitter: str
    receiver: str
    change: float
    in_standard_errors: float
    noise_limit: float  # what chance alone stays within, over this many factors

    @property
    def explained_by_noise(self) -> bool:
        return self.in_standard_errors <= self.noise_limit


def largest_correction(tally: Tally, balanced: Matrix, raw: Matrix | None) -> Correction:
    """``raw`` gives the errors of replicated tallies; pooled ones are judged by their counts."""
    count, totals = len(tally.rays), tally.totals()
    variances = None if raw is None else raw.dense_stderr() ** 2 + balanced.dense_stderr() ** 2
    worst = (0.0, 0.0, 0, 0)
    for first in range(0, count, _ROWS_AT_ONCE):
        part = slice(first, first + _ROWS_AT_ONCE)
        rays = np.maximum(tally.rays[part], 1)
        observed, expected = (
            totals[part, :count],
            balanced.factors[part].multiply(rays[:, None]).tocsr(),
        )
        # One sum with an imaginary part lines up the two patterns.
        for entries in entries_of(expected + 1j * observed):
            change, row_rays = entries.values.real - entries.values.imag, rays[entries.rows]
            variance = np.maximum(entries.values.real, entries.values.imag)
            if variances is not None:
                scatter = variances[first + entries.rows, entries.columns] * row_rays**2.0
                variance = np.maximum(scatter, np.minimum(variance, tally.layers))
            scores = np.abs(change) / np.sqrt(
                variance + LEAST_ERROR_IN_RAYS**2 + (_ARITHMETIC_ERROR * row_rays) ** 2
            )
            at = scores.argmax()
            worst = max(
                worst,
                (
                    scores[at],
                    change[at] / row_rays[at],
                    first + entries.rows[at],
                    entries.columns[at],
                ),
            )
    score, moved, row, column = worst
    limit = -stdtrit(31, _FALSE_ALARM_RATE / 2 / max(balanced.factors.nnz, 1))
    return Correction(
        balanced.names[row], balanced.names[column], float(moved), float(score), float(limit)
    )
