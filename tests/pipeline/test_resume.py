"""Runs that are killed, stopped, repeated or extended end with the cube of an unbroken one."""

import os
import pty
import random
import re
import shutil
import signal
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import psutil
import pytest
from conftest import SMALL
from live import (
    LONG,
    LONG_ARGUMENTS,
    PIECES,
    ending,
    existing_scheduler,
    existing_worker,
    is_alive,
    long_result,
    printed,
    result,
    stamps,
    started,
    tallies,
    wait_until,
    written_since,
)

import pbhdask
from pbhdask import InputError, RunError
from pbhdask.pipeline import tasks

LOCAL = ("--dashboard", ":0", "--workers")
TARGETED = {"population.sampling": "weighted", "population.target_error": 0.002}


@pytest.fixture
def unbroken(run, tmp_path):
    return long_result(run, tmp_path)


@pytest.fixture(scope="module")
def targeted_run(run, tmp_path_factory):
    out = tmp_path_factory.mktemp("targeted")
    run(TARGETED, out=out)
    assert any("-rows-0-" not in path.name for path in tallies(out)), "it took only one round"
    return out


@pytest.fixture(params=["plain", "targeted"])
def finished(request, tmp_path):
    """A copy of a finished run, and its overrides."""
    is_plain = request.param == "plain"
    source = request.getfixturevalue("small_run" if is_plain else "targeted_run")
    return shutil.copytree(source, tmp_path / "copy"), {} if is_plain else TARGETED


def finish_long(run, out):
    run(LONG | {"output.mergers": [1e6]}, "quick", out)
    return result(out)


def test_one_and_two_workers_give_the_same_bytes(small_run, tmp_path):
    for workers in (1, 2):
        out = tmp_path / str(workers)
        pbhdask.run(SMALL, out, workers=workers, dashboard=":0", quiet=True)
        assert result(out) == result(small_run)


