"""A run through a real Slurm of several nodes, of which one is cut off."""

import os
import re
import shutil
import tempfile
from pathlib import Path

import pytest
from live import (
    LONG_ARGUMENTS,
    PIECES,
    cluster_file,
    ending,
    long_result,
    result,
    started,
    tallies,
    unavailable,
    wait_until,
)
from slurm_site import ADDRESSES, NODES, PATH, PROGRAMS, slurm_site


@pytest.fixture
def site():
    if missing := [name for name in PROGRAMS if shutil.which(name, path=PATH) is None]:
        unavailable(f"{missing[0]} is not installed")
    if os.geteuid() != 0:
        pytest.skip("only root can make the nodes' network")
    # pytest's paths are too long for a socket.
    with tempfile.TemporaryDirectory(prefix="slurm-") as state, slurm_site(Path(state)) as site:
        yield site


@pytest.mark.slow
def test_with_a_link_cut_and_a_job_cancelled_the_cube_is_the_local_one(site, run, tmp_path):
    out = tmp_path / "out"
    options = ["--cluster", cluster_file(tmp_path), "--workers=2", "--wait=60", "--dashboard=:0"]

    def joined():
        """The address of each job's worker, by the job's name."""
        log = out / "logs" / "scheduler.log"
        text = log.read_text() if log.exists() else ""
        return {
            name: url for url, name in re.findall(r"Register worker addr: (\S+) name: (\w+)", text)
        }

    with started(
        *LONG_ARGUMENTS, "--out", out, *options, on=site.on("head"), env=site.environment
    ) as process:
        wait_until(lambda: len(joined()) == 2 and len(tallies(out)) > 5, process)
        first = next(iter(joined().values()))  # It surely has tasks by now.
        [cut_node] = [node for node in NODES if f"//{ADDRESSES[node]}:" in first]
        on_node = {node: job for job, (_, node) in site.jobs().items()}
        cut, [cancelled] = on_node.pop(cut_node), on_node.values()
        site.set_link(cut_node, "down")
        site.call(f"scancel {cancelled}")
        wait_until(lambda: cancelled not in site.jobs(), process)
        assert len(tallies(out)) < PIECES

        # Slurm takes the job for healthy, so it is for the run to notice.
        wait_until(lambda: site.jobs()[cut][0] != "RUNNING", process)
        site.set_link(cut_node, "up")
        status, lines = ending(process)
    assert status == 0, lines
    [line] = lines
    assert re.match(rf"replacing a worker: .*{ADDRESSES[cut_node]}:\d+ has stopped answering", line)
    assert {state for state, _ in site.jobs().values()} <= {"COMPLETING"}
    logs = [path.read_text() for path in sorted(out.glob("logs/pbhdask-*.err"))]
    assert len(logs) in (3, 4)
    # The run may end, and cancel the fourth job, in the seconds that it takes to join.
    assert len(joined()) == len(logs) or (len(joined()) == 3 and "CANCELLED AT" in logs[3])
    hosts = {re.fullmatch(r"tls://(.*):\d+", url)[1] for url in joined().values()}
    assert len(hosts) >= 2 and hosts <= set(ADDRESSES.values()) - {ADDRESSES["head"]}
    assert result(out) == long_result(run, tmp_path)
