"""Radiation conductors for SINDA/FLUINT and ESATAN: exchange areas with every reflection."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from raytrace_vf.errors import InputError
from raytrace_vf.exporters.request import Request
from raytrace_vf.files import write_text
from raytrace_vf.thermal import script_f

_COLUMNS = 72


@dataclass(frozen=True)
class _Conductors:
    comments: list[str]
    links: list[tuple[int, int | None, float]]  # two nodes, or a node and space; and the value


def write_sinda(request: Request) -> None:
    if (
        not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,7}", request.submodel)
        or request.submodel.upper() == "SPACE"
    ):
        raise InputError(
            f"'{request.submodel}' cannot name the submodel. Use up to 8 letters and digits, and "
            "not SPACE."
        )
    conductors, model = _conductors(request, "SPACE.1"), request.submodel.upper()
    lines = [
        "HEADER CONDUCTOR DATA, RADK",
        *(f"C {text}"[:_COLUMNS] for text in conductors.comments),
    ]
    for number, (a, b, value) in enumerate(conductors.links, 1):
        lines.append(
            f"      -{number}, {model}.{a}, {'SPACE.1' if b is None else f'{model}.{b}'}, "
            f"{value:.8E}"
        )
    write_text(request.path, "\n".join(lines) + "\n")


def write_esatan(request: Request) -> None:
    conductors = _conductors(request, str(request.space_node))
    if any(request.space_node in link[:2] for link in conductors.links) or request.space_node < 1:
        raise InputError(
            f"node {request.space_node} cannot be space. Choose a free number with --space-node."
        )
    lines = ["  $CONDUCTORS", *(f"# {text}"[:_COLUMNS] for text in conductors.comments)]
    lines += [
        f"    GR({a}, {request.space_node if b is None else b}) = {value:.8E};"
        for a, b, value in conductors.links
    ]
    write_text(request.path, "\n".join(lines) + "\n")


def _conductors(request: Request, space: str) -> _Conductors:
    matrix = request.matrix
    if not (0 <= request.cutoff < 1 and 0 < request.multiplier < np.inf):
        raise InputError("give a cutoff from 0 to below 1, and a multiplier above 0.")
    emissivities = request.checked_emissivities()
    if not request.result.balanced:
        raise InputError(
            "conductors are symmetric, which raw factors are not. Run again without --raw."
        )
    numbers, places = np.unique(_node_numbers(request), return_inverse=True)
    merging = csr_array((np.ones(len(places)), (places, np.arange(len(places)))))
    areas = merging @ (matrix.areas[:, None] * script_f(matrix, emissivities))
    to_space, between = areas[:, -1], areas[:, :-1] @ merging.T
    emitted = merging @ (matrix.areas * emissivities)

    # A dropped pair's share stays with its node, so no heat is lost and equilibrium stays exact.
    upper = np.triu(between > 0, 1)
    dropped = upper & (between < request.cutoff * np.minimum(emitted[:, None], emitted))
    lost = (between * (dropped | dropped.T)).sum(axis=1)
    if request.cutoff:
        shares = lost / np.where(emitted > 0, emitted, 1)
        request.notes.append(
            f"The cutoff dropped {dropped.sum():,} of {upper.sum():,} conductors, "
            f"{lost.sum() / 2:.3g} m² in all; at most {shares.max():.3%} of a node's emission "
            f"(node {numbers[shares.argmax()]}). Each node keeps that share, so energy is "
            "conserved."
        )
    rows, columns = np.nonzero(upper & ~dropped)
    links: list[tuple[int, int | None, float]] = [
        (int(numbers[a]), int(numbers[b]), between[a, b] * request.multiplier)
        for a, b in zip(rows, columns, strict=True)
    ]
    links += [
        (int(numbers[a]), None, to_space[a] * request.multiplier)
        for a in np.flatnonzero(to_space > 1e-14 * emitted)
    ]
    own = between.diagonal() + lost
    return _Conductors(
        [*_heading(request, space), *_legend(matrix.names, numbers, places, emitted, own)], links
    )


def _node_numbers(request: Request) -> np.ndarray:
    """Return each row's node number: the scene's, with the next free ones for other surfaces.

    If the scene gives none, the rows are numbered from 1.
    """
    result = request.result
    given = np.array([surface.node_number or 0 for surface in result.geometry.radiating])
    if not given.any():
        return np.arange(1, len(request.matrix.names) + 1)
    given[given == 0] = given.max() + 1 + np.arange((given == 0).sum())
    return given if request.by_surface else given[result.patches.surfaces]


def _heading(request: Request, space: str) -> list[str]:
    unit = (
        "in m2, without sigma" if request.multiplier == 1 else f"in m2 times {request.multiplier:g}"
    )
    return [
        f"Radiation conductors R by raytrace-vf, {unit}.",
        "SUNLIGHT: these are by the solar shares, and not for emitted heat."
        if request.result.record.settings.band == "sunlight"
        else "Heat from node i to node j = sigma R (Ti**4 - Tj**4).",
        f"Space is node {space}; declare it as a boundary node.",
        "node, emissivity times area (m2), its part kept by itself, name",
    ]


def _legend(
    names: list[str], numbers: np.ndarray, places: np.ndarray, emitted: np.ndarray, own: np.ndarray
) -> Iterator[str]:
    for node, first in enumerate(np.unique(places, return_index=True)[1]):
        # Only plain letters: a line break, a $ or a ; in a name could end the comment.
        name = re.sub(r"[^A-Za-z0-9_.:+ -]", "_", names[first])
        yield f"{numbers[node]} {emitted[node]:.8E} {own[node]:.8E} {name}"
