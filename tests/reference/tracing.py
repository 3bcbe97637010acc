"""View factors by plain Monte Carlo: every triangle against every ray, in double precision."""

from typing import NamedTuple

import numba
import numpy as np

from tests.reference.sky import PARTS, Sky, directions_within, dot, is_narrow, unit

HAIR = 1e-7  # how far from its face a ray starts, in scenes that are metres across
MOST_SEGMENTS = 1000
# The columns after those of the patches. BLOCKED leaves out what is BURIED.
ESCAPED, BLOCKED, BURIED, UNFINISHED = -4, -3, -2, -1


class Counts(NamedTuple):
    """A row for each emitter."""

    ends: np.ndarray  # the rays that end on each patch, and in the four further ways
    cones: np.ndarray | None = None  # the escaped rays that are within each fixed cone
    light: np.ndarray | None = None  # the sum over the rays of each part of the sky's radiosity
    light_errors: np.ndarray | None = None  # their standard errors, which count one more ray
    most: np.ndarray | None = None  # what one ray can add to each part


@numba.njit(error_model="numpy", cache=True)
def nearest(x, y, z, dx, dy, dz, frames, front_leads, back_leads):
    """The triangle that each ray hits, or -1.

    A frame maps space so that its triangle is u, v >= 0 and u + v <= 1 in the plane w = 0. A side
    counts as nearer by its lead, which settles ties between faces in one plane.
    """
    best, hits = np.full(len(x), np.inf), np.full(len(x), -1)
    for k in range(len(frames)):
        ux, uy, uz, u0 = frames[k, 0]
        vx, vy, vz, v0 = frames[k, 1]
        wx, wy, wz, w0 = frames[k, 2]
        front, back = front_leads[k], back_leads[k]
        for i in range(len(x)):
            slope = wx * dx[i] + wy * dy[i] + wz * dz[i]
            t = -(wx * x[i] + wy * y[i] + wz * z[i] + w0) / slope
            px, py, pz = x[i] + t * dx[i], y[i] + t * dy[i], z[i] + t * dz[i]
            u, v = ux * px + uy * py + uz * pz + u0, vx * px + vy * py + vz * pz + v0
            led = t - (front if slope < 0 else back)
            nearer = (t > 0) & (u >= 0) & (v >= 0) & (u + v <= 1) & (led < best[i])
            best[i], hits[i] = (led, k) if nearer else (best[i], hits[i])
    return hits


def leads(body):
    """Of a body's fronts and backs. Where faces coincide, the highest covers the others.

    A sheet covers a solid, and a small solid a large one. A two-sided sheet lies on the front of
    a one-sided one, whose back therefore hides all.
    """
    if body.kind in ("solid", "cavity"):
        return 1 + 1 / (1 + body.volume), 0
    return (4, 0) if body.two_sided or body.shadow_only else (3, 5)


class Triangles:
    """Each face as a fan, once for each image."""

    def __init__(self, faces, images):
        corners, owners = [], []
        for image in images:
            for index, face in enumerate(faces):
                loop = face.corners @ image[:3, :3].T + image[:3, 3]
                loop = loop if np.linalg.det(image) > 0 else loop[::-1]
                corners += [loop[[0, k, k + 1]] for k in range(1, len(loop) - 1)]
                owners += [index] * (len(loop) - 2)
        self.corners, self.faces = np.array(corners), np.array(owners)
        a, b, c = self.corners.transpose(1, 0, 2)
        crossed = np.cross(b - a, c - a)
        self.normals, self.areas = unit(crossed), np.linalg.norm(crossed, axis=1) / 2
        inverses = np.linalg.inv(np.stack([b - a, c - a, self.normals], axis=2))
        self.frames = np.concatenate([inverses, -inverses @ a[:, :, None]], axis=2)
        self.leads = 1e-9 * np.array([leads(face.body) for face in faces])[self.faces].T.copy()

    def first_hits(self, origins, directions):
        # Batches stay in the processor's cache.
        rays = np.vstack([origins.T, directions.T])
        batches = (rays[:, start : start + 512].copy() for start in range(0, len(origins), 512))
        return np.concatenate([nearest(*batch, self.frames, *self.leads) for batch in batches])

    def spots(self, chosen, count, rng):
        """Random spots, uniform over the chosen triangles; and the triangle of each."""
        weights = self.areas * chosen
        triangles = rng.choice(len(weights), count, p=weights / weights.sum())
        shares = rng.dirichlet([1, 1, 1], count)
        return np.einsum("ij,ijk->ik", shares, self.corners[triangles]), triangles


