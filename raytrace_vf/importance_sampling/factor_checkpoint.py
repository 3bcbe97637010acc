"""The checkpoint of a single factor: see docs/reference/result-format.md."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from raytrace_vf.errors import InputError
from raytrace_vf.files import PathLike
from raytrace_vf.geometry.contact.burial import contact_of
from raytrace_vf.geometry.geometry import Geometry
from raytrace_vf.importance_sampling.factor_estimator import REPLICATES, FactorSums
from raytrace_vf.results.archive import DAMAGE, FACTOR_VERSION_KEY, Member, save_archive
from raytrace_vf.running.checkpoints import SAME_OR_AFRESH

Problem = dict[str, np.ndarray]
_VERSION = 1
_PARTS = "geometry", "surfaces", "normals", "symmetry", "sky", "contact", "emitter", "receiver"


def problem_of(geometry: Geometry, emitter: np.ndarray, receiver: np.ndarray) -> Problem:
    """All that a factor's rays depend on, by the names that a checkpoint gives it.

    An end is the numbers of its triangles, or a point's position and normal.
    """
    shares = [geometry.by_triangle(x) for x in ("specular", "transmissivity", "shadow_only")]
    numbers = [x for each in geometry.symmetries for x in vars(each).values() if x != each.kind]
    contact = contact_of(geometry)
    return {
        "geometry": geometry.triangles,
        "surfaces": np.array([*shares, geometry.triangle_surfaces]),
        "normals": np.zeros(0) if geometry.corner_normals is None else geometry.corner_normals,
        "symmetry": np.hstack([[], *numbers]),
        "sky": np.array(geometry.outdoors),
        # It follows from more than the above: a pane in sunlight, for one, is no solid.
        "contact": contact.exposed.astype(np.float32) if contact else np.zeros(0),
        "emitter": emitter,
        "receiver": receiver,
    }


class FactorCheckpoint(NamedTuple):
    """A factor's problem and options, and the sums of its rays so far."""

    problem: Problem
    seed: int
    rtol: float
    sums: FactorSums

    def save(self, path: PathLike) -> bool:
        """Write the file, unless no ray has been traced; return whether it was written."""
        if self.sums.length:
            arrays: dict[str, Any] = {FACTOR_VERSION_KEY: _VERSION, **self.problem}
            arrays |= {"seed": str(self.seed), "rtol": float(self.rtol), **self.sums._asdict()}
            save_archive(path, {key: Member(np.asarray(x)) for key, x in arrays.items()})
        return bool(self.sums.length)


def load_checkpoint(path: PathLike) -> FactorCheckpoint:
    if not Path(path).is_file():
        raise InputError(f"{path}: there is no such checkpoint. {SAME_OR_AFRESH}")
    try:
        with open(path, "rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as arrays:
            if int(arrays[FACTOR_VERSION_KEY]) <= _VERSION:
                counts = (arrays[key].item() for key in FactorSums._fields[1:])
                return FactorCheckpoint(
                    {key: arrays.get(key, np.zeros(0)) for key in _PARTS},
                    int(arrays["seed"].item()),
                    float(arrays["rtol"]),
                    FactorSums(arrays["totals"].reshape(REPLICATES), *counts),
                )
    except DAMAGE:
        raise InputError(
            f"{path}: this is not a checkpoint of `factor`, or it is damaged. Name another file."
        ) from None
    raise InputError(f"{path}: a later release wrote it. Upgrade to a newer raytrace-vf.")


def require_same_problem(path: PathLike, stored: FactorCheckpoint, own: FactorCheckpoint) -> None:
    """Raise `InputError` unless the stored rays are those that this run would trace."""
    for part in (x for x in _PARTS if not _same(stored.problem[x], own.problem[x])):
        raise InputError(f"{path}: this run differs from it in the {part}. {SAME_OR_AFRESH}")
    if stored.seed != own.seed:
        raise InputError(f"{path}: it was made with seed = {stored.seed}. {SAME_OR_AFRESH}")


def _same(stored: np.ndarray, own: np.ndarray) -> bool:
    """Whether two arrays are equal, but for another machine's last digits."""
    if stored.shape != own.shape or not stored.dtype.kind == own.dtype.kind == "f":
        return np.array_equal(stored, own)
    return np.allclose(stored, own, 0, 50 * np.finfo(own.dtype).eps * np.abs(own).max(initial=0))
