"""The sweep's entry point, which turns a scene into a result."""

import math
from collections.abc import Callable, Iterator
from time import perf_counter
from typing import Any

import numpy as np

from raytrace_vf.compiling.threads import Threads
from raytrace_vf.errors import InputError
from raytrace_vf.geometry.contact.burial import contact_of
from raytrace_vf.geometry.diagnostics import mesh_findings
from raytrace_vf.geometry.geometry import Geometry
from raytrace_vf.geometry.patches import Patches
from raytrace_vf.model.scene import Scene
from raytrace_vf.results.matrix import Matrix
from raytrace_vf.results.record import RunRecord
from raytrace_vf.results.result import Result
from raytrace_vf.results.settings import Settings
from raytrace_vf.sparse.rows import Rows
from raytrace_vf.sweep.adjusting import closed
from raytrace_vf.sweep.burying import buried_sides
from raytrace_vf.sweep.crossings import BACK_SIDE, NOTHING, OTHER_LABELS, SHADOW
from raytrace_vf.sweep.integrating import Integrator
from raytrace_vf.sweep.outlines import MOST_PATCHES, NO_BACK, NO_PATCH, Outline, outline_of
from raytrace_vf.sweep.pieces import (
    assembled,
    cut_at_meetings,
    cut_under_ends,
    fitted,
    measures,
    values,
)
from raytrace_vf.sweep.welding import Welder
from raytrace_vf.sweep.wrapping import wrapped

# Curves are fitted to this part of the tolerance, times their size. Twice that is counted in every
# error, with what rounding may do.
_FITTING, _ROUNDING = 0.005, 2e-10
_NOTABLE = 1e-5


def sweep_scene(
    scene: Scene,
    settings: Settings,
    threads: Threads,
    watched: np.ndarray,
    deadline: float | None,
    on_progress: Callable[[int, int], None],
) -> Result:
    """Compute a scene's view factors by the line sweep.

    The tolerance applies to the rows that ``watched`` marks: the surfaces', then the patches'.
    """
    geometry = scene.geometry
    started, patches = perf_counter(), geometry.patches(settings.patches)
    outline, count, tolerance = outline_of(geometry, patches), len(patches), settings.tol or 0
    if count > MOST_PATCHES:
        raise InputError(
            f"{count:,} rows are more than the sweep's limit of {MOST_PATCHES:,}. Use fewer, or "
            "--method rays."
        )
    fit = _FITTING * min(tolerance, 1e-6)
    terms, labels, size, middle = _profile(outline, count, fit)
    if not (lengths := _areas(terms, labels, count, False)).any():
        raise InputError(f"{scene.name}: nothing radiates. Add a radiating surface.")
    welder = Welder(geometry, patches, lengths, size)
    terms, labels = welder.welded(terms, labels)
    if period := outline.period / size:
        # In one cell, the parts also touch each other's images.
        terms, labels = welder.welded(*wrapped(terms, labels, period))
    areas = wholes = _areas(terms, labels, count, outline.revolved)
    terms, labels = welder.rejoined(*cut_at_meetings(terms, labels))
    if contact_of(geometry):
        terms, labels = cut_under_ends(terms, labels)
        in_metres = terms * size
        in_metres[:, 0] += middle
        buried = buried_sides(geometry, patches, outline, in_metres, labels)
        touched = np.isin(np.arange(count), labels[buried])
        labels = np.where(buried, count + SHADOW, labels)
        areas = np.where(touched, _areas(terms, labels, count, outline.revolved), wholes)
    pieces = assembled(terms, labels, count + NOTHING, outline.revolved)
    levels = _Levels(patches, areas)
    built = perf_counter()
    outcome = Integrator(
        pieces, period, count + OTHER_LABELS, levels.factors, threads, settings.seed
    ).integrate(
        outline.revolved,
        levels.places_of(watched),
        0.99 * tolerance,
        deadline or math.inf,
        on_progress,
    )
    swept = perf_counter()

    by_patch = levels.split(outcome.means)[0]
    by_patch[:, count:] *= by_patch[:, count:] > _ROUNDING  # that much slips through a joint
    exchange = by_patch * areas[:, None]
    if not settings.raw:
        spread = levels.split(outcome.errors)[0] * areas[:, None]
        if period:
            # The seams' rounding gives a zero some scatter, by which closing would move it.
            spread *= exchange > 0
        exchange = closed(exchange, spread**2, areas)
    means = levels.split(levels.factors(exchange, False))
    floor = _ROUNDING + 2 * fit * any(each.arc.curve for each in outline.strands)
    errors = levels.split(np.hypot(outcome.errors, floor))
    scale = outline.share * size ** (1 + outline.revolved)
    finished = outcome.history[-1][1] <= tolerance
    notes = [*map(str, mesh_findings(geometry)), *_findings(geometry, means[-1])]
    notes += welder.findings(terms, labels, tolerance)
    notes += ["The time ran out, so the errors are larger than was asked."] * (not finished)
    seconds = {"load": 0.0, "build": built - started, "trace": swept - built, "save": 0.0}
    record = RunRecord(
        settings,
        "cpu",
        f"{threads.count} CPU thread{'s' * (threads.count > 1)}",
        finished,
        not settings.raw,
        None,
        seconds | {"finish": perf_counter() - swept},
        tuple(notes),
        convergence=tuple(outcome.history),
    )
    emissivities = geometry.emissivities
    return Result(
        **_fields(
            geometry.patch_names(patches),
            scale * wholes,
            scale * areas,
            emissivities[patches.surfaces],
            means[0],
            errors[0],
        ),
        scene=scene,
        surface_matrix=Matrix(
            **_fields(
                scene.names,
                scale * np.bincount(patches.surfaces, wholes),
                scale * levels.surface_areas,
                emissivities,
                means[-1],
                errors[-1],
            )
        ),
        record=record,
    )


