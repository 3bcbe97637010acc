"""Compiled kernels as object files: kept on disk, and linked into this process."""

import contextlib
import hashlib
import os
import uuid
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
from llvmlite import binding

from raytrace_vf.compiling.deferred import Kind

ENTRY_NAME = "raytrace_vf_kernel"
_PACKAGE = Path(__file__).parents[1]
_FOLDERS_WITH_KERNELS = ("compiling", "sparse", "geometry", "tracing", "estimation")
_DIGEST_BYTES = 32
_engines: list[Any] = []  # each owns the memory of its code


@cache
def _processor() -> tuple[str, str]:
    """Its name and features. numba's variables override both, here as there."""
    name, features = os.environ.get("NUMBA_CPU_NAME"), os.environ.get("NUMBA_CPU_FEATURES")
    if features is None:
        features = ""
        if name != "generic":
            with contextlib.suppress(RuntimeError):  # LLVM cannot tell on every platform
                features = binding.get_host_cpu_features().flatten()
    return name or binding.get_host_cpu_name(), features


def target_machine() -> Any:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    target, (name, features) = (
        binding.Target.from_triple(binding.get_process_triple()),
        _processor(),
    )
    return target.create_target_machine(
        name,
        features,
        opt=3,
        reloc="static" if target.name.startswith("x86") else "default",
        codemodel="jitdefault",
        jit=True,
    )


def address_of(code: bytes) -> int:
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), target_machine())
    engine.add_object_file(binding.ObjectFileRef.from_data(code))
    engine.finalize_object()
    _engines.append(engine)
    return int(engine.get_function_address(ENTRY_NAME))


@cache
def _source_digest() -> bytes:
    """Of every file that a kernel may take a function or a constant from."""
    paths = sorted(
        path for each in _FOLDERS_WITH_KERNELS for path in (_PACKAGE / each).rglob("*.py")
    )
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).digest()


def _paths(name: str, kind: Kind) -> list[Path]:
    """Where a kernel may be kept, in order of preference."""
    variant = repr((kind, llvmlite.__version__, binding.get_process_triple(), _processor()))
    file = f"{name}-{hashlib.sha256(variant.encode()).hexdigest()[:16]}.kernel"
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, "raytrace-vf", file)]
    home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    shared = Path(home or os.path.expanduser("~/.cache"), "raytrace-vf")
    return [Path(__file__).with_name("__pycache__") / file, shared / file]


def _seal(code: bytes) -> bytes:
    """Code from other sources, or damaged on disk, must never run."""
    return hashlib.sha256(_source_digest() + code).digest()


def stored(name: str, kind: Kind) -> bytes | None:
    for path in _paths(name, kind):
        with contextlib.suppress(OSError):
            content = path.read_bytes()
            if content[:_DIGEST_BYTES] == _seal(code := content[_DIGEST_BYTES:]):
                return code
    return None


def store(name: str, kind: Kind, code: bytes) -> None:
    """Where no folder can be written, every run compiles."""
    for path in _paths(name, kind):
        scratch = path.with_suffix(f".{uuid.uuid4().hex}")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            scratch.write_bytes(_seal(code) + code)
            scratch.replace(path)
            return
        except OSError:
            with contextlib.suppress(OSError):
                scratch.unlink()
