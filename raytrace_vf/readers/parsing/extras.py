"""The libraries of the extras, which are too large to install for everyone."""

from importlib import import_module
from typing import Any

from raytrace_vf.errors import InputError


def optional_module(name: str, purpose: str, extra: str = "formats") -> Any:
    """Import an optional library, or raise an `InputError` that says what to install."""
    try:
        return import_module(name)
    except ImportError as error:
        library = str(error).partition(":")[0]
        if ".so" in library and " " not in library:
            raise InputError(
                f"{purpose} needs the system library {library}. Install the package that has it."
            ) from None
        raise InputError(
            f'{purpose} needs the extra `{extra}`. Install it: pip install ".[{extra}]" in a '
            f'checkout, or "raytrace-vf[{extra}] @ URL".'
        ) from None
