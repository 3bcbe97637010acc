"""Length units."""

from raytrace_vf.errors import InputError

METRES_PER_UNIT = {
    "m": 1.0,
    "km": 1e3,
    "cm": 1e-2,
    "mm": 1e-3,
    "um": 1e-6,
    "in": 0.0254,
    "ft": 0.3048,
}


def metres_per(unit: str) -> float:
    if unit not in METRES_PER_UNIT:
        raise InputError(
            f"'{unit}' is not a length unit. Use one of: {', '.join(METRES_PER_UNIT)}."
        )
    return METRES_PER_UNIT[unit]
