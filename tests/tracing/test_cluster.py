"""On a real Dask cluster of worker processes, on the loopback interface."""

import os
import signal
import socket

import pytest

import raytrace_vf as vf
from raytrace_vf.estimation.progress import Reporter
from tests.support.scenes import room, same_counts

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as connected:
        yield connected


def test_the_command_counts_the_same_on_a_cluster(cli, client):
    assert (
        "Dask cluster"
        in cli(
            "run",
            "payload",
            "--scheduler",
            client.scheduler.address,
            "-o",
            "r.npz",
            "--backend",
            "cpu",
        ).stdout
    )
    assert same_counts(
        vf.load_result("r.npz"), vf.view_factors(vf.load_scene("payload"), backend="cpu")
    )


def test_a_killed_worker_changes_no_count(client, monkeypatch):
    options, victims = (
        {"rays": 2**14, "patches": "face", "backend": "cpu"},
        list(client.run(os.getpid).values())[:1],
    )
    alone = vf.view_factors(room(14), **options)

    def kill_one(_, done, expected):
        if victims and done > expected / 8:
            os.kill(victims.pop(), getattr(signal, "SIGKILL", signal.SIGTERM))

    monkeypatch.setattr(Reporter, "advance", kill_one)
    assert same_counts(vf.view_factors(room(14), scheduler=client, **options), alone)
    assert not victims
    left = client.run(
        lambda dask_worker: [name for name in dask_worker.plugins if "raytrace" in name]
    )
    assert not any(left.values())


def test_a_scheduler_that_is_not_there_is_named(cli, monkeypatch):
    monkeypatch.setattr("raytrace_vf.tracing.cluster._CONNECT_SECONDS", 1)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        assert (
            f"no Dask scheduler answers at {address}"
            in cli("run", "shapiro", "--scheduler", address, code=2).stderr
        )
