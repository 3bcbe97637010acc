"""What loads need beside a result: factors to further cones, and escaping rays by direction."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from typing import NamedTuple

import numpy as np

from raytrace_vf.estimation.escape_grid import EscapeGrid
from raytrace_vf.results.result import Result
from raytrace_vf.running.convergence import (
    OUT_OF_TIME,
    Deadline,
    OnProgress,
    Round,
    converge,
    traced_round,
)
from raytrace_vf.running.distant_run import DistantRun
from raytrace_vf.running.partial_sums import PartialSums
from raytrace_vf.running.progress import Reporter
from raytrace_vf.sky.sources import Source, places_of
from raytrace_vf.tracing.devices.opening_pools import Devices
from raytrace_vf.tracing.devices.pools import Pool
from raytrace_vf.tracing.prepared import prepare


class ConeTable(NamedTuple):
    """The factors from each patch to a source's cones, and their errors for each surface."""

    factors: np.ndarray
    surface_errors: np.ndarray


class SkyRays(NamedTuple):
    """The tables of some sources by name, and each patch's escaping rays by bin, if traced."""

    tables: dict[str, ConeTable]
    counts: np.ndarray | None = None
    probe_errors: np.ndarray | None = None  # of each surface's load from each probe
    warnings: tuple[str, ...] = ()


def trace_sky(
    result: Result,
    sources: Sequence[Source],
    probes: np.ndarray | None,
    devices: Devices,
    deadline: Deadline,
    reporter: Reporter,
) -> SkyRays:
    """Trace further sources as the result's own were, and with ``probes`` an `EscapeGrid`."""
    if not sources and probes is None:
        return SkyRays({})
    settings = result.record.settings.for_rays()
    prepared = prepare(result.geometry, result.patches, lights=True)
    tables, in_time, counts, errors = {}, True, None, None
    with reporter.showing(), closing(devices.open(prepared)) as pool:
        if sources:
            own = deadline.share(1 if probes is None else 0.5)
            run = DistantRun(
                sources, prepared, pool, settings, own, PartialSums(), reporter.advance
            )
            found, in_time = run.of_patches(result, factors_only=True), run.in_time
            rows, whole = found.distant, found.by_surface().distant
            assert rows and whole
            for source, place in zip(sources, places_of(sources), strict=True):
                tables[source.name] = ConeTable(rows.factors[:, place], whole.stderr[:, place])
        if probes is not None:
            grid = EscapeGrid(result.emitting_patches, result.escaped > 0, probes, settings)
            in_time &= converge(_rounds(grid, pool, deadline, reporter.advance), deadline)
            counts, errors = grid.counts, grid.errors()
        return SkyRays(tables, counts, errors, (*pool.warnings, *[OUT_OF_TIME] * (not in_time)))


def _rounds(
    grid: EscapeGrid, pool: Pool, deadline: Deadline, on_progress: OnProgress
) -> Iterator[Round]:
    def due_round(targets: np.ndarray) -> Round:
        done, expected = int(grid.rays.sum()), int(targets.sum())
        pool.expect(expected - done, deadline.seconds_left())
        units = ((unit, grid.add) for unit in grid.units(targets, pool.unit_rays))
        return traced_round(pool, units, done > 0, lambda x: on_progress(done + x, expected))

    while ((targets := grid.targets(deadline.is_set)) > grid.rays).any():
        yield due_round(targets)