def _areas(terms: np.ndarray, labels: np.ndarray, count: int, revolved: bool) -> np.ndarray:
    own = np.repeat(measures(terms, revolved), 2)
    return np.bincount(labels.ravel(), own, count + OTHER_LABELS)[:count]


def _profile(
    outline: Outline, count: int, fit: float
) -> tuple[np.ndarray, np.ndarray, float, np.ndarray]:
    """Fit the outline with polynomial pieces, centred and scaled to a size of about 1.

    Returns the pieces, the labels of their sides, and the scale and origin in metres.
    """
    blocks, labels = [], []
    others = {NO_PATCH: count + SHADOW, NO_BACK: count + BACK_SIDE}
    for arc, placing, *sides in outline.strands:
        terms = fitted(arc, fit * np.ptp(arc.points(), axis=0).max()) @ placing[:, :2].T
        terms[:, 0] += placing[:, 2]
        sides = [NO_PATCH] * 2 if NO_PATCH in sides else sides
        blocks.append(terms)
        labels += [[others.get(side, side) for side in sides]] * len(terms)
    terms = np.concatenate(blocks)
    ends = values(terms, np.array([0.0, 1.0])).reshape(-1, 2)
    middle = (ends.min(axis=0) + ends.max(axis=0)) / 2 * [1, not outline.revolved]
    terms[:, 0] -= middle
    size = float(max(np.ptp(ends, axis=0).max(), ends[:, 1].max() * outline.revolved))
    kept = measures(terms / size, outline.revolved) > 1e-24
    return terms[kept] / size, np.array(labels)[kept], size, middle


class _Levels:
    """The factors of the patches and then of the surfaces, in one row.

    After its own columns, each row has what ends on backs, what is blocked, and what escapes.
    """

    def __init__(self, patches: Patches, areas: np.ndarray) -> None:
        self._patches, self._areas = patches, areas
        self.surface_areas = np.bincount(patches.surfaces, areas)
        self._heights = [len(areas), *[len(self.surface_areas)] * (patches.kind != "surface")]

    def factors(self, sums: np.ndarray, by_label: bool = True) -> np.ndarray:
        count, surfaces = len(self._areas), self._patches.surfaces
        exchange = sums[:count].copy()
        exchange[:, count + SHADOW] += exchange[:, count + BACK_SIDE] * by_label
        levels = [(exchange, self._areas)]
        if len(self._heights) > 1:
            width = len(self.surface_areas) + OTHER_LABELS
            columns = np.r_[surfaces, width - OTHER_LABELS + np.arange(OTHER_LABELS)]
            summed = np.bincount((surfaces[:, None] * width + columns).ravel(), exchange.ravel())
            levels.append((summed.reshape(-1, width), self.surface_areas))
        return np.concatenate([(x / np.where(a > 0, a, 1)[:, None]).ravel() for x, a in levels])

    def split(self, row: np.ndarray) -> list[np.ndarray]:
        parts = np.split(row, [self._heights[0] * (self._heights[0] + OTHER_LABELS)])
        return [
            part.reshape(height, -1) for part, height in zip(parts, self._heights, strict=False)
        ]

    def places_of(self, watched: np.ndarray) -> np.ndarray:
        count = len(self.surface_areas)
        rows = [watched[count:], watched[:count]][-len(self._heights) :]
        return np.flatnonzero(np.concatenate([np.repeat(x, len(x) + OTHER_LABELS) for x in rows]))


def _fields(
    names: list[str],
    areas: np.ndarray,
    exposed: np.ndarray,
    emissivities: np.ndarray,
    means: np.ndarray,
    errors: np.ndarray,
) -> dict[str, Any]:
    """The fields of a `Matrix`, from means and errors that are shares of the exposed emission."""
    count, shares = len(names), np.divide(exposed, areas, out=np.ones(len(names)), where=areas > 0)
    means, errors = means * shares[:, None], errors * shares[:, None]
    rows, columns = np.nonzero(means[:, :count])
    starts = np.searchsorted(rows, np.arange(count + 1))
    factors, stderr = (
        Rows(starts, columns.astype(np.int32), x[rows, columns], count) for x in (means, errors)
    )
    return {
        "names": names,
        "areas": areas,
        "emissivities": emissivities,
        "factors": factors,
        "stderr": stderr,
        "escaped": means[:, count + NOTHING].copy(),
        "blocked": np.where(areas > 0, means[:, count + SHADOW] + (1 - shares), 1.0),
        "buried": 1 - shares,
        "escaped_stderr": errors[:, count + NOTHING].copy(),
        "blocked_stderr": errors[:, count + SHADOW].copy(),
        "unseen_bound": 2 * errors.max(axis=1),
    }


def _findings(geometry: Geometry, factors: np.ndarray) -> Iterator[str]:
    backs, _, escaped = factors[:, -OTHER_LABELS:].T
    mend = "`raytrace-vf check` shows where."
    if backs.max() > _NOTABLE:
        yield (
            f"{100 * backs.max():.3g}% of the radiation from '{geometry.names[backs.argmax()]}' is "
            f"blocked by the back of a surface. Reverse that, or set `two_sided = true`; {mend}"
        )
    if geometry.closed and escaped.max() > _NOTABLE:
        yield (
            f"The scene is declared closed, but {100 * escaped.max():.3g}% of the radiation from "
            f"'{geometry.names[escaped.argmax()]}' escapes. Close the holes; {mend}"
        )
