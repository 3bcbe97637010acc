import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pvlib
import pytest

import raytrace_vf as vf

# The sun stands in the east 30° high, and 90 minutes later in the south 60° high.
PATH = [[0.75**0.5, 0, 0.5], [0, -0.5, 0.75**0.5]]
STK_REPORT = """\
                                                        16 Jul 2026 14:55:08
Facility-Site-To-Planet-Sun:  Inview Azimuth, Elevation, & Range


Site-To-Sun - AER reported in the object's default AER frame
------------------------------------------------------------
                         Time (UTCG)          Azimuth (deg)    Elevation (deg)    Range (km)
                  ------------------------    -------------    ---------------    ----------
                   1 Jul 2026 23:00:00.000           90.000             30.000    152000000.
{}                   2 Jul 2026 00:30:00.000          180.000             60.000    152000000.

Global Statistics
-----------------
Min Elevation      1 Jul 2026 23:00:00.000           90.000             30.000    152000000.
Mean Elevation                                                          45.000
"""
NEXT_SECTION = """
Section Statistics
------------------
Max Elevation      1 Jul 2026 23:00:00.000           90.000             30.000    152000000.

                         Time (UTCG)          Azimuth (deg)    Elevation (deg)    Range (km)
                  ------------------------    -------------    ---------------    ----------
"""


@pytest.mark.parametrize(
    "text",
    [
        "time,zenith,azimuth\n11:00,60,90\n12:30,30,180\n",
        "Date (M/D/YYYY),Time (H:MM:SS),Topocentric zenith angle,Top. azimuth angle (westward from "
        "S),Top. azimuth angle (eastward from N),Top. elevation angle (uncorrected)\n"
        "6/7/2026,23:00:00,59.97,-90,90,30\n6/8/2026,0:30:00,29.99,0,180,60\n",
        "Date,Time,Topocentric zenith angle,Top. azimuth angle (westward from S)\n"
        "6/21/2026,9:00:00,60,270\n6/21/2026,10:30:00,30,0\n",
        "Date,Time,Zenith (refracted),Azimuth angle\n"
        "6/30/2026,22:30:00,60,90\n6/30/2026,24:00:00,30,180\n",
        "Date;Time;Solar Azimuth Angle (deg cw from N);Sun altitude [°]\n"
        "21.06.2026;11:00 AM;90,0;30\n21.06.2026 00:00;12:30 PM;180;60,0\n",
        "The sun's azimuth and elevation\ntime,azimuth,zenith\n11:00,90,60\n12:30,180,30\n",
        "# sun azimuth, sun elevation\ntime azimuth elevation\n11:00 90 30\n12:30 180 60\n",
        "Date/Time\tAz\tEl\n21-Jun-26 9:00\t90\t30\n21-Jun-26 10:30\t180\t60\n",
        "date,time,azimuth,elevation\n2026-06-21,23:00,90,30\n2026-06-22,00:30,180,60\n",
        '"Time (UTCG)","x (km)","y (km)","z (km)"\n20 Jul 2026 00:00:00.000,1.7320508e8,0,1e8\n'
        "20 Jul 2026 01:30:00.000,0,-1e8,1.7320508e8\n",
        '"Time (EpSec)","Azimuth (deg)","Elevation (deg)"\n0.000,90,30\n5400.000,180,60\n\n'
        '"Global Statistics"\n"Min Elevation",0.000,90,30\n',
        "date,time (h),azimuth,elevation\n2026-06-21,23,90,30\n2026-06-22,0.5,180,60\n",
        "Date;Hour (UTC+2);azimuth;zenith\n21.06.2026;22,5;90;60\n21.06.2026;24;180;30\n",
        "date,time (d),azimuth,elevation\n2026-06-21,0.25,90,30\n2026-06-21,0.3125,180,60\n",
        "date,time (hhmm),azimuth,elevation\n2026-06-21,2300,90,30\n2026-06-22,0030,180,60\n",
        "time (hhmm),azimuth,elevation\n0630,90,30\n0800,180,60\n",
        "hour,azimuth,elevation\n0,90,30\n1.5,180,60\n",
        ",index,azimuth,zenith\n0,2026-06-21 09:00,90,60\n1,2026-06-21 10:30,180,30\n",
        ",index,azimuth,zenith\n2026-06-21 09:00,0,90,60\n2026-06-21 10:30,1,180,30\n",
        STK_REPORT.format(""),
        STK_REPORT.format(NEXT_SECTION),
    ],
)
def test_a_path_is_read_as_programs_write_it(scene_of, text):
    scene = scene_of(text)
    assert scene.distant[0].times == (0, 5400) and not scene.reading_notes
    assert np.allclose(scene.distant[0].directions, PATH, atol=1e-8)


