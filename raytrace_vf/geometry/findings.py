"""Something wrong with a scene: which surface, where, how much, and the mend."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice

import numpy as np

from raytrace_vf.geometry.scene import Scene

_MOST_OF_A_KIND = 5


@dataclass(frozen=True)
class Finding:
    kind: str
    message: str
    fails: bool = False  # whether the scene contradicts what it declares

    def __str__(self) -> str:
        return self.message


def at_most(findings: Iterable[Finding]) -> list[Finding]:
    """The first few of what may be thousands, and a word that there are more."""
    first = list(islice(findings, _MOST_OF_A_KIND + 1))
    if len(first) > _MOST_OF_A_KIND:
        kind = first.pop().kind
        first.append(
            Finding(
                kind,
                f"There are more findings of the kind '{kind}'. Mend those above, then check "
                "again.",
            )
        )
    return first


def point_text(point: np.ndarray, size: float = 0.0) -> str:
    """Coordinates, less the rounding noise that an object of this size leaves in them."""
    shown = np.where(np.abs(point) > 1e-9 * max(size, np.abs(point).max()), point, 0)
    return "({:.6g}, {:.6g}, {:.6g}) m".format(*shown)


def centre_text(triangles: np.ndarray) -> str:
    return point_text(triangles.mean(axis=(0, 1)), np.abs(triangles).max())


def place_of(scene: Scene, name: str) -> str:
    index = [surface.name for surface in scene.surfaces].index(name)
    return centre_text(scene.triangles[scene.triangle_surfaces == index])


def surface_of(scene: Scene, triangle: int) -> str:
    return scene.surfaces[scene.triangle_surfaces[triangle]].name


def face_text(scene: Scene, triangle: int) -> str:
    """A triangle's face, numbered from 1 in the order of the input, and where it is."""
    return (
        f"face {scene.triangle_faces[triangle] + 1} at "
        f"{centre_text(scene.triangles[triangle, None])}"
    )


def by_surface(scene: Scene, triangles: np.ndarray) -> list[np.ndarray]:
    """Places in ``triangles``, grouped by the triangles' surfaces."""
    surfaces = scene.triangle_surfaces[triangles]
    order = np.argsort(surfaces, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(surfaces[order])) + 1) if len(order) else []


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
