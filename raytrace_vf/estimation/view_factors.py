"""The way in: a scene and some options to a result."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace
from numbers import Real
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from raytrace_vf.compiling.threads import Threads
from raytrace_vf.errors import BackendError, InputError, ViewFactorWarning, require_type
from raytrace_vf.estimation.distant.surveying import Survey, require_room
from raytrace_vf.estimation.former_reading import as_read_before
from raytrace_vf.estimation.goals import chosen_rows
from raytrace_vf.estimation.progress import Reporter
from raytrace_vf.estimation.rounds import OnProgress, Run
from raytrace_vf.files import (
    SAVED_ELSEWHERE,
    FileInUseError,
    PathLike,
    require_writable,
    unused_path,
)
from raytrace_vf.geometry.diagnostics import mesh_findings
from raytrace_vf.geometry.findings import counted
from raytrace_vf.geometry.scene import PatchKind, Scene
from raytrace_vf.results.point_factors import PointFactors
from raytrace_vf.results.result import Result
from raytrace_vf.results.settings import SWEEP_TOLERANCE, SWEEP_TOLERANCE_OF_FACES, Settings
from raytrace_vf.tracing.opening_pools import Devices, checked_devices
from raytrace_vf.tracing.pools import Pool
from raytrace_vf.tracing.prepared import PreparedScene, prepare
from raytrace_vf.tracing.probes import probe_findings

_RAYS_BESIDE_A_SWEEP = 1e-5  # on facets they cannot keep up with it
_MOST_EXTRA_GROUPS = 1.25
_PROBES_IN_A_RUN = 20_000
_OUT_OF_TIME = (
    "The time ran out, so the errors are larger than was asked. To go on, resume from this result."
)


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during `view_factors`. ``result`` holds what was traced until then."""

    def __init__(self, result: Result) -> None:
        super().__init__()
        self.result = result