@pytest.mark.parametrize(
    ("columns", "height"),
    [
        (slice(None), "elevation"),
        (["apparent_zenith", "zenith", "azimuth"], "elevation"),
        (["apparent_zenith", "azimuth"], "apparent_elevation"),
        (["azimuth", "apparent_elevation"], "apparent_elevation"),
    ],
)
def test_a_table_from_pvlib_runs_on_while_the_clocks_go_back(scene_of, columns, height):
    times = pd.date_range("2026-10-24", periods=200, freq="20min", tz="Europe/Berlin")
    sun = pvlib.solarposition.get_solarposition(times, 48, 11)
    scene = scene_of(sun[columns].to_csv())
    east, north, up = np.transpose(scene.distant[0].directions)
    assert np.allclose(np.degrees(np.arcsin(up)), sun[height])
    assert np.allclose(np.degrees(np.arctan2(east, north)) % 360, sun["azimuth"])
    assert scene.distant[0].times == tuple(range(0, 200 * 1200, 1200)) and not scene.reading_notes


@pytest.mark.parametrize("heading", ["time", "date", ""])
def test_dates_need_no_time_of_day(scene_of, heading):
    scene = scene_of(f"{heading},x,y,z\n21.06.2026,1,0,0\n01.07.2026,0,1,0\n")
    assert scene.distant[0].times == (0, 10 * 86_400)


@pytest.mark.parametrize(("order", "days"), [("day-first", 31), ("month-first", 1)])
def test_the_key_settles_day_and_month(scene_of, order, days):
    text = "date,time,x,y,z\n6/7/2026,9:00,1,0,0\n6/8/2026,9:00,0,1,0\n"
    with pytest.raises(vf.InputError, match=f'line 2: .* `date_order = "{order}"`'):
        scene_of(text)
    assert scene_of((text, {"date_order": order})).distant[0].times == (0, days * 86_400)


@pytest.mark.parametrize(
    ("more", "cells", "keys", "words"),
    [
        ("date", ["6/7/2026"] * 2, {}, "`date_order = "),
        ("date", ["solstice"] * 2, {}, "'date' is not read"),
        ("date", ["21.12.2026", "21.06.2026"], {}, "not after"),
        ("date", ["21.06.2026", "21.12.2026"], {"period": 86_400}, "one period"),
        ("date,date", ["1,2"] * 2, {}, "there twice"),
        ("infrared", ["n/a", "5"], {}, "'infrared' is not read"),
        ("infrared", ["4", "5"], {"temperature": 250}, "'infrared' and 'temperature'"),
        ("zenith", ["10", "10"], {}, "'elevation' and 'zenith' give different directions"),
        ("hour", ["9", "10"], {}, "another column, so 'hour' was not read"),
        ("altitude (m)", ["900", "900"], {}, "'altitude (m)' were not read"),
    ],
)
def test_a_table_of_an_earlier_release_loads_whatever_is_in_the_newer_columns(
    scene_of, more, cells, keys, words
):
    text = f"time,azimuth,elevation,{more}\n9:00,90,30,{{}}\n10:30,180,60,{{}}\n".format(*cells)
    scene = scene_of((text, keys))
    (source,), (note,) = scene.distant, scene.reading_notes
    assert source.times == (0, 5400) and np.allclose(source.directions, PATH)
    assert words in note and not source.infrared


