"""The linear system of diffuse reflections between patches."""

from typing import Any

import numpy as np

from raytrace_vf.errors import InputError
from raytrace_vf.geometry.topology import components
from raytrace_vf.results.matrix import Matrix
from raytrace_vf.results.result import require_all_rows

# So few are solved anew each time, as importing SciPy would take a third of a short command.
_FEW_PATCHES = 100
_MOST_DENSE_PATCHES = 1500


class Reflections:
    """Solves for the radiosities J in J - reflectivity * (F J) = source.

    ``factors`` is F: an array for a few patches, and otherwise sparse.
    """

    def __init__(self, matrix: Matrix, reflectivities: np.ndarray, dense: bool = False) -> None:
        require_all_rows(matrix, "heat exchange")
        self.lost, self._reflectivities = matrix.escaped + matrix.blocked, reflectivities
        rows, count = matrix.stored_rows("factors"), len(reflectivities)
        groups, takes_part = _enclosures(matrix), matrix.diffuse_shares > 0
        drains = np.bincount(groups, (self.lost + (1 - reflectivities)) * takes_part)
        drained = (drains[groups] > 0) | ~takes_part
        if not drained.all():
            raise InputError(
                f"'{matrix.names[drained.argmin()]}' is in an enclosure where nothing absorbs, so "
                "there is no solution. Give one of its surfaces a temperature and an emissivity "
                "above 0."
            )
        self.factors: Any = rows.dense() if count <= _FEW_PATCHES else matrix.factors
        self._factored = None
        if count > _FEW_PATCHES and (dense or count <= _MOST_DENSE_PATCHES):
            from scipy.linalg import lu_factor

            self._factored = lu_factor(self._system(rows.dense()), overwrite_a=True)

    def _system(self, factors: np.ndarray) -> np.ndarray:
        return np.eye(len(factors)) - self._reflectivities[:, None] * factors

    def solve(self, sources: np.ndarray, adjoint: bool = False) -> np.ndarray:
        """The radiosities, for each column of ``sources``.

        The ``adjoint`` takes the weights of a sum of radiosities instead, and gives what each
        source adds to that sum. One solution then serves for any sources.
        """
        if isinstance(self.factors, np.ndarray):
            system = self._system(self.factors)
            return np.linalg.solve(system.T if adjoint else system, sources)
        if self._factored is not None:
            from scipy.linalg import lu_solve

            return lu_solve(self._factored, sources, trans=int(adjoint))
        if sources.ndim > 1:
            return np.column_stack([self._iterated(column, adjoint) for column in sources.T])
        return self._iterated(sources, adjoint)

    def _iterated(self, sources: np.ndarray, adjoint: bool) -> np.ndarray:
        from scipy.sparse.linalg import LinearOperator, gmres

        factors, shares = self.factors, self._reflectivities
        system = LinearOperator(
            factors.shape,
            lambda x: x - ((shares * x) @ factors if adjoint else shares * (factors @ x)),
            dtype=float,
        )
        solution, failed = gmres(system, sources, rtol=1e-12, restart=60, maxiter=100)
        if failed:
            raise InputError(
                "the reflections do not settle, as almost nothing absorbs. Raise an emissivity, "
                "or solve by surface."
            )
        return solution


def _enclosures(matrix: Matrix) -> np.ndarray:
    """Label the patches alike that see each other, at first hand or by way of others."""
    if len(matrix.names) <= _FEW_PATCHES:
        rows = matrix.stored_rows("factors")
        return components(len(matrix.names), rows.row_numbers(), rows.columns)
    from scipy.sparse.csgraph import connected_components

    # This needs no list of all pairs, which may be a hundred million.
    return connected_components(matrix.factors, directed=False)[1]
