"""Where on a scene's mirrors a narrow source glints, as seen from a small receiver.

This is beam tracing with bounds. A chain is a piece of mirror for each reflection in turn. It is
dropped once no ray from the source can go by way of it to the receiver's bounding sphere, and is
otherwise split. Shadows are ignored, so the chains that remain hold every path that exists, and
rays that are sent only there miss nothing.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from raytrace_vf.geometry.vectors import degrees_between, dot, norm, unit
from raytrace_vf.tracing import optics
from raytrace_vf.tracing.prepared import PreparedScene
from raytrace_vf.tracing.sampling.emitters import NORMAL, TRIANGLE, Emitters, corners_of

_MOST_REFLECTIONS = 4
# Of the mirrors' trapezoids, and of the chains of whole ones to all receivers together. Beyond
# either, chains stay shorter.
_MOST_PAIRED, _MOST_CHAINS = 8192, 1 << 15
_CHAINS_AT_ONCE, _CHAINS_OF_A_RECEIVER = 1 << 17, 512
# A piece is small enough once its beam is this share of the receiver and the source's blur.
_FINEST_BEAM, _MOST_SPLITS = 0.25, 60
# Bounds are widened by this many ray offsets, and this many radians, for the tracer's rounding.
_OFFSETS, _ROUNDING = 4, 1e-6


class Cones(NamedTuple):
    """Bounds on directions."""

    axes: np.ndarray
    angles: np.ndarray  # in radians


class Pieces(NamedTuple):
    """Parts of the mirrors' trapezoids. In chains, each array has a column for each reflection."""

    roots: np.ndarray  # the trapezoid that each was split from
    nodes: np.ndarray  # its place in that one's binary tree: 1 for the whole, 2n and 2n + 1 for n's
    corners: np.ndarray  # a b c d, with a b parallel to d c

    def take(self, chosen: Any) -> Pieces:
        return Pieces(self.roots[chosen], self.nodes[chosen], self.corners[chosen])


class Glints(NamedTuple):
    """The pieces that begin and end the chains of one length, from one source to some receivers."""

    receivers: np.ndarray  # of each chain
    firsts: Pieces
    lasts: Cones  # the directions from the receiver to the last piece
    reflections: int


