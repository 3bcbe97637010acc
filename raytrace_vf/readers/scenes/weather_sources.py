"""The sun and the sky of a weather file."""

from typing import Any

import numpy as np

from raytrace_vf.constants import STEFAN_BOLTZMANN
from raytrace_vf.errors import InputError
from raytrace_vf.readers.parsing.dates import DAY, HOUR, Stamps, shown
from raytrace_vf.readers.parsing.extras import optional_module
from raytrace_vf.readers.scenes.source_rows import Rows
from raytrace_vf.readers.scenes.sun_angles import from_angles
from raytrace_vf.readers.scenes.weather_calendar import Calendar
from raytrace_vf.readers.scenes.weather_files import Site, Weather

_MINUTE = HOUR // 60
_DELAYS = range(-2 * HOUR, 2 * HOUR + 1, 5 * _MINUTE)
# These are shares of the global irradiance, by which its direct and diffuse parts may miss it.
_GOOD_FIT, _BAD_FIT = 0.025, 0.05
# Below this sine of its elevation, the sun's light on a level plate says little of its flux.
_LOW_SUN = 0.1
_NEGLIGIBLE = 0.01  # of the direct irradiance
# Refraction shows the sun until it is half a degree below the horizon.
_HORIZON = -np.sin(np.radians(0.5))


