import re

import numpy as np
import pytest

import raytrace_vf as vf
from raytrace_vf import thermal
from raytrace_vf.thermal import STEFAN_BOLTZMANN
from tests.support.scenes import box, described


def panel(emissivity=0.0, **model):
    return described(
        {"name": "panel", "shape": "rectangle", "size": [2, 1], "emissivity": emissivity},
        thermal=model,
    )


def solve(**model):
    return thermal.solve(panel(**model), rays=32, backend="cpu")


def test_a_body_cools_by_radiation_as_the_closed_form_says():
    solution = solve(
        emissivity=0.5, duration=1000, node=[{"name": "panel", "capacity": 500, "initial": 1000}]
    )
    assert solution.temperatures["panel"] == pytest.approx(
        (1e-9 + 3 * STEFAN_BOLTZMANN * solution.times / 500) ** (-1 / 3), rel=1e-6
    )
    assert solution.balance["surroundings"] == pytest.approx(solution.balance["stored"], rel=1e-9)


def test_a_stiff_chain_with_a_massless_node():
    nodes = [
        {"name": "panel", "capacity": 1e4, "initial": 400},
        {"name": "foil", "capacity": 1e-6, "initial": 300},
        {"name": "joint"},
        {"name": "base", "temperature": 300},
    ]
    links = [
        {"between": pair, "conductance": 30}
        for pair in (["panel", "foil"], ["foil", "joint"], ["joint", "base"])
    ]
    solution = solve(duration=3000, node=nodes, link=links)
    excess = 100 * np.exp(-solution.times[1:] / 1000)
    assert solution.temperatures["panel"][1:] - 300 == pytest.approx(excess, rel=1e-5)
    assert solution.temperatures["joint"][1:] - 300 == pytest.approx(excess / 3, rel=1e-5)
    assert abs(solution.imbalance) < 1e-6 * abs(solution.balance["held nodes"])


def test_a_short_spike_in_the_ambient_table_is_not_stepped_over():
    ambient = {"times": [5000, 5001, 5002], "temperature": [300, 1300, 300]}
    solution = solve(
        duration=1e4,
        ambient=ambient,
        node=[{"name": "panel", "capacity": 1e5, "initial": 300}],
        convection=[{"surfaces": ["panel"], "h": 5}],
    )
    assert solution.temperatures["panel"][-1] - 300 == pytest.approx(
        1000 * 10 / 1e5 * np.exp(-0.4999), rel=1e-3
    )


def test_a_sunlit_panel_settles_where_it_radiates_what_it_absorbs():
    solution = solve(
        emissivity=0.8,
        node=[{"name": "panel", "heat": 50}],
        flux=[{"surfaces": ["panel"], "flux": 1361, "absorptivity": 0.3}],
        sink=[{"node": "panel", "area": 2, "emissivity": 0.1}],
    )
    assert solution.times is None
    assert solution.temperatures["panel"] == pytest.approx(
        ((50 + 2 * 0.3 * 1361) / (2 * 0.9 * STEFAN_BOLTZMANN)) ** 0.25, rel=1e-9
    )
    assert abs(solution.imbalance) < 1e-6


def test_turbulent_flow_is_warned_of():
    solution = solve(
        ambient={"atmosphere": "standard", "speed": 50},
        node=[{"name": "panel", "heat": 1}],
        convection=[{"surfaces": ["panel"], "flow": "forced", "length": 2}],
    )
    assert "no longer laminar" in solution.warnings[0]


