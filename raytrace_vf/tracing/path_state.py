"""The state of a path, packed into one integer. ``cuda/paths.cu`` has the same accessors.

Bits 0 to 11 count its bounces, through panes or off mirrors. Bits 12 to 23 count its reflections
alone. The bits above hold the family of the last mirror. The accessors also take NumPy arrays.
"""

from typing import Any

from raytrace_vf.compiling.jit import inlined

ONE_REFLECTION, FAMILY_SHIFT = 1 << 12, 24


@inlined
def bounces(state: Any) -> Any:
    """How many times the path has passed through a pane or been reflected by a mirror."""
    return state % ONE_REFLECTION


@inlined
def reflections(state: Any) -> Any:
    """How many times the path has been reflected by a mirror."""
    return state // ONE_REFLECTION % ONE_REFLECTION


@inlined
def mirror_family(state: Any) -> Any:
    """The family of parallel flat mirrors that last reflected the path, or 0 for none."""
    return state >> FAMILY_SHIFT


@inlined
def after_reflection(state: Any, family: Any) -> Any:
    """The state with one more reflection, by a mirror of this family."""
    return (state + ONE_REFLECTION) % (1 << FAMILY_SHIFT) | family << FAMILY_SHIFT


@inlined
def counts_as_mirrored(state: Any, least: Any) -> Any:
    """Whether a path has so many reflections, and is not light sampling's: one, in a family."""
    return (reflections(state) >= least) & (reflections(state) > (mirror_family(state) > 0))
