"""The radiosity of the sky in single directions at single times. It adds up no cones."""

import math

import numpy as np

SIGMA = 5.670374419e-8
NARROW = 30  # degrees
HOTTEST_INFRARED = 4000  # K
# The parts of a radiosity. INFRARED leaves out the surroundings, and COVERED is 1 where a warm
# source takes their place. ALBEDO is a part of SUNLIGHT.
PARTS = INFRARED, COVERED, SUNLIGHT, ALBEDO = range(4)


def dot(a, b):
    return np.einsum("...j,...j->...", a, b)


def unit(vectors):
    return vectors / np.sqrt(dot(vectors, vectors))[..., None]


def is_narrow(cone):
    return np.max(cone.half_angle) < NARROW


def is_body(cone):
    return cone.albedo is not None


def is_hot(cone):
    return cone.temperature is not None and np.min(cone.temperature) > HOTTEST_INFRARED


def is_warm(cone):
    return cone.infrared is not None or (cone.temperature is not None and not is_hot(cone))


def is_light(cone):
    return cone.flux is not None or is_hot(cone)


def is_solar(cone):
    return is_light(cone) or is_body(cone)


def joined(cones):
    """The sources that shine, and for each the one that gives its infrared.

    Two in the very same cone, which shine in one band each, count as the solar one.
    """
    solar = [x for x in cones if is_solar(x) and not is_warm(x)]
    warm = [x for x in cones if is_warm(x) and not is_solar(x)]
    twins = {a.name: b for a in solar for b in warm if a.has_cone_of(b)}
    taken = [x.name for x in twins.values()]
    kept = [x for x in cones if (is_warm(x) or is_solar(x)) and x.name not in taken]
    return kept, [twins.get(x.name, x) for x in kept]


def span(cones):
    """The times that a steady mean is taken over. Periods are whole seconds."""
    if periods := [x.period for x in cones if x.period]:
        return 0, math.lcm(*periods)
    times = [time for x in cones if x.times is not None for time in x.times] or [0]
    return min(times), max(times)


def directions_within(cone, times, rng):
    """One at each time, uniform over the cone."""
    axes, drops = cone.axes(times), cone.sizes(times) / 2 * rng.random(len(times))
    across = rng.normal(size=axes.shape)
    across = unit(across - dot(across, axes)[:, None] * axes)
    return (1 - drops)[:, None] * axes + np.sqrt(drops * (2 - drops))[:, None] * across


def own_radiosities(cone, times):
    """What a source gives off by itself, in the infrared and in sunlight."""
    infrared = sunlight = np.zeros(len(times))
    if cone.temperature is not None:
        black = SIGMA * cone.value("temperature", times) ** 4
        infrared, sunlight = (infrared, black) if is_hot(cone) else (black, sunlight)
    if cone.infrared is not None:
        infrared = cone.value("infrared", times)
    if cone.flux is not None:
        facing = np.sin(np.minimum(cone.radians(times), np.pi / 2)) ** 2
        sunlight = cone.value("flux", times) / facing
    return infrared, sunlight


def ground_normals(body, directions, times):
    """Where rays meet a ball whose centre is at a distance of 1, or else flat ground."""
    axes, angles = body.axes(times), body.radians(times)[:, None]
    along = dot(directions, axes)[:, None]
    aside = directions * along - axes
    half_chords = np.sqrt(np.maximum(np.sin(angles) ** 2 - dot(aside, aside)[:, None], 0))
    return unit(np.where(angles < np.pi / 2, aside - half_chords * directions, -axes))


def is_below_horizon(hemisphere, up, directions, times):
    """A hemisphere that turns keeps the side ``up`` that was so in its first row."""
    rise = round(hemisphere.rows()[0].direction[up], 9)
    heights = dot(directions, hemisphere.axes(times)) * rise
    return (heights < 0) & (hemisphere.value("half_angle", times) == 90)


def fronts(cones, directions, times, hidden=None):
    """The place of the front cone in each direction, or -1."""
    front, width = np.full(len(times), -1), np.full(len(times), np.inf)
    for k in sorted(range(len(cones)), key=lambda k: not is_body(cones[k])):
        angles = cones[k].value("half_angle", times)
        nearer = cones[k].covers(directions, times) & (angles < width)
        if hidden:
            nearer[nearer] = ~hidden(cones[k], directions[nearer], times[nearer])
        front[nearer], width[nearer] = k, angles[nearer]
    return front


class Sky:
    """At one time, or else at a random time of the span for each ray."""

    def __init__(self, cones, time=None):
        self.span = span(cones) if time is None else (time, time)
        halves = [x for x in cones if 90 in np.ravel(x.half_angle)]
        self.horizons = [x for x in halves if not is_body(x)]
        self.up = 2 if any(abs(x.rows()[0].direction[2]) > 1e-9 for x in halves) else 1
        self.cones, self.warm = joined(cones)
        self.lights = [x for x in self.cones if not is_body(x)]

    def times(self, count, rng):
        return rng.uniform(*self.span, count)

    def is_hidden(self, cone, directions, times):
        """Whether a sun or a far moon has set, behind a wider body or a horizon."""
        angles, hidden = cone.value("half_angle", times), np.zeros(len(times), bool)
        is_far_moon = is_body(cone) and np.max(cone.half_angle) < 2
        if not (is_far_moon or (is_narrow(cone) and is_light(cone))):
            return hidden
        for body in filter(is_body, self.cones):
            hidden |= body.covers(directions, times) & (body.value("half_angle", times) > angles)
        for hemisphere in self.horizons:
            hidden |= is_below_horizon(hemisphere, self.up, directions, times)
        return hidden

    def ground_irradiations(self, normals, times, rng):
        """From one random direction towards each light, which is right on average."""
        found = np.zeros(len(times))
        for k, light in enumerate(self.lights):
            if is_light(light):
                directions, sizes = directions_within(light, times, rng), light.sizes(times)
                shown = fronts(self.lights, directions, times) == k
                slants = np.maximum(dot(directions, normals), 0)
                found += own_radiosities(light, times)[1] * sizes * slants * shown
        return found

    def radiosities(self, directions, times, rng):
        """The parts of the radiosity in each direction, and the place of its source, or -1."""
        front = fronts(self.cones, directions, times, self.is_hidden)
        parts = np.zeros((len(times), len(PARTS)))
        for k, (cone, warm) in enumerate(zip(self.cones, self.warm, strict=True)):
            own = np.flatnonzero(front == k)
            parts[own, INFRARED] = own_radiosities(warm, times[own])[0]
            parts[own, COVERED] = is_warm(warm)
            if is_body(cone):
                normals = ground_normals(cone, directions[own], times[own])
                lit = self.ground_irradiations(normals, times[own], rng)
                parts[own, ALBEDO] = cone.value("albedo", times[own]) * lit
            parts[own, SUNLIGHT] = own_radiosities(cone, times[own])[1] + parts[own, ALBEDO]
        return parts, front

    def brightest(self):
        """A row for each source, with about the most that each part of its radiosity can be."""
        times, rows = np.linspace(*self.span, 97), np.zeros((len(self.cones), len(PARTS)))
        lit = sum(own_radiosities(x, times)[1] * x.sizes(times) for x in self.lights)
        for row, cone, warm in zip(rows, self.cones, self.warm, strict=True):
            row[INFRARED], row[COVERED] = own_radiosities(warm, times)[0].max(), is_warm(warm)
            row[ALBEDO] = (cone.value("albedo", times) * lit).max() if is_body(cone) else 0
            row[SUNLIGHT] = own_radiosities(cone, times)[1].max() + row[ALBEDO]
        return rows