def is_filled(scene, points):
    """Whether each point is in a solid, or in the ground round a room that has no sky."""
    depths = np.zeros(len(points), int)
    for body in scene.bodies:
        if body.kind == "solid":
            depths += body.holds(points)
        elif body.kind == "cavity":
            depths -= body.holds(points)
        elif body.kind == "room" and not scene.cones:
            depths += ~body.holds(points)
    return depths > 0


def is_buried(scene, part, spots, triangles):
    """A hair in front of a buried spot is a solid, or from there one sees another face."""
    normals = part.normals[triangles]
    seen = part.first_hits(spots + HAIR * normals, -normals)
    covered = part.faces[seen] != part.faces[triangles]
    return covered | is_filled(scene, spots + HAIR * normals)


def cosine_directions(normals, rng):
    """A normal plus a uniform unit vector is distributed as diffuse emission is."""
    return unit(normals + unit(rng.normal(size=normals.shape)))


def follow(scene, rows, band, origins, directions, rng):
    """The column in which each ray ends, and its last direction."""
    faces = scene.faces()
    whole = Triangles(faces, scene.images)
    finishes = np.array([face.body.finish(band) for face in faces])
    ends, last = np.full(len(origins), UNFINISHED), directions.copy()
    rays = np.arange(len(origins))
    for _ in range(MOST_SEGMENTS):
        if not len(rays):
            break
        hits = whole.first_hits(origins, directions)
        hit, normals, face = hits >= 0, whole.normals[hits], whole.faces[hits]
        slopes = dot(directions, normals)
        distances = dot(whole.corners[hits, 0] - origins, normals) / np.where(hit, slopes, 1)

        # A pane passes its share from both sides, and only a front mirrors.
        front, luck, (_, mirrored, passed) = slopes < 0, rng.random(len(rays)), finishes[face].T
        passes = hit & (luck < passed)
        mirrors = hit & ~passes & front & (luck < passed + mirrored)
        stops = hit & ~passes & ~mirrors
        ends[rays[stops]] = np.where(front & (rows[face] >= 0), rows[face], BLOCKED)[stops]

        turned = directions - (2 * slopes * mirrors)[:, None] * normals
        ray_offsets = HAIR * np.sign(dot(turned, normals))
        onward = origins + distances[:, None] * directions + ray_offsets[:, None] * normals
        onward[~hit], gone = in_next_period(scene, whole, origins[~hit], directions[~hit])
        ends[rays[~hit][gone]] = ESCAPED
        last[rays] = turned
        going = ends[rays] == UNFINISHED
        rays, origins, directions = rays[going], onward[going], turned[going]
    return ends, last


def in_next_period(scene, whole, origins, directions):
    """Where rays enter the next copy, as seen from that copy; and which are gone for good."""
    if not scene.periods:
        return origins, np.ones(len(origins), bool)
    axes = list(scene.periods)
    starts, ends = np.array(list(scene.periods.values())).T
    forward = directions[:, axes] > 0
    distances = (np.where(forward, ends, starts) - origins[:, axes]) / directions[:, axes]
    places = origins + distances.min(axis=1, keepdims=True) * directions
    crossed = distances == distances.min(axis=1, keepdims=True)
    places[:, axes] = np.where(crossed, np.where(forward, starts, ends), places[:, axes])
    low, high = whole.corners.min(axis=(0, 1)), whole.corners.max(axis=(0, 1))
    leaving = np.where(directions > 0, places > high, places < low)
    return places, np.delete(leaving, axes, axis=1).any(axis=1)


