"""The integral over the planes: shifted lattices in bands of b, each as large as it needs."""

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from raytrace_vf.compiling.threads import Threads
from raytrace_vf.sweep import chains
from raytrace_vf.sweep.chains import Pieces
from raytrace_vf.sweep.crossings import new_scratch, sweep_planes
from raytrace_vf.sweep.passing import new_queue, sweep_cells

# A lattice's error falls faster than that of a mean, so replicates are few and large.
_REPLICATES, _REPLICATES_OF_ONE_BAND = 6, 24
# A round that the time cuts short counts from so many: fewer can miss a narrow peak altogether.
_ENOUGH_REPLICATES = 12
_INNER_BANDS = 4
_GOLDEN = (1 + math.sqrt(5)) / 2
# A lattice has a Fibonacci number of points; these are the numbers' places.
_FIRST_LEVEL, _LAST_LEVEL = 14, 42
# A forecast over more levels than this is tried first on lattices so many levels below its end.
_MOST_GROWTH, _TRIAL_GAP = 7, 5
_MOST_BANDS, _MOST_STORED = 14, 12_000_000
_WATCHED = 4000
_AIM, _NEARLY = 0.95, 1.5  # of the tolerance
_PIECES_A_CALL = 1 << 21
# From sums by label to the values that are wanted, in one row.
Digest = Callable[[np.ndarray], np.ndarray]


class Outcome(NamedTuple):
    """The integral's estimates, their standard errors, and the history of convergence."""

    means: np.ndarray
    errors: np.ndarray
    history: list[tuple[int, float]]  # after each round: the planes so far, and the largest error


def _points(level: int) -> int:
    return round(_GOLDEN**level / math.sqrt(5))


class _Job(NamedTuple):
    band: int
    level: int
    replicates: int


def _planes(jobs: list[_Job]) -> int:
    return sum(job.replicates * _points(job.level) for job in jobs)


@dataclass
class _Band:
    low: float
    high: float
    bend: bool = False  # whether much of the profile ends at its top, as a cylinder does
    level: int = 0
    count: int = 0
    means: Any = 0.0
    squares: Any = 0.0  # of the replicates about their mean

    @property
    def variances(self) -> np.ndarray:
        """The variances of the means, widened to those of Student's t as the replicates are few."""
        return self.squares / (self.count * (self.count - 3))

    def having_taken(self, level: int, waiting: list[Future[np.ndarray | None]]) -> "_Band":
        """The band with the replicates in its running means and squares, waiting for each in turn.

        Replicates of a lower level are dropped: they would add little, and they chose this level.
        But they stay if the time left too few new ones to tell an error by.
        """
        band = (
            replace(self) if level == self.level else _Band(self.low, self.high, self.bend, level)
        )
        enough = min(band.count + len(waiting), _ENOUGH_REPLICATES)
        while waiting:
            if (values := waiting.pop(0).result()) is not None:
                change, band.count = values - band.means, band.count + 1
                band.means = band.means + change / band.count
                band.squares = band.squares + change * (values - band.means)
        return band if band.count >= enough else self


class _Work:
    """Counts and reports the planes as the threads sweep them, for a round may take minutes."""

    def __init__(self, deadline: float, on_progress: Callable[[int, int], None]) -> None:
        self.done = self.expected = 0
        self._deadline, self._on_progress, self._lock = deadline, on_progress, threading.Lock()

    def add(self, planes: int) -> None:
        with self._lock:
            self.done += planes
            self._on_progress(self.done, self.expected)

    def is_late(self) -> bool:
        return self._deadline < math.inf and time.perf_counter() > self._deadline


def _bands(pieces: Pieces, revolved: bool, most: int) -> list[_Band]:
    """Split the range of b into bands, or return a single band for an extrusion.

    The cuts lie where much of the profile ends, and give small parts bands of their own.
    """
    if not revolved:
        return [_Band(-1, -1)]
    radii = pieces.radii[:-1]
    labels, cuts = pieces.ints[:-1, [chains.FRONT, chains.BACK]], [0.0, radii.max()]
    np.maximum.at(tops := np.zeros(labels.max() + 1), labels, radii.max(axis=1)[:, None])
    cylinders = radii[radii[:, 0] == radii[:, 1], 0]
    for candidates, spacing in ((cylinders, 1.02), (tops, 1.3), (radii.ravel(), 2.0)):
        for radius in np.unique(candidates[candidates > 1e-3 * tops[tops > 0].min()]).tolist():
            if len(cuts) <= most and np.abs(np.log(radius / np.array(cuts[1:]))).min() > np.log(
                spacing
            ):
                cuts.append(radius)
    cuts = sorted(cuts)
    cuts[:2] = np.linspace(0, cuts[1], _INNER_BANDS + 1).tolist()
    cuts[-2:] = np.linspace(cuts[-2], cuts[-1], 3).tolist()
    return [_Band(low, high, high in cylinders) for low, high in pairwise(cuts)]


