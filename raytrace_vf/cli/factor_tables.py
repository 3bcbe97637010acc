"""A result as tables or JSON, always at surface level."""

import shutil
import sys

import numpy as np

from raytrace_vf.cli.printing import print_json, print_table, say
from raytrace_vf.results.matrix import Matrix
from raytrace_vf.results.result import Result

_MOST_MATRIX_ROWS = 16
_MOST_LISTED_ROWS = 40
_LARGEST_RECEIVERS = 3


def print_result_json(result: Result) -> None:
    print_json(
        {
            **result.by_surface().as_lists(),
            "rays": result.rays.sum(),
            "backend": result.backend,
            "seconds": result.seconds,
            "balanced": result.balanced,
            "largest_correction": result.largest_correction,
            "finished": result.finished,
            "warnings": result.warnings,
        }
    )


def print_result(result: Result) -> None:
    matrix = result.by_surface()
    rows = np.flatnonzero(matrix.traced)
    worst = max(matrix.largest_error, 1e-8)
    digits = int(np.clip(np.ceil(-np.log10(worst)) + 1, 3, 8))
    say(
        f"View factors of {result.scene.name}, from row to column. 0.1234(5) means a standard "
        "error of 0.0005."
    )
    say()
    if len(matrix.names) <= _MOST_MATRIX_ROWS:
        _print_matrix(matrix, rows, digits)
    else:
        _print_largest(matrix, rows, digits)
    say()
    kind = "Raw hit counts over rays."
    if result.largest_correction is not None:
        kind = (
            f"Balanced; the largest correction is {result.largest_correction:.1f} standard errors."
        )
    say(f"{kind} A 0 is below {matrix.unseen_bound[rows].max(initial=0):.1g} (95%).")
    faces = f" from {len(result.names):,} faces" if matrix.names != result.names else ""
    say(
        f"{result.rays.sum():,} rays{faces} in {result.seconds['trace']:.2f} s on "
        f"{result._run.device}; largest standard error {worst:.1e}."
    )


def _cell(value: float, error: float, digits: int) -> str:
    return f"{value:.{digits}f}({max(round(error * 10**digits), 1)})" if value else "0"


def _losses(matrix: Matrix, rows: np.ndarray, digits: int) -> list[tuple[str, list[str]]]:
    pairs = (
        ("escaped", matrix.escaped, matrix.escaped_stderr),
        ("blocked", matrix.blocked, matrix.blocked_stderr),
    )
    return [
        (name, [_cell(shares[row], errors[row], digits) for row in rows])
        for name, shares, errors in pairs
    ]


def _print_matrix(matrix: Matrix, rows: np.ndarray, digits: int) -> None:
    """Columns continue below where the terminal ends. Beside all rows, numbers name them."""
    numbered = len(rows) == len(matrix.names)
    columns = [("area, m²", [f"{matrix.areas[row]:.4g}" for row in rows])]
    for column in range(len(matrix.names)):
        cells = [_cell(matrix[row, column], matrix.error(row, column), digits) for row in rows]
        columns.append((f"to {column + 1}" if numbered else matrix.names[column], cells))
    columns += _losses(matrix, rows, digits)
    labels = [f"{row + 1} " * numbered + matrix.names[row] for row in rows]
    room = (shutil.get_terminal_size().columns if sys.stdout.isatty() else 132) - max(
        map(len, ["from", *labels])
    )
    blocks: list[list[tuple[str, list[str]]]] = []
    used = room
    for heading, cells in columns:
        width = 2 + max(map(len, [heading, *cells]))
        if used + width > room or not blocks:
            blocks.append([])
            used = 0
        blocks[-1].append((heading, cells))
        used += width
    for index, block in enumerate(blocks):
        if index:
            say()
        print_table(
            ["from", *(heading for heading, _ in block)],
            zip(labels, *(cells for _, cells in block), strict=True),
        )


def _print_largest(matrix: Matrix, rows: np.ndarray, digits: int) -> None:
    shown, lines = rows[:_MOST_LISTED_ROWS], []
    (_, escaped), (_, blocked) = _losses(matrix, shown, digits)
    for place, row in enumerate(shown):
        seen = matrix.factors[[row]]
        largest = seen.indices[np.argsort(-seen.data)[:_LARGEST_RECEIVERS]]
        receivers = ", ".join(
            f"{matrix.names[j]} {_cell(matrix[row, j], matrix.error(row, j), digits)}"
            for j in largest
        )
        lines.append(
            [
                matrix.names[row],
                f"{matrix.areas[row]:.4g}",
                escaped[place],
                blocked[place],
                receivers,
            ]
        )
    print_table(
        ["from", "area, m²", "escaped", "blocked", "largest factors"], lines, text_columns=(0, 4)
    )
    more = f"{len(rows) - len(shown):,} more rows are not shown. " if len(rows) > len(shown) else ""
    say(f"{more}For every factor, use --json, or -o and then `raytrace-vf export`.")