def view_factors(
    scene: Scene,
    *,
    tol: float | None = None,
    rays: int | None = None,
    time: float | None = None,
    method: str | None = None,
    patches: PatchKind | None = None,
    groups: int | None = None,
    flip: bool | None = None,
    raw: bool | None = None,
    rows: Sequence[str | int] | None = None,
    seed: int | None = None,
    backend: str = "auto",
    threads: int | None = None,
    gpus: Sequence[int] | None = None,
    scheduler: Any = None,
    checkpoint: PathLike | None = None,
    checkpoint_every: float = 60.0,
    resume: Result | PathLike | bool | None = None,
    progress: bool = False,
) -> Result:
    """Trace a scene. ``F[i, j]`` is the share of what ``i`` emits that ends on ``j``.

    Parameters
    ----------
    tol : float
        Stop when every surface-to-surface factor has at most this standard error. Default 1e-4.
    rays : int
        Instead, trace at least this many rays from each patch.
    time : float
        End within about this many seconds, with the errors reached; the result is then not
        ``finished``. Every row gets a few rays, however short the time.
    method : {"rays", "sweep"}
        The sweep takes bodies of revolution on one axis, and endless extrusions, in their true
        shapes. Its ``tol`` is for every row, and may be 1e-8; by default 1e-7, or 1e-5 for faces
        and groups. Default "rays".
    patches : {"surface", "face"}
        What a row and column stand for. Default "surface", or "face" for a solver's model;
        an OpenFOAM case's own groups count before that.
    groups : int
        Instead, about this many patches: connected, nearly flat groups of one surface's faces.
    flip : bool
        Reverse every face first.
    raw : bool
        Give hits over rays, and do not balance them.
    rows : sequence of str or int
        Trace only these surfaces or patches. The result is raw, and ``tol`` is about these rows.
    seed : int
        The same seed gives the same counts on any number of threads or workers. Default 0.
    backend : {"auto", "cuda", "cpu"}
        "auto" takes the GPUs that pass a self-check, unless the job is short; "cuda" never falls
        back to the CPU.
    threads, gpus
        How many CPU threads, and which GPUs. Default: all.
    scheduler : str or distributed.Client
        Trace on this Dask cluster.
    checkpoint : path
        Save here every ``checkpoint_every`` seconds, when interrupted, and at the end.
    resume : Result, path or True
        Go on from this result of the same scene, or from ``checkpoint``. Options that are not given
        are taken from it.
    progress : bool
        Show notes and a progress bar on standard error.

    Raises
    ------
    InputError, BackendError, Interrupted
    """
    started = perf_counter()
    require_type(scene, Scene, "view_factors", "Call load_scene first.")
    if time is not None and not (isinstance(time, Real) and time > 0):
        raise InputError(f"time is {time}. Give a number of seconds above 0.")
    devices = checked_devices(backend, threads, gpus, scheduler)
    if checkpoint is not None:
        require_writable(checkpoint)
    earlier = _earlier_result(resume, checkpoint)
    given: dict[str, Any] = {
        "method": method,
        "patches": patches,
        "flip": flip,
        "raw": raw,
        "seed": seed,
        "rows": _as_tuple(rows),
    }
    if groups is not None:
        if patches not in (None, "group"):
            raise InputError("groups and patches are two ways to say what a row is. Give one.")
        given |= {"patches": "group", "groups": groups}
    settings = _settings(scene, earlier, tol, rays, given)
    scene = scene.flipped() if settings.flip else scene
    if earlier:
        scene = as_read_before(scene, earlier.scene) if earlier._run.doubling else scene
        _require_resumable(scene, settings, earlier)
    if settings.patches == "group":
        scene = _with_groups(scene, settings.groups, earlier)
    if scene.distant:
        require_room(len(scene.patches(settings.patches)), scene.distant)

    reporter = Reporter(progress)
    with Threads(devices.threads) as workers, reporter.showing():
        deadline = None if time is None else started + time
        if settings.method == "sweep":
            result = _swept(scene, settings, workers, reporter, devices, deadline, checkpoint)
            return _warned_of(result)
        run = Run(scene, settings, workers, earlier)
        del earlier, resume
        with run.stopwatch.timing("trace"):
            run.points = _points(scene, settings, devices, deadline, run.warnings)
        if deadline is not None:
            run.end_by(_matrix_deadline(scene, deadline), saves=checkpoint is not None)
        prepared, pool = _open_pool(run, reporter, devices)

        def survey(result: Result, on_progress: OnProgress) -> Result:
            with run.stopwatch.timing("trace"):
                return _surveyed(result, prepared, pool, deadline, on_progress)

        result = _trace(run, pool, survey, reporter, checkpoint, checkpoint_every)
    return _warned_of(result)


def _warned_of(result: Result) -> Result:
    for text in result.warnings:
        warnings.warn(text, ViewFactorWarning, stacklevel=3)
    return result


def _for_rays(settings: Settings) -> Settings:
    if settings.method == "rays":
        return settings
    return replace(settings, method="rays", tol=max(settings.tol or 0, _RAYS_BESIDE_A_SWEEP))


def _matrix_deadline(scene: Scene, deadline: float) -> float:
    """Distant sources come last, and get half of the time."""
    return (perf_counter() + deadline) / 2 if scene.distant else deadline


def _surveyed(
    result: Result,
    prepared: PreparedScene,
    pool: Pool,
    deadline: float | None,
    on_progress: OnProgress,
) -> Result:
    assert prepared.horizon
    settings = _for_rays(result._run.settings)
    survey = Survey(result.scene.distant, prepared.horizon, pool, settings, deadline, on_progress)
    result, record = survey.of_patches(result), result._run
    notes = dict.fromkeys(
        [*record.warnings, *pool.warnings, *[_OUT_OF_TIME] * (not survey.in_time)]
    )
    finished = record.finished and survey.in_time
    return result._with(
        _run=replace(record, finished=finished, warnings=tuple(notes), distant_rays=survey.rays)
    )


