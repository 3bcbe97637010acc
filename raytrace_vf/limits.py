"""Sizes beyond which input is refused before anything is allocated for it."""

from raytrace_vf.errors import InputError

MAX_TRIANGLES = 20_000_000
MAX_FILE_BYTES = 4 << 30
MAX_SEGMENTS = 16_384
MAX_DENSE_PATCHES = 10_000
# Squared areas must neither overflow nor vanish in double precision.
MAX_COORDINATE = 1e30
MIN_SCENE_SIZE = 1e-30


def require_triangle_count(count: int) -> None:
    if count > MAX_TRIANGLES:
        raise InputError(
            f"{count:,} triangles are more than the limit of {MAX_TRIANGLES:,}. Use a coarser mesh."
        )


def require_dense_size(count: int, output: str) -> None:
    if count > MAX_DENSE_PATCHES:
        raise InputError(
            f"{output} holds every pair, and {count:,} rows are more than its limit of "
            f"{MAX_DENSE_PATCHES:,}. Use fewer patches, or a sparse format such as npz or mtx."
        )
