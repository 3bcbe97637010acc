"""What stands for compiled code until a kernel needs compiling."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

# The type of a kernel's argument: (int,), (float,), (ndarray, dtype, dimensions), or a tuple's
# class and the kinds of its items.
Kind = tuple[Any, ...]


@dataclass(frozen=True)
class Inlined:
    function: Callable[..., Any]
    reorders: bool = False

    @property
    def name(self) -> str:
        return f"{self.function.__module__}.{self.function.__name__}"


@dataclass(frozen=True)
class Intrinsic:
    """An operation whose LLVM code is emitted by the function of this name in `lowering`."""

    name: str