def sun_and_sky(weather: Weather, calendar: Calendar, notes: list[str]) -> tuple[Rows, Rows]:
    """A row at the middle of each interval, and one more at each end of the whole span.

    With those two, the mean of what is interpolated between the rows is the mean of the file.
    """
    columns = {name: values[calendar.rows] for name, values in weather.columns.items()}
    site, middles = weather.site, calendar.middles
    path = SunPath(site, middles)
    delay = _delay(path, columns, notes)
    directions = _sun(site, middles + delay + path.middle_of_daylight(delay, calendar.step))
    direct, diffuse = _sunlight(columns, directions[:, 2].clip(0), calendar, notes)
    direct = _by_day(direct, directions[:, 2] > 0, notes)
    sky = {"flux": diffuse, **_infrared(columns, calendar, notes)}

    ends = middles[[0, -1]] + np.array([-1, 1]) * (calendar.step // 2)
    first, last = _sun(site, ends + delay)
    wall = np.r_[ends[0], middles, ends[1]]
    stamps = Stamps(wall, np.full(len(wall), round(site.zone * HOUR)), True)

    def held(series: dict[str, np.ndarray]) -> dict[str, list[float]]:
        return {key: np.pad(values, 1, "edge").tolist() for key, values in series.items()}

    return (
        Rows(np.vstack([first, directions, last]), stamps, held({"flux": direct}), None),
        Rows(np.array([[0.0, 0.0, 1.0]]), stamps, held(sky), None),
    )


def _library(name: str) -> Any:
    return optional_module(name, "an EPW weather file", "weather")


def _sun(site: Site, wall: np.ndarray, height: str = "apparent_elevation") -> np.ndarray:
    """The directions of the sun at the site's standard times, by NREL's algorithm."""
    positions = _library("pvlib.solarposition")
    utc = (wall - round(site.zone * HOUR)).astype("M8[us]").astype("M8[ns]")
    times = _library("pandas").DatetimeIndex(utc, tz="UTC")
    found = positions.get_solarposition(times, site.latitude, site.longitude, site.altitude)
    return from_angles(found["azimuth"].to_numpy(), found[height].to_numpy())


class SunPath:
    """The height of the sun within hours of some times, as it turns about the Earth's axis."""

    def __init__(self, site: Site, wall: np.ndarray) -> None:
        latitude = np.radians(site.latitude)
        pole = np.array([0, np.cos(latitude), np.sin(latitude)])
        sun = _sun(site, wall, "elevation")
        steady = sun @ pole * pole[2]
        self._terms = np.array([steady, sun[:, 2] - steady, np.cross(sun, pole)[:, 2]])

    def height(self, delay: float) -> np.ndarray:
        """The sine of the elevation, that much later."""
        turn = 2 * np.pi * delay / DAY
        return np.array([1, np.cos(turn), np.sin(turn)]) @ self._terms

    def middle_of_daylight(self, delay: int, step: int) -> np.ndarray:
        """How much later than an interval's middle the middle of its daylight is."""
        offsets = ((np.arange(60) + 0.5) / 60 - 0.5) * step
        is_up = np.array([self.height(delay + offset) > _HORIZON for offset in offsets])
        later = (offsets @ is_up / is_up.sum(axis=0).clip(1)).round().astype(int)
        # The dark interval beside a sunrise or sunset moves with it, so that the step stays even.
        beside = np.r_[later[1:].clip(min=0), 0] + np.r_[0, later[:-1].clip(max=0)]
        return np.where(is_up.any(axis=0), later, beside)


def _delay(path: SunPath, columns: dict[str, np.ndarray], notes: list[str]) -> int:
    """How long after the middle of its interval a row's sun stands. It is 0 in a proper file.

    Some files hold instants, or UTC. Their global, direct and diffuse columns then add up only
    for the sun of another time, and the mid-hour sun would move light from east walls to west.
    """
    beam, direct = columns["global"] - columns["diffuse"], columns["direct"]
    known = np.isfinite(beam + direct)
    if not (total := columns["global"][known].sum()):
        return 0
    misfits = [np.abs(direct * path.height(x).clip(0) - beam)[known].sum() / total for x in _DELAYS]
    best, usual = int(np.argmin(misfits)), misfits[len(_DELAYS) // 2]
    if misfits[best] < min(_GOOD_FIT, usual / 3) and usual > _GOOD_FIT:
        minutes = _DELAYS[best] // _MINUTE
        notes.append(
            f"its global, direct and diffuse irradiances add up for the sun {abs(minutes)} minutes "
            f"{'after' if minutes > 0 else 'before'} the middle of each row's time, so the sun was "
            "put there. If the file should hold means in standard time, check the longitude and "
            "time zone in its first line."
        )
        return _DELAYS[best]
    if usual > _BAD_FIT:
        notes.append(
            f"its direct and diffuse irradiances, which are used, miss its global one by "
            f"{usual:.0%} row by row. Check the latitude, longitude and time zone in its first "
            "line: north and east are positive."
        )
    return 0


def _sunlight(
    columns: dict[str, np.ndarray], height: np.ndarray, calendar: Calendar, notes: list[str]
) -> list[np.ndarray]:
    """The direct normal and diffuse horizontal irradiances, with their gaps filled."""
    total, direct, diffuse = columns["global"], columns["direct"], columns["diffuse"]
    beam = np.where(np.isnan(diffuse) | (height > _LOW_SUN), total - diffuse, 0)
    derived = {"direct": beam / height.clip(_LOW_SUN), "diffuse": total - direct * height}
    filled = []
    for name, values in derived.items():
        given = np.where(np.isnan(columns[name]) & (height == 0), 0, columns[name])
        values = np.where(gaps := np.isnan(given), values.clip(0), given)
        if 2 * np.isnan(values).sum() > (height > 0).sum():
            raise InputError(
                f"the {name} irradiance is missing for most of the daylight. Fill it in: "
                "EnergyPlus's weather converter can split a global irradiance."
            )
        how = "It was found from the other two irradiances, or else from the days around."
        notes += _missing(f"{name} irradiance", gaps, calendar, how)
        filled.append(_from_days_around(values, calendar))
    return filled


def _by_day(direct: np.ndarray, is_up: np.ndarray, notes: list[str]) -> np.ndarray:
    """Drop the direct light of the night, which interpolation would carry into the dawn."""
    if (dark := direct[~is_up].sum()) > _NEGLIGIBLE * direct.sum():
        notes.append(
            f"{dark / direct.sum():.0%} of its direct irradiance is in rows whose sun is below the "
            "horizon, and was left out. Check the file's times, and the site in its first line."
        )
    return direct * is_up


def _infrared(
    columns: dict[str, np.ndarray], calendar: Calendar, notes: list[str]
) -> dict[str, np.ndarray]:
    """The sky's infrared. Clark and Allen's emissivity fills its gaps, as in EnergyPlus."""
    air, cover = columns["dry bulb"] + 273.15, columns["opaque cover"]
    clear = 0.787 + 0.764 * np.log(np.minimum(columns["dew point"] + 273.15, air) / 273.15)
    emissivity = clear * (1 + 0.0224 * cover - 0.0035 * cover**2 + 0.00028 * cover**3)
    gaps = np.isnan(columns["infrared"])
    values = np.where(gaps, emissivity * STEFAN_BOLTZMANN * air**4, columns["infrared"])
    if 2 * np.isnan(values).sum() > len(values):
        notes.append(
            "most rows have no infrared, nor the temperatures and opaque sky cover that would give "
            "it, so the sky gives sunlight only. Fill them in."
        )
        return {}
    how = "It was found from the temperatures and the sky cover, or else from the days around."
    notes += _missing("infrared", gaps, calendar, how)
    return {"infrared": _from_days_around(values, calendar)}


def _missing(what: str, gaps: np.ndarray, calendar: Calendar, how: str) -> list[str]:
    first = shown(calendar.middles[gaps.argmax()] - calendar.step // 2)[5:]
    count = f"{gaps.sum():,} of {len(gaps):,} rows"
    return [f"the {what} is missing in {count}, first from {first}. {how}"] if gaps.any() else []


def _from_days_around(values: np.ndarray, calendar: Calendar) -> np.ndarray:
    """Fill gaps from the same time of other days, or else from the rows around them."""
    values, per_day = values.copy(), DAY // calendar.step
    for part in (*(values[k::per_day] for k in range(per_day)), values):
        if (gaps := np.isnan(part)).any() and not gaps.all():
            part[gaps] = np.interp(np.flatnonzero(gaps), np.flatnonzero(~gaps), part[~gaps])
    return values
