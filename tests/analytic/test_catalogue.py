import mpmath
import numpy as np
import pytest
from scipy.integrate import dblquad

import raytrace_vf as vf
from raytrace_vf import analytic
from tests.support import references
from tests.support.scenes import TILT, described

RATIOS = [1e-7, 1e-3, 0.3, 1.0, 7.0, 1e3, 1e7]


def disks(a, b, h):
    """The textbook forms, here and below, are run at 120 digits."""
    total = a * a + b * b + h * h
    return (total - mpmath.sqrt(total * total - 4 * a * a * b * b)) / (2 * a * a)


def parallel(x, y):
    p, q = mpmath.sqrt(1 + x * x), mpmath.sqrt(1 + y * y)
    sides = (
        x * q * mpmath.atan(x / q)
        + y * p * mpmath.atan(y / p)
        - x * mpmath.atan(x)
        - y * mpmath.atan(y)
    )
    return 2 / (mpmath.pi * x * y) * (mpmath.log(p * q / mpmath.sqrt(1 + x * x + y * y)) + sides)


def perpendicular(w, h):
    s = w * w + h * h
    logs = mpmath.log((1 + w * w) * (1 + h * h) / (1 + s))
    logs += sum(u * u * mpmath.log(u * u * (1 + s) / ((1 + u * u) * s)) for u in (w, h))
    angles = w * mpmath.acot(w) + h * mpmath.acot(h) - mpmath.sqrt(s) * mpmath.acot(mpmath.sqrt(s))
    return (angles + logs / 4) / (mpmath.pi * w)


def side_to_base(wide, length):
    """From a cylinder of radius 1 to the ring at its base."""
    a, b = length**2 + wide**2 - 1, length**2 - wide**2 + 1
    root = mpmath.sqrt((a + 2) ** 2 - 4 * wide**2)
    bracket = root * mpmath.acos(b / (wide * a)) + b * mpmath.asin(1 / wide) - mpmath.pi * a / 2
    return (mpmath.acos(b / a) - bracket / (2 * length)) / (2 * mpmath.pi)


def cone_bands(slope, first, gap, second):
    def exchange(x, y):
        return (1 + slope * x) ** 2 * disks(1 + slope * x, 1 + slope * y, y - x)

    near, far = first + gap, first + gap + second
    shared = exchange(first, near) - exchange(first, far) - exchange(0, near) + exchange(0, far)
    return shared / ((2 + slope * first) * first * mpmath.sqrt(1 + slope**2))


CASES = {
    "disks": (lambda x, y: analytic.coaxial_disks(1, x, y), lambda x, y: disks(1, x, y)),
    "annulus": (
        lambda x, y: analytic.disk_to_annulus(1, x, 2 * x, y),
        lambda x, y: disks(1, 2 * x, y) - disks(1, x, y),
    ),
    "cone end": (lambda x, y: analytic.cone_end_to_wall(1, x, y), lambda x, y: 1 - disks(1, x, y)),
    "cone end, gap": (
        lambda x, y: analytic.cone_end_to_wall(1, x, y, y),
        lambda x, y: disks(1, (1 + x) / 2, y) - disks(1, x, 2 * y),
    ),
    "cone self": (
        lambda x, y: analytic.cone_wall_to_itself(1, x, y),
        lambda x, y: 1 - (1 + x * x - 2 * disks(1, x, y)) / ((1 + x) * mpmath.hypot(y, 1 - x)),
    ),
    "tube end": (
        lambda x, y: analytic.cylinder_end_to_wall(1, x, y),
        lambda x, y: disks(1, 1, y) - disks(1, 1, x + y),
    ),
    "tube bands": (
        lambda x, y: analytic.cylinder_band_to_band(1, x, 2, y),
        lambda x, y: cone_bands(0, x, y, 2),
    ),
    "touching bands": (
        lambda x, y: analytic.cylinder_band_to_band(1, x, y),
        lambda x, y: cone_bands(0, x, 0, y),
    ),
    "cone bands": (
        lambda x, y: analytic.cone_band_to_band(1, 0.5, x, 2, y),
        lambda x, y: cone_bands(mpmath.mpf(0.5), x, y, 2),
    ),
    "narrowing bands": (
        lambda x, y: analytic.cone_band_to_band(1, -0.25, np.minimum(x, 1), 2, np.minimum(y, 1)),
        lambda x, y: cone_bands(mpmath.mpf(-0.25), min(x, mpmath.mpf(1)), min(y, mpmath.mpf(1)), 2),
    ),
    "parallel": (lambda x, y: analytic.parallel_rectangles(x, y, 1), parallel),
    "perpendicular": (lambda x, y: analytic.perpendicular_rectangles(1, x, y), perpendicular),
    "cylinders": (
        lambda x, y: analytic.inner_to_outer_cylinder(1, 1 + x, y),
        lambda x, y: 1 - 2 * side_to_base(1 + x, y),
    ),
    "rod": (
        lambda x, y: analytic.disk_to_cylinder(1 + x, 1, 2, y),
        lambda x, y: (
            2 * ((y + 2) * side_to_base(1 + x, y + 2) - y * side_to_base(1 + x, y)) / (1 + x) ** 2
        ),
    ),
    "sphere": (analytic.sphere_to_disk, lambda x, y: (1 - y / mpmath.hypot(x, y)) / 2),
}


