"""Heat exchange between grey patches.

With mirrors and panes it is the ordinary exchange, between areas that are shrunk to their diffuse
shares, and with emissivities that are raised to match. Only the exposed part of a patch takes part.
"""

from dataclasses import dataclass

import numpy as np

from raytrace_vf.constants import STEFAN_BOLTZMANN
from raytrace_vf.errors import InputError
from raytrace_vf.results.matrix import Matrix
from raytrace_vf.running.retracing import up_to_date
from raytrace_vf.thermal.patch_values import PatchValues, emissivities_of, per_patch
from raytrace_vf.thermal.reflections import Reflections


@dataclass(frozen=True, eq=False)
class Radiosity:
    """The solution of a radiosity problem, with one value for each patch in each array.

    Attributes
    ----------
    temperatures : ndarray
        In K. NaN where a heat flow is given to a patch without emissivity or exposed area.
    heat_flows : ndarray
        What must be supplied to the patch, in W: emitted less absorbed.
    radiosities, irradiations : ndarray
        What leaves or passes through, and what arrives, in W/m² of the exposed area.
    to_surroundings : float
        The net flow along escaped and blocked rays, in W.
    """

    names: list[str]
    temperatures: np.ndarray
    heat_flows: np.ndarray
    radiosities: np.ndarray
    irradiations: np.ndarray
    to_surroundings: float

    @property
    def imbalance(self) -> float:
        """The energy that is not accounted for, in W. A balanced matrix leaves only rounding."""
        return float(self.heat_flows.sum() - self.to_surroundings)


def ending_shares(matrix: Matrix, emissivities: np.ndarray) -> np.ndarray:
    """Return the absorbed share of what ends on each patch. Nothing ends on a perfect mirror."""
    shares = matrix.diffuse_shares
    return np.minimum(emissivities / np.where(shares > 0, shares, np.inf), 1)


def buried_heat_flow(name: str) -> InputError:
    return InputError(
        f"'{name}' has a heat flow, but is buried whole, and so radiates none of it. Give the heat "
        "to the exposed surfaces of its body, or to a node that owns them all."
    )


