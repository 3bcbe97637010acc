"""Making the rows of a sweep add up. Its exchange areas are reciprocal already."""

import numpy as np

from raytrace_vf.sweep.crossings import BACK_SIDE, OTHER_LABELS


def closed(exchange: np.ndarray, variances: np.ndarray, areas: np.ndarray) -> np.ndarray:
    """Each value gives way as its variance, so that a rough row does not spoil a sharp one."""
    count = len(areas)
    totals = _row_sums(variances)
    units = np.divide(1, np.sqrt(totals), out=np.zeros(count), where=totals > 0)
    # A little more on the diagonal, as surfaces that see only each other make this singular.
    system = units[:, None] * variances[:, :count] * units + (1 + 1e-7) * np.eye(count)
    pulls = units * np.linalg.solve(system, units * (areas - _row_sums(exchange)))
    changes = variances * (pulls[:, None] + np.r_[pulls, np.zeros(OTHER_LABELS)])
    return _scaled(np.maximum(exchange + changes, exchange / 2), areas)


def _row_sums(values: np.ndarray) -> np.ndarray:
    """What ends on backs is also among what is blocked."""
    return values.sum(axis=1) - values[:, len(values) + BACK_SIDE]


def _scaled(exchange: np.ndarray, areas: np.ndarray) -> np.ndarray:
    """Alike by row and by column, for the last digits."""

    def shortfalls() -> np.ndarray:
        sums = _row_sums(exchange)
        return np.divide(areas, sums, out=np.ones(len(areas)), where=sums > 0)

    for _ in range(60):
        if np.abs((scales := shortfalls()) - 1).max() < 1e-14:
            break
        exchange *= np.sqrt(scales[:, None] * np.r_[scales, np.ones(OTHER_LABELS)])
    # Two surfaces that see only each other must have one area, which rounding may deny.
    return exchange * shortfalls()[:, None]