@pytest.mark.parametrize("name", CASES)
def test_formulas_broadcast_and_keep_their_digits_at_extreme_ratios(name):
    ours, textbook = CASES[name]
    with mpmath.workdps(120):
        expected = [[float(textbook(mpmath.mpf(x), mpmath.mpf(y))) for y in RATIOS] for x in RATIOS]
    np.testing.assert_allclose(
        ours(np.array(RATIOS)[:, None], np.array(RATIOS)), expected, rtol=1e-7
    )


def test_known_values():
    assert analytic.coaxial_disks(1, 1, 1) == pytest.approx(0.381966, abs=1e-6)
    assert analytic.coaxial_disks(4.875, 4.875, 23) == pytest.approx(0.0412920, abs=1e-7)
    assert analytic.parallel_rectangles(1, 1, [1, 0.01, 1e-3]) == pytest.approx(
        [0.1998249, 0.980417, 0.998006], abs=1e-6
    )
    assert analytic.concentric_spheres([1, 2], [2, 1]).tolist() == [1, 0.25]


def test_a_long_tube_sees_itself_wherever_the_rod_is_not():
    assert analytic.outer_cylinder_to_itself(1, [1.001, 4], 1e9) == pytest.approx(
        [1 - 1 / 1.001, 0.75], rel=1e-7
    )
    assert analytic.outer_to_inner_cylinder(1, 4, 1e9) == pytest.approx(0.25, rel=1e-7)


def test_the_payload_matrix():
    np.testing.assert_allclose(
        analytic.can_with_cylinder(4.875, 23, 1, 4), references.PAYLOAD, atol=1e-7
    )


def test_a_cylinder_as_tall_as_the_can_gives_the_coaxial_cylinder_factors():
    matrices = analytic.can_with_cylinder([2, 5], 3, 1, 3)
    np.testing.assert_allclose(
        matrices[:, 0, 0], analytic.outer_cylinder_to_itself(1, [2, 5], 3), atol=1e-8
    )


@pytest.mark.parametrize("base", [0.05, 1.4])
def test_an_off_centre_cylinder_agrees_with_rays(base):
    def solid(name, **keys):
        return {
            "name": name,
            "shape": "cylinder",
            "start_cap": f"{name}0",
            "end_cap": f"{name}1",
            **keys,
        }

    scene = described(
        solid("can", radius=2, height=2, flip=True),
        solid("rod", radius=0.6, height=0.3, position=[0, 0, base]),
        segments=256,
    )
    traced = vf.view_factors(scene, rays=2**19, raw=True, backend="cpu")
    order = np.ix_(*[[1, 2, 0, 4, 5, 3]] * 2)
    difference = traced.factors.toarray()[order] - analytic.can_with_cylinder(2, 2, 0.6, 0.3, base)
    assert (np.abs(difference) < 5 * traced.dense_stderr()[order] + 3e-5).all()


@pytest.mark.parametrize("offset", [0, 0.4, 2.5])
@pytest.mark.parametrize("tilt", [0, 0.5, np.pi / 2, 2.2, -1.1, 3.1])
def test_a_tilted_element_matches_direct_integration(offset, tilt):
    gap, sine, cosine = 0.7, np.sin(tilt), np.cos(tilt)
    horizon = np.clip(-gap * cosine / (sine or 1e-300) - offset, -1, 1)

    def kernel(y, x):
        return ((offset + x) * sine + gap * cosine) * gap / ((offset + x) ** 2 + y**2 + gap**2) ** 2

    limits = (horizon, 1) if sine >= 0 else (-1, horizon)
    expected = (
        2 / np.pi * dblquad(kernel, *limits, 0, lambda x: np.sqrt(1 - x * x), epsabs=1e-11)[0]
    )
    assert analytic.element_to_disk(offset, 1, gap, tilt) == pytest.approx(expected, abs=1e-9)


SQUARE = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]], float)


@pytest.mark.parametrize("gap", [1e-6, 1e-2, 1, 2.5, 3, 1e3, 1e6])
def test_opposed_polygons(gap):
    pair = SQUARE @ TILT, (SQUARE[::-1] + np.array([0, 0, gap])) @ TILT
    assert analytic.polygon_to_polygon(*pair) == pytest.approx(
        analytic.parallel_rectangles(1, 1, gap), rel=1e-8
    )


def test_polygons_that_touch_cross_or_face_away():
    wall = np.array([[0, 0, 0], [0, 1, 0], [0, 1, 3], [0, 0, 3]], float)
    sunk = wall - [[0, 0, 2], [0, 0, 2], [0, 0, 0], [0, 0, 0]]
    expected = analytic.perpendicular_rectangles(1, 1, 3)
    factors = analytic.polygon_to_polygon(
        SQUARE, [wall, sunk, wall[::-1], SQUARE + np.array([2, 0, 0])]
    )
    assert factors == pytest.approx([expected, expected, 0, 0], abs=1e-10)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: analytic.coaxial_disks(0, 1, 1), "emitter_radius must be above zero"),
        (lambda: analytic.coaxial_disks(1, 1, np.nan), "gap must be a finite"),
        (lambda: analytic.inner_to_outer_cylinder(2, 1, 1), "must be below outer_radius"),
        (lambda: analytic.cone_band_to_band(1, -1, 1, 1), "past the apex"),
        (lambda: analytic.can_with_cylinder(2, 1, 1, 3), "fit inside"),
        (lambda: analytic.polygon_to_polygon(SQUARE + np.eye(4, 3), SQUARE), "not flat"),
    ],
)
def test_impossible_shapes_are_refused(call, message):
    with pytest.raises(vf.InputError, match=message):
        call()