class Enclosure:
    """The radiosity equations of grey patches: some ``held`` at a temperature, some heated.

    Each patch that is not held has a given heat flow.
    """

    def __init__(self, matrix: Matrix, emissivities: np.ndarray, held: np.ndarray) -> None:
        self._buried, matrix = matrix.buried == 1, matrix.exposed()
        self.matrix, self._emissivities, self._held = matrix, emissivities, held
        self._areas = matrix.areas * matrix.diffuse_shares
        self._absorbing = ending_shares(matrix, emissivities)
        self._reflectivities = np.where(held, 1 - self._absorbing, 1.0)
        self._reflections = Reflections(matrix, self._reflectivities)

    def exchange(
        self,
        powers: np.ndarray,
        heat_flows: np.ndarray,
        outside: float,
        distant: np.ndarray | float = 0.0,
    ) -> Radiosity:
        """Solve the exchange, given black emissive powers in W/m² and heat flows in W.

        The radiosities are linear in the arguments.

        ``distant`` is what arrives from afar beyond the ``outside`` power, in W/m².
        """
        matrix, lost, held, areas = self.matrix, self._reflections.lost, self._held, self._areas
        fluxes = np.divide(heat_flows, areas, out=np.zeros(len(held)), where=~held & (areas > 0))
        incoming = lost * outside + distant
        sources = np.where(held, self._absorbing * powers, fluxes) + self._reflectivities * incoming
        leaving = self._reflections.solve(sources)
        arriving = self._reflections.factors @ leaving + incoming
        with np.errstate(divide="ignore", invalid="ignore"):
            found = arriving + np.where(fluxes == 0, 0, fluxes / self._absorbing)
            temperatures = (np.where(held, powers, found) / STEFAN_BOLTZMANN) ** 0.25
        leaving[self._buried] = arriving[self._buried] = 0
        return Radiosity(
            matrix.names,
            np.where(np.isfinite(temperatures) & (held | ~self._buried), temperatures, np.nan),
            areas * (leaving - arriving),
            leaving + (1 - matrix.diffuse_shares) * (arriving - leaving),
            arriving,
            float(areas @ (lost * leaving - incoming)),
        )

    def sensitivities(self, groups: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """What ``distant``, and what ``heat_flows``, add to sums of an `exchange`'s heat flows.

        Each has a row for each of ``count`` groups of patches, a last one for ``to_surroundings``,
        and a column for each patch.
        """
        areas, members = self._areas, groups[:, None] == np.arange(count)
        weights = members * areas[:, None]
        of_leaving = np.c_[
            weights - self._reflections.factors.T @ weights, areas * self._reflections.lost
        ]
        of_sources = self._reflections.solve(of_leaving, adjoint=True).T
        per_watt = np.divide(1, areas, out=np.zeros(len(areas)), where=~self._held & (areas > 0))
        return of_sources * self._reflectivities - np.c_[weights, areas].T, of_sources * per_watt

    def require_emitting(self, heat_flows: np.ndarray) -> None:
        driven = ~self._held & (heat_flows != 0)
        if (stuck := driven & self._buried).any():
            raise buried_heat_flow(self.matrix.names[stuck.argmax()])
        if (stuck := driven & (self.matrix.diffuse_shares == 0)).any():
            raise InputError(
                f"'{self.matrix.names[stuck.argmax()]}' has a heat flow, but mirrors or passes all "
                "radiation, and so emits none. Lower its `specular` or `transmissivity`."
            )

    def spare_fluxes(self, irradiations: np.ndarray, heat_flows: np.ndarray) -> np.ndarray:
        """Return what each patch absorbs beyond the heat that is drawn from it, in W/m².

        It is infinite for a patch from which none is drawn.
        """
        areas = self.matrix.areas
        drawn = ~self._held & (heat_flows < 0) & (areas > 0)
        absorbed = np.nan_to_num(self._emissivities, nan=1) * irradiations
        rounding = 1e-9 * np.abs(irradiations).max()
        return np.where(drawn, absorbed + rounding + heat_flows / np.where(drawn, areas, 1), np.inf)

    def overdrawn(self, patch: int, time: float | None = None) -> InputError:
        """Return the error for a patch from which more heat is drawn than it absorbs."""
        moment = "" if time is None else f"at {time:.4g} s, "
        return InputError(
            f"{moment}more heat is drawn from '{self.matrix.names[patch]}' than it absorbs even at "
            "0 K, so there is no solution. Draw less."
        )


def radiosity(
    matrix: Matrix,
    temperatures: PatchValues = None,
    heat_flows: PatchValues = None,
    *,
    emissivities: PatchValues = None,
    surroundings: float = 0.0,
) -> Radiosity:
    """Solve for the heat flows of patches with a temperature, and the temperatures of the others.

    Parameters
    ----------
    matrix : Result or Matrix
    temperatures, heat_flows : mapping by name, array (NaN where not given) or number
        In K, and in W supplied (0 for a re-radiating wall). Each patch needs exactly one.
    emissivities : the same
        Default: the scene's.
    surroundings : float
        The temperature of the black body that escaped and blocked rays end on, in K.
    """
    matrix = up_to_date(matrix)
    kelvins = per_patch(matrix, temperatures, "temperatures")
    watts = per_patch(matrix, heat_flows, "heat_flows", shared_out=True)
    held = ~np.isnan(kelvins)
    for faulty, fault in (
        (held == ~np.isnan(watts), "needs either a temperature or a heat flow. Give exactly one"),
        (
            (kelvins <= 0) | np.isinf(kelvins),
            "has a temperature at or below 0 K, or infinite. Give it in kelvin",
        ),
        (np.isinf(watts), "has an infinite heat flow. Give it in watts"),
    ):
        if faulty.any():
            raise InputError(f"'{matrix.names[faulty.argmax()]}' {fault}.")
    if not 0 <= surroundings < np.inf:
        raise InputError(
            f"surroundings is {surroundings}. Give a temperature in kelvin, or 0 for deep space."
        )
    enclosure = Enclosure(matrix, emissivities_of(matrix, emissivities, held | (watts != 0)), held)
    enclosure.require_emitting(watts)
    state = enclosure.exchange(
        STEFAN_BOLTZMANN * kelvins**4, watts, STEFAN_BOLTZMANN * surroundings**4
    )
    if (spare := enclosure.spare_fluxes(state.irradiations, watts)).min() < 0:
        raise enclosure.overdrawn(int(spare.argmin()))
    return state
