"""Damaged files, full disks and read-only folders: a clear refusal, and never a wrong cube."""

import random
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest
from live import ending, printed, result, stamps, started, tallies, written_since

import pbhdask
from pbhdask import InputError, RunError
from pbhdask.store.sealed import FORMAT_VERSION, arrays_are_whole, load_json, save_json

KINDS = {
    "population chunk": "population/*/j/c/1",
    "population metadata": "population/*/a/zarr.json",
    "sums": "tallies/*/sums-0.npz",
    "tally": "tallies/*/halo-1000000.0/shell-1-*.npz",
    "cube chunk": "rates.zarr/rate_total/c/0/0",
    "cube metadata": "rates.zarr/zarr.json",
    "mergers": "mergers.zarr/merger_time/c/0",
    "study": "study.json",
    "manifest": "manifest.json",
}


def delete(path, _seeded):
    path.unlink()


def truncate(path, seeded):
    content = path.read_bytes()
    path.write_bytes(content[: seeded.randrange(len(content))])


def flip(path, seeded):
    content = bytearray(path.read_bytes())
    content[seeded.randrange(len(content))] ^= 1 << seeded.randrange(8)
    path.write_bytes(content)


@pytest.fixture
def out(small_run, tmp_path):
    return shutil.copytree(small_run, tmp_path / "copy")


@pytest.mark.parametrize("harm", [delete, truncate, flip])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_damage_is_named_then_redone(kind, harm, out, small_run, run):
    [path] = out.glob(KINDS[kind])
    harm(path, random.Random(kind))
    with pytest.raises(RunError, match=re.escape(str(path))):
        pbhdask.open_rates(out)
    assert kind == "manifest" or str(path) in printed("status", out)

    # A lost tally makes the run read the population, which it otherwise only checks.
    lost = tallies(out)[-1]
    lost.unlink()
    before = stamps(out)
    run(out=out)
    assert result(out) == result(small_run)
    redone = {out / name for name in written_since(before, out)}
    assert {each for each in redone if "shell" in each.name} == {lost, path} & {*tallies(out)}
    if kind.startswith("population"):
        assert path.read_bytes() == (small_run / path.relative_to(out)).read_bytes()


def test_no_bit_of_a_sealed_file_goes_unchecked(out):
    for path, is_whole in (
        (out / "progress.json", load_json),
        (next(out.glob(KINDS["sums"])), arrays_are_whole),
    ):
        content, seeded = path.read_bytes(), random.Random(0)
        assert is_whole(path)
        for _ in range(500):
            flip(path, seeded)
            assert not is_whole(path)
            path.write_bytes(content)


def test_a_tally_in_the_wrong_place_is_redone(out, small_run, run):
    shutil.copy(*tallies(out)[-2:])
    run(out=out)
    assert result(out) == result(small_run)


def test_without_its_record_a_folder_lends_another_study_nothing(out, run, tmp_path):
    (out / "study.json").unlink()
    for folder in (out, tmp_path / "fresh"):
        run({"encounters.growth": "taper"}, out=folder)
    assert result(out) == result(tmp_path / "fresh")


def test_the_cube_alone_opens_on_request_and_is_still_checked(out):
    for part in ("population", "tallies"):
        shutil.rmtree(out / part)
    assert pbhdask.open_rates(out, cube_only=True).rate_total.min() > 0
    (out / KINDS["cube chunk"]).unlink()
    with pytest.raises(RunError, match="rate_total"):
        pbhdask.open_rates(out, cube_only=True)


def test_a_later_format_is_refused_and_left_alone(out, run):
    later = FORMAT_VERSION + 1
    for name in ("study.json", "manifest.json"):
        save_json(out / name, load_json(out / name) | {"format_version": later})
    for attempt in (lambda: run(out=out), lambda: pbhdask.open_rates(out)):
        with pytest.raises(InputError, match=f"format version {later}.*upgrade"):
            attempt()
    assert load_json(out / "study.json")["format_version"] == later


class Disk:
    """A tmpfs in a mount namespace of its own. Unlike permissions, its limits bind root too."""

    def __init__(self, shell, point):
        self._shell, self._point = shell, point
        self.path = Path(f"/proc/{shell.pid}/root{point}")

    def mount(self, *arguments):
        command = shlex.join(["mount", *arguments, str(self._point)])
        print(f"{command}; echo $?", file=self._shell.stdin, flush=True)
        return self._shell.stdout.readline() == "0\n"

    def remount(self, options):
        assert self.mount("-o", f"remount,{options}", "-t", "tmpfs", "tmpfs")


@pytest.fixture
def disk(tmp_path):
    private = ["unshare", "--map-root-user", "--mount"]
    if not shutil.which("unshare") or subprocess.call([*private, "true"]):
        pytest.skip("a small disk needs a mount namespace, which this system does not allow")
    (point := tmp_path / "disk").mkdir()
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([*private, "sh"], **pipes, text=True) as shell:
        disk = Disk(shell, point)
        if not disk.mount("-t", "tmpfs", "tmpfs"):
            pytest.skip("a small disk needs a tmpfs, which this system does not allow")
        yield disk


def pages(folder):
    return sum(-(-path.stat().st_size // 4096) for path in folder.rglob("*") if path.is_file())


def test_a_disk_that_fills_at_each_stage_keeps_what_was_done(disk, small_run, run):
    out, used = disk.path / "out", 0
    for stage in ("population", "tallies", "rates.zarr", "mergers.zarr"):
        disk.remount(f"size={4 * (used + pages(small_run / stage) * 3 // 4)}k")
        used += pages(small_run / stage)
        kept = {name: stamp for name, stamp in stamps(out).items() if "halo-" in name}
        with pytest.raises(
            RunError, match=r"cannot write in .*No space left.*What is done is kept"
        ):
            run(out=out)
        assert kept.items() <= stamps(out).items()
        with pytest.raises(RunError, match="not finished"):
            pbhdask.open_rates(out)
    disk.remount("size=100m")
    before = stamps(out)
    run(out=out)
    assert stamps(out) == before and result(out) == result(small_run)


def test_a_full_disk_is_one_line_at_the_terminal(disk):
    disk.remount("size=3m")
    with started("quick", "--out", disk.path / "out", "--workers=1", "--dashboard=:0") as process:
        status, [line] = ending(process)
    assert status == 1 and re.match(r"error: cannot write in .*No space left on device", line)


def test_a_read_only_run_is_refused_and_still_opens(disk, small_run, run):
    out = shutil.copytree(small_run, disk.path / "out")
    disk.remount("ro")
    for folder in (out, disk.path / "new"):
        with pytest.raises(InputError, match=r"cannot write in .*Read-only file system"):
            run(out=folder)
    assert result(out) == result(small_run)
    assert printed("status", out).startswith("finished")


def test_a_chunk_of_the_cube_lost_before_the_end_is_noticed(small_run, run, tmp_path, monkeypatch):
    out = shutil.copytree(small_run, tmp_path / "copy")
    lose = lambda *_: (out / "rates.zarr" / "age" / "c" / "0").unlink()  # noqa: E731
    monkeypatch.setattr("pbhdask.api.runner._save_overview", lose)
    with pytest.raises(pbhdask.RunError, match="age/c/0 is missing or damaged"):
        run(out=out)


def test_a_run_that_has_lost_all_its_records_still_resumes(small_run, run, tmp_path):
    out = shutil.copytree(small_run, tmp_path / "copy")
    for name in ("pbhdask.lock", "study.json", "progress.json"):
        (out / name).unlink(missing_ok=True)
    run(out=out)
    assert result(out) == result(small_run)
