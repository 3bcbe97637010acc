import pytest


def path(*times, heading="time"):
    return f"{heading},x,y,z\n" + "".join(f"{time},0,0,1\n" for time in times)


def hours(scene):
    return [[time / 3600 for time in source.times] for source in scene.distant]


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        (
            ["2026-06-21 06:00", "2026-06-21 18:00"],
            ["21.06.2026", "22.06.2026"],
            [[6, 18], [0, 24]],
        ),
        (["9:00", "3:00 PM"], ["7:30", "24:00"], [[1.5, 7.5], [0, 16.5]]),
        (["5:00", "30:00"], ["21 Jun 2026 6:00", "23 Jun 2026 6:00"], [[0, 25], [1, 49]]),
        ([3600, 7200], ["2026-06-21 06:00", "2026-06-21 07:00"], [[1, 2], [0, 1]]),
        (
            ["2026-06-21 06:00+02:00", "2026-06-21 09:00+02:00"],
            ["2026-06-21 05:00Z", "2026-06-21 06:00Z"],
            [[0, 3], [1, 2]],
        ),
    ],
)
def test_files_share_their_time(scene_of, first, second, expected):
    scene = scene_of(path(*first), path(*second))
    assert hours(scene) == expected and not scene.reading_notes
    assert hours(scene_of(path(*second), path(*first))) == expected[::-1]


def test_a_file_without_a_zone_takes_the_local_zone_of_its_season(scene_of):
    scene = scene_of(
        path("20 Jun 2026 22:00:00.000", "21 Jun 2026 22:00:00.000", heading="Time (UTCG)"),
        path("2026-01-01 00:00+01:00", "2026-06-22 00:00+02:00"),
        path("2026-06-21 00:00", "2026-06-21 12:00"),
    )
    start = 171 * 24 - 1
    assert hours(scene) == [[start, start + 24], [0, start + 24], [start, start + 12]]
    (note,) = scene.reading_notes
    assert "c.csv gives no time zone" in note and "`time (UTC+02:00)`" in note


def test_the_heading_that_the_warning_shows_states_the_zone(scene_of):
    scene = scene_of(path("12:00Z", "18:00Z"), path("9:00", "10:00", heading="time (UTC-03:30)"))
    assert hours(scene) == [[0, 6], [0.5, 1.5]] and not scene.reading_notes


def test_files_that_never_meet_are_named_unless_one_repeats(scene_of):
    old, new = (path(f"{year}-06-21 06:00", f"{year}-06-21 18:00") for year in (2025, 2026))
    (note,) = scene_of(new, old).reading_notes
    assert "b.csv ends at 2025-06-21 18:00, before a.csv begins at 2026-06-21 06:00" in note
    assert not scene_of(new, (old, {"period": 86_400})).reading_notes


@pytest.mark.parametrize("name", ["CST", "IST", "LCLG", "America/Phoenix"])
def test_a_zone_that_is_not_known_is_named_and_its_own_offset_asked_for(scene_of, name):
    named = path("9:00", "15:00", heading=f"time ({name})")
    for other in (path("12:00Z", "18:00Z"), path("12:00", "18:00", heading="time (BST)")):
        note = scene_of(other, named).reading_notes[-1]
        assert f"'{name.upper()}'" in note and "own offset" in note and "(UTC+00:00)" not in note
    assert not scene_of(named, named).reading_notes


def test_files_that_never_meet_show_their_zones_if_they_differ(scene_of):
    (note,) = scene_of(path("12:00Z", "23:00Z"), path("18:00-07:00", "19:00-07:00")).reading_notes
    assert "ends at 23:00 UTC+00:00, before b.csv begins at 18:00 UTC-07:00" in note