class Integrator:
    """Integrates over the planes by randomised quasi-Monte Carlo, with Fibonacci lattices.

    The ``period`` is that of a profile that repeats, and else 0.
    """

    def __init__(
        self,
        pieces: Pieces,
        period: float,
        labels: int,
        digest: Digest,
        threads: Threads,
        seed: int,
    ) -> None:
        self._period = period
        self._pieces, self._labels, self._digest = pieces, labels, digest
        self._threads, self._seed, self._stopping = threads, seed, threading.Event()

    def integrate(
        self,
        revolved: bool,
        watched: np.ndarray,
        tolerance: float,
        deadline: float,
        on_progress: Callable[[int, int], None],
    ) -> Outcome:
        """Refine until the ``watched`` standard errors meet the tolerance or time runs short."""
        bands = _bands(
            self._pieces, revolved, int(np.clip(_MOST_STORED // self._labels**2, 1, _MOST_BANDS))
        )
        # No planes compile or load the kernel now, outside the time that a round is planned by.
        self._sweeper(_FIRST_LEVEL, np.zeros(5))(0, 0, np.zeros((1, 1)))
        replicates = _REPLICATES if len(bands) > 1 else _REPLICATES_OF_ONE_BAND
        jobs = [_Job(index, _FIRST_LEVEL, replicates) for index in range(len(bands))]
        work, history, started = _Work(deadline, on_progress), [], time.perf_counter()
        while jobs:
            work.expected = work.done + _planes(jobs)
            try:
                for job, waiting in [(x, self._begin(bands[x.band], x, work)) for x in jobs]:
                    bands[job.band] = bands[job.band].having_taken(job.level, waiting)
            except BaseException:
                self._stopping.set()
                raise
            variances = np.array([band.variances[watched] for band in bands])
            history.append((work.done, error := float(np.sqrt(variances.sum(axis=0).max()))))
            variances = variances[:, np.argsort(-variances.sum(axis=0))[:_WATCHED]]
            now, jobs = time.perf_counter(), []
            affordable = 0.8 * (deadline - now) * work.done / (now - started)
            if tolerance < error < _NEARLY * tolerance:
                jobs = _more_replicates(bands, variances, _AIM * tolerance, affordable)
            elif error > tolerance:
                jobs = _larger_lattices(bands, variances, _AIM * tolerance, affordable, replicates)
        errors = np.sqrt(sum(band.variances for band in bands))
        return Outcome(np.sum([band.means for band in bands], axis=0), errors, history)

    def _begin(self, band: _Band, job: _Job, work: _Work) -> list[Future[np.ndarray | None]]:
        index, level, count = job
        shifts = np.random.default_rng([self._seed, index, level, band.count]).random((count, 2))
        strata = np.column_stack([np.tile([band.low, band.high, band.bend], (count, 1)), shifts])
        # However late it is, a band needs its first estimate.
        first = 0 if band.count else _ENOUGH_REPLICATES
        return [
            self._threads.start(partial(self._replicate, level, work, place < first), stratum)
            for place, stratum in enumerate(strata)
        ]

    def _sweeper(self, level: int, stratum: np.ndarray) -> Callable[[int, int, np.ndarray], None]:
        """The kernel for one shifted lattice, which still takes a range of points and the sums."""
        pieces, size = self._pieces, _points(level)
        scratch = new_scratch(pieces, bool(self._period))
        if self._period:
            stratum = np.array([self._period, stratum[-1]])
            return partial(sweep_cells, pieces, scratch, new_queue(scratch), stratum, size)
        return partial(sweep_planes, pieces, scratch, stratum, size, _points(level - 1))

    def _replicate(
        self, level: int, work: _Work, needed: bool, stratum: np.ndarray
    ) -> np.ndarray | None:
        """The values from one shifted lattice, or None if it had to stop."""
        size, sums = _points(level), np.zeros((self._labels, self._labels))
        sweep, step = (
            self._sweeper(level, stratum),
            max(_PIECES_A_CALL // len(self._pieces.ints), 1),
        )
        for first in range(0, size, step):
            if self._stopping.is_set() or (not needed and work.is_late()):
                return None
            sweep(first, stop := min(first + step, size), sums)
            work.add(stop - first)
        return self._digest((sums + sums.T) / size)


def _larger_lattices(
    bands: list[_Band], variances: np.ndarray, aim: float, affordable: float, replicates: int
) -> list[_Job]:
    """Plan larger lattices, greedily for the band that helps the worst value most for its cost."""
    # Across the integrand's kinks the error falls as the points to the power of 1.25, or of 2.
    gain, levels = _GOLDEN ** (2.5 if len(bands) > 1 else 3.5), np.array([x.level for x in bands])
    planned = levels

    def jobs(wanted: np.ndarray) -> list[_Job]:
        return [_Job(k, x, replicates) for k, x in enumerate(wanted.tolist()) if x > levels[k]]

    while (totals := variances.sum(axis=0)).max() > aim**2:
        band = (variances[:, totals.argmax()] / _GOLDEN**planned).argmax()
        trial = planned + (np.arange(len(bands)) == band)
        if trial[band] > _LAST_LEVEL or _planes(jobs(trial)) > affordable:
            break
        planned = trial
        variances[band] /= gain
    if (planned - levels).max() > _MOST_GROWTH:
        planned = np.minimum(planned - _TRIAL_GAP, levels + _MOST_GROWTH)
    return jobs(planned)


def _more_replicates(
    bands: list[_Band], variances: np.ndarray, aim: float, affordable: float
) -> list[_Job]:
    """Plan more replicates of the present lattices: near the goal, cheaper than larger lattices."""
    had, sizes = np.array([(band.count, _points(band.level)) for band in bands]).T
    counts = had.copy()
    while (totals := variances.sum(axis=0)).max() > aim**2:
        band = (variances[:, totals.argmax()] / (counts + 1) / sizes).argmax()
        if (counts - had) @ sizes + sizes[band] > affordable:
            break
        variances[band] *= counts[band] / (counts[band] + 1)
        counts[band] += 1
    return [_Job(k, bands[k].level, x) for k, x in enumerate((counts - had).tolist()) if x]
