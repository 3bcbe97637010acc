"""What kernels have beyond Python: eight-lane vectors, pointers and bits.

Vectors of float32, of uint32 and of flags take Python's operators, with scalars broadcast.
Memory is reached through `pointer`, which skips numba's handling of negative indices.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from raytrace_vf.compiling.deferred import Intrinsic

LANES = 8
# For annotations: numba infers the real types.
Floats: TypeAlias = Any
Ints: TypeAlias = Any
Pointer: TypeAlias = Any
_intrinsic: Callable[[str], Any] = Intrinsic

# Lane by lane.
minimum = _intrinsic("minimum")
maximum = _intrinsic("maximum")
fma = _intrinsic("fma")  # a * b + c, rounded once
sqrt = _intrinsic("sqrt")  # of a number too, where numba would call the C library
absolute = _intrinsic("absolute")
negative = _intrinsic("negative")
reverse_bits = _intrinsic("reverse_bits")
to_floats = _intrinsic("to_floats")  # the values of integers below 2**31
to_ints = _intrinsic("to_ints")  # rounded towards zero, for floats below 2**31
float_bits = _intrinsic("float_bits")
bits_to_floats = _intrinsic("bits_to_floats")
select = _intrinsic("select")  # (flags, chosen, otherwise)

# Across lanes.
broadcast = _intrinsic("broadcast")
lane_numbers = _intrinsic("lane_numbers")
lane = _intrinsic("lane")  # (vector, index)
least = _intrinsic("least")  # the smallest lane, in every lane
permute = _intrinsic("permute")  # lane k of the result is vector[picks[k]]
bitmask = _intrinsic("bitmask")  # an integer whose bit k is lane k's flag

# Memory.
pointer = _intrinsic("pointer")  # to a contiguous array's first element
pointer_at = _intrinsic("pointer_at")  # (address, an array of the type that lies there)
advanced = _intrinsic("advanced")  # (pointer, elements to move on by)
load = _intrinsic("load")  # (pointer, start): eight elements; bytes are widened
store = _intrinsic("store")  # (pointer, start, vector): its bits
load_columns = _intrinsic("load_columns")  # eight floats from each of eight starts, transposed
prefetch = _intrinsic("prefetch")  # (pointer, start): any address is allowed

# Bits of an integer.
count_bits = _intrinsic("count_bits")
lowest_bit = _intrinsic("lowest_bit")  # of a mask that is not zero


def aligned_zeros(shape: tuple[int, ...], dtype: Any = np.float32) -> np.ndarray:
    """Return an array of zeros that starts on a cache line, so no vector load straddles two."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    skip = -raw.ctypes.data % 64
    return raw[skip : skip + size].view(dtype).reshape(shape)
