"""From view factors to heat: grey exchange, radiosity, and a small thermal network. All in SI."""

from raytrace_vf.thermal._convection import vertical_plate
from raytrace_vf.thermal._grey import gebhart_factors, script_f
from raytrace_vf.thermal._radiosity import STEFAN_BOLTZMANN, Radiosity, radiosity
from raytrace_vf.thermal._solution import Solution
from raytrace_vf.thermal._solving import solve

__all__ = [
    "STEFAN_BOLTZMANN",
    "Radiosity",
    "Solution",
    "gebhart_factors",
    "radiosity",
    "script_f",
    "solve",
    "vertical_plate",
]
