import io
import sys

import numpy as np
import pandas as pd
import pvlib
import pytest

import raytrace_vf as vf
from tests.support.scenes import described, plate

LATITUDE, LONGITUDE, ZONE = 28.6, 77.2, "+05:30"
DRY_BULB, DEW_POINT, INFRARED, GLOBAL, DIRECT, DIFFUSE, COVER = 6, 7, 12, 13, 14, 15, 23


def sun_at(times):
    sun = pvlib.solarposition.get_solarposition(times, LATITUDE, LONGITUDE, 200)
    azimuth, zenith = np.radians(sun[["azimuth", "apparent_zenith"]].to_numpy().T)
    level = np.sin(zenith)
    return np.column_stack([level * np.sin(azimuth), level * np.cos(azimuth), np.cos(zenith)])


def rows_from(start, days, per_hour=1, late=0):
    """The rows of a weather file, as means over the minutes of a sun of 800 W/m²."""
    minutes = pd.date_range(f"{start} 00:00:30{ZONE}", periods=1440 * days, freq="min")
    up = sun_at(minutes + pd.Timedelta(minutes=late))[:, 2].clip(0).reshape(-1, 60 // per_hour)
    rows = []
    for k, (time, heights) in enumerate(zip(minutes[:: 60 // per_hour], up, strict=True)):
        row = [time.year, time.month, time.day, time.hour + 1, time.minute + 60 // per_hour, "?9"]
        row += [20, 10, 50, 101325, 0, 0, 300 + k, 900 * heights.mean()]
        rows.append([*row, 800 * (heights > 0).mean(), 100 * heights.mean(), *[0] * 19])
    return rows


def epw(rows, per_hour=1, site=f"{LATITUDE},{LONGITUDE},5.5,200"):
    head = (
        f"LOCATION,Delhi,-,IND,Test,0,{site}\nDESIGN CONDITIONS,0\nTYPICAL/EXTREME PERIODS,0\n"
        "GROUND TEMPERATURES,0\nHOLIDAYS/DAYLIGHT SAVINGS,No,0,0,0\nCOMMENTS 1,\nCOMMENTS 2,\n"
        f"DATA PERIODS,1,{per_hour},Data,Sunday, 1/ 1,12/31\n"
    )
    return head + "".join(",".join(map(str, row)) + "\n" for row in rows)


def dated(*times):
    return "time,x,y,z\n" + "".join(f"{time}{ZONE},0,0,1\n" for time in times)


def test_a_weather_file_is_a_sun_and_a_sky(write):
    text = epw(rows_from("2026-06-21", 2))
    scene = described(plate("a"), distant=[{"file": str(write("site.EPW", text))}])
    sun, sky = scene.distant
    data, _ = pvlib.iotools.read_epw(io.StringIO(text))
    assert (sun.name, sky.name, sky.labels) == ("sun", "sky", ("sky",)) and not scene.reading_notes
    assert (set(sun.half_angles), sky.half_angles, sky.directions) == ({0.27}, (90,), ((0, 0, 1),))
    assert sun.times == sky.times == (0, *range(1800, 48 * 3600, 3600), 48 * 3600)
    for values, column in (
        (sun.fluxes, "dni"),
        (sky.fluxes, "dhi"),
        (sky.infrared, "ghi_infrared"),
    ):
        assert np.allclose(values[1:-1], data[column])
        assert np.trapezoid(values, sun.times) / sun.times[-1] == pytest.approx(data[column].mean())
    whole = data["dni"].to_numpy() == 800
    middles = sun_at(data.index + pd.Timedelta("30min"))
    assert np.allclose(np.array(sun.directions)[1:-1][whole], middles[whole], atol=3e-3)


@pytest.mark.parametrize("per_hour", [1, 4])
@pytest.mark.parametrize("start", ["2026-03-01", "2026-06-21", "2026-12-31"])
def test_a_level_plate_gets_the_global_irradiance_in_every_row(scene_of, start, per_hour):
    rows = rows_from(start, 2, per_hour)
    scene = scene_of(epw(rows, per_hour))
    sun, sky = scene.distant
    directions, fluxes = np.array(sun.directions), np.array(sun.fluxes)
    level = (fluxes * directions[:, 2] + sky.fluxes)[1:-1]
    # The mean of the height over an hour is 0.3% below that at its middle.
    assert np.allclose(level, [row[GLOBAL] for row in rows], rtol=0.004, atol=1.5)
    assert sun.times[1] == 1800 / per_hour and sun.times[-1] == 2 * 86_400
    steps = np.degrees(np.arccos((directions[1:] * directions[:-1]).sum(axis=1)))
    # The sun moves by 15° an hour, and refraction lifts it by up to 0.6°.
    assert steps[fluxes[1:] + fluxes[:-1] > 0].max() < 15 / per_hour + 0.6
    assert not scene.reading_notes


def test_the_keys_name_and_size_the_sun_and_repeat_both(scene_of):
    keys = {"name": "delhi", "half_angle": 2.5, "period": 86_400}
    sun, sky = scene_of((epw(rows_from("2026-06-21", 1)), keys)).distant
    assert (sun.name, sun.labels[0], sky.name) == ("delhi.sun", "delhi.sun_1", "delhi.sky")
    assert (sun.half_angles[0], sky.half_angles, sky.period) == (2.5, (90,), 86_400)


def test_the_sun_follows_a_file_whose_rows_are_of_another_time(scene_of):
    scene = scene_of(epw(rows_from("2026-06-21", 2, late=40)))
    noon = sun_at(pd.DatetimeIndex([f"2026-06-21 12:10{ZONE}"]))
    assert np.allclose(scene.distant[0].directions[12], noon, atol=1e-4)
    assert ["40 minutes after" in note for note in scene.reading_notes] == [True]


def test_a_longitude_of_the_wrong_sign_is_noticed(scene_of):
    scene = scene_of(epw(rows_from("2026-06-21", 1), site=f"{LATITUDE},{-LONGITUDE},5.5,200"))
    misfit, dark = scene.reading_notes
    assert "east are positive" in misfit and "below the horizon" in dark


def typical(*days):
    """Whole days, each from its own year, with an infrared that tells which day it is."""
    rows = [row for day in days for row in rows_from(day, 1)]
    for row in rows:
        row[INFRARED] = 300 + row[2]
    return epw(rows)


@pytest.mark.parametrize(
    ("days", "other", "expected", "start", "words"),
    [
        (["1996-02-28", "1987-03-01"], None, [28, 1], None, None),
        (["1995-02-28", "1987-03-01"], "2026-03-01", [28, 1], 30, None),
        (["1996-02-28", "1996-02-29", "1987-03-01"], None, [28, 29, 1], None, None),
        (["1996-02-28", "1987-03-01"], "2028-03-01", [28, 28, 1], 54, "the 28th is repeated"),
        (["1996-02-28", "1996-02-29", "1987-03-01"], "2026-03-01", [28, 1], 30, "left out"),
        (["1990-12-31", "1985-01-01"], "2026-01-01", [31, 1], 30, None),
        (["2019-06-20", "2019-06-21"], "2019-06-21", [20, 21], 30, None),
        (["2019-06-20", "2019-06-21"], "2026-06-21", [20, 21], 30, "moved to 2026"),
    ],
)
def test_the_days_join_the_calendar_of_the_scene(scene_of, days, other, expected, start, words):
    others = [dated(f"{other} 06:00", f"{other} 07:00")] if other else []
    scene = scene_of(typical(*days), *others)
    _, sky, *rest = scene.distant
    assert np.array_equal(sky.infrared[1:-1], np.repeat(expected, 24) + 300)
    assert (sky.times[0], sky.times[-1]) == (0, len(expected) * 86_400)
    assert [each.times[0] / 3600 for each in rest] == [start] * len(others)
    assert [words in note for note in scene.reading_notes] == [True] * bool(words)


def test_missing_sunlight_comes_from_the_other_columns_or_the_days_around(scene_of):
    rows = rows_from("2026-06-20", 3)
    whole = np.array(rows)[:, [DIRECT, DIFFUSE]].astype(float)
    rows[0][DIRECT] = rows[10][DIRECT] = 9999
    rows[11][DIFFUSE] = ""
    rows[36][GLOBAL : DIFFUSE + 1] = 9999, -999, 9999
    scene = scene_of(epw(rows))
    found = np.transpose([source.fluxes[1:-1] for source in scene.distant])
    assert np.allclose(found, whole, atol=3)
    assert "direct irradiance is missing in 2 of 72 rows, first from 06-20 10:00" in " ".join(
        scene.reading_notes
    )


def test_missing_infrared_is_that_of_the_example_in_the_energyplus_manual(scene_of):
    rows = rows_from("2026-06-21", 1)
    for row in rows:
        row[DRY_BULB], row[DEW_POINT], row[INFRARED] = 19.85, 9.85, 9999
    rows[1][COVER] = 10
    scene = scene_of(epw(rows))
    # The manual rounds the emissivity to 0.815. Full cloud multiplies it by 1.154.
    assert scene.distant[1].infrared[1:3] == pytest.approx([340.6, 340.6 * 1.154], rel=1.5e-3)
    assert "infrared is missing in 24 of 24 rows" in scene.reading_notes[0]
    for row in rows:
        row[COVER] = 99
    scene = scene_of(epw(rows))
    assert not scene.distant[1].infrared and "sunlight only" in scene.reading_notes[0]


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.replace(",", ";").replace(".", ",").replace("\n", ";;\r\n\r\n"),
        lambda text: text.replace("Delhi", '"Delhi, Safdarjung"').replace("TS 1,", 'TS 1,"open'),
        lambda text: text.replace(",0" * 13 + "\n", "\n"),
        lambda text: text.replace(",0" * 19 + "\n", ",0" * 21 + "\n"),
    ],
)
def test_a_file_that_was_saved_again_means_the_same(scene_of, saved):
    text = epw(rows_from("2026-06-21", 1))
    assert scene_of(saved(text)).distant == scene_of(text).distant


@pytest.mark.parametrize(
    ("field", "value", "words"),
    [
        (DIRECT, "dull", "line 20: 'dull' is not a finite number"),
        (DIRECT, 5000, "line 20: field 15, direct, is 5000"),
        (3, 0, "line 20: '2026,6,21,0' is not a year, a month, a day and an hour"),
        (2, 31, "line 20: '2026,6,31,12' is not"),
        (1, "", "line 20: '2026,,21,12' is not"),
        (3, 13, "line 19: the row that should follow"),
        (slice(9, None), [], "line 20: the row has 9 of 35 fields"),
    ],
)
def test_a_bad_row_is_refused_with_its_line(scene_of, field, value, words):
    rows = rows_from("2026-06-21", 1)
    rows[11][field] = value
    with pytest.raises(vf.InputError, match=rf"\[\[distant\]\] 1: .*a\.epw: {words}"):
        scene_of(epw(rows))


def test_a_bad_file_or_key_is_refused(scene_of):
    rows = rows_from("2026-06-21", 1)
    dull = [[*row[:GLOBAL], row[GLOBAL], 9999, 9999, *row[DIFFUSE + 1 :]] for row in rows]
    for file, words in [
        ("LOCATION of the site\n", "not an EPW file"),
        (epw([]), "not a whole EPW file"),
        (epw(rows, site="128,77,5.5,200"), "line 1: the site's latitude is 128"),
        (epw(rows, per_hour=7), "line 8: there are 7 rows for each hour"),
        (epw(rows, per_hour=2), "line 9: .* Give 2 for each hour"),
        (epw(dull), "direct irradiance is missing for most of the daylight"),
        ((epw(rows), {"flux": 800}), "Remove 'flux'"),
    ]:
        with pytest.raises(vf.InputError, match=words):
            scene_of(file)


def test_without_pvlib_the_extra_is_named(scene_of, monkeypatch):
    text = epw(rows_from("2026-06-21", 1))
    monkeypatch.setitem(sys.modules, "pvlib.solarposition", None)
    with pytest.raises(vf.InputError, match=r'extra `weather`. .*pip install "\.\[weather\]"'):
        scene_of(text)
