"""Runs through Debian's Grid Engine, on a host whose only network is loopback."""

import os
import re
import shlex
import shutil
import signal
import tempfile
from pathlib import Path

import psutil
import pytest
import yaml
from live import (
    DEPLOY,
    LONG_ARGUMENTS,
    ending,
    long_result,
    result,
    started,
    unavailable,
    wait_until,
)
from sge_site import PATH, PROGRAMS, sge_site

from pbhdask.cluster.batch_systems import JobId, Phase
from pbhdask.cluster.cluster_file import read_cluster_file
from pbhdask.cluster.job_script import make_job
from pbhdask.cluster.queue import Queue

pytestmark = pytest.mark.slow

ONLY_LOOPBACK = r"warning: .* address is 127.0.0.1, which other nodes cannot reach"


@pytest.fixture(scope="module")
def grid_engine():
    if missing := [name for name in PROGRAMS if shutil.which(name, path=PATH) is None]:
        unavailable(f"there is no {missing[0]}: see deploy/unpack-sge.sh")
    if os.geteuid() != 0:
        unavailable("only root can make the host's network")
    with tempfile.TemporaryDirectory(prefix="sge-") as state, sge_site(Path(state)) as site:
        yield site


@pytest.fixture
def site(grid_engine):
    grid_engine.set_qstat_defaults("-ext -pri -urg")
    yield grid_engine
    grid_engine.set_qstat_defaults("")
    grid_engine.call("qdel -u root || true")
    wait_until(lambda: not grid_engine.jobs())


def on_sge(site, folder, *options, cores=None, directives=()):
    """A run with deploy/sge.yaml, for nodes of so many cores."""
    settings = yaml.safe_load((DEPLOY / "sge.yaml").read_text())
    job = settings["jobqueue"]["sge"]
    if cores:
        job |= {"cores": cores, "memory": f"{cores}GiB"}
        job["job-extra-directives"][0] = f"-pe smp {cores}"
    job["job-extra-directives"] += directives
    # The jobs use the kernels that the other tests have compiled.
    cache = shlex.quote(os.environ.get("NUMBA_CACHE_DIR", ""))
    job["job-script-prologue"] = [f"NUMBA_CACHE_DIR={cache}"]
    (folder / "cluster.yaml").write_text(yaml.safe_dump(settings))
    places = ["--out", folder / "out", "--cluster", folder / "cluster.yaml", "--dashboard=:0"]
    return started(*LONG_ARGUMENTS, *places, *options, on=site.on, env=site.environment)


def test_the_daemons_have_no_network_but_loopback(site):
    assert re.findall(r"(?m)^\d+: (\w+)", site.call("ip link show up")) == ["lo"]
    daemons = [each for each in site.first.children() if each.name().startswith("sge_")]
    networks = {os.readlink(f"/proc/{each.pid}/ns/net") for each in daemons}
    assert len(daemons) == 2 and networks == {site.call("readlink /proc/self/ns/net").strip()}
    assert os.readlink("/proc/self/ns/net") not in networks


def test_with_columns_added_to_qstat_the_cube_is_the_local_one(site, run, tmp_path):
    local = long_result(run, tmp_path)
    with on_sge(site, tmp_path, cores=2) as process:
        status, lines = ending(process)
    assert status == 0, lines
    [warning] = lines
    assert re.match(ONLY_LOOPBACK, warning)
    assert not site.jobs()
    assert len(list(tmp_path.glob("out/logs/pbhdask.o*"))) == 1, "a healthy job was replaced"
    assert result(tmp_path / "out") == local


def test_a_job_in_an_error_state_is_reported_and_cancelled(site, tmp_path):
    """The file's own size of job, which Grid Engine must also find a place for."""
    unwritable = [f"-o {tmp_path}/no/such/folder/log"]
    with on_sge(site, tmp_path, "--wait=120", directives=unwritable) as process:
        said = next((line for line in process.stderr if line.startswith(("job ", "error"))), "")
        assert re.match(r"job \d+ is held: Eqw, an error", said)
        assert site.jobs() == {said.split()[1]: "Eqw"}
        [run] = psutil.Process(process.pid).children()  # of nsenter
        run.terminate()
        status, _ = ending(process)
    assert status == 128 + signal.SIGTERM
    assert not site.jobs()


@pytest.fixture
def queue(site, tmp_path, monkeypatch):
    """Our side of the commands, which wrappers take to the host."""
    for name in ("qsub", "qstat", "qdel"):
        (tmp_path / name).write_text(f'#!/bin/sh\nexec {site.wrap(name)} "$@"\n')
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    file = read_cluster_file(DEPLOY / "sge.yaml")
    return Queue(file, make_job(file, "job1", "tcp://127.0.0.1:1", {}), tmp_path)


def test_no_default_of_qstat_changes_a_state_or_hides_a_job(site, queue):
    def submit(options):
        return JobId(site.call(f"qsub -terse -cwd -b y {options} sleep 1000").strip())

    phases = {
        submit("-pe smp 2"): Phase.RUNNING,
        submit("-pe smp 100"): Phase.WAITING,
        submit("-h"): Phase.HELD,
        submit(f"-o {site.state}/no/such/folder/log"): Phase.HELD,
    }
    wait_until(lambda: sorted(site.jobs().values()) == ["Eqw", "hqw", "qw", "r"])
    gone = JobId("9999")
    for defaults in ("", "-ext", "-pri", "-urg", "-f", "-F", "-r", "-t", "-s z", "-u nobody"):
        site.set_qstat_defaults(defaults)
        states = queue.states([*phases, gone])
        assert {job: state.phase for job, state in states.items()} == phases, defaults
    for defaults in ("-l arch=other", "-qs u", "-pe smp", "-g c"):
        site.set_qstat_defaults(defaults)
        states = queue.states([*phases, gone])
        assert states.keys() == phases.keys(), defaults
        assert all(states[job].phase in (phases[job], Phase.WAITING) for job in phases), defaults
    assert queue.states([gone]) == {}
