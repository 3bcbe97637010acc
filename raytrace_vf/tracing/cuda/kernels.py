"""The CUDA source, and how it is compiled and launched."""

from functools import cache
from pathlib import Path

COMPILE_OPTIONS = ("--std=c++17", "--fmad=false")
BLOCK = 128
RAYS_A_THREAD = {"plain": 1, "tuned": 4, "legs": 1}
KERNELS = ("plain", "tuned")  # for a scene without symmetry


@cache
def source() -> str:
    """As one text, since CuPy's cache would not notice a change in an included file."""
    paths = (Path(__file__).with_name(f"{name}.cu") for name in ("kernel", "tuned", "legs", "rows"))
    return "\n".join(path.read_text("utf-8") for path in paths)