@pytest.mark.parametrize(
    ("times", "warns"),
    [
        ((46194.375, 46194.5, 46205.375), True),
        ((46194, 46224, 46255), True),
        ((43200, 43260), False),
    ],
)
def test_seconds_that_may_be_a_spreadsheets_days_are_named(scene_of, times, warns):
    scene = scene_of("time,x,y,z\n" + "".join(f"{time},0,0,1\n" for time in times))
    assert scene.distant[0].times == times
    assert ["a spreadsheet's days" in note for note in scene.reading_notes] == [True] * warns


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("azimuth,zenith\n0,-5\n", "line 2: the zenith is -5°. Give it from 0 to 180"),
        ("azimuth (from south),zenith\n0,5\n", "`westward from S`"),
        ("azimuth (east positive),zenith\n0,5\n", "does not settle"),
        ("Azimuth from South,zenith\n0,5\n", "'azimuth from south' does not settle"),
        ("azimuth (cw from S; east positive),zenith\n0,5\n", "does not settle"),
        ("Panel azimuth,zenith\n0,5\n", "'Panel azimuth' was not understood"),
        ("Panel azimuth angle,Sun elevation angle\n0,5\n", "'Panel azimuth angle' was not"),
        ("bearing,zenith\n0,5\n", "none of the headings 'bearing', 'zenith' is `azimuth`"),
        ("time,timestamp,x,y,z\n0,0,0,0,1\n", "'time' and 'timestamp' both mean 'time'"),
        ("date,time,x,y,z\n21.06.2026,18,0,0,1\n22.06.2026,6,0,0,1\n", r"`time \(h\)`"),
        ("time (hhmm),x,y,z\n0675,0,0,1\n", "line 2: '0675' is not hours and minutes"),
        ("azimuth,altitude (m)\n0,50\n", "the unit of 'altitude' is 'm'"),
        ("azimuth,solar_azimuth,solar_zenith\n180,95,40\n", "different directions"),
        (
            "Lunar Topocentric zenith angle,azimuth\n5,5\n",
            "'Lunar Topocentric zenith angle' was not",
        ),
        (
            "date,time,azimuth,zenith\n21.06.2026,9:00,0,5\n,9:30,0,5\n",
            "line 3: the date or the time is missing",
        ),
        ("Time (UTCG),x,y,z\n,1,0,0\n", "line 2: the time is missing"),
        ("time,x,y,z\n23:00,1,0,0\n0:00,1,1,0\n", "line 3: .* 25:00"),
        (STK_REPORT.format("   2 Jul 2026 00:00:00.000    45.000    152000000.\n"), "line 10: "),
    ],
)
def test_a_doubtful_table_is_refused(scene_of, text, words):
    with pytest.raises(vf.InputError, match=words):
        scene_of(text)


@pytest.mark.parametrize(
    ("heading", "cells", "times", "words"),
    [
        ("time", (6, 18), (6, 18), "as seconds, .* hours, head the column `time .h.`"),
        ("time", (0.25, 0.5), (0.25, 0.5), "head the column `time .d.`"),
        ("time", ("0600", "1800"), (600, 1800), "head the column `time .hhmm.`"),
        ("time (h)", (12, 36), (43_200, 129_600), "from one start"),
        ("time (h)", (0, 24), (0, 86_400), "from one start"),
        ("hour", ("dawn", "dusk"), (), "'date' or 'hour' is not read"),
    ],
)
def test_numbers_that_are_no_times_of_day_leave_the_dates_out(
    scene_of, heading, cells, times, words
):
    scene = scene_of(
        f"date,{heading},x,y,z\n" + "2026-06-21,{},0,0,1\n2026-06-22,{},0,1,0\n".format(*cells)
    )
    (note,) = scene.reading_notes
    assert scene.distant[0].times == times and re.search(words, note)


@pytest.mark.parametrize(
    ("heading", "east", "south"),
    [
        ("Azimuth from South (east positive)", 90, 0),
        ("azimuth_west_of_south", -90, 0),
        ("azimuth (deg; 0=S; east negative)", -90, 0),
        ("azimuth (counter-clockwise from east)", 0, -90),
        ("azimuth (ccw from N)", 270, 180),
        ("Solar azimuth from north [°]", 90, 180),
    ],
)
def test_an_azimuth_starts_and_turns_as_its_heading_says(scene_of, heading, east, south):
    scene = scene_of(f"{heading},elevation\n{east},30\n{south},60\n")
    assert np.allclose(scene.distant[0].directions, PATH) and not scene.reading_notes


@pytest.mark.parametrize(
    ("header", "rows", "warns"),
    [
        ("azimuth,elevation", "1.2,0.2 3.1,1.3 4.5,0.9", True),
        ("azimuth (rad),zenith", "1.2,2.2 3.1,1.3 4.5,0.9", True),
        ("azimuth,elevation", "1.2,0.2 3.1,1.3", False),
        ("azimuth,elevation", "0,0 0,1 0,2", False),
        ("azimuth,elevation (deg)", "1.2,0.2 3.1,1.3 4.5,0.9", False),
        ("azimuth (rad),elevation (rad)", "1.2,0.2 3.1,1.3 4.5,0.9", False),
    ],
)
def test_degrees_that_may_be_radians_are_named(scene_of, header, rows, warns):
    scene = scene_of("\n".join([header, *rows.split()]))
    assert ["(rad)`" in note for note in scene.reading_notes] == [True] * warns


def test_a_table_is_read_without_pandas_or_pvlib(write):
    write("sun.csv", "date,time,azimuth,zenith\n21.06.2026,9:00,90,60\n")
    scene = write(
        "scene.toml",
        'version = 1\nsurface = [{name = "a", shape = "rectangle", size = [1, 1]}]\n'
        'distant = [{file = "sun.csv", half_angle = 0.27}]\n',
    )
    code = (
        "import sys, raytrace_vf; raytrace_vf.load_scene(sys.argv[1]);"
        "assert not {'pandas', 'pvlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, scene], check=True)
