"""The result file: an ``.npz`` without pickles, laid out in docs/result-format.md."""

import json
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from importlib.metadata import version
from tokenize import TokenError
from typing import Any

import numpy as np
from pydantic import TypeAdapter
from scipy.sparse import csr_array

from raytrace_vf.errors import InputError
from raytrace_vf.estimation.tally import Tally
from raytrace_vf.files import PathLike, replacing
from raytrace_vf.geometry.scene import Duct, Scene, Surface
from raytrace_vf.results.matrix import Matrix
from raytrace_vf.results.result import Result, RunRecord
from raytrace_vf.tracing.work import Columns

FORMAT_VERSION = 1
_VECTORS = (
    "areas",
    "emissivities",
    "escaped",
    "blocked",
    "escaped_stderr",
    "blocked_stderr",
    "unseen_bound",
)
_GEOMETRY = ("triangles", "triangle_faces", "face_surfaces")
_COMPRESSED_BELOW_BYTES = 1 << 23  # beyond this, compressing takes longer than tracing
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    TokenError,
    EOFError,
    LookupError,
    MemoryError,
    OSError,
    RuntimeError,
    SyntaxError,
    TypeError,
    ValueError,
)


@dataclass(frozen=True)
class _Description:
    written_by: str
    scene_name: str
    closed: bool
    surfaces: tuple[Surface, ...]
    model: dict[str, Any]
    duct: Duct | None
    run: RunRecord


def save_result(result: Result, path: PathLike) -> None:
    scene = result.scene
    description = _Description(
        f"raytrace-vf {version('raytrace-vf')}",
        scene.name,
        scene.closed,
        scene.surfaces,
        scene.model,
        scene.duct,
        result._run,
    )
    arrays: dict[str, Any] = {
        # With the factors' own arrays, these make the file one that scipy.sparse.load_npz opens.
        "format": np.array(b"csr"),
        "shape": np.array(result.factors.shape),
        "_is_array": np.array(True),
        "format_version": np.array(FORMAT_VERSION),
        "description": np.array(json.dumps(asdict(description)).encode()),
        "finished": np.array(result.finished),
        "rays": result.rays,
        "patch_surfaces": result._patches.surfaces,
        **_matrix_arrays("", result),
        **_sparse_arrays("counts_", result._tally.counts),
        **{key: getattr(scene, key) for key in _GEOMETRY},
    }
    if result._patches.kind == "face":
        arrays |= _matrix_arrays("surface_", result.by_surface())
    small = sum(array.nbytes for array in arrays.values()) < _COMPRESSED_BELOW_BYTES
    with replacing(path) as scratch, scratch.open("wb") as file:
        (np.savez_compressed if small else np.savez)(file, **arrays)


def _sparse_arrays(prefix: str, matrix: csr_array) -> dict[str, np.ndarray]:
    return {prefix + part: getattr(matrix, part) for part in ("data", "indices", "indptr")}


def _matrix_arrays(prefix: str, matrix: Matrix) -> dict[str, np.ndarray]:
    return {
        f"{prefix}names": np.array(matrix.names),
        **_sparse_arrays(prefix, matrix.factors),
        **_sparse_arrays(f"{prefix}stderr_", matrix.stderr),
        **{prefix + key: getattr(matrix, key) for key in _VECTORS},
    }


def load_result(path: PathLike) -> Result:
    """Read a file that `Result.save` or ``raytrace-vf run -o`` wrote."""
    try:
        file = open(path, "rb")  # noqa: SIM115 - only opening is the user's slip, not damage
    except OSError as error:
        raise InputError(
            f"{path}: cannot read it ({error.strerror}). Name a result that "
            "`raytrace-vf run -o FILE.npz` saved."
        ) from None
    try:
        with file, np.lib.npyio.NpzFile(file, allow_pickle=False) as arrays:
            found = int(arrays["format_version"])
            if found == FORMAT_VERSION:
                return _assemble(arrays)
    except _DAMAGE as error:
        raise InputError(
            f"{path}: this is not a raytrace-vf result, or it is damaged "
            f"({str(error).splitlines()[0] if str(error) else 'it ends early'}). "
            "Make it again with `raytrace-vf run -o`."
        ) from None
    raise InputError(
        f"{path}: it has format version {found}, and this release reads up to {FORMAT_VERSION}. "
        "Upgrade to a newer raytrace-vf."
    )


def _assemble(arrays: Mapping[str, np.ndarray]) -> Result:
    about = TypeAdapter(_Description).validate_python(json.loads(arrays["description"].item()))
    triangles, faces, surfaces = (arrays[key] for key in _GEOMETRY)
    _require(triangles.shape == (len(faces), 3, 3) and triangles.dtype == float, "triangles")
    _require(np.array_equal(np.unique(faces), np.arange(len(surfaces))), "faces")
    _require(np.array_equal(np.unique(surfaces), np.arange(len(about.surfaces))), "surfaces")
    scene = Scene(
        triangles,
        faces,
        surfaces,
        about.surfaces,
        about.scene_name,
        about.closed,
        about.model,
        duct=about.duct,
    )
    count = len(scene.patches(about.run.settings.patches))
    rays = arrays["rays"]
    _require(rays.shape == (count,) and rays.dtype == np.int64 and rays.min() >= 0, "ray counts")
    shape = len(arrays["counts_indptr"]) - 1, len(Columns(count))
    tally = Tally(_read_sparse(arrays, "counts_", shape), rays)
    _require(
        np.array_equal(tally.counts.sum(axis=1).reshape(count, -1).sum(axis=1), rays), "counts"
    )
    matrix = by_surface = _read_matrix(arrays, "", count)
    if about.run.settings.patches == "face":
        by_surface = _read_matrix(arrays, "surface_", len(scene.names))
    return Result(
        **matrix, scene=scene, _surfaces=Matrix(**by_surface), _tally=tally, _run=about.run
    )


def _require(sound: Any, part: str) -> None:
    if not sound:
        raise ValueError(f"its {part} do not fit the rest")


def _read_sparse(
    arrays: Mapping[str, np.ndarray], prefix: str, shape: tuple[int, int]
) -> csr_array:
    matrix = csr_array(
        tuple(arrays[prefix + part] for part in ("data", "indices", "indptr")), shape
    )
    matrix.check_format(full_check=True)
    _require(np.isfinite(matrix.data).all() and matrix.data.min(initial=0) >= 0, "values")
    return matrix


def _read_matrix(arrays: Mapping[str, np.ndarray], prefix: str, count: int) -> dict[str, Any]:
    vectors = {key: arrays[prefix + key] for key in ("names", *_VECTORS)}
    for key, vector in vectors.items():
        _require(vector.shape == (count,) and vector.dtype.kind == "fU"[key == "names"], key)
    return {
        **vectors,
        "names": vectors["names"].tolist(),
        "factors": _read_sparse(arrays, prefix, (count, count)),
        "stderr": _read_sparse(arrays, f"{prefix}stderr_", (count, count)),
    }
