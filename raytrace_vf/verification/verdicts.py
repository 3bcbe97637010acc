"""Tracing a scene to judge what is expected of it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from raytrace_vf.estimation.binomial import LEAST_ERROR_IN_RAYS
from raytrace_vf.estimation.student import noise_limit
from raytrace_vf.estimation.tally import MANY_REPLICATES
from raytrace_vf.estimation.view_factors import view_factors
from raytrace_vf.geometry.scene import Scene
from raytrace_vf.readers.scenes.scene_file import DescribedScene
from raytrace_vf.results.result import Result
from raytrace_vf.verification.expectations import Expectation

AGREES, DISAGREES, UNRESOLVED = "agrees", "disagrees", "not resolved"
DEFAULT_TOLERANCE = 2e-5
# The chance that a whole table of right claims, however long, gets a false "disagrees".
_FALSE_ALARM_RATE = 1e-3
# Starting rays just off their surface moves a factor by up to about this much.
_ARITHMETIC_ERROR = 2e-6


@dataclass(frozen=True)
class Judgement:
    expectation: Expectation
    traced: float
    stderr: float
    faceting: float | None  # how far the facets put the traced value above that of the ideal shapes
    margin: float  # what sampling, facets and arithmetic can explain

    @property
    def verdict(self) -> str:
        expected = self.expectation
        if abs(self.traced - expected.factor) > expected.rounding + self.margin:
            return DISAGREES
        # To agree, the trace must be sharp enough to have caught an error that matters.
        size = max(expected.factor, self.traced)
        sharp = self.margin <= max(expected.rounding, 0.005 * size, min(1e-4, 0.1 * size))
        return AGREES if sharp or size < 1e-12 else UNRESOLVED

    @staticmethod
    def headings(expected: str = "expected") -> list[str]:
        return ["from", "to", expected, "traced", "std. error", "faceting", "verdict", "source"]

    def cells(self) -> list[str]:
        """One for each of `headings`. The expected value keeps its own digits."""
        expected, names = self.expectation, self.expectation.receivers
        digits = min(round(-np.log10(2 * expected.rounding)), 12) if expected.rounding else 0
        return [
            expected.emitter,
            " + ".join(names) if len(names) < 3 else f"{names[0]} + ... + {names[-1]}",
            f"{expected.factor:.{digits}f}",
            f"{self.traced:.6f}",
            f"{self.stderr:.1e}",
            "-" if self.faceting is None else f"{self.faceting:+.0e}" if self.faceting else "0",
            self.verdict,
            expected.source,
        ]


def judge(
    scene: Scene,
    expectations: Sequence[Expectation],
    tol: float | None = None,
    table_length: int = 0,
    all_rows: bool = False,
    **tracing: Any,
) -> tuple[list[Judgement], Result]:
    """Judge by raw factors, which no balancing has touched.

    ``table_length`` is that of the whole table, where these expectations are part of a longer one.
    """
    areas = scene.patches("surface").areas
    routes = [_route(scene, areas, expectation) for expectation in expectations]
    rows = None if all_rows else sorted({row for row, _, _ in routes})
    options: dict[str, Any] = {
        "tol": tol or DEFAULT_TOLERANCE,
        "raw": True,
        "rows": rows,
        "patches": "surface",
        **tracing,
    }
    result = view_factors(scene, **options)
    coarser = scene.coarser() if isinstance(scene, DescribedScene) else None
    options["progress"] = False  # its notes have been shown
    coarse = None if coarser is None else view_factors(coarser, **options)
    spread = noise_limit(_FALSE_ALARM_RATE, max(table_length, len(expectations)))

    judgements = []
    for expectation, route in zip(expectations, routes, strict=True):
        traced, error = _measure(result, *route)
        # The error falls as the square of the facets' size, so a third of the change is left.
        faceting = None if coarse is None else (_measure(coarse, *route)[0] - traced) / 3
        margin = spread * error + 2 * abs(faceting or 0) + _ARITHMETIC_ERROR
        judgements.append(Judgement(expectation, traced, error, faceting, margin))
    return judgements, result


def _route(
    scene: Scene, areas: np.ndarray, expectation: Expectation
) -> tuple[int, list[int], bool]:
    """The row to trace, the columns to add, and whether that is the reverse direction.

    Rays from a much smaller receiver measure the same exchange far more sharply.
    """
    row, columns = (
        scene.index_of(expectation.emitter),
        [scene.index_of(x) for x in expectation.receivers],
    )
    if len(columns) == 1 and 0 < areas[columns[0]] < areas[row] / 2:
        return columns[0], [row], True
    return row, columns, False


def _measure(result: Result, row: int, columns: list[int], reverse: bool) -> tuple[float, float]:
    counts, rays = result._counts, max(result.rays[row], 1)
    assert counts is not None
    layers = counts.layers
    hits = counts.hits.part(row * layers, (row + 1) * layers).dense()[:, columns].sum(axis=1)
    share = hits.sum() / rays
    # The margin is for the scatter of many replicates. With fewer, the binomial bound is safe.
    scatter = (
        hits.std(ddof=1) * np.sqrt(layers)
        if layers == MANY_REPLICATES
        else np.sqrt(hits.sum() * (1 - share))
    )
    scale = result.areas[row] / result.areas[columns[0]] if reverse else 1.0
    return float(scale * share), float(scale * max(scatter, LEAST_ERROR_IN_RAYS) / rays)
