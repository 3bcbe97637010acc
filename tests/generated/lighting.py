"""The light that comes from the sky before any diffuse reflection, by package and reference."""

import numpy as np

from tests.generated.comparing import Table, differences
from tests.generated.skies import is_ever_cut
from tests.reference import sky

PARTS = ["W/m² of infrared", "share covered", "W/m² of sunlight", "W/m² of albedo"]
BAND_OF_PART = np.array([0, 0, 1, 1])
# From this half-angle on, the package weighs the parts of an uneven cone by cosine rays.
LEAST_RESOLVED = 2


def direct_light(solution, time=None):
    """The package's, on each patch's exposed area, with a column for each of the parts."""
    bands = solution.source_loads.bands
    return np.vstack([x.mean for x in bands] if time is None else solution.source_loads.at(time)).T


def cone_noise(scene, solution):
    """The standard errors of the package's light that the reference's rays do not show, by patch.

    The package takes what one source hides off the light of another, and the noise in both factors
    stays. And it weighs the parts of an uneven cone by further rays, which it does not aim.
    """
    heavens, rays = sky.Sky(scene.cones), solution.result.record.settings.rays or np.inf
    brightest, bands = heavens.brightest(), solution.source_loads.bands
    variances = np.zeros((len(solution.result.names), len(PARTS)))
    for cone in heavens.cones:
        behind = [np.max(x.half_angle) >= np.min(cone.half_angle) for x in heavens.cones]
        contrasts, labels = brightest[behind].max(axis=0), [x.name for x in cone.rows()]
        # A value between 0 and c has a standard deviation of c / 2 at most.
        spreads = contrasts / 2
        if not any(is_ever_cut(cone, x, heavens.span) for x in heavens.cones + heavens.horizons):
            spreads = spreads[sky.ALBEDO] * BAND_OF_PART * sky.is_narrow(cone)
        spreads *= np.max(cone.half_angle) >= LEAST_RESOLVED
        for part, band in enumerate(BAND_OF_PART):
            distant = bands[band].result.distant
            if distant and labels[0] in distant.names:
                own = [distant.names.index(x) for x in labels]
                variances[:, part] += (
                    (contrasts[part] * distant.stderr[:, own]) ** 2
                    + spreads[part] ** 2 * distant.factors[:, own] / rays
                ).mean(axis=1)
    return np.sqrt(variances)


def light_on_patches(solution, reference, bands, time=None):
    same = np.eye(len(names := solution.result.names))
    return _light_differences(solution, reference, bands, time, names, same, same)


def light_on_surfaces(solution, reference, bands, time=None):
    """On each surface and on all, which have less noise. The two may have different patches."""
    result, patches = solution.result, reference.patches
    order = np.array([patches.names.index(name) for name in result.by_surface().names])

    def means(surfaces, areas):
        rows = np.vstack([np.eye(len(order))[surfaces].T * areas, np.ones(len(areas))])
        rows[:-1] /= rows[:-1].sum(axis=1, keepdims=True)
        rows[-1] = rows[:-1].mean(axis=0)
        return rows

    ours = means(order[result.patches.surfaces], result.areas)
    theirs, names = means(patches.surfaces, patches.areas), [*patches.names, "all"]
    return _light_differences(solution, reference, bands, time, names, ours, theirs)


def _light_differences(solution, reference, bands, time, names, ours, theirs):
    """Of weighted means of the package's patches and of the reference's, over whole areas."""
    exposed = np.column_stack([1 - x.result.buried for x in solution.source_loads.bands])
    found = ours @ (direct_light(solution, time) * exposed[:, BAND_OF_PART])
    light, errors, most = (
        np.where(BAND_OF_PART, *(getattr(x, key) for x in bands[::-1])) / reference.rays
        for key in ("light", "light_errors", "most")
    )
    expected, cones = theirs @ light, ours**2 @ cone_noise(reference.scene, solution) ** 2
    # With as many rays, the package's light is at most as noisy, but for its cones.
    variances = 2 * theirs**2 @ errors**2 + cones
    # Were the package right, the rays that the reference lacks would have added to its variance.
    variances += np.maximum(found - expected, 0) * most * theirs.max(axis=1, keepdims=True)
    return differences(
        "light" if time is None else f"light at {time:.6g} s",
        Table(list(names), PARTS, found, 0 * found),
        Table(list(names), PARTS, expected, np.sqrt(variances)),
    )
