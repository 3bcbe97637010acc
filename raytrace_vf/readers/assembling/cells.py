"""The faces of a finite element mesh: its shell cells, and the boundary of its solid ones."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from raytrace_vf.errors import InputError
from raytrace_vf.geometry.polygons import mesh_from_loops
from raytrace_vf.geometry.scene import Scene, Surface
from raytrace_vf.geometry.vectors import dot
from raytrace_vf.readers.assembling.parts import scene_from_parts

# Corner loops that face outward, in the order in which Abaqus and CalculiX number the faces.
SOLID_FACES = {
    "tetra": ((0, 2, 1), (0, 1, 3), (1, 2, 3), (0, 3, 2)),
    "hexahedron": (
        (3, 2, 1, 0),
        (4, 5, 6, 7),
        (0, 1, 5, 4),
        (1, 2, 6, 5),
        (2, 3, 7, 6),
        (3, 0, 4, 7),
    ),
    "wedge": ((0, 2, 1), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (3, 5, 2, 0)),
    "pyramid": ((3, 2, 1, 0), (0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)),
}
CORNERS = {"triangle": 3, "quad": 4, "tetra": 4, "pyramid": 5, "wedge": 6, "hexahedron": 8}
_NO_CORNER = -1


class Cells(NamedTuple):
    """Cells of one kind, a key of `CORNERS` or "polygon"."""

    kind: str
    nodes: np.ndarray
    parts: np.ndarray


def scene_from_cells(
    points: np.ndarray,
    blocks: Sequence[Cells],
    names: Sequence[str | Surface],
    notes: Sequence[str] = (),
) -> Scene:
    """Shell cells come first, in file order. One on a solid's boundary names that face."""
    if not blocks:
        raise InputError(
            "there are no surface or volume cells. Mesh it in two or three dimensions."
        )
    if any(block.nodes.min() < 0 or block.nodes.max() >= len(points) for block in blocks):
        raise InputError("a cell uses a node that the file does not have. Export the mesh again.")
    notes = list(notes)
    if any(block.nodes.shape[1] > CORNERS.get(block.kind, np.inf) for block in blocks):
        notes.append(
            "Mid-side nodes are not used, so curved faces are taken as flat. Refine the mesh "
            "where that matters."
        )
    blocks = [block._replace(nodes=block.nodes[:, : CORNERS.get(block.kind)]) for block in blocks]
    width = max([4] + [block.nodes.shape[1] for block in blocks if block.kind == "polygon"])
    shells = [(_padded(b.nodes, width), b.parts) for b in blocks if b.kind not in SOLID_FACES]
    sides = [_sides(points, block, width) for block in blocks if block.kind in SOLID_FACES]
    loops, parts = (np.concatenate(each) for each in zip(*shells, *sides, strict=True))
    if sides:
        kept, turned = _keep_boundary(loops, sum(len(each) for each, _ in shells))
        loops, parts = loops[kept], parts[kept]
        if turned:
            notes.append(
                f"{turned:,} surface cells pointed into the solid that they bound, and were turned "
                "outward like its other faces. Use --flip if the meshed volume is the cavity."
            )
    corners = loops != _NO_CORNER
    return scene_from_parts(
        mesh_from_loops(points, loops[corners], corners.sum(axis=1)), parts, names, notes
    )


def _padded(nodes: np.ndarray, width: int) -> np.ndarray:
    """Loops of one width. A corner that repeats the next, as in a collapsed cell, is dropped."""
    loops = np.full((len(nodes), width), _NO_CORNER, np.int64)
    repeats = nodes == np.roll(nodes, -1, axis=1)
    repeats &= (nodes.shape[1] - repeats.sum(axis=1) >= 3)[:, None]
    order = np.argsort(repeats, axis=1, kind="stable")
    loops[:, : nodes.shape[1]] = np.take_along_axis(
        np.where(repeats, _NO_CORNER, nodes), order, axis=1
    )
    return loops


def _sides(points: np.ndarray, block: Cells, width: int) -> tuple[np.ndarray, np.ndarray]:
    """Every side of every cell, facing outward whichever way round its format lists the nodes."""
    centres = points[block.nodes].mean(axis=1)
    volumes = np.zeros(len(centres))
    for loop in SOLID_FACES[block.kind]:
        corners = points[block.nodes[:, loop]] - centres[:, None]
        volumes += dot(
            np.cross(corners[:, 2] - corners[:, 0], corners[:, -1] - corners[:, 1]),
            corners.mean(axis=1),
        )
    sides = [
        _padded(
            np.where(volumes[:, None] < 0, block.nodes[:, loop[::-1]], block.nodes[:, loop]), width
        )
        for loop in SOLID_FACES[block.kind]
    ]
    return np.stack(sides, axis=1).reshape(-1, width), np.repeat(block.parts, len(sides))


def _keep_boundary(loops: np.ndarray, shell_count: int) -> tuple[np.ndarray, int]:
    """Which loops stay, and how many shells were turned, in place, to match a boundary face."""
    ordered = np.sort(loops, axis=1)
    keys = np.ascontiguousarray(ordered).view(f"V{ordered.itemsize * ordered.shape[1]}")[:, 0]
    kinds = np.unique(keys, return_inverse=True)[1]
    shell_kinds, side_kinds = kinds[:shell_count], kinds[shell_count:]
    uses = np.bincount(side_kinds, minlength=len(loops))
    side_of = np.zeros(len(loops), np.int64)
    side_of[side_kinds] = np.arange(shell_count, len(loops))
    skins = np.flatnonzero(uses[shell_kinds] == 1)
    outward = loops[side_of[shell_kinds[skins]]]
    start = (outward == loops[skins, :1]).argmax(axis=1)
    following = outward[np.arange(len(skins)), (start + 1) % (outward != _NO_CORNER).sum(axis=1)]
    backward = following != loops[skins, 1]
    loops[skins[backward]] = outward[backward]
    distinct_corners = ((np.diff(ordered, axis=1, prepend=_NO_CORNER) != 0).sum(axis=1))[
        shell_count:
    ]
    bare = (uses[side_kinds] == 1) & ~np.isin(side_kinds, shell_kinds) & (distinct_corners >= 3)
    return np.r_[np.ones(shell_count, bool), bare], int(backward.sum())
