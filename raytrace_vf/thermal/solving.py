"""From a scene with a thermal model to its solution."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from raytrace_vf.errors import InputError, issue_warnings, require_type
from raytrace_vf.geometry.findings import counted
from raytrace_vf.geometry.images.point_groups import point_group
from raytrace_vf.geometry.joining import BACK_SUFFIX
from raytrace_vf.geometry.topology import components
from raytrace_vf.model.scene import Scene
from raytrace_vf.readers.parsing.text import located
from raytrace_vf.results.result import Result
from raytrace_vf.sky.radiances import ALBEDO, WHOLE
from raytrace_vf.sky.sky_warnings import sky_warnings
from raytrace_vf.sky.sources import BANDS, INFRARED
from raytrace_vf.sky.timing import Timetable
from raytrace_vf.thermal import convection
from raytrace_vf.thermal.ambient import Weather
from raytrace_vf.thermal.band_tracing import traced_bands
from raytrace_vf.thermal.enclosure import Radiosity
from raytrace_vf.thermal.integration import integrated, settled
from raytrace_vf.thermal.loads import Loads
from raytrace_vf.thermal.model import AMBIENT, Model
from raytrace_vf.thermal.network import GAINS, INFLOWS, Network
from raytrace_vf.thermal.solution import BandLoads, Solution

_FIRST_GUESS = 300.0


def solve(scene: Scene, result: Result | None = None, **options: Any) -> Solution:
    """Solve the ``[thermal]`` model of a scene file: over its ``duration``, or else steady.

    ``result`` reuses view factors of the same geometry, and gets the scene's names. Without it the
    scene is traced, and ``options`` go to `view_factors`. Sunlight is traced apart if it meets
    other mirrors or panes.
    """
    require_type(scene, Scene, "solve", "Call load_scene first.")
    model = Model(scene)  # a fault in its tables shows before the tracing
    with located(source := model.source):
        timetable = Timetable(model.sky, *model.span)
    if options.get("flip"):
        raise InputError(
            f"flip would trace other geometry than the thermal model of {source} describes. Leave "
            "it out, and set `flip = true` in the tables of the surfaces to reverse."
        )
    if options.get("band") not in (None, BANDS[INFRARED]):
        raise InputError("solve traces both bands by itself. Leave out band.")
    if result is not None:
        require_type(result, Result, "solve", "Call load_result first.")
    timetable, bands = traced_bands(scene, result, timetable, options)
    model = Model(scene, result := bands[0].result)
    with located(source):
        solution = _solved(Network(model, Loads(model, timetable, bands)), result)
    issue_warnings(solution.warnings)
    return solution


def _solved(network: Network, result: Result) -> Solution:
    model, duration = network.model, network.model.table.duration
    start = np.nan_to_num([node.temperature for node in model.nodes], nan=_FIRST_GUESS)
    times = np.linspace(0, duration, model.table.intervals + 1) if duration else np.zeros(1)
    if duration:
        history, inflows = integrated(network, times, start)
    else:
        network.require_anchored(~network.held)
        history = settled(network, 0, start, ~network.held)[None]
        network.require_possible(history[0])
        inflows = network.flows(0, history[0])[1]
    stored = (history[-1] - history[0]) @ np.array([node.capacity for node in model.nodes])
    gains = np.array([network.flows(*moment)[0] for moment in zip(times, history, strict=True)])
    weathers = [network.weather(time) for time in times] if model.ambient else []
    ambient = np.array([each.mean(each.air.temperature) for each in weathers])

    final = network.exchange(times[-1], history[-1])
    surfaces = _by_surface(final, result, model)
    temperatures = {node.name: history[:, k] for k, node in enumerate(model.nodes)}
    if (model.owners < 0).any():
        floating = np.isnan(model.wall_temperatures[model.owners < 0]).any()
        moments = [
            _by_surface(network.exchange(*moment), result, model) if floating else surfaces
            for moment in zip(times, history, strict=True)
        ]
        for surface in np.flatnonzero(model.owners < 0):
            temperatures.setdefault(
                surfaces.names[surface], np.array([each.temperatures[surface] for each in moments])
            )

    kept, loads = slice(None) if duration else 0, network.loads
    unused = () if loads.sunlight.tracks else ("sunlight",)

    def named(ways: tuple[str, ...], values: Any) -> dict[str, Any]:
        return {way: x for way, x in zip(ways, values, strict=True) if way not in unused}

    return Solution(
        times=times if duration else None,
        temperatures={name: values[kept] for name, values in temperatures.items()},
        gains={node.name: named(GAINS, gains[kept, :, k].T) for k, node in enumerate(model.nodes)},
        coefficients={
            name: {way: values[kept] for way, values in ways.items()}
            for name, ways in _coefficients(network, weathers, history, gains)
        },
        ambient=ambient[kept] if weathers else None,
        surfaces=surfaces,
        patches=final,
        balance={**named(INFLOWS, inflows.tolist()), "stored": float(stored)},
        warnings=(
            *_matrix_warnings(result),
            *_load_warnings(network),
            *_flow_warnings(model, weathers, history),
            *_sheet_warnings(model),
        ),
        result=result,
        inner_nodes=frozenset(node.name for node in model.nodes if node.inner),
        loads=_surface_loads(loads, times, kept) if model.sky.tracks else {},
        source_loads=loads,
    )


def _surface_loads(loads: Loads, times: np.ndarray, kept: Any) -> dict[str, BandLoads]:
    infrared, sunlight = (band.by_surface(times) for band in loads.bands)
    return {
        name: BandLoads(
            infrared[WHOLE, k, kept], sunlight[WHOLE, k, kept], sunlight[ALBEDO, k, kept]
        )
        for k, name in enumerate(loads.infrared.result.scene.names)
    }


def _by_surface(state: Radiosity, result: Result, model: Model) -> Radiosity:
    surfaces = result.patches.surfaces
    # A surface that is buried whole still has the temperature of its wall or its node.
    areas = np.where(model.areas[surfaces] > 0, model.patch_areas, result.areas)
    totals = np.bincount(surfaces, areas)

    def mean(values: np.ndarray) -> np.ndarray:
        weighted = np.where(areas > 0, values * areas, 0)
        return np.bincount(surfaces, weighted) / np.where(totals > 0, totals, np.nan)

    return Radiosity(
        model.geometry.names,
        mean(state.temperatures),
        np.bincount(surfaces, state.heat_flows),
        mean(state.radiosities),
        mean(state.irradiations),
        state.to_surroundings,
    )


def _coefficients(
    network: Network, weathers: list[Weather], history: np.ndarray, gains: np.ndarray
) -> Iterator[tuple[str, dict[str, np.ndarray]]]:
    model = network.model
    for index, node in enumerate(model.nodes):
        films = [film for film in model.films if film.node == index and film.other == AMBIENT]
        if not films:
            continue
        convective = [
            np.average(
                [each.mean(network.coefficient(film, each.air, temperature)) for film in films],
                weights=[film.area + 1e-300 for film in films],
            )
            for each, temperature in zip(weathers, history[:, index], strict=True)
        ]
        drive = model.areas[model.owners == index].sum() * (
            np.array([each.mean(each.air.temperature) for each in weathers]) - history[:, index]
        )
        radiative = gains[:, 0, index] / np.where(np.abs(drive) > 1e-12, drive, np.nan)
        yield node.name, {"radiation": radiative, "convection": np.array(convective)}


def _matrix_warnings(result: Result) -> Iterator[str]:
    matrix = result.by_surface().exposed()
    if not result.balanced:
        yield (
            "The view factors are raw, so energy is conserved only to their noise. Trace without "
            "--raw."
        )
    if not result.finished:
        yield "The view factors come from an unfinished run. Give more --time, or resume it."
    if (matrix.blocked * (matrix.areas > 0)).max() > 1e-4:
        row = (matrix.blocked * (matrix.areas > 0)).argmax()
        yield (
            f"{matrix.blocked[row]:.2%} of the radiation from '{matrix.names[row]}' is blocked, "
            "and is taken to end on the surroundings. Make the parts in its way radiating "
            "surfaces."
        )


def _load_warnings(network: Network) -> Iterator[str]:
    model, loads = network.model, network.loads
    infrared, sunlight = (band.result for band in loads.bands)
    yield from (f"In sunlight: {x}" for x in sunlight.warnings if x not in infrared.warnings)
    yield from dict.fromkeys(sky_warnings(loads.timetable, is_steady=not model.table.duration))
    yield from dict.fromkeys(text for band in loads.bands for text in band.warnings())
    for name in model.dark_suns:
        yield f"'{name}' has no `flux` or `temperature`, so it gives no load. Add one."
    turns = point_group(model.geometry) if model.sky.tracks else np.zeros((0, 3, 3))
    for source in (track.source for track in model.sky.tracks):
        directions = np.array(source.directions)[np.array(source.half_angles) < 180]
        if any(np.abs(directions @ turn - directions).max(initial=0) > 1e-3 for turn in turns):
            yield (
                f"'{source.name}' shines unequally on the images of this symmetric scene, and each "
                "surface gets the mean. For the hot side and the cold one, model the whole."
            )


def _sheet_warnings(model: Model) -> Iterator[str]:
    """Warn of a sheet whose two sides each find their own temperature, with nothing between."""
    joints = [(a, b) for a, b, conductance in model.links if conductance]
    joints += [(x.node, x.other) for x in model.films if x.other != AMBIENT and x.table.h]
    bodies = components(len(model.nodes), *np.array(joints, int).reshape(-1, 2).T)
    held = np.array([*(node.held for node in model.nodes), False])[model.owners]
    free = np.isnan(model.wall_temperatures) & ~held
    places, apart = {name: k for k, name in enumerate(model.geometry.names)}, []
    for name, front in places.items():
        back = places.get(name + BACK_SUFFIX)
        if back is not None and free[front] and free[back]:
            nodes = model.owners[[front, back]]
            if nodes.min() < 0 or bodies[nodes[0]] != bodies[nodes[1]]:
                apart.append(name)
    for name in apart[:1]:
        others = f", nor through {counted(len(apart) - 1, 'more sheet')}" * (len(apart) > 1)
        yield (
            f"No heat passes through the sheet '{name}'{others}: each side finds a temperature of "
            "its own, as if they were insulated from each other. For a foil or a thin plate, give "
            f'both sides one [[thermal.node]], with name = "{name}" and surfaces = ["{name}", '
            f'"{name}{BACK_SUFFIX}"]; or join two nodes by a [[thermal.link]].'
        )


def _flow_warnings(model: Model, weathers: list[Weather], history: np.ndarray) -> Iterator[str]:
    for film in model.films:
        if film.table.flow is None:
            continue
        moments = list(zip((each.air for each in weathers), history[:, film.node], strict=True))
        if film.table.flow == "forced":
            name, limit = "Reynolds", convection.LAMINAR_REYNOLDS
            peak = np.max([convection.reynolds(air, film.length) for air, _ in moments])
        else:
            name, limit = "Rayleigh", convection.LAMINAR_RAYLEIGH
            peak = np.max(
                [convection.grashof(air, film.length, wall) * air.prandtl for air, wall in moments]
            )
        if peak > limit:
            yield (
                f"The flow over '{model.nodes[film.node].name}' reaches a {name} number of "
                f"{peak:.2g}, where it is no longer laminar, so its convection is too low. Give a "
                "fixed 'h'."
            )
