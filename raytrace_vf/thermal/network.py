"""The heat that each node gains, at given temperatures."""

from collections.abc import Callable

import numpy as np

from raytrace_vf.constants import STEFAN_BOLTZMANN
from raytrace_vf.errors import InputError
from raytrace_vf.geometry.topology import components
from raytrace_vf.sky.radiances import COVER, WHOLE
from raytrace_vf.sky.sources import SUNLIGHT
from raytrace_vf.thermal import convection
from raytrace_vf.thermal.ambient import Weather
from raytrace_vf.thermal.enclosure import Enclosure, Radiosity
from raytrace_vf.thermal.loads import Loads
from raytrace_vf.thermal.model import AMBIENT, Film, Model
from raytrace_vf.thermal.piecewise import Piecewise

GAINS = ("radiation", "convection", "conduction", "sources", "sinks", "sunlight")
# The ways in which energy enters the model as a whole.
INFLOWS = ("sources", "ambient air", "sinks", "surroundings", "walls", "held nodes", "sunlight")


class Network:
    """The heat balance of a model's nodes, as a function of time and their temperatures."""

    def __init__(self, model: Model, loads: Loads) -> None:
        result = loads.infrared.result
        self.model, self.size = model, len(model.nodes)
        self.held = np.array([node.held for node in model.nodes], bool)
        self._heats = np.array([node.heat for node in model.nodes], float)
        self._links = np.reshape(model.links, (-1, 3))
        self._sinks = np.reshape(model.sinks, (-1, 3))
        self._film_ends = (
            np.reshape([(film.node, film.other) for film in model.films], (-1, 2)).astype(int).T
        )

        surfaces = result.patches.surfaces
        self._owners = model.owners[surfaces]
        shares = model.patch_areas / np.where(model.areas > 0, model.areas, 1)[surfaces]
        self._wall_flows = model.wall_heat_flows[surfaces] * shares
        self._wall_powers = STEFAN_BOLTZMANN * np.nan_to_num(model.wall_temperatures[surfaces]) ** 4
        self._outside = STEFAN_BOLTZMANN * model.table.surroundings**4
        emissivities = model.geometry.emissivities[surfaces]
        self.enclosure = Enclosure(loads.infrared.matrix, emissivities, np.isnan(self._wall_flows))
        self.loads = loads
        steady = not model.table.duration
        self._mean_weather = model.ambient.over(*model.span) if model.ambient and steady else None
        absorbed = loads.sunlight.absorbed(loads.sunlight.mean[WHOLE])
        self.enclosure.require_emitting(np.abs(self._wall_flows) + absorbed)
        self.has_draws = bool((self._wall_flows < 0).any())
        self.may_reach_zero = not self.has_draws and (self._heats >= 0).all()
        # Radiation is linear in its drives, so one solution for each serves all times.
        exchange, none = self.enclosure.exchange, np.zeros(len(surfaces))
        self._constant = self._summed(exchange(self._wall_powers, self._wall_flows, self._outside))
        self._response = np.zeros((self.size + 2, self.size))
        for node in np.unique(self._owners[self._owners >= 0]):
            self._response[:, node] = self._summed(exchange((self._owners == node) * 1.0, none, 0))
        if steady or not model.sky.tracks:
            # A wall with a heat flow re-emits the sunlight that it absorbs.
            distant = self._beyond_outside(loads.infrared.mean)
            sums = np.r_[
                self._summed(exchange(none, absorbed, 0, distant)),
                np.bincount(self._owners + 1, absorbed, self.size + 1),
            ]
            self._from_afar: Callable[[float], np.ndarray] = lambda _: sums
        else:
            self._from_afar = Piecewise(self._sums_from_afar(), loads.timetable.cuts, len(surfaces))

    def _beyond_outside(self, infrared: np.ndarray) -> np.ndarray:
        """What the sources add to the irradiation by the surroundings, from their two parts."""
        return infrared[WHOLE] - self._outside * infrared[COVER]

    def _sums_from_afar(self) -> Callable[[np.ndarray], np.ndarray]:
        """The function from times to what the sources add to `_summed`, and to the sunlight.

        The sunlight is that which the walls absorb, and then each node.
        """
        loads, groups = self.loads, self._owners + 1
        order = np.r_[1 : self.size + 1, 0, -1]
        signs = np.r_[-np.ones(self.size), 1, -1][:, None]
        of_infrared, of_heat = (
            signs * x[order] for x in self.enclosure.sensitivities(groups, self.size + 1)
        )
        members = groups == np.arange(self.size + 1)[:, None]
        of_sunlight = loads.sunlight.sensitivities(np.vstack([of_heat, members]))

        def sums(times: np.ndarray) -> np.ndarray:
            found = of_sunlight @ loads.sunlight.direct(times)[WHOLE]
            found[: self.size + 2] += of_infrared @ self._beyond_outside(
                loads.infrared.direct(times)
            )
            return found

        return sums

    def _infrared(self, time: float, temperatures: np.ndarray) -> tuple[Radiosity, np.ndarray]:
        """The patches' infrared state, and the watts that those with a heat flow give off."""
        infrared, sunlight = self.loads.at(time)
        powers = self._wall_powers + np.r_[STEFAN_BOLTZMANN * temperatures**4, 0][self._owners]
        given_off = self._wall_flows + self.loads.sunlight.absorbed(sunlight[WHOLE])
        distant = self._beyond_outside(infrared)
        return self.enclosure.exchange(powers, given_off, self._outside, distant), given_off

    def exchange(self, time: float, temperatures: np.ndarray) -> Radiosity:
        """Return the radiative state of the patches, in both bands together."""
        infrared, _ = self._infrared(time, temperatures)
        return self.loads.sunlight.added_to(infrared, self.loads.at(time)[SUNLIGHT][WHOLE])

    def spare_fluxes(self, time: float, temperatures: np.ndarray) -> np.ndarray:
        """What each patch absorbs beyond the heat that is drawn from it, in W/m²."""
        if not self.has_draws:
            return np.full(1, np.inf)
        infrared, given_off = self._infrared(time, temperatures)
        return self.enclosure.spare_fluxes(infrared.irradiations, given_off)

    def require_possible(self, temperatures: np.ndarray, time: float | None = None) -> None:
        if (spare := self.spare_fluxes(time or 0, temperatures)).min() < 0:
            raise self.enclosure.overdrawn(int(spare.argmin()), time)

    def _summed(self, state: Radiosity) -> np.ndarray:
        """Sum heat flows to the nodes' gains, then what the walls and the surroundings supply."""
        supplied = np.bincount(self._owners + 1, state.heat_flows, self.size + 1)
        return np.r_[-supplied[1:], supplied[0], -state.to_surroundings]

    def coefficient(self, film: Film, air: convection.Air, temperature: float) -> convection.Values:
        if film.table.h is not None:
            return film.table.h
        if film.table.flow == "forced":
            return convection.forced_coefficient(air, film.length, film.table.constant)
        return convection.free_coefficient(air, film.length, temperature)

    def weather(self, time: float) -> Weather:
        """Return the ambient air at this time, or for a steady model at all times, with weights."""
        assert self.model.ambient
        return self._mean_weather or Weather(self.model.ambient.at(time))

    def _film_flows(self, time: float, temperatures: np.ndarray) -> np.ndarray:
        """Return the heat that each film carries away from its node, in W.

        Where the air changes, the mean is taken of the flow, not of h.
        """
        flows, weather = [], self.weather(time) if self.model.ambient else None
        for film in self.model.films:
            own = temperatures[film.node]
            if weather and film.other == AMBIENT:
                air = weather.air
                flux = weather.mean(self.coefficient(film, air, own) * (own - air.temperature))
            else:
                flux = film.table.h * (own - temperatures[film.other])
            flows.append(film.area * flux)
        return np.array(flows)

    def flows(self, time: float, temperatures: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each node's `GAINS`, of shape (gains, nodes), and the model's `INFLOWS`, in W."""
        from_afar = self._from_afar(time)
        radiated, sunlit = from_afar[: self.size + 2], from_afar[self.size + 2 :]
        radiated = radiated + self._constant + self._response @ (STEFAN_BOLTZMANN * temperatures**4)
        convected = self._carried(self._film_ends, self._film_flows(time, temperatures))
        a, b = ends = self._links[:, :2].T.astype(int)
        conducted = self._carried(ends, self._links[:, 2] * (temperatures[a] - temperatures[b]))
        nodes, areas, sinks = self._sinks[:, 0].astype(int), self._sinks[:, 1], self._sinks[:, 2]
        sunk = np.bincount(
            nodes, STEFAN_BOLTZMANN * areas * (sinks**4 - temperatures[nodes] ** 4), self.size
        )
        gains = np.array(
            [radiated[:-2], convected[:-1], conducted[:-1], self._heats, sunk, sunlit[1:]]
        )
        inflows = [
            self._heats.sum(),
            -convected[AMBIENT],
            sunk.sum(),
            radiated[-1],
            radiated[-2] - sunlit[0],
            -gains[:, self.held].sum(),
            sunlit.sum(),
        ]
        return gains, np.array(inflows)

    def _carried(self, ends: np.ndarray, flows: np.ndarray) -> np.ndarray:
        """What each node gains, and last the ambient air, by flows from one end to the other."""
        (a, b), count = ends, self.size + 1
        return np.bincount(b % count, flows, count) - np.bincount(a, flows, count)

    def require_anchored(self, unknown: np.ndarray) -> None:
        """Raise `InputError` unless each ``unknown`` node has a path to a known temperature."""
        ground, radiative = self.size, self._response[:-2]
        own = -radiative.diagonal()
        noise = 1e-9 * np.bincount(self._owners + 1, self.model.patch_areas, self.size + 1)[1:]
        anchors = ~unknown | (-radiative.sum(axis=0) > noise) & (own > noise)
        pairs = [
            *np.argwhere(radiative > noise),
            *((node, ground) for node in np.flatnonzero(anchors)),
            *((a, b) for a, b, conductance in self.model.links if conductance),
            *(
                (film.node, film.other % (ground + 1))
                for film in self.model.films
                if film.table.h != 0
            ),
            *((node, ground) for node, area, _ in self.model.sinks if area),
        ]
        groups = components(ground + 1, *np.array(pairs, int).reshape(-1, 2).T)
        adrift = groups[:-1] != groups[ground]
        if adrift.any():
            raise InputError(
                f"the node '{self.model.nodes[adrift.argmax()].name}' has no path to a held "
                "temperature, the ambient air, a sink or the surroundings, so it has no steady "
                "solution. Add one, or give it heat capacity and the model a 'duration'."
                + " Bodies that touch conduct no heat until a [[thermal.link]] joins them."
                * bool(self.loads.infrared.result.buried.any())
            )
