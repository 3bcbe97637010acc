"""Formats that any program reads."""

import itertools
import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.io
from scipy.sparse import csr_array

from raytrace_vf.errors import InputError
from raytrace_vf.exporters.request import MEANINGS, Request
from raytrace_vf.files import replacing, write_csv, write_text
from raytrace_vf.limits import require_dense_size
from raytrace_vf.results.distant_factors import ARRAYS, DistantFactors, distant_by_name
from raytrace_vf.results.point_factors import PointFactors
from raytrace_vf.results.result import require_all_rows
from raytrace_vf.thermal.patch_values import emissivities_of

_Dense = PointFactors | DistantFactors | None
_MOST_FIELDS, _MOST_CONES = 64, 200
_VECTORS = ("areas", "escaped", "blocked", "buried", "diffuse_shares")
_BLACK = 0.999  # View3D's largest emissivity


def _description(request: Request) -> str:
    meaning = MEANINGS[request.quantity]
    if request.result.geometry.bouncing:
        meaning = meaning.replace("first reaches", "ends, after mirrors and panes, on")
    if request.result.record.settings.band == "sunlight":
        meaning += ", in sunlight"
    return f"{meaning}. Areas are in m2."


def write_csv_table(request: Request) -> None:
    matrix = request.matrix
    if not request.pairs:
        require_dense_size(len(matrix.names), "A CSV matrix (without --pairs)")
    values, columns = request.values()
    rows = np.flatnonzero(matrix.traced).tolist()
    # In a matrix, the points' rows fit only under the columns of whole surfaces.
    points = (
        request.take_points() if request.pairs or columns == request.result.scene.names else None
    )
    distant, of_points = request.take_distant(), points.distant if points else None
    cones = distant.names if distant else []
    if not request.pairs:
        lines = (
            [matrix.names[i], *values[[i]].toarray()[0].tolist(), *_row(distant, i)] for i in rows
        )
        gauges = (
            [name, *_row(points, i), *_row(of_points if distant else None, i)]
            for i, name in enumerate(points.names if points else ())
        )
        corner = f"{request.quantity} from row to column"
        write_csv(request.path, [corner, *columns, *cones], itertools.chain(lines, gauges))
        return
    pairs = values.tocoo()
    headings, numbers = ["from", "to", request.quantity], [pairs.data]
    if request.quantity == "factors":
        headings[2:] = "factor", "stderr"
        numbers.append(matrix.stderr[pairs.row, pairs.col] if pairs.nnz else pairs.data)
    entries = zip(pairs.row, pairs.col, *numbers, strict=True)
    write_csv(
        request.path,
        headings,
        itertools.chain(
            ([matrix.names[i], columns[j], *map(float, rest)] for i, j, *rest in entries),
            _dense_pairs(distant, matrix.names, cones),
            _dense_pairs(points, points.names, request.result.scene.names) if points else (),
            _dense_pairs(of_points, points.names, cones) if points and distant else (),
        ),
    )


def _row(table: _Dense, row: int) -> list[float]:
    return table.factors[row].tolist() if table else []


def _dense_pairs(table: _Dense, rows: list[str], columns: list[str]) -> Iterator[list[object]]:
    if table:
        for i, j in np.argwhere(table.factors > 0).tolist():
            yield [rows[i], columns[j], float(table.factors[i, j]), float(table.stderr[i, j])]


def write_json(request: Request) -> None:
    matrix = request.matrix
    require_dense_size(len(matrix.names), "JSON")
    content: dict[str, Any] = {"description": _description(request), **matrix.as_lists()}
    if request.quantity != "factors":
        values, columns = request.values()
        content |= {request.quantity: values.toarray().tolist(), "columns": columns}
    if points := request.take_points():
        content |= {"surfaces": request.result.scene.names, "points": points.by_name()}
    if distant := request.take_distant():
        of_points = points.distant if points else None
        content["distant"] = distant_by_name(request.result.scene.distant, distant, of_points)
    write_text(request.path, json.dumps(content, allow_nan=False) + "\n")


def write_matrix_market(request: Request) -> None:
    values, columns = request.values()
    legend = (f"{place} {json.dumps(name)}" for place, name in enumerate(columns, 1))
    with replacing(request.path) as scratch, scratch.open("wb") as file:
        scipy.io.mmwrite(
            file, values, "\n".join([_description(request), *legend]), symmetry="general"
        )


