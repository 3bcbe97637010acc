"""A matrix of view factors with its errors."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from raytrace_vf.errors import InputError, suggest


@dataclass(frozen=True, eq=False)
class Matrix:
    """View factors between patches. For every traced row, ``F.sum() + escaped + blocked = 1``.

    Attributes
    ----------
    names : list of str
    areas : ndarray
        In m².
    emissivities : ndarray
        NaN where the scene gives none.
    factors : scipy.sparse.csr_array
        ``factors[i, j]`` is the share of what ``i`` emits that first lands on the front of ``j``.
    stderr : scipy.sparse.csr_array
        Standard errors of sampling. Beyond 1,024 patches, pairs without a hit are not stored.
    escaped, blocked : ndarray
        The shares that hit nothing, and that hit a back side or a shadow-only part. NaN for a
        row that was not traced.
    escaped_stderr, blocked_stderr : ndarray
    unseen_bound : ndarray
        With 95% confidence, a factor of this row that shows as zero is below this.
    """

    names: list[str] = field(repr=False)
    areas: np.ndarray = field(repr=False)
    emissivities: np.ndarray = field(repr=False)
    factors: csr_array
    stderr: csr_array = field(repr=False)
    escaped: np.ndarray = field(repr=False)
    blocked: np.ndarray = field(repr=False)
    escaped_stderr: np.ndarray = field(repr=False)
    blocked_stderr: np.ndarray = field(repr=False)
    unseen_bound: np.ndarray = field(repr=False)

    @property
    def traced(self) -> np.ndarray:
        """Which rows are known."""
        return ~np.isnan(self.escaped)

    @cached_property
    def _places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self.names)}

    def _locate(self, emitter: str | int, receiver: str | int) -> tuple[Matrix, int, int]:
        for key in (emitter, receiver):
            if isinstance(key, str) and key not in self._places:
                raise UnknownNameError(f"there is no patch '{key}'. {suggest(key, self.names)}")
        row, column = (self._places[k] if isinstance(k, str) else k for k in (emitter, receiver))
        return self, row, column

    def __getitem__(self, pair: tuple[str | int, str | int]) -> float:
        """The factor from one patch to another, by name or index; NaN if not traced."""
        matrix, row, column = self._locate(*pair)
        return float("nan" if np.isnan(matrix.escaped[row]) else matrix.factors[row, column])

    def error(self, emitter: str | int, receiver: str | int) -> float:
        """The standard error of one factor. For a pair without a hit, half of its upper bound."""
        matrix, row, column = self._locate(emitter, receiver)
        return float(matrix.stderr[row, column] or matrix.unseen_bound[row] / 2)

    @property
    def largest_error(self) -> float:
        """The largest standard error of any factor, escaped or blocked share."""
        return float(np.nanmax([self.stderr.max(), *self.escaped_stderr, *self.blocked_stderr]))

    def dense_stderr(self) -> np.ndarray:
        """`error` for every pair."""
        errors = self.stderr.toarray()
        return np.where(errors > 0, errors, self.unseen_bound[:, None] / 2)

    def as_lists(self) -> dict[str, list[Any]]:
        """The matrix as dense lists, ready for JSON, with None in rows that were not traced."""
        known = self.traced
        return {
            "names": self.names,
            "areas": self.areas.tolist(),
            "factors": np.where(known[:, None], self.factors.toarray(), np.array(None)).tolist(),
            "stderr": np.where(known[:, None], self.dense_stderr(), np.array(None)).tolist(),
            "escaped": np.where(known, self.escaped, np.array(None)).tolist(),
            "blocked": np.where(known, self.blocked, np.array(None)).tolist(),
        }


class UnknownNameError(InputError, KeyError):
    """A name that the matrix does not have."""

    def __str__(self) -> str:
        return str(self.args[0])
