"""Print a thermal solution as tables or JSON."""

from typing import Any

import numpy as np

from raytrace_vf.cli.printing import caption, print_json, print_table, say
from raytrace_vf.sky.sources import BANDS
from raytrace_vf.thermal import Solution

_PRINTED_INTERVALS = 6


def print_solution_json(solution: Solution) -> None:
    state, whole = solution.surfaces, solution.result.by_surface()
    content: dict[str, Any] = {} if solution.times is None else {"times": solution.times}
    columns = {
        "area": whole.areas,
        "temperature": state.temperatures,
        "heat_flow": state.heat_flows,
        "irradiation": state.irradiations,
        "buried": whole.buried,
    }
    loads = {name: x | {"albedo": x.albedo} for name, x in solution.loads.items()}
    print_json(
        content
        | {
            "temperatures": solution.temperatures,
            "gains": solution.gains,
            "coefficients": solution.coefficients,
            "ambient": solution.ambient,
            "surfaces": {
                name: {key: values[k] for key, values in columns.items()}
                for k, name in enumerate(state.names)
            },
            **({"loads": loads} if loads else {}),
            "balance": solution.balance | {"imbalance": solution.imbalance},
            "warnings": [*solution.result.warnings, *solution.warnings],
        }
    )


def _text(value: float, form: str = ".5g") -> str:
    return "-" if np.isnan(value) else format(value + 0.0, form)


def print_solution(solution: Solution) -> None:
    names = [name for name in solution.temperatures if name not in solution.inner_nodes]
    moment = "" if solution.times is None else " at the end"
    if solution.times is not None:
        shown = np.unique(
            np.linspace(0, len(solution.times) - 1, _PRINTED_INTERVALS + 1).round().astype(int)
        )
        caption("Temperatures, K:")
        rows = (
            [name, *(_text(kelvin, ".2f") for kelvin in solution.temperatures[name][shown])]
            for name in names
        )
        print_table(["node", *(f"{time:g} s" for time in solution.times[shown])], rows)
        say()
    if nodes := [name for name in names if name in solution.gains]:
        caption(f"Heat gained by each node{moment}, W:")
        rows = (
            [
                name,
                _text(_last(solution.temperatures[name]), ".2f"),
                *(_text(_last(gain)) for gain in solution.gains[name].values()),
            ]
            for name in nodes
        )
        print_table(["node", "K", *solution.gains[nodes[0]]], rows)
        say()
    if solution.coefficients:
        caption(f"Coefficients against the ambient air{moment.replace('end', 'start')}, W/(m² K):")
        rows = (
            [name, *(_text(np.ravel(value)[0].round(8), ".4g") for value in ways.values())]
            for name, ways in solution.coefficients.items()
        )
        print_table(["node", "radiation", "convection"], rows)
        say()
    _print_surfaces(solution, moment)
    if solution.loads:
        _print_loads(solution)
    caption(solution.balance_text())


def _last(history: np.ndarray) -> float:
    return float(np.ravel(history)[-1])


def _print_loads(solution: Solution) -> None:
    ways = {"": _last} if solution.times is None else {", least": np.min, ", most": np.max}
    has_albedo = any(np.any(x.albedo) for x in solution.loads.values())
    kinds = [*BANDS, *["albedo"] * has_albedo]
    text = "Absorbed from distant sources, with all reflections, W"
    text += " (albedo is a part of sunlight)" * has_albedo
    caption(text + ("" if solution.times is None else f", at {len(solution.times):,} times") + ":")
    rows = (
        [name, *(_text(way(loads[x].round(9)), ".4g") for x in kinds for way in ways.values())]
        for name, loads in solution.loads.items()
    )
    print_table(["surface", *(kind + way for kind in kinds for way in ways)], rows)
    say()


def _print_surfaces(solution: Solution, moment: str) -> None:
    state, whole = solution.surfaces, solution.result.by_surface()
    area = "exposed, m²" if whole.buried.any() else "area, m²"
    caption(f"Radiation at each surface{moment}:")
    columns = zip(
        state.names,
        state.temperatures,
        whole.exposed_areas,
        state.irradiations,
        *solution.shown_gains(),
        strict=True,
    )
    rows = ([name, _text(kelvin, ".2f"), *map(_text, rest)] for name, kelvin, *rest in columns)
    print_table(["surface", "K", area, "arriving, W/m²", "net gain, W/m²", "net gain, W"], rows)
    say()
