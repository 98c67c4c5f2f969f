"""Local workers, clusters that exist, and the pre-flight check."""

import asyncio
import os
import signal
import socket
import subprocess
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import dask
import psutil
import pytest
from distributed import Client, Security
from live import DEPLOY, existing_scheduler, existing_worker, is_alive

import pbhdask
from pbhdask import InputError, RunError
from pbhdask.cluster import launch as launch_module
from pbhdask.cluster import workers as workers_module
from pbhdask.cluster.dashboard import Dashboard
from pbhdask.cluster.launch import Launch, open_workers
from pbhdask.signals import exit_on_termination, uninterrupted

# No `__main__` guard, on purpose. The audit hook sees every connection, Dask's route probe too.
SCRIPT = """
import sys, time, pathlib
sys.addaudithook(lambda event, args: event == "socket.connect" and args[1][0] != "127.0.0.1"
                 and print("outside:", args[1], file=sys.stderr))
from pbhdask.cluster.launch import Launch, open_workers
with open_workers(Launch(workers=1), pathlib.Path(sys.argv[1]), lambda line: None) as workers:
    task = workers.client.submit(time.sleep, 600)
    print("ready", flush=True)
    task.result()
"""


def tend_until(workers, condition, timeout=60):
    deadline = time.monotonic() + timeout
    while not condition():
        assert time.monotonic() < deadline
        workers.tend()
        time.sleep(0.05)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"workers": 0}, "--workers must be from 1"),
        ({"workers": 10**6}, "--workers must be from 1"),
        ({"workers": 1.5}, "--workers must be from 1"),
        ({"wait": float("nan")}, "--wait must be"),
        ({"dashboard": "localhost"}, "PORT or HOST:PORT"),
        ({"dashboard": ":70000"}, "PORT or HOST:PORT"),
        ({"scheduler": "localhost"}, "such as tcp://HOST:8786"),
        ({"scheduler": "http://localhost:8787"}, "such as tcp://HOST:8786"),
        ({"scheduler": "tls://localhost:8786"}, "TLS needs distributed.comm.tls.ca-file"),
        ({"scheduler": "localhost:8786", "workers": 2}, "cannot go with --workers"),
        ({"scheduler": "localhost:8786", "cluster": "c.yaml"}, "cannot go with --cluster"),
        ({"client": "tcp://localhost:8786"}, "takes a distributed.Client, not str"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        Launch(**options).check()


@pytest.mark.parametrize(
    ("limit", "free", "workers", "message"),
    [
        (1, 64, 4, r"4 local worker.* 1.76 GiB .* only 1.00 GiB .*--workers 2$"),  # a cgroup's
        (64, 1, 3, r"3 local worker.* only 1.00 GiB .*--workers 2$"),
        (64, 0.25, None, r"only 256.00 MiB is available$"),
        (1, 1, 2, None),
    ],
)
def test_local_workers_that_do_not_fit_get_a_warning_before_any_starts(
    tmp_path, monkeypatch, limit, free, workers, message
):
    def start(*_):
        raise NotImplementedError

    monkeypatch.setattr(launch_module, "MEMORY_LIMIT", limit * 2**30)
    memory = SimpleNamespace(available=int(free * 2**30))
    monkeypatch.setattr(psutil, "virtual_memory", lambda: memory)
    monkeypatch.setattr(launch_module, "LocalPool", start)
    with (
        warnings.catch_warnings(action="error", category=UserWarning),
        pytest.raises(UserWarning if message else NotImplementedError, match=message),
        open_workers(Launch(workers=workers), tmp_path, print),
    ):
        pass


@pytest.mark.parametrize("options", [{}, {"workers": 2}, {"cluster": DEPLOY / "slurm.yaml"}])
def test_on_windows_a_run_that_would_start_workers_is_refused(tmp_path, monkeypatch, options):
    monkeypatch.setattr(launch_module, "sys", SimpleNamespace(platform="win32"), raising=False)
    with pytest.raises(InputError, match=r"cannot start workers on Windows: .*WSL"):
        Launch(**options).check()
    with pytest.raises(InputError, match="on Windows"):
        pbhdask.run("quick", tmp_path / "out", **options)
    assert not os.listdir(tmp_path)
    Launch(scheduler="tcp://127.0.0.1:8786").check()


def test_a_port_alone_means_loopback():
    assert Dashboard.parse(":9000") == Dashboard.parse("9000") == Dashboard("127.0.0.1", 9000)
    assert Dashboard.parse("0.0.0.0:9000").host == "0.0.0.0"


def test_the_tunnel_from_a_compute_node_jumps_through_the_login_node(monkeypatch):
    monkeypatch.setenv("SLURM_SUBMIT_HOST", "login2")
    monkeypatch.setenv("LOGNAME", "me")
    tunnel = Dashboard(port=9000).describe(on_cluster=False)[1]
    assert f"ssh -N -L 9000:127.0.0.1:9000 -J me@login2 me@{socket.gethostname()}" in tunnel


def test_local_cluster_is_private_replaces_workers_and_leaves_nothing(
    tmp_path, capfd, recwarn, monkeypatch
):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "4")
    said, me = [], psutil.Process()
    others = set(me.children(recursive=True))
    listening = {each.laddr for each in me.net_connections()}
    tick, handler = dask.config.get("distributed.admin.tick"), signal.getsignal(signal.SIGTERM)
    tick = dict(tick)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with open_workers(
            Launch(workers=2, dashboard=f":{port}", preload=("wave",)), tmp_path, said.append
        ) as workers:
            client = workers.client
            tend_until(workers, lambda: list(client.nthreads().values()) == [1, 1])
            assert client.scheduler.address.startswith("tls://")
            assert client.submit(os.getenv, "OPENBLAS_NUM_THREADS").result() == "1"
            assert client.submit(lambda: "wave" in sys.modules).result()
            ours = set(me.children(recursive=True)) - others
            hosts = [
                each.laddr.ip
                for process in (me, *ours)
                for each in process.net_connections()
                if each.status == psutil.CONN_LISTEN and each.laddr not in listening
            ]
            assert len(hosts) >= 6 and set(hosts) == {"127.0.0.1"}
            assert said[:2] == [
                f"port {port} is taken, so the dashboard has another",
                f"dashboard: {client.dashboard_link}",
            ]

            before = set(client.nthreads())
            os.kill(client.submit(os.getpid).result(), signal.SIGKILL)
            tend_until(workers, lambda: set(client.nthreads()) - before)
            ours |= set(me.children(recursive=True)) - others
    assert not any(map(is_alive, ours))
    assert sorted(os.listdir(tmp_path / "logs")) == ["local-workers.log", "scheduler.log"]
    assert dask.config.get("distributed.admin.tick") == tick
    assert signal.getsignal(signal.SIGTERM) == handler
    assert capfd.readouterr() == ("", "")
    assert not [each for each in recwarn if each.category is UserWarning]


