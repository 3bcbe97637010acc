"""What loads need beside a result: factors to further cones, and escaping rays by direction."""

from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from raytrace_vf.estimation.escape_grid import EscapeGrid
from raytrace_vf.results.result import Result
from raytrace_vf.results.settings import Settings
from raytrace_vf.running.convergence import Deadline, converge, rounds_of
from raytrace_vf.running.distant_run import DistantRun
from raytrace_vf.running.partial_sums import PartialSums
from raytrace_vf.running.progress import Reporter
from raytrace_vf.sky.sources import Source, places_of
from raytrace_vf.tracing.devices.opening_pools import Devices
from raytrace_vf.tracing.devices.pools import Pool
from raytrace_vf.tracing.prepared import PreparedScene, prepare

_PILOT_TOL, _PILOT_RAYS = 1e-3, 2048
_OUT_OF_TIME = "The time ran out, so the loads are less sharp than was asked. Give more --time."


class ConeTable(NamedTuple):
    """The factors from each patch to a source's cones, and their errors for each surface."""

    factors: np.ndarray
    surface_errors: np.ndarray


class SkyRays(NamedTuple):
    """The tables of some sources by name, and each patch's escaping rays by bin, if traced."""

    tables: dict[str, ConeTable]
    counts: np.ndarray | None
    probe_errors: np.ndarray  # of each surface's load from each probe
    warnings: tuple[str, ...]


class SkyRun:
    """Traces more for a result. Its devices open when first needed, and close with ``stack``."""

    def __init__(
        self, result: Result, devices: Devices, reporter: Reporter, stack: ExitStack
    ) -> None:
        self._result, self._devices, self._reporter, self._stack = result, devices, reporter, stack
        self._settings, self._in_time = result.record.settings.for_rays(), True

    @cached_property
    def _opened(self) -> tuple[PreparedScene, Pool]:
        prepared = prepare(self._result.geometry, self._result.patches, lights=True)
        self._stack.enter_context(self._reporter.showing())
        return prepared, self._stack.enter_context(closing(self._devices.open(prepared)))

    def _table(self, sources: Sequence[Source], settings: Settings, deadline: Deadline) -> Result:
        run = DistantRun(
            sources, *self._opened, settings, deadline, PartialSums(), self._reporter.advance
        )
        found = run.of_patches(self._result, factors_only=True)
        self._in_time &= run.in_time
        return found

    def pilot(self, source: Source, deadline: Deadline) -> tuple[np.ndarray, np.ndarray]:
        """Rough factors from each surface's exposed area to a source's cones, and their errors."""
        tol, rays = self._settings.tol, self._settings.rays
        rough = replace(
            self._settings, tol=tol and max(tol, _PILOT_TOL), rays=rays and min(rays, _PILOT_RAYS)
        )
        found = self._table([source], rough, deadline).by_surface().exposed().distant
        assert found
        return found.factors, found.stderr

    def traced(self, sources: Sequence[Source], probes: np.ndarray, deadline: Deadline) -> SkyRays:
        """Trace further sources as the result's own were, and for ``probes`` an `EscapeGrid`."""
        result, tables, counts, errors = self._result, {}, None, np.zeros((1, 0))
        if sources:
            found = self._table(sources, self._settings, deadline.share(0.5 if probes.size else 1))
            rows, whole = found.distant, found.by_surface().distant
            assert rows and whole
            for source, place in zip(sources, places_of(sources), strict=True):
                tables[source.name] = ConeTable(rows.factors[:, place], whole.stderr[:, place])
        if probes.size:
            grid = EscapeGrid(result.emitting_patches, result.escaped > 0, probes, self._settings)
            rounds = rounds_of(grid, self._opened[1], deadline, self._reporter.advance)
            self._in_time &= converge(rounds, deadline)
            counts, errors = grid.counts, grid.errors()
        notes = self._opened[1].warnings if "_opened" in vars(self) else ()
        return SkyRays(tables, counts, errors, (*notes, *[_OUT_OF_TIME] * (not self._in_time)))
