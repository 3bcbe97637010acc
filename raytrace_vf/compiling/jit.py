"""The decorators that make kernels, and the calls into them.

Importing numba and loading from its cache would take half of a short run. So numba is imported
only to compile, and a kernel is called through ctypes, which releases the GIL.

A kernel takes contiguous arrays, numbers and named tuples of these, and is compiled for each
set of their types. It returns an integer or nothing, and allocates nothing.
"""

import ctypes
import functools
import struct
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from raytrace_vf.compiling import machine_code
from raytrace_vf.compiling.deferred import Inlined, Kind

# numba's convention: a status comes back, and the value and any exception go through pointers.
_ENTRY = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p)
_loading = threading.Lock()
_listeners: list[Callable[[], None]] = []
_compile_seconds: list[float] = []


def kernel(function: Callable[..., Any]) -> Any:
    """A function that Python calls. Its arithmetic is exactly as written, as rays need."""
    return _Kernel(Inlined(function))


def summing_kernel(function: Callable[..., Any]) -> Any:
    """A kernel that may add in any order, so that its sums use vectors."""
    return _Kernel(Inlined(function, reorders=True))


def inlined(function: Callable[..., Any]) -> Any:
    """A function that only kernels call."""
    return Inlined(function)


@contextmanager
def on_compiling(listener: Callable[[], None]) -> Iterator[None]:
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


def seconds_compiling() -> float:
    """The time that this process has spent compiling."""
    return sum(_compile_seconds)


class _Kernel:
    def __init__(self, source: Inlined) -> None:
        self._source = source
        self._entries: dict[Kind, Any] = {}
        functools.update_wrapper(self, source.function)

    def __call__(self, *arguments: Any) -> int:
        words: list[int] = []
        kind = _flatten(arguments, words)
        entry = self._entries.get(kind) or self._load(kind)
        answer = (ctypes.c_int64 * 2)()
        status = entry(answer, ctypes.byref(answer, 8), (ctypes.c_int64 * len(words))(*words))
        if status > 0:
            raise RuntimeError(f"the kernel {self._source.name} failed")
        return int(answer[0])

    def _load(self, kind: Kind) -> Any:
        with _loading:
            if kind not in self._entries:
                name = self._source.name
                code = machine_code.stored(name, kind)
                if code is None:
                    code = self._compile(kind)
                    machine_code.store(name, kind, code)
                self._entries[kind] = _ENTRY(machine_code.address_of(code))
            return self._entries[kind]

    def _compile(self, kind: Kind) -> bytes:
        for listener in _listeners:
            listener()
        started = time.perf_counter()
        from raytrace_vf.compiling.building import compile_kernel

        code = compile_kernel(self._source, kind)
        _compile_seconds.append(time.perf_counter() - started)
        return code


def _flatten(value: Any, words: list[int]) -> Kind:
    """Append a value as 64-bit words, and return its kind."""
    if isinstance(value, np.ndarray):
        if not value.flags.c_contiguous:
            raise TypeError("a kernel takes only contiguous arrays")
        words += (value.ctypes.data, *value.shape)
        return np.ndarray, value.dtype.str, value.ndim
    if isinstance(value, tuple):
        return type(value), *[_flatten(item, words) for item in value]
    if isinstance(value, float | np.floating):
        words += struct.unpack("q", struct.pack("d", value))
        return (float,)
    words.append(int(value))
    return (int,)
