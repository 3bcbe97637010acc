"""Work units on a Dask cluster, each worker on the back end that it has."""

from __future__ import annotations

import contextlib
import threading
import uuid
from collections import Counter
from importlib.metadata import version
from typing import Any

from raytrace_vf.errors import BackendError, InputError
from raytrace_vf.sparse.sums import Piece
from raytrace_vf.tracing.backends import LocalPool, Pending, choose_devices
from raytrace_vf.tracing.prepared import PreparedScene
from raytrace_vf.tracing.work import WorkUnit

try:
    import distributed
except ImportError:
    raise InputError(
        'a scheduler needs Dask. Install the cluster extra: pip install "dask[distributed]"'
    ) from None

_UNIT_RAYS = {"cpu": 1 << 20, "cuda": 1 << 24}
_CONNECT_SECONDS = 10


class _SceneOnWorker(distributed.WorkerPlugin):
    """Sent once: the scheduler hands it to every worker, also to those that join later."""

    def __init__(self, scene: PreparedScene, backend: str) -> None:
        self.scene, self.backend, self.version = scene, backend, version("raytrace-vf")
        self._pool: LocalPool | None = None

    def setup(self, worker: Any) -> None:
        self._lock, self._threads = threading.Lock(), worker.state.nthreads

    def pool(self) -> LocalPool:
        # Built by the first task, as compiling in `setup` would stall the worker's heartbeat.
        with self._lock:
            if self._pool is None:
                if version("raytrace-vf") != self.version:
                    raise BackendError(
                        f"a worker has another raytrace-vf. Install {self.version} on all."
                    )
                self._pool = LocalPool(self.scene, choose_devices(self.backend, self._threads))
            return self._pool

    def teardown(self, worker: Any) -> None:
        if self._pool is not None:
            self._pool.close()


def _count_on_worker(plugin: str, unit: WorkUnit) -> tuple[str, list[Piece]]:
    holder: Any = distributed.get_worker().plugins[plugin]
    pool = holder.pool()
    return pool.backend, pool.submit(unit).result()


class _RemoteCount:
    def __init__(self, pool: ClusterPool, future: Any) -> None:
        self._pool, self._future = pool, future

    def result(self) -> list[Piece]:
        try:
            backend, counts = self._future.result()
        except (distributed.KilledWorker, distributed.CancelledError, OSError) as error:
            raise BackendError(f"the cluster failed: {error}") from error
        self._pool.units_by_backend[backend] += 1
        return counts


class ClusterPool:
    """Dask runs a lost worker's units again elsewhere, and they give the same counts there."""

    def __init__(self, scene: PreparedScene, scheduler: Any, backend: str) -> None:
        self._owns_client = isinstance(scheduler, str)
        self._client = _connect(scheduler) if self._owns_client else scheduler
        self._plugin = f"raytrace-vf-{uuid.uuid4().hex}"
        self._client.register_plugin(_SceneOnWorker(scene, backend), name=self._plugin)
        self.units_by_backend: Counter[str] = Counter()
        self.description = "a Dask cluster"

    @property
    def backend(self) -> str:
        return "+".join(sorted(self.units_by_backend)) or "cpu"

    @property
    def unit_rays(self) -> int:
        return _UNIT_RAYS["cuda" if self.backend == "cuda" else "cpu"]

    @property
    def slots(self) -> int:
        return max(sum(self._client.nthreads().values()), 4)

    def submit(self, unit: WorkUnit) -> Pending:
        return _RemoteCount(
            self, self._client.submit(_count_on_worker, self._plugin, unit, pure=False)
        )

    def close(self) -> None:
        with contextlib.suppress(OSError):  # a lost scheduler has nothing left to clear
            self._client.unregister_worker_plugin(self._plugin)
        if self._owns_client:
            self._client.close()


def _connect(address: str) -> Any:
    try:
        return distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address} ({error}). Give the address that "
            "`dask scheduler` prints, such as tcp://127.0.0.1:8786."
        ) from None
