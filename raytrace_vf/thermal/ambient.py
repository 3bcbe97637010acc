"""The outside air over time: from a table, or from the standard atmosphere along an ascent."""

from typing import Any, NamedTuple

import numpy as np

from raytrace_vf.errors import InputError
from raytrace_vf.sky.quadrature import mean_rule
from raytrace_vf.thermal.convection import Air
from raytrace_vf.thermal.model_tables import Ambient

_AIR_SPECIFIC_HEAT = 1007.0
_ALTITUDES = -5000, 81_000  # where the standard atmosphere is defined, in metres
_ALTITUDE_STEP = 20
# For each step of the table. The root of a wind that starts from rest is then good to 4e-5.
_POINTS_OF_A_MEAN = 16


class Weather(NamedTuple):
    """The air at one time; or at many, with their weights in a mean."""

    air: Air
    weights: np.ndarray | None = None

    def mean(self, values: Any) -> float:
        return values if self.weights is None else float((values * self.weights).sum())


class AmbientAir:
    """The outside air over time: linear between the table's rows, and constant beyond them.

    A property that is not given is NaN.
    """

    def __init__(self, table: Ambient, duration: float) -> None:
        self.times = np.array(table.times or [0.0])
        if (np.diff(self.times) <= 0).any():
            raise InputError("'times' must increase. Sort them.")
        self._columns: dict[str, tuple[np.ndarray, np.ndarray]] = {}
        if table.atmosphere:
            self._add_atmosphere(table, duration)
        elif table.altitude or table.climb_rate:
            raise InputError(
                "'altitude' and 'climb_rate' need an atmosphere. Add atmosphere = \"standard\"."
            )
        for key in Air._fields:
            values = getattr(table, key)
            if (isinstance(values, list) and len(values) != len(table.times or ())) or values == []:
                raise InputError(
                    f"'{key}' has {len(values)} values. Give one number, or one for each of "
                    "'times'."
                )
            if values is not None:
                self._columns[key] = self.times, np.full(len(self.times), values, float)
        self.require("temperature")

    def _add_atmosphere(self, table: Ambient, duration: float) -> None:
        from ambiance import Atmosphere

        ends = table.altitude, table.altitude + table.climb_rate * duration
        if min(ends) < _ALTITUDES[0] or max(ends) > _ALTITUDES[1]:
            raise InputError(
                f"the flight runs from {ends[0]:g} to {ends[1]:g} m, and the standard atmosphere "
                "from -5 to 81 km. Shorten it."
            )
        rows = 1 + int(np.ceil(abs(ends[1] - ends[0]) / _ALTITUDE_STEP))
        air, times = Atmosphere(np.linspace(*ends, rows)), np.linspace(0, duration, rows)
        columns = {
            "temperature": air.temperature,
            "kinematic_viscosity": air.kinematic_viscosity,
            "conductivity": air.thermal_conductivity,
            "prandtl": air.dynamic_viscosity * _AIR_SPECIFIC_HEAT / air.thermal_conductivity,
            "speed": np.full(rows, abs(table.climb_rate)),
        }
        self._columns |= {key: (times, values) for key, values in columns.items()}

    def require(self, *keys: str) -> None:
        for key in keys:
            if key not in self._columns:
                raise InputError(
                    f"the ambient air's '{key}' is needed. Add it to [thermal.ambient], or "
                    'atmosphere = "standard".'
                )

    def changes(self) -> tuple[float, ...]:
        """The table's first and last time, or nothing if the air stays as it is."""
        if not any(np.ptp(values) for _, values in self._columns.values()):
            return ()
        return float(self.times[0]), float(self.times[-1])

    def at(self, time: float | np.ndarray) -> Air:
        values = {key: np.interp(time, *column) for key, column in self._columns.items()}
        values.setdefault("expansion", 1 / values["temperature"])
        return Air(*(values.get(key, np.nan) for key in Air._fields))

    def over(self, start: float, end: float) -> Weather:
        """Return the air at quadrature times, for the mean over a span that covers its changes."""
        if not self.changes():
            return Weather(self.at(start))
        times, weights = mean_rule(np.unique(np.r_[start, self.times, end]), _POINTS_OF_A_MEAN)
        return Weather(self.at(times), weights)
