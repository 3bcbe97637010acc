"""What loads need beside a result: factors to further cones, and escaping rays by direction."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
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
from raytrace_vf.sky.sources import Source
from raytrace_vf.tracing.devices.opening_pools import Devices
from raytrace_vf.tracing.devices.pools import Pool
from raytrace_vf.tracing.prepared import prepare

# A run also keeps errors and lit shares by patch, which loads have no use for.
_FACTORS_AT_ONCE = 1 << 23


class ConeTable(NamedTuple):
    """The factors from each patch to a source's cones, and their errors for each surface."""

    factors: np.ndarray
    surface_errors: np.ndarray


class SkyRays(NamedTuple):
    """The tables of some sources by name, and each patch's escaping rays by bin, if traced."""

    tables: dict[str, ConeTable]
    counts: np.ndarray | None = None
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
    settings, height = for_rays(result.record.settings), len(result.names)
    prepared = prepare(result.geometry, result.patches, lights=True)
    assert prepared.light_sampler
    tables, in_time, counts = {}, True, None
    left, done = sum(len(x.labels) for x in sources), 0
    own = deadline.share(1 if probes is None else 0.5)
    with reporter.showing(), closing(devices.open(prepared)) as pool:
        for source in sources:
            width = len(source.labels)
            table = tables[source.name] = ConeTable(
                np.empty((height, width), np.float32), np.empty((len(result.scene.names), width))
            )
            for place, part in _parts(source, max(_FACTORS_AT_ONCE // height, 1)):
                share = len(part.labels) / left

                def advance(rays: int, due: int, done: int = done, share: float = share) -> None:
                    reporter.advance(done + rays, done + int(due / share))

                sampler, sums = prepared.light_sampler, PartialSums()
                run = DistantRun([part], sampler, pool, settings, own.share(share), sums, advance)
                found = run.of_patches(result)
                whole = found.by_surface().distant
                assert found.distant and whole
                table.factors[:, place] = found.distant.factors
                table.surface_errors[:, place] = whole.stderr
                in_time, left, done = (
                    in_time and run.in_time,
                    left - len(part.labels),
                    done + run.rays,
                )
        if probes is not None:
            grid = EscapeGrid(result.emitting_patches, result.escaped > 0, probes, settings)
            in_time &= converge(_rounds(grid, pool, deadline, reporter.advance), deadline)
            counts = grid.counts
        return SkyRays(tables, counts, (*pool.warnings, *[OUT_OF_TIME] * (not in_time)))


def _parts(source: Source, size: int) -> Iterator[tuple[slice, Source]]:
    for place in (slice(x, x + size) for x in range(0, len(source.labels), size)):
        cones = {
            key: getattr(source, key)[place] for key in ("labels", "directions", "half_angles")
        }
        yield place, replace(source, **cones)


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


def for_rays(settings):  # TEMP
    return (
        settings
        if settings.method == "rays"
        else replace(settings, method="rays", tol=max(settings.tol or 0, 1e-5))
    )
