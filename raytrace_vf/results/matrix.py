"""A matrix of view factors with its errors."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from raytrace_vf.errors import InputError, suggest
from raytrace_vf.results.distant_factors import DistantFactors
from raytrace_vf.sparse.rows import Rows

if TYPE_CHECKING:
    from scipy.sparse import csr_array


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
        ``factors[i, j]`` is the share of what ``i`` emits that ends on the front of ``j``.
    stderr : scipy.sparse.csr_array
        Standard errors of sampling. Beyond 1,024 patches, pairs without a hit are not stored.
    escaped, blocked : ndarray
        The shares that hit nothing; and that are buried, or hit a back side or a shadow-only part.
        NaN for a row that was not traced.
    escaped_stderr, blocked_stderr : ndarray
    unseen_bound : ndarray
        With 95% confidence, a factor of this row that shows as zero is below this.
    diffuse_shares : ndarray
        1 less the specular share and the transmissivity. Reciprocity holds for the areas
        times these.
    buried : ndarray
        The share of the area that lies against another body or inside one, and exchanges nothing.
        It is a part of ``blocked``.
    distant : DistantFactors or None
        The parts of ``escaped`` that leave within each distant cone.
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
    diffuse_shares: np.ndarray = field(default_factory=lambda: np.ones(0), kw_only=True, repr=False)
    distant: DistantFactors | None = field(default=None, kw_only=True, repr=False)
    buried: np.ndarray = field(default_factory=lambda: np.ones(0), kw_only=True, repr=False)
    # The result that this is, or is summed from, if an earlier release got its factors wrong.
    outdated: Any = field(default=None, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        if not len(self.diffuse_shares):
            vars(self)["diffuse_shares"] = np.ones(len(self.names))
        if not len(self.buried):
            vars(self)["buried"] = np.zeros(len(self.names))

    def with_fields(self, **changes: Any) -> Self:
        """Return a copy with these fields changed. `dataclasses.replace` would import SciPy."""
        return type(self)(**{each.name: vars(self)[each.name] for each in fields(self)} | changes)

    @property
    def traced(self) -> np.ndarray:
        """Whether each row was traced."""
        return ~np.isnan(self.escaped)

    @property
    def exposed_areas(self) -> np.ndarray:
        """The areas less their buried shares, in m²."""
        return self.areas * (1 - self.buried)

    @property
    def exposed_scales(self) -> np.ndarray:
        """Each whole area over its exposed area, or 0 for a patch that is buried whole."""
        return np.divide(1, 1 - self.buried, out=np.zeros(len(self.names)), where=self.buried < 1)

    def exposed(self) -> Matrix:
        """The matrix of the exposed parts alone, as if the buried ones had been cut away.

        A patch that is buried whole has no area there, and its row is all blocked.
        """
        if not self.buried.any():
            return self
        scales = self.exposed_scales
        rest = np.where(scales > 0, np.maximum(self.blocked - self.buried, 0) * scales, 1)
        return Matrix(
            names=self.names,
            areas=self.exposed_areas,
            emissivities=self.emissivities,
            factors=self.stored_rows("factors").scaled(scales),
            stderr=self.stored_rows("stderr").scaled(scales),
            escaped=self.escaped * scales,
            blocked=np.where(self.traced, rest, np.nan),
            escaped_stderr=self.escaped_stderr * scales,
            blocked_stderr=self.blocked_stderr * scales,
            unseen_bound=self.unseen_bound * scales,
            diffuse_shares=self.diffuse_shares,
            distant=self.distant and self.distant.scaled(scales),
        )

    @cached_property
    def places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self.names)}

    def stored_rows(self, name: str) -> Rows:
        """Return ``factors`` or ``stderr`` as `Rows`, without importing SciPy."""
        stored = vars(self)[name]
        return stored if isinstance(stored, Rows) else Rows.from_scipy(stored)

    def _entry(self, name: str, row: int, column: int) -> float:
        stored = vars(self)[name]
        return float(stored.at(row, column) if isinstance(stored, Rows) else stored[row, column])

    def _locate(self, emitter: str | int, receiver: str | int) -> tuple[Matrix, int, int]:
        for key in (emitter, receiver):
            if isinstance(key, str) and key not in self.places:
                raise UnknownNameError(f"there is no patch '{key}'. {suggest(key, self.names)}")
        row, column = (self.places[k] if isinstance(k, str) else k for k in (emitter, receiver))
        return self, row, column

    def _of_point_or_cone(
        self, emitter: str | int, receiver: str | int
    ) -> tuple[float, float] | None:
        """Look up a factor to a distant cone, and its error; None for any other receiver."""
        if not (self.distant and isinstance(receiver, str) and receiver in self.distant.places):
            return None
        matrix, row, _ = self._locate(emitter, emitter)
        assert matrix.distant
        place = row, matrix.distant.places[receiver]
        return float(matrix.distant.factors[place]), float(matrix.distant.stderr[place])

    def __getitem__(self, pair: tuple[str | int, str | int]) -> float:
        """The factor from one patch to another, by name or index; NaN if not traced."""
        if found := self._of_point_or_cone(*pair):
            return found[0]
        matrix, row, column = self._locate(*pair)
        return np.nan if np.isnan(matrix.escaped[row]) else matrix._entry("factors", row, column)

    def error(self, emitter: str | int, receiver: str | int) -> float:
        """The standard error of one factor. For a pair without a hit, half of its upper bound."""
        if found := self._of_point_or_cone(emitter, receiver):
            return found[1]
        matrix, row, column = self._locate(emitter, receiver)
        return matrix._entry("stderr", row, column) or float(matrix.unseen_bound[row] / 2)

    @property
    def largest_error(self) -> float:
        """The largest standard error of any factor, escaped or blocked share."""
        errors = np.r_[self.escaped_stderr, self.blocked_stderr]
        if not self.traced.any():
            return np.nan
        return float(max(self.stored_rows("stderr").values.max(initial=0), np.nanmax(errors)))

    def dense_stderr(self) -> np.ndarray:
        """Return the standard error of every pair, as `error` gives it, in a dense array."""
        errors = self.stored_rows("stderr").dense()
        return np.where(errors > 0, errors, self.unseen_bound[:, None] / 2)

    def as_lists(self) -> dict[str, list[Any]]:
        """The matrix as dense lists, ready for JSON, with None in rows that were not traced."""
        known = self.traced
        return {
            "names": self.names,
            "areas": self.areas.tolist(),
            "factors": np.where(
                known[:, None], self.stored_rows("factors").dense(), np.array(None)
            ).tolist(),
            "stderr": np.where(known[:, None], self.dense_stderr(), np.array(None)).tolist(),
            "escaped": np.where(known, self.escaped, np.array(None)).tolist(),
            "blocked": np.where(known, self.blocked, np.array(None)).tolist(),
            "buried": self.buried.tolist(),
            **(
                {"diffuse_shares": shares.tolist()}
                if (shares := self.diffuse_shares).min() < 1
                else {}
            ),
        }


class _AsScipy:
    """A field that may be given as `Rows`, and imports SciPy only when it is read."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __set__(self, matrix: Matrix, value: Any) -> None:
        vars(matrix)[self._name] = value

    def __get__(self, matrix: Matrix | None, _: type) -> Any:
        if matrix is None:
            return self
        if isinstance(stored := vars(matrix)[self._name], Rows):
            stored = vars(matrix)[self._name] = stored.to_scipy()
        return stored


for _name in ("factors", "stderr"):
    setattr(Matrix, _name, _AsScipy(_name))


class UnknownNameError(InputError, KeyError):
    """A name that the matrix does not have."""

    def __str__(self) -> str:
        return str(self.args[0])
