"""What the traced rays reveal about the geometry."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from raytrace_vf.estimation.balancing import Balance
from raytrace_vf.estimation.corrections import Correction
from raytrace_vf.estimation.sparse_rows import entries_of
from raytrace_vf.estimation.tally import Tally
from raytrace_vf.geometry.findings import Finding, at_most, place_of
from raytrace_vf.geometry.scene import Patches, Scene
from raytrace_vf.tracing.work import Columns

NOTABLE_EXPOSURE = 1e-4
# Rounding lets a closed mesh lose about one ray in 10**7 at most.
_ROUNDING_LOSS = 1e-7


def exposures(patches: Patches, tally: Tally) -> tuple[np.ndarray, np.ndarray]:
    """The exchange area, in m², that arrives at the front and at the back of each patch."""
    per_ray = np.repeat(patches.areas / np.maximum(tally.rays, 1), tally.layers)
    arriving = np.zeros(tally.counts.shape[1])
    for entries in entries_of(tally.counts):
        np.add.at(arriving, entries.columns, entries.values * per_ray[entries.rows])
    return arriving[: len(patches)], arriving[len(patches) : 2 * len(patches)]


def ray_findings(scene: Scene, patches: Patches, tally: Tally) -> list[Finding]:
    return [*at_most(_exposed_backs(scene, patches, tally)), *_escapes(scene, patches, tally)]


def _exposed_backs(scene: Scene, patches: Patches, tally: Tally) -> Iterator[Finding]:
    areas, front, back = (
        np.bincount(patches.surfaces, x) for x in (patches.areas, *exposures(patches, tally))
    )
    smallest = np.minimum(areas, areas[areas > 0].min(initial=np.inf))
    names = scene.names
    for surface in np.argsort(-back):
        if back[surface] <= NOTABLE_EXPOSURE * smallest[surface] or not areas[surface]:
            continue
        name, share = names[surface], min(back[surface] / areas[surface], 1)
        seen = (
            f"other faces fill {100 * share:.3g}% of the view from its back, around "
            f"{place_of(scene, name)}"
        )
        if front[surface] < 0.01 * back[surface]:
            yield Finding(
                "reversed",
                f"'{name}' seems to face the wrong way: {seen}, and next to none from its front. "
                "Reverse its faces, or toggle `flip` for it in a scene file.",
            )
        else:
            yield Finding(
                "exposed back",
                f"Rays are blocked by the back of '{name}': {seen}. If it is a thin sheet, set "
                "`two_sided = true` in a scene file; otherwise look for reversed faces, or for "
                "parts that pass through each other.",
            )


def _escapes(scene: Scene, patches: Patches, tally: Tally) -> Iterator[Finding]:
    if not scene.closed:
        return
    column: csr_array = tally.counts[:, [Columns(len(patches)).escaped]]
    escaped = column.toarray().reshape(len(patches), -1).sum(axis=1)
    if escaped.sum() > max(_ROUNDING_LOSS * tally.rays.sum(), 1):
        areas = np.bincount(patches.surfaces, patches.areas)
        lost = np.bincount(patches.surfaces, patches.areas * escaped / np.maximum(tally.rays, 1))
        shares = lost / np.where(areas > 0, areas, 1)
        name = scene.names[shares.argmax()]
        yield Finding(
            "leak",
            f"The scene is declared closed, but {100 * lost.sum() / areas.sum():.3g}% of its "
            f"radiation escapes. Worst is '{name}', which loses {100 * shares.max():.3g}%, around "
            f"{place_of(scene, name)}. Close the holes, and make every face look inward.",
            fails=True,
        )


def balance_warnings(solved: Balance | None, correction: Correction | None) -> Iterator[str]:
    mend = "Run `raytrace-vf check`: overlapping faces are the usual cause."
    if solved is None:
        yield f"Balancing did not converge, so these factors are raw. {mend}"
    elif solved.needed_slack:
        yield (
            "No closed, reciprocal matrix fits the hits, so balancing counts up to "
            f"{(solved.lost()[:, 1] * (solved.lost_hits[:, 1] < 1)).max():.1e} of a row as "
            "blocked. Trace more rays."
        )
    if correction and not correction.explained_by_noise:
        yield (
            f"Balancing moved the factor from '{correction.emitter}' to '{correction.receiver}' "
            f"by {correction.change:.2g}, which is {correction.in_standard_errors:.0f} standard "
            f"errors: more than noise can explain. {mend}"
        )
