"""Workers that are frozen, paused or out of reach are replaced, or end the run with the cause."""

import os
import resource
import signal
import socket
from contextlib import ExitStack, closing, suppress
from types import SimpleNamespace

import psutil
import pytest
from distributed import Client, Security
from distributed.core import Status
from live import existing_scheduler, is_alive, wait_until

from pbhdask import RunError
from pbhdask.cluster import local, preflight
from pbhdask.cluster import workers as workers_module
from pbhdask.cluster.dashboard import Dashboard
from pbhdask.cluster.launch import Launch, open_workers
from pbhdask.cluster.local import LocalPool
from pbhdask.cluster.scheduler import start_scheduler
from pbhdask.cluster.workers import Health

WORKER = {"nthreads": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "memory_limit": 0}


def tend_until(workers, condition):
    wait_until(lambda: workers.tend() or condition(), timeout=90)


def pause(dask_worker):
    dask_worker.status = Status.paused


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr("pbhdask.cluster.workers._PATIENCE", (2.0, 2.0))


def test_a_frozen_local_worker_is_ended_and_replaced(tmp_path, impatient):
    said = []
    with open_workers(Launch(workers=1), tmp_path, said.append) as workers:
        frozen = psutil.Process(workers.client.submit(os.getpid).result())
        frozen.send_signal(signal.SIGSTOP)
        task = workers.client.submit(pow, 2, 5)
        tend_until(workers, task.done)
        assert task.result() == 32 and not is_alive(frozen)
        assert any("replacing" in line and "frozen or cut off" in line for line in said)

        # One that Dask itself drops, as it does after its worker-ttl.
        frozen = psutil.Process(workers.client.submit(os.getpid, pure=False).result())
        tend_until(workers, lambda: workers._supply._connected == {"local-2"})
        frozen.send_signal(signal.SIGSTOP)
        [address] = workers.client.nthreads()
        workers.client.sync(workers.client.scheduler.unregister, address=address, stimulus_id="ttl")
        wait_until(lambda: workers._supply.tend([]) or not is_alive(frozen), timeout=10)


def test_a_local_worker_that_freezes_before_it_joins_is_replaced(tmp_path, monkeypatch):
    monkeypatch.setattr(local, "_JOINING_SECONDS", 2.0)
    with socket.create_server(("127.0.0.1", 0)) as silent, closing(LocalPool(tmp_path)) as pool:
        pool.start(f"tcp://127.0.0.1:{silent.getsockname()[1]}", 1, Security())
        children = psutil.Process(pool._process.pid).children
        wait_until(children)
        frozen = children()[0]
        frozen.suspend()
        wait_until(lambda: set(children()) - {frozen}, timeout=30)
        assert not is_alive(frozen)


def test_one_that_has_joined_is_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(local, "_JOINING_SECONDS", 2.0)
    with open_workers(Launch(workers=1), tmp_path, print) as workers:
        joined = psutil.Process(workers.client.submit(os.getpid).result())
        with pytest.raises(psutil.TimeoutExpired):
            joined.wait(4)


def test_a_frozen_worker_does_not_outlive_its_killed_parent(tmp_path):
    with (
        pytest.raises(RunError, match="local workers keep dying"),
        open_workers(Launch(workers=1), tmp_path, print) as workers,
    ):
        frozen = psutil.Process(workers.client.submit(os.getpid).result())
        frozen.send_signal(signal.SIGSTOP)
        frozen.parent().kill()
        tend_until(workers, lambda: False)
    try:
        wait_until(lambda: not is_alive(frozen), timeout=10)
    finally:
        with suppress(psutil.NoSuchProcess):
            frozen.kill()


@pytest.mark.slow
def test_workers_that_keep_pausing_end_the_run(tmp_path, impatient):
    def pause_all():
        workers.client.run(pause, on_error="ignore")

    with (
        open_workers(Launch(workers=1), tmp_path, print) as workers,
        pytest.raises(RunError, match=r"keep getting stuck.* local-3 .*is paused.*memory limit"),
    ):
        tend_until(workers, pause_all)


def test_a_paused_worker_that_is_not_ours_is_left_running_and_named(tmp_path, impatient):
    with existing_scheduler(workers={"a": WORKER}) as cluster, Client(cluster) as client:
        with open_workers(Launch(client=client, wait=3), tmp_path, print) as workers:
            client.run(pause)
            with pytest.raises(RunError, match=r"after 3 s, worker a at .* is paused"):
                tend_until(workers, lambda: False)
        assert len(client.nthreads()) == 1


def test_a_worker_out_of_reach_holds_up_no_other_and_is_named(tmp_path, impatient, monkeypatch):
    monkeypatch.setattr(preflight, "_GROUP_TIMEOUT", 0.5)
    with socket.create_server(("127.0.0.1", 0)) as silent:  # like a firewall that drops packets
        hidden = WORKER | {"contact_address": f"tcp://127.0.0.1:{silent.getsockname()[1]}"}
        with (
            existing_scheduler(workers={"good": WORKER, "hidden": hidden}) as cluster,
            Client(cluster) as client,
            open_workers(Launch(client=client, wait=4), tmp_path, print) as workers,
            pytest.raises(RunError, match=r"worker hidden at .* cannot be reached"),
        ):
            tend_until(workers, lambda: False)


def test_a_queue_that_is_slow_to_answer_does_not_stretch_the_wait(monkeypatch):
    spent = []
    clock = SimpleNamespace(monotonic=lambda: sum(spent), sleep=spent.append)
    monkeypatch.setattr(workers_module, "time", clock)
    client = SimpleNamespace(status="running", nthreads=dict, scheduler_info=lambda **_: {})
    supply = SimpleNamespace(tend=lambda _: spent.append(60), account=str)
    with pytest.raises(RunError, match="no worker for 300 s"):
        workers_module.Workers(client, None, 300, supply).wait_for_first()
    assert 300 <= sum(spent) < 400


def test_a_worker_with_too_little_memory_is_refused_at_once(tmp_path):
    with (
        existing_scheduler(workers={"small": WORKER | {"memory_limit": "400MiB"}}) as cluster,
        Client(cluster) as client,
        pytest.raises(RunError, match=r"has only 400\.00 MiB of memory, and needs 450 MiB"),
        open_workers(Launch(client=client), tmp_path, print),
    ):
        pytest.fail("the work started")


@pytest.mark.parametrize(
    ("status", "counts", "cause"),
    [
        ("running", lambda _: {"waiting": 2, "flight": 1}, "cannot fetch data"),
        ("running", lambda now: {"waiting": 2, "memory": now}, None),
        ("running", lambda _: {"waiting": 2, "executing": 1}, None),
        ("paused", lambda _: {"ready": 2, "executing": 1}, None),
        ("running", lambda _: {}, None),
    ],
)
def test_only_a_worker_that_gets_nowhere_is_stuck(status, counts, cause):
    judge = Health(patience=10)
    for now in range(0, 100, 5):
        worker = {"name": "w", "status": status, "last_seen": now, "memory_limit": 0}
        stuck = judge.stuck({"a": worker | {"metrics": {"task_counts": counts(now)}}}, ["a"], now)
    assert [cause in each.cause for each in stuck] == ([True] if cause else [])


def test_the_limit_on_open_files_is_raised():
    before = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (400, before[1]))
    try:
        with ExitStack() as stack:
            start_scheduler(stack, {"host": "127.0.0.1"}, Dashboard(port=0), Security())
        assert resource.getrlimit(resource.RLIMIT_NOFILE)[0] >= min(before[1] // 2, 10_240)
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, before)