def _radians_between(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.radians(degrees_between(a, b))


def _cones_between(starts: np.ndarray, ends: np.ndarray, radii: np.ndarray) -> Cones:
    """The directions from one sphere to another, given the sum of their radii."""
    sines = radii / norm(ends - starts).clip(1e-30)
    return Cones(unit(ends - starts), np.where(sines < 1, np.arcsin(np.minimum(sines, 1)), np.pi))


def _meet(a: Cones, b: Cones) -> np.ndarray:
    return _radians_between(a.axes, b.axes) <= a.angles + b.angles


def can_be_searched(scene: PreparedScene) -> bool:
    """Whether a scene has no symmetry, whose images a search for glints would miss."""
    return scene.stretch is None


class Mirrors:
    """The mirrors of a scene without symmetry, in the tracer's coordinates."""

    def __init__(self, scene: PreparedScene, launchers: Emitters) -> None:
        records = launchers.records
        traits = scene.optics.links[records.view(np.uint32)[:, TRIANGLE], optics.TRAITS]
        facets = scene.optics.facets[optics.facet_number(traits)].astype(float)
        self._corners = corners_of(records)
        self._normals = records[:, NORMAL : NORMAL + 3].astype(float)
        self._margins = _OFFSETS * facets[:, optics.FINISH, 0]
        self._both_sides, self._in_family = (
            optics.mirrors_both_sides(traits),
            optics.family_of(traits) > 0,
        )
        # The affine map from a point to its true normal, which for a flat mirror is constant.
        self._normal_maps = facets[:, optics.NORMAL : optics.EDGES]
        flat = ~optics.is_curved(traits)
        self._normal_maps[flat, :, :3], self._normal_maps[flat, :, 3] = 0, self._normals[flat]
        self._facing = self._facing_pairs() if len(records) <= _MOST_PAIRED else None
        self._faced_counts = np.zeros(0) if self._facing is None else self._facing.sum(axis=1)

    def _facing_pairs(self) -> np.ndarray:
        """Whether each two trapezoids have a corner before each other's plane."""
        sees = np.zeros((len(self._corners),) * 2, bool)
        offsets = dot(self._normals, self._corners[:, 0])
        for first in range(0, len(sees), 256):
            some = slice(first, first + 256)
            for corners in self._corners.swapaxes(0, 1):
                heights = self._normals[some] @ corners.T - offsets[some, None]
                heights = np.where(self._both_sides[some, None], np.abs(heights), heights)
                sees[some] |= heights > np.maximum(self._margins[some, None], self._margins)
        return sees & sees.T

    def glints(
        self, direction: np.ndarray, half_angle: float, centres: np.ndarray, radii: np.ndarray
    ) -> tuple[list[Glints], bool]:
        """Find the chains from a cone to some spheres: those of one reflection, of two, and so on.

        Also tell whether no path can have more. One mirror of a family is no chain.
        """
        light = Cones(-direction, np.radians(half_angle) + _ROUNDING)
        by_length, is_complete = self._whole_chains(light, _MOST_CHAINS // len(centres))
        by_length[0] = by_length[0][~self._in_family[by_length[0][:, 0]]]
        return [self._reaching(x, light, centres, radii) for x in by_length], is_complete

    def _reaching(
        self, roots: np.ndarray, light: Cones, centres: np.ndarray, radii: np.ndarray
    ) -> Glints:
        # Long facets have to be halved a few times before most of them can be dropped.
        most = _CHAINS_OF_A_RECEIVER + min(4 * len(roots), _MOST_CHAINS // len(centres))
        found, step = [], max(_CHAINS_AT_ONCE // max(len(roots), most), 1)
        for first in range(0, len(centres), step):
            some = np.arange(len(centres))[first : first + step]
            chains = self._whole(np.tile(roots, (len(some), 1)))
            found += self._refined(chains, some.repeat(len(roots)), light, centres, radii, most)
        receivers = np.concatenate([x for x, _ in found])
        firsts, lasts = (
            Pieces(*map(np.concatenate, zip(*(x.take(np.s_[:, k]) for _, x in found), strict=True)))
            for k in (0, -1)
        )
        middles, reaches = self._spheres(lasts)
        seen = _cones_between(centres[receivers], middles, reaches + radii[receivers])
        return Glints(receivers, firsts, seen, roots.shape[1])

    def _whole(self, roots: np.ndarray) -> Pieces:
        return Pieces(roots, np.ones(roots.shape, np.int64), self._corners[roots])

    def _whole_chains(self, light: Cones, most: int) -> tuple[list[np.ndarray], bool]:
        """The trapezoids that the light may meet in turn, by their number; and if that is all."""
        roots, found = np.arange(len(self._corners))[:, None], []
        while True:
            found.append(roots := roots[self._followed(self._whole(roots), light)[0]])
            if self._facing is None:
                return found, False
            count = self._faced_counts[roots[:, -1]].sum()
            if not count or count > most or len(found) == _MOST_REFLECTIONS:
                return found, not count
            chains, nexts = np.nonzero(self._facing[roots[:, -1]])
            roots = np.column_stack([roots[chains], nexts])

    def _spheres(self, pieces: Pieces) -> tuple[np.ndarray, np.ndarray]:
        centres = pieces.corners.mean(axis=-2)
        radii = norm(pieces.corners - centres[..., None, :]).max(axis=-1)
        return centres, radii + self._margins[pieces.roots]

    def _true_normals(self, pieces: Pieces) -> np.ndarray:
        maps = self._normal_maps[pieces.roots]
        return unit(pieces.corners @ maps[..., :3].swapaxes(-1, -2) + maps[..., None, :, 3])

    def _followed(self, chains: Pieces, light: Cones) -> tuple[np.ndarray, Cones]:
        """Whether the light can follow each chain, and the directions in which it then leaves."""
        (centres, radii), true_normals = self._spheres(chains), self._true_normals(chains)
        is_possible, (axes, angles) = np.ones(len(centres), bool), light
        for k, roots in enumerate(chains.roots.T):
            if k:
                way = _cones_between(
                    centres[:, k - 1], centres[:, k], radii[:, k - 1] + radii[:, k]
                )
                is_possible &= _meet(Cones(axes, angles), way)
                axes = np.where((way.angles < angles)[:, None], way.axes, axes)
                angles = np.minimum(way.angles, angles)
            flat, normals = self._normals[roots], unit(true_normals[:, k].sum(axis=1))
            slopes = np.arcsin(dot(-axes, flat).clip(-1, 1))
            is_possible &= (slopes > -angles) | self._both_sides[roots]
            spreads = _radians_between(true_normals[:, k], normals[:, None]).max(axis=1)
            # A grazing ray may take the facet's own normal instead.
            tilts = _radians_between(normals, flat)
            spreads += tilts * (np.abs(slopes) < angles + 2 * (tilts + spreads))
            axes = axes - 2 * dot(axes, normals)[:, None] * normals
            angles = angles + 2 * spreads + _ROUNDING
        return is_possible, Cones(axes, angles)

    def _refined(
        self,
        chains: Pieces,
        receivers: np.ndarray,
        light: Cones,
        centres: np.ndarray,
        radii: np.ndarray,
        most: int,
    ) -> list[tuple[np.ndarray, Pieces]]:
        """Drop and split chains until they are fine or many; return them with their receivers."""
        done = []
        while True:
            is_possible, leaving = self._followed(chains, light)
            middles, reaches = self._spheres(chains)
            way = _cones_between(
                middles[:, -1], centres[receivers], reaches[:, -1] + radii[receivers]
            )
            kept = is_possible & _meet(leaving, way)
            chains, receivers, middles = chains.take(kept), receivers[kept], middles[kept]
            distances = norm(middles - centres[receivers, None])
            beams = self._beam_widths(chains, distances)
            blurs = radii[receivers, None] + light.angles * distances + self._margins[chains.roots]
            coarseness = beams.max(axis=2) / blurs * (chains.nodes < 1 << _MOST_SPLITS)
            splits = coarseness.max(axis=1) > _FINEST_BEAM
            splits &= np.bincount(receivers)[receivers] < most
            done.append((receivers[~splits], chains.take(~splits)))
            if not splits.any():
                return done
            worst = coarseness[splits].argmax(axis=1)
            sides = beams[splits][np.arange(len(worst)), worst].argmax(axis=1)
            chains, receivers = (
                _halved(chains.take(splits), worst, sides),
                receivers[splits].repeat(2),
            )

    def _beam_widths(self, pieces: Pieces, distances: np.ndarray) -> np.ndarray:
        """How wide each piece's beam is at a distance: along a b, and along a d."""
        starts, ends = [[0, 3], [0, 1]], [[1, 2], [3, 2]]
        lengths, bends = (
            norm(x[..., ends, :] - x[..., starts, :])
            for x in (pieces.corners, self._true_normals(pieces))
        )
        return (lengths + 2 * distances[..., None, None] * bends).max(axis=-1)


def _halved(chains: Pieces, places: np.ndarray, sides: np.ndarray) -> Pieces:
    """Each chain twice, with either half of the piece at its place, cut across that side."""
    halves = chains.take(np.arange(len(places)).repeat(2))
    which, upper = (np.arange(2 * len(places)), places.repeat(2)), np.tile([0, 1], len(places))
    # Each corner stays, or moves half-way to its neighbour along the side that is cut.
    partners = np.array([[[0, 0, 3, 3], [1, 1, 2, 2]], [[0, 1, 1, 0], [3, 2, 2, 3]]])
    corners = halves.corners[which]
    moved = np.take_along_axis(corners, partners[sides.repeat(2), upper][..., None], axis=1)
    halves.corners[which], halves.nodes[which] = (
        (corners + moved) / 2,
        2 * halves.nodes[which] + upper,
    )
    return halves


def launch_pieces(glints: Glints) -> tuple[np.ndarray, Pieces]:
    """The chains' first pieces, with no spot twice for one receiver; and the receiver of each.

    A piece is cut the same way in all chains to one receiver, so two lie apart or one in the other.
    """
    firsts = glints.firsts
    depths = np.array([node.bit_length() for node in firsts.nodes.tolist()], np.int64)
    shifts = _MOST_SPLITS + 1 - depths
    starts, ends = firsts.nodes << shifts, firsts.nodes + 1 << shifts
    order = np.lexsort((depths, starts, firsts.roots, glints.receivers))
    kept, tree, end = [], None, 0
    for place, *own, start, stop in np.c_[
        np.arange(len(order)), glints.receivers, firsts.roots, starts, ends
    ][order].tolist():
        if own != tree or start >= end:
            kept.append(place)
            tree, end = own, stop
    return glints.receivers[kept], firsts.take(np.array(kept, np.intp))


def aimed_cones(glints: Glints) -> dict[int, Cones]:
    """For each receiver that has glints, cones that lie apart and hold all directions to them."""
    order = np.argsort(glints.receivers, kind="stable")
    receivers, firsts = np.unique(glints.receivers[order], return_index=True)
    return {
        receiver: _joined(Cones(glints.lasts.axes[own], glints.lasts.angles[own]))
        for receiver, own in zip(receivers.tolist(), np.split(order, firsts[1:]), strict=True)
    }


def _joined(cones: Cones) -> Cones:
    """Cones that lie apart, and together hold all the given ones."""
    axes, angles = cones
    is_settled = np.zeros(len(angles), bool)
    while not is_settled.all():
        first = is_settled.argmin()
        members, bound = np.arange(len(angles)) == first, Cones(axes[first], angles[first])
        while ((touching := _meet(Cones(axes, angles), bound) | members) != members).any():
            members = touching
            middle = axes[members].min(axis=0) + axes[members].max(axis=0)
            axis = unit(middle) if norm(middle) > 1e-6 else axes[first]
            reach = (_radians_between(axes[members], axis) + angles[members]).max()
            bound = Cones(axis, np.minimum(reach, np.pi))
        axes, angles = (
            np.vstack([axes[~members], bound.axes]),
            np.r_[angles[~members], bound.angles],
        )
        is_settled = np.r_[is_settled[~members], True]
    return Cones(axes, angles)
