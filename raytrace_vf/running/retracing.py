"""Tracing a stored result again, where its rays do not hold for its scene."""

import warnings
from dataclasses import replace
from typing import Any, TypeVar

from raytrace_vf.errors import InputError, ViewFactorWarning
from raytrace_vf.model.scene import Scene
from raytrace_vf.results.matrix import Matrix
from raytrace_vf.results.result import Result
from raytrace_vf.results.settings import DEFAULT_TOLERANCE
from raytrace_vf.running.view_factors import view_factors

AnyMatrix = TypeVar("AnyMatrix", bound=Matrix)
_RETRACED = (
    "The stored factors do not hold for this scene, for example because they ignore bodies that "
    "touch, so it was traced again. To keep the new ones, run it with --resume."
)
_BY_RAYS = (
    " That also sweeps it again. The file lacks the true shapes, so these factors are from rays on "
    f"the facets, with a standard error of {DEFAULT_TOLERANCE:g}."
)


def up_to_date(matrix: AnyMatrix) -> AnyMatrix:
    """The matrix itself, or a retraced one if its file's factors are known to be wrong."""
    if (stored := matrix.outdated) is None:
        return matrix
    if "retraced" not in vars(stored):
        vars(stored)["retraced"] = retraced(stored, stored.scene, {})
    result = vars(stored)["retraced"]
    return result if isinstance(matrix, Result) else result.by_surface()


def retraced(result: Result, scene: Scene, devices: dict[str, Any]) -> Result:
    """Trace a scene of the result's geometry as far as the result was traced.

    The last warning of the new result says that it was traced again.
    """
    settings, note = result.record.settings, _RETRACED
    options = {key: getattr(settings, key) for key in ("patches", "raw", "rows", "seed")} | devices
    stop: dict[str, Any] = {"tol": settings.tol, "rays": settings.rays, "method": settings.method}
    if settings.method == "rays" and not result.finished:
        stop = {"rays": int(result.rays[result.rays > 0].mean())}
    with warnings.catch_warnings(action="ignore", category=ViewFactorWarning):
        try:
            found = view_factors(scene, **options, **stop)
        except InputError:
            if settings.method == "rays":
                raise
            found, note = view_factors(scene, **options, tol=DEFAULT_TOLERANCE), note + _BY_RAYS
    record = replace(
        found.record,
        settings=replace(
            found.record.settings, flip=settings.flip, groups=settings.groups, band=settings.band
        ),
        finished=result.finished,
        warnings=(*found.warnings, note),
    )
    return found.with_fields(record=record)
