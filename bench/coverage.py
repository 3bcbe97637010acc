"""How often the 95% intervals hold the exact factor, over 200 seeds."""

import itertools

import numpy as np

import raytrace_vf as vf
from bench.measuring import print_table
from raytrace_vf import analytic
from tests.support import references
from tests.support.scenes import CUBE_FACES, CUBE_VERTICES, box

_SEEDS = 200


def _coverage(scene, exact, **options):
    results = (
        vf.view_factors(scene, seed=seed, backend="cpu", **options) for seed in range(_SEEDS)
    )
    inside = [
        (np.abs(result.factors - exact) <= 1.96 * result.dense_stderr())[exact > 0]
        for result in results
    ]
    return np.mean(inside)


def main():
    sides = (CUBE_VERTICES * [1, 2, 3])[list(CUBE_FACES.values())]
    cases = {
        "payload": (vf.load_scene("payload"), references.PAYLOAD),
        "1 x 2 x 3 box": (box((1, 2, 3)), analytic.polygon_to_polygon(sides[:, None], sides[None])),
    }
    stops = {"--rays 16384": {"rays": 16384}, "--tol 3e-4": {"tol": 3e-4}}
    shares = {
        (case, stop): [_coverage(*cases[case], raw=raw, **stops[stop]) for raw in (True, False)]
        for case, stop in itertools.product(cases, stops)
    }
    print_table(
        ["Scene", "Stopping", "Raw", "Balanced"],
        ([case, f"`{stop}`", *(f"{x:.1%}" for x in pair)] for (case, stop), pair in shares.items()),
    )
    if not all(0.92 <= share <= 0.98 for pair in shares.values() for share in pair):
        raise SystemExit("Coverage is outside 92 to 98%.")
