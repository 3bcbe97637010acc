"""The convergence loop of the matrix, the points, the distant sources and single factors.

Each of them is a generator of rounds. A round is an iterable that traces the rays that are due, a
step at a time, and yields wherever it could stop. Between two rounds the generator reviews its
errors, and it ends once they are small enough. The loop adds what they have in common: the
deadline, and a pool that is kept busy.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from numbers import Real
from time import perf_counter
from typing import Protocol

import numpy as np

from raytrace_vf.errors import InputError
from raytrace_vf.sparse.sums import Piece
from raytrace_vf.tracing.devices.pools import Pending, Pool
from raytrace_vf.tracing.work import WorkUnit

Round = Iterable[object]
AddCounts = Callable[[WorkUnit, list[Piece]], None]
OnProgress = Callable[[int, int], None]  # gets the rays so far, and those expected

OUT_OF_TIME = (
    "The time ran out, so the errors are larger than was asked. To go on, resume from this result."
)
_UNITS_PER_SLOT = 3


@dataclass(frozen=True)
class Deadline:
    """The reading of `time.perf_counter` by which a job is to end. By default there is none."""

    at: float = math.inf

    @classmethod
    def after(cls, seconds: float | None) -> Deadline:
        """The deadline ``seconds`` from now, or none for None. Errors name the option ``time``."""
        if seconds is None:
            return cls()
        if not (isinstance(seconds, Real) and seconds > 0):
            raise InputError(f"time is {seconds}. Give a number of seconds above 0.")
        return cls(perf_counter() + seconds)

    @property
    def is_set(self) -> bool:
        return self.at < math.inf

    def seconds_left(self) -> float:
        return self.at - perf_counter() if self.is_set else math.inf

    def share(self, fraction: float) -> Deadline:
        """The deadline of a part of the job that may take this fraction of the time left."""
        if not self.is_set or fraction >= 1:
            return self
        return Deadline(self.at - (1 - fraction) * max(self.seconds_left(), 0))


class Estimator(Protocol):
    """Counts the rays of some emitters, and says how many each should have after the next round."""

    @property
    def rays(self) -> np.ndarray: ...

    def targets(self, by_doubling: bool) -> np.ndarray: ...

    def units(self, targets: np.ndarray, unit_rays: int) -> Iterator[WorkUnit]: ...

    def add(self, unit: WorkUnit, pieces: list[Piece], /) -> None: ...


def converge(
    rounds: Iterable[Round], deadline: Deadline, reserve: Callable[[], float] = lambda: 0.0
) -> bool:
    """Trace round after round, and return whether they ended before the time ran out.

    ``reserve`` gives the seconds that the job needs once it stops.
    """
    return not any(reserve() > deadline.seconds_left() for steps in rounds for _ in steps)


def rounds_of(
    estimator: Estimator,
    pool: Pool,
    deadline: Deadline,
    on_progress: OnProgress,
    foresight: int = 1,
) -> Iterator[Round]:
    """Yield an estimator's rounds. The pool expects ``foresight`` times the rays of each."""

    def due_round(rays: np.ndarray, targets: np.ndarray) -> Round:
        done, expected = int(rays.sum()), int(targets.sum())
        pool.expect(foresight * (expected - done), deadline.seconds_left())
        units = ((unit, estimator.add) for unit in estimator.units(targets, pool.unit_rays))
        may_stop = bool(rays[targets > 0].all())
        return traced_round(pool, units, may_stop, lambda x: on_progress(done + x, expected))

    while ((targets := estimator.targets(deadline.is_set)) > (rays := estimator.rays)).any():
        yield due_round(rays, targets)


def traced_round(
    pool: Pool,
    units: Iterable[tuple[WorkUnit, AddCounts]],
    may_stop: bool,
    on_rays: Callable[[int], None],
) -> Round:
    """A round of work units. It cannot stop until every emitter has some rays to estimate from."""
    # The first chance to stop comes before any unit is queued.
    for rays in chain([0], traced_units(pool, units)):
        on_rays(rays)
        if may_stop:
            yield None


def traced_units(pool: Pool, units: Iterable[tuple[WorkUnit, AddCounts]]) -> Iterator[int]:
    """Trace work units side by side, and pass each one's counts to its `AddCounts`.

    Before each unit is added, this yields the rays added so far. Units are added in order, so that
    each emitter always holds the start of its Sobol sequence.
    """
    waiting, queued, rays = iter(units), deque[tuple[WorkUnit, AddCounts, Pending]](), 0
    while True:
        room = max(_UNITS_PER_SLOT * pool.slots - len(queued), 0)
        queued.extend((unit, add, pool.submit(unit)) for unit, add in islice(waiting, room))
        if not queued:
            return
        yield rays
        unit, add, pending = queued.popleft()
        add(unit, pending.result())
        rays += unit.rays