def _points(
    scene: Scene, settings: Settings, devices: Devices, deadline: float | None, notes: list[str]
) -> PointFactors | None:
    """They get up to half of the time."""
    if scene.points is None:
        return None
    from raytrace_vf.estimation.gauging import trace_points

    tol = _for_rays(settings).tol
    halfway = deadline and (perf_counter() + deadline) / 2
    found = trace_points(
        scene, scene.points, tol, settings.rays, settings.seed, devices.open, halfway
    )
    if len(buried := np.flatnonzero(found.blocked > 0.999)):
        notes.append(
            f"{counted(len(buried), 'point')}, such as '{found.names[buried[0]]}', can see only "
            "backs and shadows. Check that each lies before its wall, and looks away from it."
        )
    return found


def _swept(
    scene: Scene,
    settings: Settings,
    threads: Threads,
    reporter: Reporter,
    devices: Devices,
    deadline: float | None,
    checkpoint: PathLike | None,
) -> Result:
    from raytrace_vf.sweep.outlines import require_diffuse
    from raytrace_vf.sweep.sweeping import sweep_scene

    if devices.backend == "cuda" or devices.gpus is not None or devices.scheduler is not None:
        raise InputError("the sweep runs on this machine's CPU. Leave out the GPUs or the cluster.")
    require_diffuse(scene)
    devices, patches, notes = (
        devices._replace(backend="cpu"),
        scene.patches(settings.patches),
        list[str](),
    )
    chosen = chosen_rows(scene, patches, scene.patch_names(patches), settings.rows)
    faces = np.isin(np.arange(len(patches)), chosen.faces) | chosen.surfaces[patches.surfaces]
    watched = np.r_[chosen.surfaces, faces]
    reporter.counting = "planes"
    points = _points(scene, settings, devices, deadline, notes)
    result = sweep_scene(
        scene,
        settings,
        threads,
        watched,
        deadline and _matrix_deadline(scene, deadline),
        reporter.advance,
    )
    record = replace(result._run, warnings=(*result.warnings, *notes))
    result = replace(result, points=points, _run=record)
    if scene.distant:
        reporter.counting = "rays"
        with closing(devices.open(prepared := prepare(scene, patches))) as pool:
            result = _surveyed(result, prepared, pool, deadline, reporter.advance)
    return result if checkpoint is None else _saved(result, checkpoint)


def _earlier_result(resume: Any, checkpoint: PathLike | None) -> Result | None:
    if isinstance(resume, bool | np.bool_):
        if resume and checkpoint is None:
            raise InputError("resume=True goes on from the checkpoint. Name it with checkpoint=.")
        resume = checkpoint if resume else None
    if resume is None or isinstance(resume, Result):
        return resume
    from raytrace_vf.results.opening import load_result

    return load_result(resume)


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _as_tuple(rows: Sequence[str | int] | None) -> tuple[str | int, ...] | None:
    return None if rows is None else (rows,) if isinstance(rows, str) else tuple(map(_plain, rows))


def _settings(
    scene: Scene,
    earlier: Result | None,
    tol: float | None,
    rays: float | None,
    given: dict[str, Any],
) -> Settings:
    kind: PatchKind = "group" if scene.face_groups is not None else "face"
    base = (
        earlier._run.settings if earlier else Settings(patches=kind if scene.model else "surface")
    )
    changes = {key: _plain(value) for key, value in given.items() if value is not None}
    if tol is not None or rays is not None:
        whole = isinstance(rays, float) and rays.is_integer()
        changes |= {"tol": _plain(tol), "rays": int(rays or 0) if whole else _plain(rays)}
    elif changes.get("method") == "sweep" != base.method:
        whole = changes.get("patches", base.patches) == "surface"
        changes |= {"tol": SWEEP_TOLERANCE if whole else SWEEP_TOLERANCE_OF_FACES, "rays": None}
    return replace(base, **changes)


def _with_groups(scene: Scene, count: int | None, earlier: Result | None) -> Scene:
    if earlier:
        return replace(scene, face_groups=earlier.scene.face_groups)
    if count is None:
        if scene.face_groups is None:
            raise InputError(f"{scene.name} has no groups of its own. Give their number as groups.")
        return scene
    from raytrace_vf.geometry.grouping import group_faces

    groups, notes = group_faces(scene, count), scene.reading_notes
    if groups.max() + 1 > _MOST_EXTRA_GROUPS * count:
        notes += (
            f"There are {groups.max() + 1:,} groups, not {count:,}: each is connected and nearly "
            "flat, and crosses no surface's border and no sharp edge. For fewer rows, use "
            "--patches surface.",
        )
    return replace(scene, face_groups=groups, reading_notes=notes)


