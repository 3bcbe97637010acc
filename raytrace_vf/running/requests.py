"""What a call asks for, joined with what an earlier result was asked for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from raytrace_vf.errors import InputError
from raytrace_vf.files import (
    PathLike,
)
from raytrace_vf.geometry.patches import PatchKind
from raytrace_vf.model.scene import Scene
from raytrace_vf.results.fitting import misfit
from raytrace_vf.results.result import Result
from raytrace_vf.results.settings import SWEEP_TOLERANCE, SWEEP_TOLERANCE_OF_FACES, Settings
from raytrace_vf.running.checkpoints import SAME_OR_AFRESH, resumed_from

_MOST_EXTRA_GROUPS = 1.25


def earlier_result(resume: Any, checkpoint: PathLike | None) -> Result | None:
    """The result that ``resume`` names, loaded if it is in a file, or None for a fresh run."""
    resume = resumed_from(resume, checkpoint)
    if resume is None or isinstance(resume, Result):
        return resume
    from raytrace_vf.results.opening import load_result

    return load_result(resume)


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def as_tuple(rows: Sequence[str | int] | None) -> tuple[str | int, ...] | None:
    return None if rows is None else (rows,) if isinstance(rows, str) else tuple(map(_plain, rows))


def settled(
    scene: Scene,
    earlier: Result | None,
    tol: float | None,
    rays: float | None,
    given: dict[str, Any],
) -> Settings:
    """The run's settings: the options given, over those of the earlier result or the defaults."""
    kind: PatchKind = "group" if scene.geometry.face_groups is not None else "face"
    base = (
        earlier.record.settings if earlier else Settings(patches=kind if scene.model else "surface")
    )
    changes = {key: _plain(value) for key, value in given.items() if value is not None}
    if tol is not None or rays is not None:
        whole = isinstance(rays, float) and rays.is_integer()
        changes |= {"tol": _plain(tol), "rays": int(rays or 0) if whole else _plain(rays)}
    elif changes.get("method") == "sweep" != base.method:
        whole = changes.get("patches", base.patches) == "surface"
        changes |= {"tol": SWEEP_TOLERANCE if whole else SWEEP_TOLERANCE_OF_FACES, "rays": None}
    return replace(base, **changes)


def with_groups(scene: Scene, count: int | None, earlier: Result | None) -> Scene:
    """The scene with its faces grouped: as in ``earlier``, into about ``count``, or as it was."""
    if earlier:
        return scene.with_geometry(face_groups=earlier.geometry.face_groups)
    if count is None:
        if scene.geometry.face_groups is None:
            raise InputError(f"{scene.name} has no groups of its own. Give their number as groups.")
        return scene
    from raytrace_vf.geometry.grouping import group_faces

    groups, notes = group_faces(scene.geometry, count), scene.geometry.reading_notes
    if groups.max() + 1 > _MOST_EXTRA_GROUPS * count:
        notes += (
            f"There are {groups.max() + 1:,} groups, not {count:,}: each is connected and nearly "
            "flat, and crosses no surface's border and no sharp edge. For fewer rows, use "
            "--patches surface.",
        )
    return scene.with_geometry(face_groups=groups, reading_notes=notes)


def require_resumable(scene: Scene, settings: Settings, earlier: Result) -> None:
    """Raise `InputError` unless the earlier result fits this scene and these settings."""
    for option in ("method", "seed", "patches", "groups", "flip", "band"):
        before = getattr(earlier.record.settings, option)
        if getattr(settings, option) != before:
            raise InputError(
                f"the result to resume was made with {option} = {before}. {SAME_OR_AFRESH}"
            )
    if cause := misfit(scene.geometry, earlier.geometry):
        raise InputError(f"the result to resume was made {cause}. {SAME_OR_AFRESH}")
    ours, theirs = scene.geometry.face_groups, earlier.geometry.face_groups
    from_the_model = settings.patches == "group" and settings.groups is None
    if from_the_model and not (ours is None or theirs is None or np.array_equal(ours, theirs)):
        raise InputError(
            f"the result to resume was made with other groups than {scene.name} has. "
            f"{SAME_OR_AFRESH}"
        )
