import numpy as np
import pytest

import raytrace_vf as vf
from raytrace_vf import thermal
from raytrace_vf.thermal import STEFAN_BOLTZMANN
from tests.support import references
from tests.support.scenes import box, described, plates, room


def ball(name, radius, emissivity, **keys):
    return {"name": name, "shape": "sphere", "radius": radius, "emissivity": emissivity, **keys}


def between_spheres(radius, emissivity, outer_radius, outer_emissivity):
    """The resistance of the gap, in 1/m²."""
    return (1 / emissivity + (radius / outer_radius) ** 2 * (1 / outer_emissivity - 1)) / (
        4 * np.pi * radius**2
    )


@pytest.mark.parametrize(("patches", "tolerance"), [("surface", 1e-9), ("face", 1e-3)])
def test_concentric_grey_spheres(patches, tolerance):
    result = vf.view_factors(
        described(ball("core", 1, 0.6), ball("skin", 2, 0.3, flip=True)), rays=512, patches=patches
    )
    state = thermal.radiosity(result, {"core": 800, "skin": 300})
    expected = STEFAN_BOLTZMANN * (800**4 - 300**4) / between_spheres(1, 0.6, 2, 0.3)
    assert state.heat_flows[: len(result.names) // 2].sum() == pytest.approx(
        expected, rel=tolerance
    )
    assert abs(state.imbalance) < 1e-9 * expected


def test_a_radiation_shield():
    model = {
        "wall": [
            {"surfaces": ["core"], "temperature": 800},
            {"surfaces": ["skin"], "temperature": 300},
        ],
        "node": [{"name": "foil", "surfaces": ["foil*"]}],
    }
    scene = described(
        ball("core", 1, 0.6),
        ball("foil", 1.5, 0.05, two_sided=True),
        ball("skin", 2, 0.3, flip=True),
        thermal=model,
    )
    solution = thermal.solve(scene, rays=4096)
    inner, outer = between_spheres(1, 0.6, 1.5, 0.05), between_spheres(1.5, 0.05, 2, 0.3)
    flow = STEFAN_BOLTZMANN * (800**4 - 300**4) / (inner + outer)
    assert solution.surfaces.heat_flows[0] == pytest.approx(flow, rel=1e-8)
    assert solution.temperatures["foil"] == pytest.approx(
        (800**4 - flow * inner / STEFAN_BOLTZMANN) ** 0.25, rel=1e-8
    )


@pytest.mark.parametrize("scene", [vf.load_scene("payload"), plates()], ids=["closed", "open"])
def test_an_isothermal_enclosure_has_no_net_flow(scene):
    state = thermal.radiosity(
        vf.view_factors(scene, rays=256), 300, emissivities=0.8, surroundings=300
    )
    assert state.radiosities == pytest.approx(459.30, abs=0.005)
    assert np.abs(state.heat_flows).max() < 1e-9


def test_black_plates_between_reradiating_walls():
    result = vf.view_factors(box())
    state = thermal.radiosity(
        result,
        {"floor": 1000, "ceiling": 500},
        dict.fromkeys(result.names[2:], 0),
        emissivities={"floor": 1, "ceiling": 1},
    )
    assert state.heat_flows[0] == pytest.approx(
        STEFAN_BOLTZMANN * (1000**4 - 500**4) * (1 + references.OPPOSED_SQUARES) / 2, rel=5e-4
    )
    assert state.temperatures[2:] == pytest.approx(((1000**4 + 500**4) / 2) ** 0.25, rel=5e-4)


def test_a_given_heat_flow_is_shared_among_faces_and_sets_the_temperature():
    scene = described(
        {
            "name": "panel",
            "shape": "rectangle",
            "size": [2, 1],
            "divisions": [3, 3],
            "emissivity": 0.5,
        }
    )
    state = thermal.radiosity(
        vf.view_factors(scene, rays=64, patches="face"), heat_flows={"panel": 700}, surroundings=200
    )
    assert state.temperatures == pytest.approx((700 / STEFAN_BOLTZMANN + 200**4) ** 0.25)
    assert state.to_surroundings == pytest.approx(700)


def test_gebhart_factors_of_open_plates():
    factor, (e1, e2) = references.OPPOSED_SQUARES, (0.3, 0.6)
    result = vf.view_factors(plates())
    bounces = 1 / (1 - (1 - e1) * (1 - e2) * factor**2)
    own, other = e1 * (1 - e2) * factor**2 * bounces, e2 * factor * bounces
    assert thermal.gebhart_factors(result, [e1, e2])[0] == pytest.approx(
        [own, other, 1 - own - other], abs=3e-4
    )
    exchange = thermal.script_f(result, [e1, e2])
    assert exchange[0, 1] == pytest.approx(exchange[1, 0], rel=1e-12)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"temperatures": 0, "emissivities": 1}, "'room.x-' has a temperature at or below 0 K"),
        ({"temperatures": 300, "emissivities": 1.1}, "'room.x-' has an emissivity outside"),
        ({"temperatures": 300}, "'room.x-' has no emissivity"),
        ({"temperatures": {"room.x-": 300}, "emissivities": 1}, "'room.x.' needs either"),
        ({"heat_flows": 1, "emissivities": 1}, "nothing absorbs"),
        (
            {
                "temperatures": [300, *[np.nan] * 5],
                "heat_flows": [np.nan, -1e5, 0, 0, 0, 0],
                "emissivities": 1,
            },
            "more heat is drawn from 'room.x.",
        ),
    ],
)
def test_impossible_conditions_are_named(arguments, message):
    with pytest.raises(vf.InputError, match=message):
        thermal.radiosity(vf.view_factors(room(1), rays=256), **arguments)