def write_matlab(request: Request) -> None:
    matrix, (values, columns) = request.matrix, request.values(buried_apart=True)
    if values.nnz >= 2**27:
        raise InputError(
            "a MAT file holds at most 2 GB in a variable. Use mtx, or the .npz itself."
        )

    def stored(array: csr_array) -> csr_array | np.ndarray:
        """Make a small matrix dense, as Modelica reads only that."""
        return array.toarray() if len(columns) <= 1000 else array.astype(float)

    content = {
        "description": _description(request),
        {"factors": "F", "gebhart": "B", "script-f": "script_F"}[request.quantity]: stored(values),
        "names": np.array(columns, object),
        **{key: getattr(matrix, key) for key in _VECTORS},
        **({"stderr": stored(matrix.stderr)} if request.quantity == "factors" else {}),
    }
    if points := request.take_points():
        content |= {
            f"point_{key}": getattr(points, key) for key in ("stderr", "escaped", "blocked")
        }
        content |= {"point_F": points.factors, "point_names": np.array(points.names, object)}
    if distant := request.take_distant():
        content["distant_names"] = np.array(distant.names, object)
        for prefix, table in (("", distant), ("point_", points.distant if points else None)):
            content |= {f"{prefix}distant_{key}": getattr(table, key) for key in ARRAYS if table}
    with replacing(request.path) as scratch, scratch.open("wb") as file:
        scipy.io.savemat(file, content, oned_as="column")


def _plain(label: str) -> str:
    """Replace a label's special characters, as meshio does not escape names in its XML."""
    return re.sub(r"[^A-Za-z0-9_.+-]", "_", label)


def write_vtu(request: Request) -> None:
    import meshio

    result = request.result
    patches, names = result.patches, result.scene.names
    fields = {
        "patch": np.arange(len(patches)),
        "surface": patches.surfaces,
        "area_m2": result.areas,
        "escaped": result.escaped,
        "blocked": result.blocked,
        "buried": result.buried,
    }
    gauges, places = request.take_points(), result.scene.points
    of_points = {"escaped": gauges.escaped, "blocked": gauges.blocked} if gauges else {}
    for surface in np.sort(np.argsort(-result.by_surface().areas, kind="stable")[:_MOST_FIELDS]):
        label = _plain(f"F_to_{surface}_{names[surface]}")
        fields[label] = np.where(
            result.traced, result.factors @ (patches.surfaces == surface), np.nan
        )
        of_points |= {label: gauges.factors[:, surface]} if gauges else {}
    distant, of_gauges = request.take_distant(), gauges.distant if gauges else None
    for cone, name in enumerate(distant.names[:_MOST_CONES] if distant else ()):
        for key, start in (("factors", "F_to_distant"), ("lit", "lit_by")):
            if not np.isnan(values := getattr(distant, key)[:, cone]).all():
                fields[label := _plain(f"{start}_{cone}_{name}")] = values
                of_points |= {label: getattr(of_gauges, key)[:, cone]} if of_gauges else {}
    if distant and len(distant.names) > _MOST_CONES:
        request.notes.append(
            f"Only the first {_MOST_CONES} distant directions have fields. For all, use mat."
        )
    if len(names) > _MOST_FIELDS:
        request.notes.append(
            f"Only the {_MOST_FIELDS} largest surfaces have a field of factors. For all, use mtx."
        )
    points, corners = np.unique(
        result.geometry.triangles.reshape(-1, 3), axis=0, return_inverse=True
    )
    # A shadow-only triangle has patch -1, and so takes the value put last.
    data = {
        key: [np.append(values, -1 if values.dtype.kind == "i" else np.nan)[patches.of_triangle]]
        for key, values in fields.items()
    }
    cells = [("triangle", corners.reshape(-1, 3))]
    if gauges and places:
        cells.append(("vertex", len(points) + np.arange(len(gauges.names))[:, None]))
        points = np.vstack([points, places.positions])
        for key, blocks in data.items():
            none = np.full(len(gauges.names), -1 if blocks[0].dtype.kind == "i" else np.nan)
            blocks.append(of_points.get(key, none))
    with replacing(request.path) as scratch:
        meshio.vtu.write(scratch, meshio.Mesh(points, cells, cell_data=data))


def write_view3d(request: Request) -> None:
    matrix, count = request.matrix, len(request.matrix.names)
    require_dense_size(count, "View3D's format")
    require_all_rows(matrix, "View3D's format")
    if request.quantity == "gebhart":
        raise InputError(
            "View3D's format holds factors or script-f. Choose one of those with --quantity."
        )
    emissivities = emissivities_of(matrix, request.emissivities, needed=False)
    if np.isnan(emissivities).any():
        request.notes.append(
            f"Surfaces without an emissivity are written as {_BLACK}. Set it with --emissivity."
        )
    closed = request.result.geometry.closed
    header = f"View3D 4.0.0 0 {closed:d} {request.quantity != 'factors':d} {count}"
    with replacing(request.path) as scratch, scratch.open("w", encoding="ascii") as file:
        file.write(header.ljust(30) + "\n")
        np.savetxt(file, matrix.areas[None], "%.9g")
        np.savetxt(file, request.values()[0].toarray()[:, :count], "%.6f")
        np.savetxt(file, np.nan_to_num(emissivities, nan=_BLACK)[None], "%.3f")