def tally(scene, rows, ends, directions, rays):
    """The rays of each emitter are consecutive."""
    columns = rows.max() + 5
    counts = [np.bincount(row % columns, minlength=columns) for row in ends.reshape(-1, rays)]
    cones = np.zeros((len(counts), len(fixed := scene.fixed_cones())))
    for k, cone in enumerate(fixed):
        within = directions @ cone.direction > np.cos(np.radians(cone.half_angle))
        cones[:, k] = (within & (ends == ESCAPED)).reshape(-1, rays).sum(axis=1)
    return Counts(np.array(counts), cones)


def is_straight(first, last):
    return dot(first, last) > 1 - 1e-12


def gather(scene, rows, band, sky, starts, ended, rng):
    """The radiosity that each ray finds in the sky, and the most that one more could find.

    Cosine rays seldom meet a narrow source. So what comes straight from one is left to a further
    ray from the same spot, which is aimed at it. What comes by mirrors stays with the cosine ray.
    """
    (origins, normals, first), (ends, last) = starts, ended
    times, escaped = sky.times(len(ends), rng), ends == ESCAPED
    found, front = np.zeros((len(ends), len(PARTS))), np.full(len(ends), -1)
    found[escaped], front[escaped] = sky.radiosities(last[escaped], times[escaped], rng)
    mirrors, brightest = any(x.finish(band).mirrored for x in scene.bodies), sky.brightest()
    narrow = [k for k, cone in enumerate(sky.cones) if is_narrow(cone)]
    found[np.isin(front, narrow) & is_straight(first, last)] = 0
    for k in narrow:
        aimed, sizes = directions_within(sky.cones[k], times, rng), sky.cones[k].sizes(times)
        weights = sizes * dot(aimed, normals)
        rays = np.flatnonzero((weights > 0) & (ends != BURIED))
        stops, onward = follow(scene, rows, band, origins[rays], aimed[rays], rng)
        rays = rays[(stops == ESCAPED) & is_straight(aimed[rays], onward)]
        parts, front = sky.radiosities(aimed[rays], times[rays], rng)
        found[rays] += parts * (weights[rays] * (front == k))[:, None]
        brightest[k] *= 1 if mirrors else sizes.max()
    return found, brightest.max(axis=0, initial=0)


def trace(scene, rows, rays, rng, band="infrared", time=None):
    """So many rays from each patch. ``rows`` has each face's patch, or -1.

    The light is that at one ``time``, or else the steady mean.
    """
    part = Triangles(scene.faces(), [np.eye(4)])
    drawn = [part.spots(rows[part.faces] == row, rays, rng) for row in range(rows.max() + 1)]
    spots, triangles = map(np.concatenate, zip(*drawn, strict=True))
    exposed, normals = ~is_buried(scene, part, spots, triangles), part.normals[triangles]
    origins, directions = spots + HAIR * normals, cosine_directions(normals, rng)
    # A patch stands for all its images, which the sky may light unequally.
    chosen = rng.integers(len(scene.images), size=len(spots))
    for index, image in enumerate(scene.images):
        own, turn = chosen == index, image[:3, :3].T
        origins[own] = origins[own] @ turn + image[:3, 3]
        normals[own], directions[own] = normals[own] @ turn, directions[own] @ turn
    ends, last = np.full(len(spots), BURIED), directions.copy()
    ends[exposed], last[exposed] = follow(
        scene, rows, band, origins[exposed], directions[exposed], rng
    )
    sky, starts = Sky(scene.cones, time), (origins, normals, directions)
    found, most = gather(scene, rows, band, sky, starts, (ends, last), rng)
    found = found.reshape(-1, rays, len(PARTS))
    return tally(scene, rows, ends, last, rays)._replace(
        light=found.sum(axis=1), light_errors=np.sqrt(rays * found.var(axis=1) + most**2), most=most
    )


def trace_points(scene, rays, rng):
    """So many rays from each point, with a column for each surface."""
    rows = scene.rows_by_surface()
    normals = np.repeat([point.normal for point in scene.points], rays, axis=0)
    origins = np.repeat([point.position for point in scene.points], rays, axis=0) + HAIR * normals
    ends, last = follow(scene, rows, "infrared", origins, cosine_directions(normals, rng), rng)
    return tally(scene, rows, ends, last, rays)
