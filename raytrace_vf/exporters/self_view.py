"""Factors with which CalculiX gives the right heat flows, though faces see themselves.

Its radiosities J count the diagonal, but its heat losses leave it out, so that energy vanishes.
With f a face's self view, each column is divided by 1 - f and the diagonal is set to
-e f / ((1 - e) (1 - f)). It then finds (1 - f) J in place of J, and from that the true loss.
"""

import warnings
from dataclasses import replace

import numpy as np

from raytrace_vf.estimation.view_factors import view_factors
from raytrace_vf.geometry.scene import Scene
from raytrace_vf.geometry.vectors import norm
from raytrace_vf.results.result import Result

_PROBING_RAYS = 4096


def buried_shares(result: Result) -> np.ndarray:
    """Of each row: the part that lies inside another element, and so exchanges nothing.

    CalculiX's shells overlap at folds. Only rays from inside a solid meet a back, but the result
    does not tell the backs of the rest of the mesh from its fronts; a few more rays do.
    """
    scene, blocked = result.scene, np.flatnonzero(result.blocked > 0)
    shares = np.zeros(len(result.names))
    if not (scene.model.get("overlaps") and len(blocked)):
        return shares
    all_radiating = replace(
        scene, surfaces=tuple(replace(x, shadow_only=False) for x in scene.surfaces)
    )
    faces = np.flatnonzero(np.isin(result.face_groups, blocked))
    with warnings.catch_warnings(action="ignore"):
        probe = view_factors(
            all_radiating, patches="face", rows=faces.tolist(), rays=_PROBING_RAYS, backend="cpu"
        )
    areas, rows = probe.areas[faces], result.face_groups[faces]
    backs = np.bincount(rows, areas * probe.blocked[faces], len(shares))
    fronts = np.bincount(
        rows, areas * (probe.factors @ (result.face_groups < 0))[faces], len(shares)
    )
    return result.blocked * np.divide(backs, backs + fronts, out=shares, where=backs > 0)


def pass_to_neighbours(
    factors: np.ndarray, faces: np.ndarray, scene: Scene, together: np.ndarray
) -> None:
    """The self view of these faces goes to the nearest one, which is about as warm."""
    patches = scene.patches("face")
    centres = (
        np.column_stack(
            [
                np.bincount(patches.of_triangle + 1, each)[1:]
                for each in scene.triangles.mean(axis=1).T
            ]
        )
        / np.bincount(patches.of_triangle + 1)[1:, None]
    )
    for face in faces.tolist():
        others = together[face] & (np.arange(len(factors)) != face)
        alike = others & (patches.surfaces == patches.surfaces[face])
        if (chosen := np.flatnonzero(alike if alike.any() else others)).size:
            distances = norm(centres[chosen] - centres[face])
            nearest = chosen[distances <= 1.05 * distances.min()]
            factors[face, nearest] += factors[face, face] / len(nearest)
            factors[face, face] = 0


def fold_in_self_view(factors: np.ndarray, emissivities: np.ndarray) -> None:
    """For the faces whose emissivity is below 1."""
    grey = np.flatnonzero(emissivities < 1)
    own, emissivities = np.minimum(factors[grey, grey], 1 - 1e-9), emissivities[grey]
    factors[:, grey] /= 1 - own
    factors[grey, grey] = -emissivities * own / ((1 - emissivities) * (1 - own))
