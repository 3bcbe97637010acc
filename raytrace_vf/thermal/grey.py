"""Exchange factors that include every reflection, as network solvers need them."""

import numpy as np

from raytrace_vf.limits import require_dense_size
from raytrace_vf.results.matrix import Matrix
from raytrace_vf.running.retracing import up_to_date
from raytrace_vf.thermal.enclosure import ending_shares
from raytrace_vf.thermal.patch_values import PatchValues, emissivities_of
from raytrace_vf.thermal.reflections import Reflections


def gebhart_factors(matrix: Matrix, emissivities: PatchValues = None) -> np.ndarray:
    """``B[i, j]``, the share of what ``i`` emits that ``j`` absorbs in the end.

    The shape is (N, N + 1): the last column is space, a black body that takes what escapes or is
    blocked. A buried share stays with its patch, on the diagonal, so rows add up to one.
    ``emissivities`` is a number, an array or a mapping by name; the scene's fill in the rest.

    These are Gebhart's factors, as the DSPE knowledge base defines them (Thermomechanics, 2.4.3).
    """
    require_dense_size(len(matrix.names), "A matrix of grey exchange factors")
    matrix = up_to_date(matrix)
    absorbed = ending_shares(matrix, emissivities_of(matrix, emissivities))
    buried, matrix = matrix.buried, matrix.exposed()
    reflections = Reflections(matrix, 1 - absorbed, dense=True)
    # By reciprocity, B[i, j] is the irradiation of i when j alone emits, with unit black power.
    sources = np.column_stack([np.diag(absorbed), (1 - absorbed) * reflections.lost])
    factors = matrix.factors @ reflections.solve(sources)
    factors[:, -1] += reflections.lost
    factors *= 1 - buried[:, None]
    factors[np.diag_indices(len(buried))] += buried
    return np.maximum(factors, 0)


def script_f(matrix: Matrix, emissivities: PatchValues = None) -> np.ndarray:
    """Hottel's script-F, ``e[i] B[i, j]``, shaped like `gebhart_factors`.

    Times the area of ``i`` it is the radiation conductor: Q = sigma A[i] F[i, j] (Ti**4 - Tj**4).
    """
    return emissivities_of(matrix, emissivities)[:, None] * gebhart_factors(matrix, emissivities)