NODE = {"name": "panel", "temperature": 300}


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (
            {"node": [NODE | {"temperature": 0}]},
            r"\[\[thermal.node\]\] 1 \('panel'\): 'temperature' is 0",
        ),
        ({"wall": [{"surfaces": ["panel"], "temperature": -5}]}, "'temperature' is -5"),
        ({"node": [NODE], "sink": [{"surfaces": ["panel"], "emissivity": 2}]}, "'emissivity' is 2"),
        (
            {"node": [NODE], "link": [{"between": ["panel", "pannel"], "conductance": 1}]},
            "unknown node 'pannel'. Did you mean 'panel'",
        ),
        (
            {"node": [NODE, {"name": "stray", "heat": 1}]},
            "'stray' has no path .* no steady solution",
        ),
        (
            {"node": [{"name": "panel", "heat": -10}], "emissivity": 1.0},
            "'panel' has no steady solution above 0 K",
        ),
        (
            {
                "node": [{"name": "panel", "heat": -10, "capacity": 1, "initial": 300}],
                "duration": 100,
            },
            "'panel' reaches 0 K at 30 s",
        ),
        ({"node": [{"name": "panel", "capacity": 1}], "duration": 1}, "needs 'initial'"),
        ({"node": [{"name": "other"}]}, "'panel' has no thermal condition"),
        (
            {"node": [NODE], "wall": [{"surfaces": ["*"], "heat_flow": 0}]},
            "has a node or wall already",
        ),
        ({"node": [NODE | {"density": 1, "specific_heat": 1}]}, "do not enclose a solid"),
        ({"node": [NODE], "convection": [{"surfaces": ["panel"], "h": 1}]}, "no ambient air"),
        (
            {
                "node": [NODE],
                "ambient": {"temperature": 300},
                "convection": [{"surfaces": ["panel"], "flow": "free", "length": 1}],
            },
            "'kinematic_viscosity' is needed",
        ),
        (
            {
                "node": [NODE],
                "duration": 1e6,
                "ambient": {"atmosphere": "standard", "climb_rate": 4},
            },
            "81 km",
        ),
        ({"nodes": []}, "Did you mean 'node'"),
    ],
)
def test_a_bad_model_is_named(model, message):
    with pytest.raises(vf.InputError, match=f"test.toml: .*{message}"):
        solve(**model)


def test_a_closed_can_with_a_heater_has_no_steady_state():
    shape = {
        "name": "can",
        "shape": "box",
        "size": [1, 2, 3],
        "flip": True,
        "split": True,
        "emissivity": 0.5,
    }
    with pytest.raises(vf.InputError, match="no steady solution"):
        thermal.solve(
            described(shape, thermal={"node": [{"surfaces": ["*"], "heat": 1}]}), rays=256
        )


def test_a_result_of_other_geometry_and_a_scene_without_a_model_are_refused(cli):
    with pytest.raises(vf.InputError, match="other geometry"):
        thermal.solve(panel(node=[NODE]), vf.view_factors(box(), rays=32))
    assert "no thermal model" in cli("solve", "shapiro", code=2).stderr


def heated_lid(heater, **model):
    """Black plates 1 m square and 1 mm apart; 100 W are drawn from the lid."""
    plate = {"shape": "rectangle", "size": [1, 1], "emissivity": 1.0}
    model |= {
        "node": [{"name": "heater", **heater}],
        "wall": [{"surfaces": ["lid"], "heat_flow": -100}],
    }
    lid = {"name": "lid", "position": [0, 0, 1e-3], "flip": True, **plate}
    return described({"name": "heater", **plate}, lid, thermal=model)


@pytest.mark.parametrize("patches", ["surface", "face"])
def test_a_draw_that_is_impossible_only_at_first_is_refused(patches):
    scene = heated_lid({"initial": 150, "capacity": 100, "heat": 5000}, duration=100)
    with pytest.raises(vf.InputError, match="at 0 s, more heat is drawn from 'lid'"):
        thermal.solve(scene, rays=1024, patches=patches, backend="cpu")


def test_a_draw_is_refused_at_the_moment_it_becomes_impossible():
    """The heater loses the draw and little else, until it emits no more than that."""
    scene = heated_lid({"initial": 250, "capacity": 1000}, duration=2000, intervals=1)
    with pytest.raises(vf.InputError, match="more heat is drawn from 'lid'") as refusal:
        thermal.solve(scene, rays=2**14, backend="cpu")
    expected = 1000 * (250 - (100 / STEFAN_BOLTZMANN) ** 0.25) / 100
    assert float(re.search(r"at (\S+) s", str(refusal.value))[1]) == pytest.approx(
        expected, rel=0.02
    )


def test_a_possible_draw_is_solved():
    solution = thermal.solve(
        heated_lid({"initial": 250, "capacity": 1000}, duration=300), rays=2**14
    )
    assert solution.temperatures["heater"][-1] == pytest.approx(220, abs=0.3)
