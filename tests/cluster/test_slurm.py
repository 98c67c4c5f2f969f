"""Runs through a real one-node Slurm on loopback."""

import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest
from live import (
    DEPLOY,
    LONG_ARGUMENTS,
    PBHDASK,
    cluster_file,
    ending,
    long_result,
    result,
    started,
    tallies,
    unavailable,
    wait_until,
)

from pbhdask import InputError, RunError
from pbhdask.cluster.launch import Launch, open_workers

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore:.*which other nodes cannot reach"),
]

NODE_CORES = 8
CANNOT_HOST = 3


@pytest.fixture(scope="module")
def slurm_conf():
    if sys.platform != "linux":
        unavailable("the one-node Slurm needs Linux")
    state = tempfile.mkdtemp(prefix="slurm-")  # pytest's paths are too long for a socket
    start = subprocess.run([DEPLOY / "start-slurm.sh", state], capture_output=True, text=True)
    if start.returncode == CANNOT_HOST:
        os.rmdir(state)
        unavailable(start.stderr.strip())
    assert start.returncode == 0, start.stderr
    yield f"{state}/slurm.conf"
    subprocess.run([DEPLOY / "stop-slurm.sh", state], check=True)
    shutil.rmtree(state)


@pytest.fixture(autouse=True)
def slurm(slurm_conf, monkeypatch):
    # On a real cluster, the user's defaults name accounts and partitions that ours lacks.
    for name in [name for name in os.environ if name.startswith(("SLURM_", "SBATCH_", "SQUEUE_"))]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("SLURM_CONF", slurm_conf)
    yield
    subprocess.run(["scancel", "--partition=main"], check=True)
    wait_until(lambda: not queue())


def queue():
    """The state of each job, by id."""
    listing = subprocess.check_output(["squeue", "--noheader", "--format=%i %T"], text=True)
    return dict(line.split() for line in listing.splitlines())


def fails(launch, out, error, message):
    with pytest.raises(error, match=message) as caught, open_workers(launch, out, print):
        pytest.fail("the work started")
    assert "\n" not in str(caught.value)
    assert not queue()


def on_slurm(out, workers, **changes):
    file = cluster_file(out.parent, **changes)
    return [
        *LONG_ARGUMENTS,
        "--out",
        out,
        "--cluster",
        file,
        f"--workers={workers}",
        "--dashboard=:0",
    ]


@pytest.mark.parametrize("name", ["SIGTERM", "SIGINT", "SIGKILL"])
def test_a_signal_leaves_no_job_in_the_queue(tmp_path, name):
    out, number = tmp_path / "out", getattr(signal, name)
    with started(*on_slurm(out, workers=3, job_cpu=NODE_CORES)) as process:
        wait_until(lambda: len(queue()) == 3 and (name != "SIGTERM" or tallies(out)), process)
        assert "PENDING" in queue().values()
        os.killpg(process.pid, number)
        status, [warning, *lines] = ending(process)
    assert re.match(r"warning: .* address is 127\S+, which other nodes cannot reach", warning)
    if name == "SIGKILL":
        wait_until(lambda: not queue(), timeout=30)  # Workers alone would give up after 60 s.
    else:
        assert (status, lines) == (128 + number, ["stopped: the same command goes on from here"])
        assert not queue() and not list(out.glob("logs/tls-*"))


def test_the_whole_run_as_a_job_stops_cleanly_and_goes_on(run, tmp_path, monkeypatch):
    def submit(*arguments):
        command = ["sbatch", "--parsable", DEPLOY / "run.sbatch", *arguments]
        return subprocess.check_output(command, cwd=tmp_path, text=True).strip()

    monkeypatch.setenv("PATH", f"{Path(PBHDASK).parent}{os.pathsep}{os.environ['PATH']}")
    out = tmp_path / "out"
    job = submit(*on_slurm(out, workers=1))
    wait_until(lambda: tallies(out) or job not in queue())
    # What Slurm sends a minute before the time is up.
    subprocess.run(["scancel", "--batch", "--signal=TERM", job], check=True)
    wait_until(lambda: job not in queue())
    log = (tmp_path / f"pbhdask-{job}.log").read_text()
    assert not queue() and "stopped: the same command" in log and "Traceback" not in log
    port = re.search(r"dashboard: http://127.0.0.1:(\d+)", log)[1]
    assert re.search(rf"ssh -N -L {port}:127.0.0.1:{port} \S+@{socket.gethostname()}", log)

    submit(*LONG_ARGUMENTS, "--out", out, "--dashboard=:0")
    wait_until(lambda: not queue())
    assert result(out) == long_result(run, tmp_path)


def test_a_job_that_no_node_can_hold_is_refused_at_once(tmp_path):
    launch = Launch(cluster=cluster_file(tmp_path, job_cpu=NODE_CORES + 1))
    fails(launch, tmp_path, InputError, "sbatch refused: .*(not available|More processors)")


def test_the_wait_for_workers_is_bounded(tmp_path):
    held = cluster_file(tmp_path, job_extra_directives=["--hold"])
    launch = Launch(cluster=held, workers=3, wait=3)
    message = r"no worker for 3 s; see the job logs in .*/logs; job \d+ is held: JobHeldUser"
    fails(launch, tmp_path, RunError, message)


def test_a_job_is_cancelled_even_if_sbatch_hides_its_id(tmp_path, monkeypatch):
    wrapper = tmp_path / "sbatch"
    wrapper.write_text(f'#!/bin/sh\necho "Welcome to Machine7"; {shutil.which("sbatch")} "$@" >&2')
    wrapper.chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    held = cluster_file(tmp_path, job_extra_directives=["--hold"])
    fails(Launch(cluster=held), tmp_path, InputError, "cannot tell which job sbatch made")


def test_jobs_that_die_at_once_end_the_run(tmp_path):
    launch = Launch(cluster=cluster_file(tmp_path, python="no-such-python"))
    fails(launch, tmp_path, RunError, "3 jobs in a row .* no-such-python: command not found")


def test_a_late_worker_of_another_version_gets_no_task(tmp_path):
    site = tmp_path / "site"
    site.mkdir()
    file = cluster_file(tmp_path, job_script_prologue=[f"export PYTHONPATH={site}"])
    with open_workers(Launch(cluster=file), tmp_path, print) as workers:
        client, first = workers.client, set(queue())
        assert client.scheduler.address.startswith("tls://")
        [key] = (tmp_path / "logs").glob("tls-*/key.pem")
        assert key.stat().st_mode & 0o077 == 0

        (site / "sitecustomize.py").write_text("import pbhdask.version as v; v.__version__ = '0'")
        subprocess.run(["scancel", *first], check=True)
        wait_until(lambda: not client.nthreads())
        task = client.submit(pow, 2, 5)
        wait_until(lambda: workers.tend() or set(queue()) - first)
        wait_until(client.nthreads)
        time.sleep(1)
        assert not task.done()
        with pytest.raises(RunError, match="has pbhdask 0, but this run has"):
            wait_until(workers.tend, timeout=50)
    assert not queue() and not key.exists()
