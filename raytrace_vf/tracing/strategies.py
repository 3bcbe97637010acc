"""The sampling strategies for the factor to a distant cone. Each adds up integers, as counts do.

- COSINE_SAMPLING: cosine rays. Those that escape are counted in every cone that they leave by.
- LIGHT_SAMPLING: shadow rays into each of a batch of cones, weighted by their cosines; or into the
  cones' images in one family of parallel flat mirrors, which they must then meet, and no other.
- LIGHT_TRACING: rays from the cone, which start where they are first mirrored and count on every
  front that they reach. They take the paths that light sampling does not.
- SPECULAR_PATHS: cosine rays, counted on those paths alone. It serves points, which no ray of
  light tracing can hit.
- GLINT_SAMPLING: the same, but each point or patch aims into a cone of its own, round a glint.
- ESCAPE_GRID: cosine rays. Those that escape are counted in the bins of `sky.direction_grid`.

In a symmetric scene a surface stands for all its images, so each ray draws one of their turns, and
sees the cone turned so. A point is at one place. Its rays take the turn that brought it into the
modelled part, and those that escape are turned back through each boundary that they have crossed.
"""

from typing import NamedTuple

import numpy as np

from raytrace_vf.geometry.vectors import perpendicular
from raytrace_vf.tracing.optics import MOST_BOUNCES
from raytrace_vf.tracing.sampling.emitters import Emitters

COSINE_SAMPLING, LIGHT_SAMPLING, LIGHT_TRACING, SPECULAR_PATHS, ESCAPE_GRID = range(5)
GLINT_SAMPLING = 5
FULL_WEIGHT = 1 << 24
FAMILY_ROW, CONE_ROWS = 3, 4


class Strategy(NamedTuple):
    """One of the sampling strategies above, with the cones that it samples."""

    kind: int
    # float32. For cosine: each cone's axis and its chord squared. For each narrow cone: the three
    # rows of the map from its own frame, the first ending in 1 - cos(half angle); then a family's
    # normal and number, or zeros. For the grid: one row, which starts with the bins along a side.
    # For glints: the source's row as for cosine, and then the three rows of each emitter's cone.
    rows: np.ndarray
    # The least and the most reflections of the paths that count, where mirrors are sampled.
    reflections: tuple[int, int] = (1, MOST_BOUNCES)
    launchers: Emitters | None = None  # where light tracing starts, if not on all mirrors

    @property
    def identity(self) -> tuple[int | np.ndarray, ...]:
        """All that decides which rays it traces and counts."""
        counted = self.reflections if self.reflections != (1, MOST_BOUNCES) else ()
        return self.kind, self.rows, *counted, *(self.launchers or ())[1:]

    @property
    def family(self) -> int:
        """The family of mirrors in which light sampling sees its cones, or 0 for direct light."""
        return int(self.rows[FAMILY_ROW, 3]) if self.kind == LIGHT_SAMPLING else 0

    def width(self, patches: int) -> int:
        """The number of sums that each replicate keeps.

        They are one for each cone or bin, and one for all escapes; or for light tracing, one for
        each patch, and one for all paths that count. For light sampling, see `WorkUnit.sums_shape`.
        """
        if self.kind == ESCAPE_GRID:
            return 6 * int(self.rows[0, 0]) ** 2 + 1
        return {LIGHT_TRACING: patches, GLINT_SAMPLING: 1}.get(self.kind, len(self.rows)) + 1


class LightSampler(NamedTuple):
    """What a scene needs to see its distant sources."""

    turns: np.ndarray  # float32 (images, 3, 4)
    family_normals: np.ndarray  # of the families 1, 2, ...
    launchers: Emitters | None = None  # each patch is some mirrors, where light tracing starts
    launch_areas: tuple[float, ...] = ()  # in m²
    is_placed: bool = False  # whether `turns` has instead each point's turn, and then its inverse

    def of_points(self, turns: np.ndarray) -> "LightSampler":
        """This sampler for points, each with the turn that brought it into the modelled part."""
        both = np.stack([turns, turns.transpose(0, 2, 1)], axis=1).reshape(-1, 3, 3)
        rows = np.pad(both, [(0, 0), (0, 0), (0, 1)]).astype(np.float32)
        return self._replace(turns=rows, is_placed=True)

    @property
    def drawn_turns(self) -> int:
        """How many turns a ray chooses from."""
        return 1 if self.is_placed else len(self.turns)


def for_cones(
    directions: np.ndarray, half_angles: np.ndarray, kind: int = COSINE_SAMPLING
) -> Strategy:
    """The strategy that counts cosine rays in each of these cones. Angles are in degrees."""
    chords = np.where(half_angles < 180, 2 * np.sin(np.radians(half_angles) / 2), 3)
    return Strategy(kind, np.column_stack([directions, chords**2]).astype(np.float32))


def for_grid(side: int) -> Strategy:
    """The strategy that counts escaping rays in a cube map of ``side`` by ``side`` bins a face."""
    return Strategy(ESCAPE_GRID, np.array([[side, 0, 0, 0]], np.float32))


def cap_height(half_angles: np.ndarray) -> np.ndarray:
    """1 - cos(half angle), for degrees: a cone's solid angle over 2 pi."""
    return 2 * np.sin(np.radians(half_angles) / 2) ** 2


def for_light_sampling(
    directions: np.ndarray, half_angles: np.ndarray, light_sampler: LightSampler, family: int = 0
) -> Strategy:
    """The strategy that sends shadow rays to a batch of narrow cones.

    With a ``family``, they go to the cones' images in that family of mirrors.
    """
    rows = _cone_rows(directions, half_angles)
    if family:
        rows[:, FAMILY_ROW] = *light_sampler.family_normals[family - 1], family
    return Strategy(LIGHT_SAMPLING, rows.reshape(-1, 4))


def for_light_tracing(direction: np.ndarray, half_angle: np.ndarray) -> Strategy:
    """The strategy that follows the light of one narrow cone from the mirrors that it falls on."""
    return Strategy(LIGHT_TRACING, _cone_rows(direction[None], half_angle)[0])


def for_glints(
    direction: np.ndarray, half_angle: np.ndarray, axes: np.ndarray, half_angles: np.ndarray
) -> Strategy:
    """The strategy that looks for one narrow cone's light within a cone from each emitter."""
    source = for_cones(direction[None], half_angle[None]).rows
    aims = _cone_rows(axes, half_angles)[:, :FAMILY_ROW].reshape(-1, 4)
    return Strategy(GLINT_SAMPLING, np.vstack([source, aims]))


def _cone_rows(directions: np.ndarray, half_angles: np.ndarray) -> np.ndarray:
    rows, first = np.zeros((len(directions), CONE_ROWS, 4), np.float32), perpendicular(directions)
    rows[:, :3, :3] = np.stack([first, np.cross(directions, first), directions], axis=2)
    rows[:, 0, 3] = cap_height(half_angles)
    return rows
