"""One run: rounds of tracing until every row is good enough."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable
from dataclasses import fields
from itertools import islice

import numpy as np
from scipy.sparse import csr_array

from raytrace_vf.errors import InputError, suggest
from raytrace_vf.estimation.balancing import Balance, balance
from raytrace_vf.estimation.corrections import Correction, largest_correction
from raytrace_vf.estimation.estimates import LEAST_ERROR_IN_RAYS, Estimator
from raytrace_vf.estimation.ray_findings import balance_warnings, ray_findings
from raytrace_vf.estimation.schedule import LEAST_PATCH_RAYS, plan_units, power_of_two_above
from raytrace_vf.estimation.tally import Tally
from raytrace_vf.geometry.scene import Scene
from raytrace_vf.results.matrix import Matrix
from raytrace_vf.results.result import Result, RunRecord
from raytrace_vf.results.settings import Settings
from raytrace_vf.tracing.backends import Pending, Pool
from raytrace_vf.tracing.work import WorkUnit

# A run of a fixed size passes through these, so that an interruption finds every row begun.
_STAGES = 1024 * 16 ** np.arange(7)
_LEAST_ENTRIES_TO_MERGE = 1 << 22
# Scrambled Sobol errors fall about as rays**(-2/3) on integrands with edges.
_RAYS_PER_ACCURACY = 1.5


class Run:
    """The schedule depends on the counts alone, so any interruption resumes to the same end."""

    def __init__(self, scene: Scene, settings: Settings, earlier: Result | None = None) -> None:
        self.scene, self.settings = scene, settings
        self.patches = scene.patches(settings.patches)
        if not self.patches.areas.any():
            raise InputError(
                f"{scene.name}: nothing radiates, as every face is shadow-only or has no area. "
                "Add a radiating surface."
            )
        self.warnings: list[str] = []
        self.seconds = dict.fromkeys(("load", "build", "trace", "finish"), 0.0)
        self._estimator = Estimator(scene, self.patches)
        self._emits = self._chosen_rows() & (self.patches.areas > 0)
        tally = earlier._tally if earlier else Tally.empty(len(self.patches))
        # One attribute, so that an interrupt never finds a unit in both parts or in neither.
        self._counted: tuple[Tally, list[tuple[WorkUnit, csr_array]]] = tally, []
        self._convergence = list(earlier._run.convergence) if earlier else []
        self._budgets = np.zeros(len(scene.names), np.int64)
        if earlier:
            self._budgets[:] = earlier._run.budgets
        if (settings.rays or 0) > tally.most_rays:
            raise InputError(
                f"rays is {settings.rays:,}. Give at most {tally.most_rays:,} for a patch."
            )

    def _chosen_rows(self) -> np.ndarray:
        chosen = np.full(len(self.patches), self.settings.rows is None)
        surfaces = {name: place for place, name in enumerate(self.scene.names)}
        patches = {name: place for place, name in enumerate(self._estimator.patch_names)}
        for row in self.settings.rows or ():
            if row in surfaces:
                chosen |= self.patches.surfaces == surfaces[str(row)]
            elif row in patches or (isinstance(row, int) and 0 <= row < len(chosen)):
                chosen[patches[row] if isinstance(row, str) else row] = True
            else:
                raise InputError(f"rows: there is no patch '{row}'. {suggest(str(row), surfaces)}")
        if self.settings.rows == ():
            raise InputError("rows is empty. Name at least one surface or face.")
        return chosen

    def _merge(self) -> None:
        tally, unmerged = self._counted
        self._counted = tally.plus(unmerged), []

    @property
    def tally(self) -> Tally:
        self._merge()
        return self._counted[0]

    def trace(self, pool: Pool, on_progress: Callable[[int, int], None]) -> None:
        """``on_progress`` gets the rays traced so far, and a forecast of their final number."""
        if self.settings.tol is None:
            final = (
                power_of_two_above(max(self.settings.rays or 0, self.tally.replicates))
                * self._emits
            )
            for stage in _STAGES[final.max() > _STAGES]:
                self._trace_to(np.minimum(final, stage), pool, on_progress, final)
                self._review()
            self._trace_to(final, pool, on_progress, final)
            return
        tol = self.settings.tol
        # Fewer rays could not show that a factor without hits is within the tolerance.
        self._budgets = np.maximum(
            self._budgets, power_of_two_above(max(LEAST_ERROR_IN_RAYS / tol, 2048))
        )
        forecast = self._budgets
        while True:
            self._trace_to(self._targets(self._budgets), pool, on_progress, self._targets(forecast))
            errors = self._review()
            if errors.max() <= tol:
                return
            grown = self._budgets * np.where(errors > tol, 2, 1)
            most_rays = self.tally.most_rays
            if grown.max() > most_rays * np.bincount(self.patches.surfaces).max():
                self.warnings.append(
                    f"The limit of {most_rays:,} rays from a patch leaves an error of "
                    f"{errors.max():.1e}, above the tolerance. Use fewer patches, or a larger "
                    "--tol."
                )
                return
            forecast = np.maximum(
                grown, power_of_two_above(self._budgets * (errors / tol) ** _RAYS_PER_ACCURACY)
            )
            self._budgets = grown

    def _review(self) -> np.ndarray:
        """The largest error in each surface's row, which also goes on record."""
        tally = self.tally
        errors = self._estimator.worst_errors(tally, None if tally.pooled else self._balance(tally))
        self._convergence.append((int(tally.rays.sum()), float(errors.max())))
        return errors

    def _targets(self, budgets: np.ndarray) -> np.ndarray:
        """Each surface's rays, shared among its patches by area."""
        shares = budgets[self.patches.surfaces] * self._estimator.area_shares
        return (
            np.clip(power_of_two_above(shares), LEAST_PATCH_RAYS, self._counted[0].most_rays)
            * self._emits
        )

    def _trace_to(
        self,
        targets: np.ndarray,
        pool: Pool,
        on_progress: Callable[[int, int], None],
        forecast: np.ndarray,
    ) -> None:
        tally, depth = self.tally, 3 * pool.slots
        done, expected = int(tally.rays.sum()), int(np.maximum(forecast, tally.rays).sum())
        units = plan_units(tally, targets, self.settings.seed, pool.unit_rays)
        del tally  # merging must be free to drop the old counts
        queued: deque[tuple[WorkUnit, Pending]] = deque()
        unmerged_entries = 0
        on_progress(done, expected)
        while True:
            queued.extend((unit, pool.submit(unit)) for unit in islice(units, depth - len(queued)))
            if not queued:
                return
            # Taken in order, so that each patch always holds the start of its sequence.
            unit, pending = queued.popleft()
            counts = pending.result()
            self._counted[1].append((unit, counts))
            done, unmerged_entries = done + unit.rays, unmerged_entries + counts.nnz + 1024
            if unmerged_entries > max(_LEAST_ENTRIES_TO_MERGE, self._counted[0].counts.nnz):
                self._merge()
                unmerged_entries = 0
            on_progress(done, expected)

    def _wants_balance(self, tally: Tally) -> bool:
        return not self.settings.raw and bool(((tally.rays > 0) == (self.patches.areas > 0)).all())

    def _balance(self, tally: Tally) -> Balance | None:
        if not self._wants_balance(tally):
            return None
        return balance(tally.totals(), tally.rays, self.patches.areas)

    def result(self, pool: Pool, finished: bool, raw: bool = False) -> Result:
        started = time.perf_counter()
        tally = self.tally
        solved = None if raw else self._balance(tally)
        matrix, by_surface = self._estimator.matrices(tally, solved)
        warnings = [*self.warnings, *map(str, ray_findings(self.scene, self.patches, tally))]
        correction: Correction | None = None
        if solved:
            raw_matrix = None if tally.pooled else self._estimator.matrices(tally)[0]
            correction = largest_correction(tally, matrix, raw_matrix)
        if not raw and self._wants_balance(tally):
            warnings += balance_warnings(solved, correction)
        record = RunRecord(
            settings=self.settings,
            backend=pool.backend,
            device=pool.description,
            finished=finished,
            balanced=solved is not None,
            correction=correction,
            seconds=self.seconds | {"finish": time.perf_counter() - started},
            warnings=tuple(warnings),
            budgets=tuple(self._budgets.tolist()),
            convergence=tuple(dict(self._convergence).items()),
        )
        parts = {field.name: getattr(matrix, field.name) for field in fields(Matrix)}
        return Result(**parts, scene=self.scene, _surfaces=by_surface, _tally=tally, _run=record)