def _require_resumable(scene: Scene, settings: Settings, earlier: Result) -> None:
    mend = "Resume with the same input and options, or start afresh without resuming."
    for option in ("method", "seed", "patches", "groups", "flip"):
        before = getattr(earlier._run.settings, option)
        if getattr(settings, option) != before:
            raise InputError(f"the result to resume was made with {option} = {before}. {mend}")
    if not scene.same_geometry(earlier.scene):
        raise InputError(
            f"the result to resume was made from other geometry than {scene.name}. {mend}"
        )
    if not scene.same_optics(earlier.scene):
        raise InputError(
            f"the result to resume was made with another `specular` or `transmissivity`. {mend}"
        )


def _open_pool(run: Run, reporter: Reporter, devices: Devices) -> tuple[PreparedScene, Pool]:
    """Load the scene on the devices, and look it over on the way."""
    choice = devices.settled_choice(reporter.note)
    _ = run.scene.edges  # both need them
    inspecting = run.threads.start(mesh_findings, run.scene)
    prepared = prepare(run.scene, run.patches, run.tally.blocks)
    pool = devices.open(prepared, reporter.note, choice, run.outlook)
    try:
        probed = probe_findings(run.scene, prepared, pool, _PROBES_IN_A_RUN)
        run.warnings += map(str, [*inspecting.result(), *probed])
    except BaseException:
        pool.close()
        raise
    return prepared, pool


def _trace(
    run: Run,
    pool: Pool,
    survey: Callable[[Result, OnProgress], Result],
    reporter: Reporter,
    checkpoint: PathLike | None,
    interval: float,
) -> Result:
    next_save = perf_counter() + interval

    def save_counts() -> bool:
        nonlocal next_save
        if checkpoint is not None and run.tally.rays.any():
            began = perf_counter()
            try:
                with run.stopwatch.timing("save"):
                    run.result(pool, finished=False, raw=True).save(checkpoint)
            except InputError as error:
                reporter.note(
                    f"Warning: this checkpoint was not saved, and the run goes on. {error}"
                )
                return False
            finally:
                # A huge result is saved less often: saving takes a tenth of the time at most.
                next_save = perf_counter() + max(interval, 9 * (perf_counter() - began))
        return checkpoint is not None and bool(run.tally.rays.any())

    def on_progress(done: int, expected: int) -> None:
        reporter.advance(done, expected)
        if perf_counter() >= next_save:
            save_counts()

    interrupted = False
    try:
        with closing(pool):
            in_time = run.trace(pool, on_progress)
            run.warnings += [_OUT_OF_TIME] * (not in_time)
            surveyed = run.scene.distant and survey(run.result(pool, in_time), on_progress)
        result = surveyed or run.result(pool, finished=in_time)
    except KeyboardInterrupt:
        if not run.tally.rays.any():
            raise
        save_counts()  # first the counts, in case a second Ctrl-C cuts the balancing short
        result, interrupted = run.result(pool, finished=False), True
    except BackendError as error:
        if not save_counts():
            raise
        raise BackendError(
            f"{error}. The rays so far are in {checkpoint}; go on with --resume."
        ) from error
    if checkpoint is not None:
        with run.stopwatch.timing("save"):
            result = _saved(result, checkpoint)
    if interrupted:
        raise Interrupted(result)
    return result


def _saved(result: Result, path: PathLike) -> Result:
    """If another program holds the file, the result goes beside it rather than being lost."""
    try:
        result.save(path)
    except FileInUseError as error:
        other = unused_path(Path(path))
        texts = (*result.warnings, f"{error} {SAVED_ELSEWHERE} {other}.")
        result.save(other)
        return replace(result, _run=replace(result._run, warnings=texts))
    return result
