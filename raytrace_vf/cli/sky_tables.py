"""Print the factors to distant sources, as a table with a column for each source."""

import numpy as np

from raytrace_vf.cli.printing import caption, matrix_width, print_table, say
from raytrace_vf.results.distant_factors import DistantFactors
from raytrace_vf.results.result import Result
from raytrace_vf.sky.sources import Source, places_of

_MOST_ROWS, _MOST_SOURCES = 40, 8


def print_distant(result: Result) -> None:
    whole, points = result.by_surface(), result.points
    parts = [(whole.names, whole.distant), *([(points.names, points.distant)] if points else [])]
    every = result.scene.distant
    sources = list(zip(every, places_of(every), strict=True))[:_MOST_SOURCES]
    known = [
        (name, found, row)
        for names, found in parts
        for row, name in enumerate(names)
        if found and not np.isnan(found.factors[row, 0])
    ]
    if not known:
        return
    text = "Factors to distant sources, which are parts of the escaped share."
    text += ' "lit" is the share of the area in direct light.' * any(x.is_narrow for x in every)
    caption(text, matrix_width())
    headings = [text for source, _ in sources for text in _headings(source)]
    rows = (
        [name, *(text for each in sources for text in _cells(found, row, *each))]
        for name, found, row in known[:_MOST_ROWS]
    )
    print_table(["from", *headings], rows, width=matrix_width())
    if len(known) > _MOST_ROWS or len(sources) < sum(len(each.labels) for each in every):
        caption("For every row and direction, use --json, or -o and then `raytrace-vf export`.")
    say()


def _headings(source: Source) -> list[str]:
    mean = f", mean of {len(source.labels):,}" * (len(source.labels) > 1)
    return [source.name + mean, *["lit"] * source.is_narrow]


def _cells(found: DistantFactors, row: int, source: Source, place: slice) -> list[str]:
    """Format one row's mean factor to a source, and its lit share if the source is narrow.

    The directions of a series share their rays, so their errors are not taken to average out.
    """
    tables = found.factors, found.stderr, found.lit
    value, error, lit = (x[row, place].mean(dtype=float) for x in tables)
    text = "0"
    if value:
        power = int(np.floor(np.log10(max(value, error)))) * (value < 1e-3 and source.is_narrow)
        digits = int(np.clip(np.ceil(power - np.log10(max(error, 1e-300))) + 1, 1, 8))
        last = max(round(error * 10.0 ** (digits - power)), 1)
        text = f"{value / 10.0**power:.{digits}f}({last})" + f"e{power}" * bool(power)
    return [text, *["-" if np.isnan(lit) else f"{lit:.1%}"] * source.is_narrow]
