"""The kernel that passes the lines of a periodic profile on from cell to cell.

The line that leaves a cell at p enters the next at p + w, where w is the period times the sine of
its slope. So as p rises, the lines that are on their way form a queue of the width w. Where the
profile has a gap the queue only turns round, and whole turns are left out. A line is therefore
followed through any number of cells at no cost.
"""

from typing import NamedTuple

import numpy as np

from raytrace_vf.compiling.jit import inlined, kernel
from raytrace_vf.compiling.lanes import Pointer, advanced, pointer
from raytrace_vf.sweep.chains import Pieces
from raytrace_vf.sweep.crossings import (
    FIRST_MET,
    LAST_MET,
    NOTHING,
    OTHER_LABELS,
    Scratch,
    sweep_plane,
)

# A queue that is narrower than this part of a gap is lost in the gap's rounding.
_LEAST_WIDTH = 1e-15


class Queue(NamedTuple):
    """A ring of beams: neighbouring lines that have left one label, and met nothing since."""

    widths: np.ndarray
    labels: np.ndarray


def new_queue(scratch: Scratch) -> Queue:
    """Allocate a queue that is large enough, as each step of the outer labels adds one beam."""
    most = scratch.outer.labels.size + 2
    return Queue(np.empty(most), np.empty(most, np.int64))


@inlined
def _next(queue: Queue, place: int) -> int:
    return place + 1 if place + 1 < len(queue.widths) else 0


@inlined
def _pushed(queue: Queue, tail: int, width: float, label: int) -> int:
    """Append a beam, and return the new tail."""
    pointer(queue.widths)[tail], pointer(queue.labels)[tail] = width, label
    return _next(queue, tail)


@inlined
def _landed(queue: Queue, head: int, tail: int, width: float, weight: float, row: Pointer) -> int:
    """Take this width off the queue, add it to a label's row of sums, and return the new head."""
    widths, labels = pointer(queue.widths), pointer(queue.labels)
    while head != tail and width > 0:
        taken = min(width, widths[head])
        row[labels[head]] += taken * weight
        width, widths[head] = width - taken, widths[head] - taken
        head = head if widths[head] > 0 else _next(queue, head)
    return head


@inlined
def _turned(queue: Queue, head: int, tail: int, width: float) -> tuple[int, int]:
    """Move this width from the queue's head to its tail, and return the new head and tail."""
    widths, labels, stop = pointer(queue.widths), pointer(queue.labels), tail
    while head != stop and width > 0:
        taken = min(width, widths[head])
        tail = _pushed(queue, tail, taken, labels[head])
        width, widths[head] = width - taken, widths[head] - taken
        head = head if widths[head] > 0 else _next(queue, head)
    return head, tail


@inlined
def _pass_on(scratch: Scratch, queue: Queue, shift: float, weight: float, sums: np.ndarray) -> None:
    """Credit the stretches of line that leave the cell, once the cell itself has been swept.

    ``shift`` is what p gains from one cell to the next.
    """
    outer, size, width = scratch.outer, len(sums), abs(shift)
    nothing, most = size - OTHER_LABELS + NOTHING, outer.labels.shape[1]
    ends, labels = pointer(outer.ends), pointer(outer.labels)
    # Lines on which p falls are followed backwards, which gives the same exchange.
    arriving, leaving = (FIRST_MET, LAST_MET) if shift > 0 else (LAST_MET, FIRST_MET)
    one, one_stop = arriving * most, arriving * most + pointer(outer.counts)[arriving]
    other, other_stop = leaving * most, leaving * most + pointer(outer.counts)[leaving]
    head, tail, p = 0, _pushed(queue, 0, width, nothing), min(ends[one], ends[other])
    while one < one_stop and other < other_stop:
        step, met, left = min(ends[one], ends[other]) - p, labels[one], labels[other]
        if step > 0 and (met != nothing or left != nothing):
            row, queued = advanced(pointer(sums), met * size), min(step, width)
            head = _landed(queue, head, tail, queued, weight, row)
            # The rest of a wide step comes from the same step of the cell before.
            row[left] += (step - queued) * weight
            tail = _pushed(queue, tail, queued, left)
        elif step > 0 and width > _LEAST_WIDTH * step:
            head, tail = _turned(queue, head, tail, step - width * int(step / width))
        p = max(p, min(ends[one], ends[other]))
        one, other = one + (ends[one] <= p), other + (ends[other] <= p)
    _landed(queue, head, tail, np.inf, weight, advanced(pointer(sums), nothing * size))


@kernel
def sweep_cells(
    pieces: Pieces,
    scratch: Scratch,
    queue: Queue,
    stratum: np.ndarray,
    size: int,
    first: int,
    stop: int,
    sums: np.ndarray,
) -> None:
    """Add to ``sums`` the slopes at the points ``first`` to ``stop`` of a shifted lattice.

    ``stratum`` holds the period and the shift. Once all ``size`` points are in,
    (sums + sums.T) / size is the exchange areas of one cell.
    """
    period, offset = pointer(stratum)[0], pointer(stratum)[1]
    for index in range(first, stop):
        u = index / size + offset
        u = 2 * (u - int(u)) - 1
        # v is the tangent of half the angle. It crowds near 0, where lines pass many cells.
        v, slope = u * abs(u), 2 * abs(u)
        scale = 1 / (1 + v * v)
        plane, weight = (-1.0, (1 - v * v) * scale, 2 * v * scale), 2 * scale * slope
        pointer(scratch.outer.counts)[FIRST_MET] = pointer(scratch.outer.counts)[LAST_MET] = 0
        sweep_plane(pieces, scratch, plane, weight, sums, True)
        _pass_on(scratch, queue, period * plane[2], weight, sums)
