"""A function of time that is smooth between cuts, as polynomials that are quick to evaluate."""

from collections.abc import Callable

import numpy as np

from raytrace_vf.sky.quadrature import gauss_rule

# A black power is of the fourth degree where its temperature is linear, and so comes out exact.
_NODES = 5
_VALUES_AT_ONCE = 1 << 20


class Piecewise:
    """Interpolates ``function``, which takes many times at once and gives a column for each.

    An integrator asks for one time after another, so only a run of pieces is kept. It is the
    shorter, the more ``values`` the function handles for each time.
    """

    def __init__(
        self, function: Callable[[np.ndarray], np.ndarray], cuts: np.ndarray, values: int
    ) -> None:
        self._function, self._cuts = function, cuts
        self._length = int(np.clip(_VALUES_AT_ONCE // (_NODES * values), 4, 1024))
        self._runs: dict[int, np.ndarray] = {}
        self._powers = np.arange(_NODES)

    def __call__(self, time: float) -> np.ndarray:
        cuts = self._cuts
        piece = min(max(int(cuts.searchsorted(time)) - 1, 0), len(cuts) - 2)
        run, place = divmod(piece, self._length)
        if run not in self._runs:
            # The run before is kept too, as a step may start on the cut between the two.
            self._runs = {x: self._runs[x] for x in [run - 1] if x in self._runs}
            self._runs[run] = self._coefficients(cuts[run * self._length :][: self._length + 1])
        share = (time - cuts[piece]) / (cuts[piece + 1] - cuts[piece])
        return self._runs[run][place] @ (share - 0.5) ** self._powers

    def _coefficients(self, cuts: np.ndarray) -> np.ndarray:
        places, _ = gauss_rule(_NODES)
        values = self._function((cuts[:-1, None] + np.diff(cuts)[:, None] * places).ravel())
        to_coefficients = np.linalg.inv((places[:, None] - 0.5) ** self._powers).T
        return values.reshape(len(values), -1, _NODES).swapaxes(0, 1) @ to_coefficients
