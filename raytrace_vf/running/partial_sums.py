"""The sums of the points' and the distant sources' rays, kept so that a run can resume."""

import hashlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Protocol

import numpy as np

# Sums beyond this are dropped, and so traced again by a resumed run.
_MOST_BYTES = 1 << 28
# A finished result is seldom resumed, so it carries its sums only if they cost next to nothing.
_MOST_BYTES_WHEN_FINISHED = 1 << 20


class Resumable(Protocol):
    """An estimator whose whole state is one flat array of whole numbers, none negative."""

    def state(self) -> np.ndarray: ...

    def restore(self, state: np.ndarray) -> None: ...


def key_of(*parts: str | int | np.ndarray) -> str:
    """A digest of all that decides an estimator's rays, under which its sums are stored."""
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            digest.update(f"{part.shape}".encode() + part.astype("<f8").tobytes())
        else:
            digest.update(f"{part};".encode())
    return digest.hexdigest()[:32]


class PartialSums:
    """The states of a run's estimators by key: those traced earlier, and those being traced."""

    def __init__(self, earlier: Mapping[str, np.ndarray] | None = None) -> None:
        self._kept = dict(earlier or {})
        self._bytes = sum(each.nbytes for each in self._kept.values())
        self._tracing: Mapping[str, Resumable] = {}
        self._used: set[str] = set()
        self._is_full = False

    @contextmanager
    def continuing(self, estimators: Mapping[str, Resumable]) -> Iterator[None]:
        """Restore the estimators that were traced earlier, and keep their states afterwards."""
        for key in estimators.keys() & self._kept.keys():
            estimators[key].restore(self._kept[key])
        self._tracing = estimators
        self._used |= estimators.keys()
        yield
        for key, estimator in estimators.items():
            # Once one state has found no room, those after it are not even made.
            if self._is_full and key not in self._kept:
                continue
            state = _narrowed(estimator.state())
            more = state.nbytes - (self._kept[key].nbytes if key in self._kept else 0)
            if self._bytes + more <= _MOST_BYTES:
                self._kept[key], self._bytes = state, self._bytes + more
            else:
                self._is_full = True
        self._tracing = {}

    def states(self, finished: bool) -> dict[str, np.ndarray]:
        """The states for a result to carry, including those that an interruption cut short."""
        if not finished:
            return self._kept | {key: _narrowed(x.state()) for key, x in self._tracing.items()}
        used = {key: state for key, state in self._kept.items() if key in self._used}
        return used if sum(x.nbytes for x in used.values()) <= _MOST_BYTES_WHEN_FINISHED else {}


def _narrowed(state: np.ndarray) -> np.ndarray:
    return state.astype(np.min_scalar_type(int(state.max(initial=0))), copy=False)