@pytest.mark.slow
def test_a_killed_worker_changes_nothing(unbroken, tmp_path):
    out = tmp_path / "out"
    with started(*LONG_ARGUMENTS, "--out", out, *LOCAL, 2) as process:
        wait_until(lambda: len(tallies(out)) > PIECES // 5, process)
        [pool] = psutil.Process(process.pid).children()
        saved = {name: stamp for name, stamp in stamps(out).items() if "halo-" in name}
        pool.children()[0].kill()
        assert len(tallies(out)) < PIECES
        assert ending(process) == (0, [])
    assert saved.items() <= stamps(out).items()
    assert "a worker ended with code -9" in (out / "logs" / "local-workers.log").read_text()
    assert result(out) == unbroken


@pytest.mark.slow
def test_a_run_killed_again_and_again_keeps_its_work(unbroken, run, tmp_path):
    out, seeded = tmp_path / "out", random.Random(4)
    early, late = seeded.randrange(1, PIECES // 4), seeded.randrange(PIECES // 2, PIECES)
    moments = [
        lambda: any(out.glob("population/*/*/c/*")),
        lambda: len(tallies(out)) >= early,
        lambda: len(tallies(out)) >= late,
        lambda: (out / "rates.zarr").exists(),
    ]
    for moment in moments:
        kept = {name: stamp for name, stamp in stamps(out).items() if "halo-" in name}
        with started(*LONG_ARGUMENTS, "--out", out, *LOCAL, 2) as process:
            wait_until(moment, process)
            children = psutil.Process(process.pid).children(recursive=True)
            process.kill()
            assert process.wait() == -signal.SIGKILL
        wait_until(lambda left=children: not any(map(is_alive, left)))
        assert kept.items() <= stamps(out).items()
        assert printed("status", out).startswith("stopped before its end")
        with pytest.raises(RunError, match="not finished"):
            pbhdask.open_rates(out)
    assert finish_long(run, out) == unbroken
    assert not list(out.rglob("*.partial"))


def read_to_end(terminal):
    text = b""
    with suppress(OSError), open(terminal, "rb", buffering=0) as screen:
        while part := screen.read(4096):
            text += part
    return text.decode()


def test_a_live_run_shows_its_progress_holds_its_folder_and_stops_on_ctrl_c(
    unbroken, run, tmp_path
):
    out, (terminal, device) = tmp_path / "out", pty.openpty()
    options = {"stderr": device, "env": os.environ | {"TERM": "xterm", "COLUMNS": "100"}}
    with (
        ThreadPoolExecutor(1) as reader,
        started(*LONG_ARGUMENTS, "--out", out, *LOCAL, 1, **options) as process,
    ):
        os.close(device)
        screen = reader.submit(read_to_end, terminal)
        wait_until(lambda: len(tallies(out)) > 20, process)
        family = [main := psutil.Process(process.pid), *main.children(recursive=True)]
        try:
            for member in family:
                member.suspend()
            wait_until(lambda: all(each.status() == psutil.STATUS_STOPPED for each in family))
            done, holder = len(tallies(out)), f"process {process.pid} on {socket.gethostname()}"
            assert printed("status", out).splitlines() == [
                f"running: {holder}",
                "chunks of binaries drawn: 2 of 2, 0 left",
                f"pieces of shells evolved: {done} of {PIECES}, {PIECES - done} left",
            ]
            with pytest.raises(InputError, match=f"another run is writing .*{holder}"):
                finish_long(run, out)
        finally:
            for member in family:
                member.resume()
        os.killpg(process.pid, signal.SIGINT)
        assert process.wait(60) == 130
    assert not any(map(is_alive, family))

    shown = screen.result()
    assert shown.rindex("\x1b[?25h") > shown.rindex("\x1b[?25l"), "the cursor stays hidden"
    lines = re.sub(r"\x1b\[[0-9;?]*[A-Za-z]", "", shown).strip().splitlines()
    assert re.fullmatch(r"evolving shells [━╸╺ -]+ \d+% \S+", lines[-2]), lines
    assert lines[-1] == "stopped: the same command goes on from here"
    assert finish_long(run, out) == unbroken


def test_a_scheduler_that_exists_does_the_work_and_reports_it(unbroken, client, tmp_path):
    out, address = tmp_path / "out", client.scheduler.address
    with started(*LONG_ARGUMENTS, "--out", out, "--scheduler", address, "--report") as process:
        assert ending(process) == (0, [])
    assert result(out) == unbroken
    assert "evolve-shell" in (out / "report.html").read_text()
    assert client.submit(pow, 2, 5).result() == 32


def test_a_scheduler_that_dies_midway_is_one_line(tmp_path):
    out = tmp_path / "out"
    with existing_scheduler() as cluster, existing_worker(cluster.scheduler_address):
        address = cluster.scheduler_address
        with started(*LONG_ARGUMENTS, "--out", out, "--scheduler", address) as process:
            wait_until(lambda: tallies(out), process)
            cluster.close()
            status, lines = ending(process)
    others = [line for line in lines if "has no workers" not in line]
    assert len(others) == 1, "\n".join(others)
    assert status == 1 and "connection to the scheduler is lost" in others[0]


def test_only_what_is_missing_is_redone(finished, run):
    out, overrides = finished
    whole, lost = result(out), random.Random(1).sample(tallies(out), 9)
    for path in lost:
        path.unlink()
    before = stamps(out)
    run(overrides, out=out)
    assert written_since(before, out) == {str(path.relative_to(out)) for path in lost}
    assert result(out) == whole


def test_another_accounting_or_rescaling_simulates_nothing(finished, run, tmp_path):
    out, overrides = finished
    overrides = overrides | {
        "rates.accounting": "conserved",
        "pbh.f_pbh": [0.01, 0.1],
        "pbh.f_binaries": 0.2,
        "pbh.suppression": "s1",
    }
    before = stamps(out)
    assert run(overrides, out=out).attrs["accounting"] == "conserved"
    assert stamps(out) == before
    run(overrides, out=tmp_path / "fresh")
    assert result(out) == result(tmp_path / "fresh")


def test_added_masses_and_halos_simulate_only_those(finished, run, tmp_path):
    out, overrides = finished
    before, overrides = stamps(out), overrides | {"pbh.masses": [10.0, 30.0]}
    run(overrides, out=out)
    new = written_since(before, out)
    assert new and all("mass-10-" in name for name in new)

    before, halos = stamps(out), [*SMALL["halos"]["masses"], 1e5]
    run(overrides | {"halos.masses": halos}, out=out)
    new = written_since(before, out)
    assert new.isdisjoint(before) and any("halo-100000.0/" in name for name in new)
    # A target is shared out anew among all halos, so the others may get rows beyond their first.
    others = [name for name in new if "halo-100000.0/" not in name]
    assert not any("-rows-0-" in name for name in others)
    assert not others or "population.target_error" in overrides
    run(overrides | {"halos.masses": halos}, out=tmp_path / "fresh")
    assert result(out) == result(tmp_path / "fresh")


def test_dropped_halos_and_another_halo_abundance_simulate_nothing(small_run, run, tmp_path):
    out = shutil.copytree(small_run, tmp_path / "copy")
    before = stamps(out)
    overrides = {"halos.masses": [1e6, 1e12], "rates.halo_mass_function": "sheth_tormen"}
    assert list(run(overrides, out=out).halo_mass) == [1e6, 1e12]
    assert stamps(out) == before


def test_a_tighter_target_builds_on_a_looser_one(targeted_run, run, tmp_path):
    run(TARGETED | {"population.target_error": 0.01}, out=tmp_path)
    before = stamps(tmp_path)
    run(TARGETED, out=tmp_path)
    new = written_since(before, tmp_path)
    assert new and new.isdisjoint(before)
    assert result(tmp_path) == result(targeted_run)


def test_a_conflicting_study_is_refused_with_its_keys(finished, run):
    out, overrides = finished
    whole, before = result(out), stamps(out)
    message = "encounters.growth is hold there and taper here; seed is 1 there and 2 here"
    with pytest.raises(InputError, match=message):
        run(overrides | {"seed": 2, "encounters.growth": "taper", "pbh.f_pbh": 0.1}, out=out)
    assert (result(out), stamps(out)) == (whole, before)


def test_a_launch_refused_as_bad_input_leaves_a_finished_run_whole(finished):
    out, overrides = finished
    whole, file = result(out), out.parent / "cluster.yaml"
    file.write_text("jobqueue: {slurm: {cores: 1, memory: 1GB, interface: no-such-network}}")
    with pytest.raises(InputError, match="no-such-network"):
        pbhdask.run(SMALL, out, overrides=overrides | {"pbh.masses": [10, 30]}, cluster=file)
    assert result(out) == whole


def test_a_folder_of_other_things_is_left_alone(run, tmp_path):
    (tmp_path / "study.json").write_text("mine")
    with pytest.raises(InputError, match="holds something other than a run"):
        run(out=tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_pieces_of_several_blocks_are_saved_as_the_run_goes(run, monkeypatch, tmp_path):
    monkeypatch.setattr("pbhdask.model.populations._MOST_BLOCK_CHUNKS", 8)
    saved_before_block, plain = [], tasks.evolve_piece

    def counting(*arguments):
        saved_before_block.append(len(list(tmp_path.rglob("shell-*.npz"))))
        return plain(*arguments)

    monkeypatch.setattr(tasks, "evolve_piece", counting)
    run({"population.size": 4_000_000, "output.mergers": []}, out=tmp_path)
    assert len(saved_before_block) == 2 * 27
    assert saved_before_block[27] > 0
