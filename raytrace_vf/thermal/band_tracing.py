"""Tracing what a thermal model needs in its two bands, less what a stored result has already."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from raytrace_vf.errors import InputError
from raytrace_vf.geometry.contact.burial import exposed_patches
from raytrace_vf.model.scene import Scene
from raytrace_vf.results.fitting import misfit, relabelled
from raytrace_vf.results.result import Result
from raytrace_vf.running.convergence import Deadline
from raytrace_vf.running.progress import Reporter
from raytrace_vf.running.retracing import retraced
from raytrace_vf.running.sky_run import SkyRays, SkyRun
from raytrace_vf.running.view_factors import view_factors
from raytrace_vf.sky.grid_weights import grid_side, probes_of
from raytrace_vf.sky.radiances import Sky
from raytrace_vf.sky.sources import BANDS, INFRARED, SUNLIGHT, Source
from raytrace_vf.sky.timing import Timetable
from raytrace_vf.thermal.knot_refining import Pilot, refined
from raytrace_vf.tracing.devices.opening_pools import checked_devices

_LACKS_CONES = "The result lacks the factors to this scene's distant sources, so they are traced."
_UNFINISHED = (
    " Its unfinished run is first taken to its own tolerance, and that is not saved. To keep the "
    "rays, use `run --resume`; to stop sooner, give --time."
)
_DEVICE_OPTIONS = ("backend", "threads", "gpus", "scheduler")
_MOST_ADDED_FACTORS = 250_000_000
_MOST_PILOT_FACTORS, _MOST_PILOT_CONES = 50_000_000, 200_000


class TracedBand(NamedTuple):
    """The view factors of one band, and the rays that its loads need beside them."""

    result: Result
    sky_rays: SkyRays
    grid_errors: np.ndarray  # what the grid's noise leaves in each surface's load, in W/m²


def traced_bands(
    scene: Scene, result: Result | None, timetable: Timetable, options: dict[str, Any]
) -> tuple[Timetable, list[TracedBand]]:
    """Trace the infrared and sunlight within the one ``time`` of ``options``.

    Only what ``result`` lacks is traced. The timetable comes back with more knots where the scene
    needs them, or with fewer if the patches are too many.
    """
    sky, deadline = timetable.sky, Deadline.after(options.get("time"))
    devices = {key: options[key] for key in _DEVICE_OPTIONS if key in options}
    reporter = Reporter(options.get("progress", False))
    adds = any(x.moves for x in sky.tracks) or any(
        probes_of(timetable, x, 2).sizes.size for x in (INFRARED, SUNLIGHT)
    )
    results = _matrices(scene, result, sky, options, deadline.share(2 / 3 if adds else 1))
    patches, traced = len(results[INFRARED].names), []
    timetable, together = (
        timetable.thinned(_MOST_ADDED_FACTORS // patches),
        results[0] is results[1],
    )
    sets = [(INFRARED, SUNLIGHT)] if together else [(INFRARED,), (SUNLIGHT,)]
    with ExitStack() as stack:
        runs = [SkyRun(results[x[0]], checked_devices(**devices), reporter, stack) for x in sets]
        notes = []
        for band, found in enumerate(results):
            pilot = partial(runs[band % len(runs)].pilot, deadline=deadline.share(0.25))
            timetable, more = _with_enough_knots(timetable, band, found, pilot)
            notes += more
        for bands, run in zip(sets, runs, strict=True):
            tracks = dict.fromkeys(track for band in bands for track in sky.bands[band])
            probes = [probes_of(timetable, band, grid_side(patches)) for band in bands]
            rays = run.traced(
                [added for track in tracks if (added := timetable.knots[track].added)],
                np.hstack([x.values for x in probes]),
                deadline.share(1 if SUNLIGHT in bands else 0.5),
            )
            rays, errors = rays._replace(warnings=(*rays.warnings, *notes)), rays.probe_errors
            for band, (_, sizes) in zip(bands, probes, strict=True):
                own, errors = np.hsplit(errors, [len(sizes)])
                traced.append(TracedBand(results[band], rays, (own * sizes).max(axis=1, initial=0)))
    return timetable, traced


def _with_enough_knots(
    timetable: Timetable, band: int, result: Result, pilot: Pilot
) -> tuple[Timetable, list[str]]:
    """The timetable refined for the moving suns of a band, and a warning where that fell short."""
    notes: list[str] = []
    if not result.geometry.bouncing and (result.escaped > 1 - 1e-12)[result.areas > 0].all():
        return timetable, notes  # nothing casts a shadow
    for track in (x for x in timetable.sky.bands[band] if x.arcs and x.source.is_narrow):
        most = min(_MOST_PILOT_FACTORS // len(result.names), _MOST_PILOT_CONES)
        timetable, surface = refined(timetable, track, band, pilot, most)
        if surface is not None:
            notes.append(
                f"The light of '{track.source.name}' on '{result.scene.names[surface]}' changes "
                "faster than its path could be traced, so that load may be off by more than its "
                "noise. Use fewer patches, or a shorter time."
            )
    return timetable, notes


def _matrices(
    scene: Scene, result: Result | None, sky: Sky, options: dict[str, Any], deadline: Deadline
) -> list[Result]:
    """The view factors of each band: the same, if both meet the same mirrors and panes."""
    sunlit = scene.geometry.in_sunlight()
    warm, solar = ([track.source for track in band] for band in sky.bands)
    if apart := bool(solar) and not scene.geometry.same_optics(sunlit):
        scene = replace(
            scene, distant=tuple(x for x in scene.distant if x in warm or x not in solar)
        )
    devices = {key: options[key] for key in (*_DEVICE_OPTIONS, "progress") if key in options}
    reporter, infrared = (
        Reporter(options.get("progress", False)),
        deadline.share(0.5 if apart else 1),
    )
    if result is None:
        timed: dict[str, Any] = options | {"time": _time_for(infrared)}
        result = view_factors(scene, **timed)
        _require_fit(result, scene)  # it may have gone on from one that was flipped
    else:
        result = _fitted(result, scene, devices)
        if not _has_cones(result, warm if apart else [*warm, *solar]):
            reporter.note(_LACKS_CONES + _UNFINISHED * (not result.finished))
            result = view_factors(scene, resume=result, time=_time_for(infrared), **devices)
    if not apart:
        return [result, result]
    reporter.note("Tracing again with the solar shares.")
    like = result.record.settings
    swept = like.method == "sweep" and sunlit.bouncing
    geometry = replace(sunlit, face_groups=result.geometry.face_groups)
    in_sunlight = view_factors(
        Scene(geometry=geometry, distant=tuple(solar)),
        tol=None if swept else like.tol,
        rays=like.rays,
        time=_time_for(deadline),
        method="rays" if swept else like.method,
        patches=like.patches,
        raw=like.raw,
        seed=like.seed,
        **devices,
    )
    return [result, in_sunlight]


def _fitted(result: Result, scene: Scene, devices: dict[str, Any]) -> Result:
    """A stored result under the scene's names, traced again if its rays do not hold there."""
    _require_fit(result, scene)
    result = relabelled(result, scene)
    # A pane in sunlight is no solid, and a sky is an outside: both change what is buried.
    counts, kind = result.counts, result.record.settings.patches
    if kind == "group":
        scene = scene.with_geometry(face_groups=result.geometry.face_groups)
    if result.outdated or (counts and not counts.are_from(exposed_patches(scene.geometry, kind))):
        return retraced(result, scene, devices)
    return result


def _time_for(deadline: Deadline) -> float | None:
    """Return a band's time limit. One that starts late still gets its first few rays."""
    return max(deadline.seconds_left(), 1e-9) if deadline.is_set else None


def _require_fit(result: Result, scene: Scene) -> None:
    if cause := misfit(scene.geometry, result.geometry):
        if result.record.settings.band == BANDS[SUNLIGHT]:
            raise InputError(
                "the result holds the factors of sunlight, and heat needs those of the infrared. "
                "Run the scene without --band."
            )
        raise InputError(f"the result was made {cause}. Run that scene again, as it is.")


def _has_cones(result: Result, sources: Sequence[Source]) -> bool:
    def cones(each: Source) -> tuple[object, ...]:
        return each.labels, each.directions, each.half_angles

    known = result.scene.distant if result.distant else ()
    return set(map(cones, sources)) <= set(map(cones, known))
