"""The network's temperatures: steady by Newton's method, over time by a stiff integrator."""

import itertools

import numpy as np

from raytrace_vf.errors import InputError
from raytrace_vf.thermal.network import INFLOWS, Network

_TOLERANCE = 1e-8
_MOST_STEPS = 200
_COLDEST, _HOTTEST = 1e-3, 1e7


def settled(network: Network, time: float, start: np.ndarray, unknown: np.ndarray) -> np.ndarray:
    """Find by Newton's method the temperatures at which the ``unknown`` nodes gain no heat."""
    temperatures, places = start.copy(), np.flatnonzero(unknown)

    def gains(trial: np.ndarray) -> np.ndarray:
        return network.flows(time, trial)[0].sum(axis=0)[places]

    if not len(places):
        return temperatures
    for _ in range(_MOST_STEPS):
        residual, nudges = gains(temperatures), np.diag(1e-7 * temperatures)[places]
        # A node that nothing warms is at 0 K, for which the coldest temperature stands.
        warms = (temperatures[places] > _COLDEST) | (residual > 0) | (not network.may_reach_zero)
        slopes = (
            np.column_stack([gains(temperatures + nudge) - residual for nudge in nudges]) / 1e-7
        )
        scales = np.abs(slopes).max(axis=1) + 1e-300
        excess, change = residual / scales * warms, np.zeros(len(places))
        system = (slopes / scales[:, None])[np.ix_(warms, warms)]
        change[warms] = np.linalg.lstsq(system, -excess[warms], rcond=1e-14)[0]
        # At most a halving or a doubling, as the fourth powers overshoot from far away.
        temperatures[places] *= 1 + change / max(1, change.max(), -2 * change.min())
        if np.abs(change).max() < 1e-11 and np.abs(excess).max() < 1e-9:
            return temperatures
        if network.may_reach_zero:
            temperatures[places] = np.maximum(temperatures[places], _COLDEST)
        if temperatures.min() < _COLDEST or temperatures.max() > _HOTTEST:
            break
    worst = network.model.nodes[places[np.abs(np.log(temperatures / start))[places].argmax()]]
    raise InputError(
        f"the node '{worst.name}' has no steady solution above 0 K: the heat drawn from it or put "
        "into it cannot be made up. Check the sources, and the temperatures around it."
    )


def integrated(
    network: Network, times: np.ndarray, start: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Integrate the network over time with the Radau method.

    Return the temperatures at each time, and the energy that entered by each of `INFLOWS`.
    """
    from scipy.integrate import solve_ivp

    capacities = np.array([node.capacity for node in network.model.nodes])
    massive = ~network.held & (capacities > 0)
    massless, count = ~network.held & ~massive, int(massive.sum())
    network.require_anchored(massless)
    latest = start.copy()

    def temperatures_at(time: float, state: np.ndarray) -> np.ndarray:
        latest[massive] = np.maximum(state[:count], _COLDEST)
        latest[:] = settled(network, time, latest, massless)
        return latest.copy()

    def rates(time: float, state: np.ndarray) -> np.ndarray:
        gains, inflows = network.flows(time, temperatures_at(time, state))
        return np.r_[gains.sum(axis=0)[massive] / capacities[massive], inflows / scale]

    def slopes(time: float, state: np.ndarray) -> np.ndarray:
        """Return the Jacobian by finite differences. No rate depends on the energies."""
        here, matrix = rates(time, state), np.zeros((len(state), len(state)))
        for k, nudge in enumerate(1e-7 * np.maximum(state[:count], 1)):
            matrix[:, k] = (
                rates(time, state + nudge * (np.arange(len(state)) == k)) - here
            ) / nudge
        return matrix

    def freezes(_: float, state: np.ndarray) -> float:
        return state[:count].min(initial=1)

    def overdraws(time: float, state: np.ndarray) -> float:
        return network.spare_fluxes(time, temperatures_at(time, state)).min()

    freezes.terminal = overdraws.terminal = True  # type: ignore[attr-defined]
    scale = capacities[massive].sum() or 1.0  # keeps energies the size of temperatures
    # A step must not stride over a row of the ambient table, or a change of the sources.
    rows = network.model.ambient.times if network.model.ambient else times[:0]
    cuts = np.unique(np.r_[rows[(rows > 0) & (rows < times[-1])], network.loads.timetable.cuts])
    state, history = np.r_[start[massive], np.zeros(len(INFLOWS))], list[np.ndarray]()
    network.require_possible(temperatures_at(0, state), 0)
    stride = 0.0
    for first, last in itertools.pairwise(cuts):
        path = solve_ivp(
            rates,
            (first, last),
            state,
            "Radau",
            jac=slopes,
            dense_output=True,
            events=[freezes, overdraws] if network.has_draws else [freezes],
            first_step=min(stride, last - first) or None,
            rtol=_TOLERANCE,
            atol=1e-6,
        )
        state, stride = path.y[:, -1], 4 * np.diff(path.t).max(initial=0)
        if network.has_draws and len(path.t_events[1]):
            spare = network.spare_fluxes(path.t[-1], temperatures_at(path.t[-1], state))
            raise network.enclosure.overdrawn(int(spare.argmin()), path.t[-1])
        if path.status:
            name = network.model.nodes[np.flatnonzero(massive)[state[:count].argmin()]].name
            cause = (
                f"the node '{name}' reaches 0 K" if path.status > 0 else "the temperatures run away"
            )
            raise InputError(f"{cause} at {path.t[-1]:.4g} s. Check the heat sources.")
        history += [
            temperatures_at(time, path.sol(time)) for time in times[len(history) :] if time <= last
        ]
    for time, temperatures in zip(times, history, strict=True):
        network.require_possible(temperatures, time)
    return np.reshape(history, (len(times), -1)), state[count:] * scale
