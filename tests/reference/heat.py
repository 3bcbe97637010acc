"""Steady grey exchange in two bands, by a direct solve from the counts."""

from typing import NamedTuple

import numpy as np

from tests.reference.sky import ALBEDO, COVERED, INFRARED, SIGMA, SUNLIGHT
from tests.reference.tracing import BLOCKED, BURIED, ESCAPED, UNFINISHED, Counts


class Patches:
    """The surface, the area and the finishes of each row."""

    def __init__(self, scene, rows):
        faces, kept = scene.faces(), rows >= 0
        areas = np.array([np.linalg.norm(face.area_vector) for face in faces])
        firsts = [list(rows).index(row) for row in range(rows.max() + 1)]
        self.names = list(scene.surfaces())
        self.surfaces = scene.rows_by_surface()[firsts]
        self.areas = np.bincount(rows[kept], areas[kept])
        self.infrared = np.array([faces[k].body.finish("infrared") for k in firsts])
        self.sunlight = np.array([faces[k].body.finish("sunlight") for k in firsts])

    def of(self, names):
        return np.isin(self.surfaces, [self.names.index(name) for name in names])


class State(NamedTuple):
    """All but the nodes' temperatures are by surface, and means are over the exposed area."""

    node_temperatures: np.ndarray
    temperatures: np.ndarray
    heat_flows: np.ndarray
    irradiations: np.ndarray
    # The W absorbed from the sky with every patch at 0 K: infrared, sunlight and albedo.
    loads: np.ndarray


def exposed_shares(counts):
    """Of the rays from exposed spots: the factors, the lost share, and the sky's light."""
    rays = np.maximum(counts.ends.sum(axis=1) - counts.ends[:, BURIED], 1e-9)[:, None]
    lost = counts.ends[:, [ESCAPED, BLOCKED, UNFINISHED]].sum(axis=1)
    return counts.ends[:, :ESCAPED] / rays, lost / rays[:, 0], counts.light / rays


def diffuse_share(finishes):
    """What ends on a patch. Nothing ends on a perfect mirror, so any value serves there."""
    shares = 1 - finishes[:, 1] - finishes[:, 2]
    return np.where(shares > 1e-12, shares, 1)


def with_reflections(finishes, counts, parts):
    """The irradiation by some parts of the sky's light, in a column each."""
    factors, _, light = exposed_shares(counts)
    reflected = 1 - finishes[:, 0] / diffuse_share(finishes)
    return np.linalg.solve(np.eye(len(light)) - factors * reflected, light[:, parts])


def solve(scene, patches, infrared, sunlight):
    """From the `Counts` of each band.

    With the diffuse radiosity J and the diffuse share d, the irradiation is G = F (J / d) + what
    comes from outside. A patch with the black power E has J = e E + (d - e) G, and one that gives
    off the flux q has J = q + d G.
    """
    factors, lost, light = exposed_shares(infrared)
    areas = patches.areas * (1 - infrared.ends[:, BURIED] / infrared.ends.sum(axis=1))
    e, d = patches.infrared[:, 0], diffuse_share(patches.infrared)
    warmth = with_reflections(patches.infrared, infrared, [INFRARED])
    sunshine, albedo = with_reflections(patches.sunlight, sunlight, [SUNLIGHT, ALBEDO]).T
    absorbed = patches.sunlight[:, 0] * sunshine
    loads = e * warmth[:, 0], absorbed, patches.sunlight[:, 0] * albedo
    outside = (lost - light[:, COVERED]) * SIGMA * scene.surroundings**4 + light[:, INFRARED]

    powers, fluxes, floating = np.zeros(len(e)), np.zeros(len(e)), np.zeros(len(e), bool)
    for wall in scene.walls:
        own = patches.of(wall.surfaces)
        if wall.heat_flow is None:
            powers[own] = SIGMA * wall.temperature**4
        else:
            fluxes[own], floating[own] = wall.heat_flow / areas[own].sum() + absorbed[own], True
    owned = np.array([patches.of(node.surfaces) for node in scene.nodes]).reshape(-1, len(e))

    # G is linear in the nodes' black powers: one column without them, and one for each.
    system = np.eye(len(e)) - factors * np.where(floating, 1, 1 - e / d)
    fixed = np.linalg.solve(system, outside + factors @ ((e * powers + fluxes) / d))
    response = np.linalg.solve(system, factors @ (owned * e / d).T)
    kelvins = balanced_nodes(
        scene,
        areas=owned @ areas,
        gains=owned @ (areas * (e * fixed + absorbed)),
        exchange=(owned * areas * e) @ (response - owned.T),
    )
    arriving = fixed + response @ (SIGMA * kelvins**4)
    powers += SIGMA * kelvins**4 @ owned
    powers[floating] = arriving[floating] + fluxes[floating] / e[floating]

    def total(values):
        return np.bincount(patches.surfaces, areas * values)

    exposed = np.maximum(total(1), 1e-300)
    return State(
        kelvins,
        total((powers / SIGMA) ** 0.25) / exposed,
        total(e * (powers - arriving) - absorbed),
        total(arriving + sunshine) / exposed,
        np.column_stack([total(load) for load in loads]),
    )


def balanced_nodes(scene, areas, gains, exchange):
    """The temperatures at which each node's net gain is zero, by Newton's method."""
    heat, h, flux = np.array([(x.heat, x.h, x.flux) for x in scene.nodes]).reshape(-1, 3).T
    gains, linear = gains + heat + areas * (flux + h * scene.air), -np.diag(h * areas)
    for a, b, conductance in scene.links:
        linear[[a, b, a, b], [a, b, b, a]] += conductance * np.array([-1, -1, 1, 1])
    kelvins = np.full(len(areas), 1000.0)
    for _ in range(100):
        excess = gains + exchange @ (SIGMA * kelvins**4) + linear @ kelvins
        step = np.linalg.solve(4 * SIGMA * exchange * kelvins**3 + linear, excess)
        kelvins -= step
        if (np.abs(step) < 1e-9 * kelvins).all():
            return kelvins
    raise ArithmeticError("the nodes do not settle")


def standard_errors(scene, patches, infrared, sunlight, rng, repeats=48):
    """The scatter of `solve` over counts that are drawn anew: the Bayesian bootstrap.

    Each row gets one more ray, for the ends that none has reached.
    """

    def redrawn(counts):
        ends = rng.gamma(counts.ends + 1 / counts.ends.shape[1])
        # A gamma distribution has the light's own error, and keeps it above zero.
        errors = counts.light_errors + 1e-100
        means = np.maximum(counts.light, errors)
        light = rng.gamma((means / errors) ** 2, errors**2 / means)
        light[:, COVERED] = np.minimum(light[:, COVERED], ends[:, ESCAPED])
        return Counts(ends, light=light)

    states = [solve(scene, patches, redrawn(infrared), redrawn(sunlight)) for _ in range(repeats)]
    return State(*(np.std(values, axis=0, ddof=1) for values in zip(*states, strict=True)))
