"""The solution of a thermal model."""

from dataclasses import dataclass, field

import numpy as np

from raytrace_vf.files import PathLike, write_csv
from raytrace_vf.results.result import Result
from raytrace_vf.thermal.enclosure import Radiosity
from raytrace_vf.thermal.loads import Loads


class BandLoads(dict[str, np.ndarray]):
    """The histories of a surface's loads by band, which add up to its whole load.

    ``loads["albedo"]`` gives a part of the sunlight, and so is not among the values.
    """

    def __init__(self, infrared: np.ndarray, sunlight: np.ndarray, albedo: np.ndarray) -> None:
        super().__init__(infrared=infrared, sunlight=sunlight)
        self.albedo = albedo

    def __missing__(self, key: str) -> np.ndarray:
        return {"albedo": self.albedo}[key]


@dataclass(frozen=True, eq=False)
class Solution:
    """The temperatures and heat flows of a solved thermal model.

    Histories have a value for each of ``times``; in a steady solution they are numbers.

    Attributes
    ----------
    times : ndarray or None
        In s; None when steady.
    temperatures : dict
        The history of each node, and of each wall by its surface's name, in K.
    gains : dict
        For each node, the histories of the heat it gains by "radiation", "convection",
        "conduction", "sources", "sinks" and any "sunlight", in W.
    coefficients : dict
        For each node with an area, the histories of "radiation" and "convection" in W/(m² K):
        its gain over its area and its difference from the ambient air.
    ambient : ndarray, float or None
        The history of the ambient air's temperature.
    surfaces : Radiosity
        The radiative state of each surface at the end.
    patches : Radiosity
        The same for each patch of ``result``.
    balance : dict
        What entered the model by each way, and last what it "stored": J, or W when steady.
    loads : dict
        For each surface, the histories of the "infrared" and the "sunlight" that it absorbs from
        distant sources, with all reflections, in W; and of the "albedo" within that sunlight.
        Empty without such sources.
    """

    times: np.ndarray | None
    temperatures: dict[str, np.ndarray]
    gains: dict[str, dict[str, np.ndarray]] = field(repr=False)
    coefficients: dict[str, dict[str, np.ndarray]] = field(repr=False)
    ambient: np.ndarray | None = field(repr=False)
    surfaces: Radiosity = field(repr=False)
    patches: Radiosity = field(repr=False)
    balance: dict[str, float]
    warnings: tuple[str, ...]
    result: Result = field(repr=False)
    inner_nodes: frozenset[str] = field(
        repr=False
    )  # the shells between a ball's surface and centre
    loads: dict[str, BandLoads] = field(default_factory=dict, repr=False)
    source_loads: Loads | None = field(default=None, repr=False)

    @property
    def imbalance(self) -> float:
        """The energy that entered the model but was not stored, in J, or in W when steady."""
        return sum(self.balance.values()) - 2 * self.balance["stored"]

    def shown_gains(self) -> tuple[np.ndarray, np.ndarray]:
        """Each surface's net radiation gained, in W/m² and in W, less what is only rounding."""
        state = self.surfaces
        fluxes = state.irradiations - state.radiosities
        real = np.abs(fluxes) > 1e-11 * state.irradiations
        return fluxes * real + 0.0, -state.heat_flows * real + 0.0  # and no -0

    def balance_text(self) -> str:
        """The energy balance in one line, less the terms that are only rounding."""
        noise = 1e-9 * max(np.abs(self.surfaces.heat_flows).max(), *map(abs, self.balance.values()))
        terms = ", ".join(
            f"{way} {value:.5g}" for way, value in self.balance.items() if abs(value) > noise
        )
        unit = "W" if self.times is None else "J"
        return (
            f"Energy balance, {unit}: {terms or 'no net flow in or out'}; imbalance "
            f"{self.imbalance:.1e}."
        )

    def save_csv(self, path: PathLike) -> None:
        """Write a CSV of the temperatures over time, or when steady of each node and patch.

        The steady table also has their heat flows.
        """
        if self.times is not None:
            headings = ["time (s)", *(f"{name} (K)" for name in self.temperatures)]
            write_csv(
                path, headings, np.column_stack([self.times, *self.temperatures.values()]).tolist()
            )
            return
        state = self.patches
        rows = [
            [
                "node",
                name,
                float(self.temperatures[name]),
                float(-gains["radiation"] - gains.get("sunlight", 0)),
                "",
                "",
            ]
            for name, gains in self.gains.items()
        ]
        columns = state.temperatures, state.heat_flows, self.result.areas, state.irradiations
        rows += [
            ["patch", name, *values]
            for name, values in zip(state.names, np.column_stack(columns).tolist(), strict=True)
        ]
        write_csv(
            path,
            [
                "kind",
                "name",
                "temperature (K)",
                "net radiation given off (W)",
                "area (m2)",
                "irradiation (W/m2)",
            ],
            rows,
        )