def test_losing_workers_fails_no_task_but_a_deadly_task_ends_the_run(tmp_path, monkeypatch):
    monkeypatch.setattr(workers_module, "_MOST_SETBACKS", 3)

    def die_five_times():
        deaths = len(list(tmp_path.glob("death-*")))
        if deaths < 5:
            (tmp_path / f"death-{deaths}").touch()
            os._exit(1)
        return deaths

    with open_workers(Launch(workers=2), tmp_path, print) as workers:
        assert workers.client.submit(die_five_times).result(timeout=60) == 5
        needed = workers.client.submit(pow, 2, 5)  # lost with each death, and made again
        deadly = workers.client.submit(lambda _: (time.sleep(0.5), os._exit(1)), needed)
        with pytest.raises(RunError, match=r"times in a row with no task finished.*workers\.log"):
            tend_until(workers, deadly.done)


def test_works_inside_a_running_event_loop_off_the_main_thread(tmp_path):
    async def notebook_cell():
        with open_workers(Launch(workers=1), tmp_path, print) as workers:
            return workers.client.submit(pow, 2, 5).result()

    with ThreadPoolExecutor(1) as thread:
        assert thread.submit(asyncio.run, notebook_cell()).result() == 32


def test_a_closed_terminal_ends_busy_workers_quietly(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    with subprocess.Popen(
        ["env", "--default-signal", sys.executable, tmp_path / "script.py", tmp_path],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as script:
        try:
            assert script.stdout.readline() == "ready\n"
            children = psutil.Process(script.pid).children(recursive=True)
            os.killpg(script.pid, signal.SIGHUP)
            assert script.communicate(timeout=60) == ("", "")
        finally:
            script.kill()
    assert script.returncode == 129 and children
    assert not any(map(is_alive, children))


def test_a_signal_waits_for_the_clean_up():
    finished = False
    with pytest.raises(SystemExit) as caught, exit_on_termination(), uninterrupted():
        signal.raise_signal(signal.SIGTERM)
        finished = True
    assert finished and caught.value.code == 143


def test_a_tls_scheduler_is_reached_through_dasks_settings_and_left_running(tmp_path):
    security = Security.temporary()
    pem = tmp_path / "cluster.pem"
    pem.write_text(security.tls_client_key + security.tls_client_cert)
    files = {"ca-file": str(pem), "client.cert": str(pem), "worker.cert": str(pem)}
    environment = {
        f"DASK_DISTRIBUTED__COMM__TLS__{key.upper().replace('.', '__').replace('-', '_')}": path
        for key, path in files.items()
    }
    with (
        existing_scheduler(security) as cluster,
        existing_worker(cluster.scheduler_address, environment=environment),
        dask.config.set({f"distributed.comm.tls.{key}": path for key, path in files.items()}),
    ):
        for _ in range(2):
            launch = Launch(scheduler=cluster.scheduler_address, wait=60)
            with open_workers(launch, tmp_path, print) as workers:
                assert workers.client.submit(pow, 2, 5).result() == 32
            assert workers.client.status == "closed"


def test_no_scheduler_at_the_address(tmp_path, monkeypatch):
    monkeypatch.setattr("pbhdask.cluster.launch._CONNECT_TIMEOUT", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        launch = Launch(scheduler=f"127.0.0.1:{silent.getsockname()[1]}")
        with (
            pytest.raises(RunError, match="cannot connect to the scheduler"),
            open_workers(launch, tmp_path, print),
        ):
            pass


@pytest.mark.parametrize(
    ("setup", "message"),
    [
        ("import pbhdask.version as v; v.__version__ = '0.0.1'", "has pbhdask 0.0.1, but this"),
        ("import sys; sys.modules['pbhdask'] = None", "cannot load pbhdask"),
    ],
)
def test_a_worker_with_other_software_is_caught_before_the_work(tmp_path, setup, message):
    with (
        existing_scheduler() as cluster,
        existing_worker(cluster.scheduler_address, setup),
        pytest.raises(RunError, match=message),
        open_workers(Launch(scheduler=cluster.scheduler_address, wait=60), tmp_path, print),
    ):
        pytest.fail("the work started")


def test_a_given_client_waits_a_bounded_time_checks_late_workers_and_stays_open(tmp_path):
    with existing_scheduler() as cluster, Client(cluster) as client:
        with (
            pytest.raises(RunError, match=r"no worker for 0\.2 s"),
            open_workers(Launch(client=client, wait=0.2), tmp_path, print),
        ):
            pass
        address = cluster.scheduler_address
        with (
            existing_worker(address),
            open_workers(Launch(client=client, wait=60), tmp_path, print) as workers,
        ):
            # To the next worker, this looks like another disk mounted at the same path.
            next((tmp_path / "logs").glob("probe-*")).unlink()
            with existing_worker(address), pytest.raises(RunError, match="cannot see"):
                tend_until(workers, lambda: False)
            assert client.submit(pow, 2, 5).result() == 32
        assert client.status == "running"


def test_a_scheduler_that_goes_away_ends_the_run(tmp_path):
    with (
        existing_scheduler() as cluster,
        existing_worker(cluster.scheduler_address),
        open_workers(Launch(scheduler=cluster.scheduler_address), tmp_path, print) as workers,
    ):
        cluster.close()
        with pytest.raises(RunError, match="connection to the scheduler is lost"):
            tend_until(workers, lambda: False)
