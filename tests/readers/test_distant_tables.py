import numpy as np
import pytest

import raytrace_vf as vf
from tests.support.scenes import cone, described, plate


@pytest.fixture
def read(write):
    def from_text(text, **keys):
        table = {"file": str(write("sun.csv", text)), "half_angle": 0.27, **keys}
        return described(
            plate("a"), distant=[{k: x for k, x in table.items() if x is not None}]
        ).distant[0]

    return from_text


@pytest.mark.parametrize(
    "text",
    [
        ",x,y,z,flux\n2026-06-21 06:00:00,1,0,0,800\n2026-06-21 07:30:00,0,-1,1,900\n",
        ",time\uff08min\uff09,x,y,z,flux\n0,0,1,0,0,800\n1,90,0,-1,1,900\n",
        "time,x,y,z,flux\n0,2,0,0,800\n5400,0,-1,1,900\n",
        "Flux (W/m²);Time (h);Azimuth (°);Elevation (°)\r\n800;0;90;0\r\n900;1,5;180;45\r\n",
        "t\tazimuth\televation\tflux\tnote\nmin\tdeg\tdeg\tW/m2\t\n"
        "0\t90\t0\t800\tdawn\n90\t180\t45\t900\t\n",
        "time,azimuth [rad],elevation [rad],flux\n"
        "6:00,1.570796327,0,800\n7:30:00,3.141592654,0.785398163,900\n",
        "time,x,y,z,flux\n2026-06-21 23:00:00+02:00,1,0,0,800\n2026-06-21T22:30Z,0,-1,1,900\n",
    ],
)
def test_a_path_is_read_as_people_write_it(read, text):
    source = read(text)
    assert source.labels == ("sun_1", "sun_2") and source.times == (0, 5400)
    assert np.allclose(source.directions, [[1, 0, 0], [0, -(0.5**0.5), 0.5**0.5]], atol=1e-8)
    assert source.fluxes == (800, 900) and source.half_angles == (0.27, 0.27)


def test_a_column_that_is_not_read_is_named(write):
    table = {"file": str(write("sun.csv", "x,y,z,irradiance\n1,0,0,800")), "half_angle": 1}
    (note,) = described(plate("a"), distant=[table]).reading_notes
    assert "'irradiance'" in note and "flux" in note


def test_rows_may_have_names_sizes_and_percentages(read):
    source = read(
        "name,x,y,z,half_angle,albedo (%)\nlow,1,0,0,68,30\n,0,1,0,9,40%\n",
        half_angle=None,
        name="earth",
    )
    assert source.labels == ("low", "earth_2") and source.half_angles == (68, 9)
    assert source.albedos == pytest.approx((0.3, 0.4))


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        ("a,b\n1,2\n", {}, "`x,y,z` or `azimuth,elevation`"),
        ("x,y,z\n1,0,0\n0,0,0\n", {}, "line 3: the direction has no length"),
        ("azimuth,elevation\n0,100\n", {}, "line 2: the elevation is 100"),
        ("x,y,z,time\n1,0,0,5\n0,1,0,5\n", {}, "time 2 is not after"),
        ("x,y,z,time\n1,0,0,5:00\n0,1,0,noon\n", {}, "line 3: 'noon' is not a time"),
        ("x,y,z,time\n1,0,0,46194.375\n1,1,0,46194.5\n", {}, "a spreadsheet's days"),
        ("x,y,z,time (weeks)\n1,0,0,5\n", {}, "the unit of 'time' is 'weeks'"),
        ("x,y,z,temperature (°C)\n1,0,0,5\n", {}, "the unit of 'temperature'"),
        ("x,y,z,flux\n1,0,0,5\n", {"flux": 3}, "both a key and a column"),
        ("x,y,z,flux\n1,0,0,5\n1,1,0,\n", {}, "line 3: a number is missing"),
        ("x,y,z,temperature\n1,0,0,5\n", {"infrared": 3}, "'infrared' and 'temperature'"),
        ("x,y,z,infrared\n1,0,0,5\n", {"infrared": 3}, "both a key and a column"),
        ("azimuth,zenith,infrared\n0,0,5\n", {"temperature": 3}, "'infrared' and 'temperature'"),
        ("x,y,z\n1,0,0\n", {"half_angle": None}, "'half_angle' is missing"),
        ("x,y,z,time\n1,0,0,0\n0,1,0,9\n", {"period": 5}, "span one period at most"),
    ],
)
def test_a_bad_file_is_refused_with_its_place(read, text, keys, words):
    with pytest.raises(vf.InputError, match=rf"\[\[distant\]\] 1: .*sun\.csv: .*{words}"):
        read(text, **keys)


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ([cone("s", [0, 0, 0], 1)], "no length"),
        ([cone("s", [0, 0, 1], 0)], "'half_angle' is 0"),
        ([cone("s", [0, 0, 1], 181)], "'half_angle' is 181"),
        ([cone("s", [0, 0, 1], 1, albedo=30)], "'albedo' is 30"),
        ([cone("s", [0, 0, 1], 1, flux=[1, 2])], "one for each of the times"),
        ([cone("s", [0, 0, 1], 1, infrared=-1)], "'infrared' is -1"),
        ([cone("s", [0, 0, 1], 1, infrared=237, temperature=255)], "'infrared' and 'temperature'"),
        ([cone("s", [0, 0, 1], 1, date_order="day-first")], "for the dates in a 'file'"),
        ([cone("s", [0, 0, 1], 1, fluks=1)], "Did you mean 'flux'"),
        ([{"name": "s", "half_angle": 1}], "give 'name' and 'direction'"),
        ([cone("s", [0, 0, 1], 1)] * 2, "two distant sources are called 's'"),
        ([cone("a", [0, 0, 1], 1)], "both called 'a'"),
    ],
)
def test_a_bad_table_is_refused(tables, words):
    with pytest.raises(vf.InputError, match=words):
        described(plate("a"), distant=tables)


def test_infrared_is_a_number_a_list_or_a_column(read):
    tables = [
        cone("earth", [0, 0, -1], 68, infrared=237),
        cone("moon", [0, 0, 1], 60, infrared=[5, 1300], times=[0, 60]),
    ]
    earth, moon = described(plate("a"), distant=tables).distant
    assert (earth.infrared, moon.infrared, earth.temperatures) == ((237,), (5, 1300), ())
    for head in ("t,x,y,z,Infrared (W/m²)\n", "t,x,y,z,infrared\ns,,,,W/m2\n"):
        assert read(head + "0,1,0,0,220\n9,1,1,0,250.5\n").infrared == (220, 250.5)


@pytest.mark.parametrize(
    ("half_angle", "keys", "warns"),
    [
        (30, {"flux": 237, "albedo": 0.3}, True),
        (29, {"flux": 237, "albedo": 0.3}, False),
        (90, {"flux": 100}, False),
        (68, {"infrared": 237, "albedo": 0.3}, False),
    ],
)
def test_a_flux_on_a_planet_points_to_infrared(half_angle, keys, warns):
    notes = described(plate("a"), distant=[cone("s", [0, 0, -1], half_angle, **keys)]).reading_notes
    assert ["is sunlight" in note and "`infrared`" in note for note in notes] == [True] * warns
