"""What a run was asked for."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from raytrace_vf.errors import InputError
from raytrace_vf.geometry.scene import PatchKind

DEFAULT_TOLERANCE = 1e-4
LEAST_TOLERANCE = 1e-7


@dataclass(frozen=True)
class Settings:
    """Exactly one of ``tol`` and ``rays`` is set."""

    tol: float | None = DEFAULT_TOLERANCE
    rays: int | None = None
    patches: PatchKind = "surface"
    seed: int = 0
    raw: bool = False
    flip: bool = False
    rows: tuple[str | int, ...] | None = None
    groups: int | None = None  # None also where the groups came with the model

    def __post_init__(self) -> None:
        if (self.tol is None) == (self.rays is None):
            raise InputError("tol and rays are two ways to say when to stop. Give one of them.")
        if self.tol is not None and not (
            isinstance(self.tol, Real) and LEAST_TOLERANCE <= self.tol < 1
        ):
            raise InputError(
                f"tol is {self.tol}. Give a standard error from {LEAST_TOLERANCE:g}, below which "
                "single precision decides, up to but not including 1."
            )
        if self.rays is not None:
            require_whole_number("rays", self.rays, 1)
        require_whole_number("seed", self.seed, 0)
        if self.groups is not None:
            require_whole_number("groups", self.groups, 1)
        if self.patches not in ("surface", "face", "group"):
            raise InputError(f"patches is '{self.patches}'. Use 'surface' or 'face'.")


def require_whole_number(name: str, value: Any, least: int) -> None:
    if not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} is {value}. Give a whole number of {least} or more.")
