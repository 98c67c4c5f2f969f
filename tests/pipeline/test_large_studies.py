"""The layout of a large study, brought on at a small size."""

import threading
from pathlib import Path

import pytest
import xarray as xr
from live import printed, result, stamps, tallies, written_since

import pbhdask
from pbhdask.api.runner import checked_ensemble
from pbhdask.cluster.launch import Launch
from pbhdask.model import populations, sample
from pbhdask.pipeline import graph, inventory, simulation, tasks
from pbhdask.pipeline.layout import Layout
from pbhdask.store.folder import RunFolder

STUDY = {"population": {"size": 1_700_000}, "halos": {"masses": [1e4, 1e6], "shells": "paper"}}


def as_if_large(patch):
    patch.setattr(populations, "_MOST_BLOCK_CHUNKS", 1)
    patch.setattr(sample, "_LARGE_SAMPLE", 1)
    patch.setattr(sample, "_SEGMENT_CHUNKS", 4)
    patch.setattr(sample, "_WANTED_PIECES", 2)
    patch.setattr(graph, "_WANTED_TASKS", 20)
    patch.setattr(inventory, "MOST_CLIENT_SECONDS", 0.0)


def test_it_gives_the_same_cube_in_fewer_files_which_only_workers_read(run, tmp_path, monkeypatch):
    expected, read_by_client, plain = run(study=STUDY), [], Path.read_bytes

    def watched(path):
        if threading.current_thread() is threading.main_thread():
            read_by_client.append(path)
        return plain(path)

    as_if_large(monkeypatch)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Path, "read_bytes", watched)
        xr.testing.assert_allclose(run(study=STUDY, out=tmp_path), expected, rtol=1e-9)
        assert len(list(tmp_path.glob("population/*/a/c/*"))) == 2
        assert len(tallies(tmp_path)) == 2 * 7
    whole = result(tmp_path)

    shard, tally = next(tmp_path.glob("population/*/j/c/1")), tallies(tmp_path)[3]
    for path in (shard, tally):
        path.write_bytes(b"torn" + path.read_bytes()[4:])
    before = stamps(tmp_path)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Path, "read_bytes", watched)
        run(study=STUDY, out=tmp_path)
    redone = {Path(name).name for name in written_since(before, tmp_path)}
    assert redone == {"1", "sums-1.npz", tally.name}
    assert result(tmp_path) == whole
    assert read_by_client
    work = [path for path in read_by_client if {"tallies", "population"} & set(path.parts)]
    assert {path.name for path in work} <= {"zarr.json"}
    assert pbhdask.open_population(tmp_path).j.min().compute() > 0


@pytest.mark.parametrize(
    ("wanted_pieces", "lost", "first", "within"),
    [
        (2, None, [], [[0], [1]]),
        # Pieces of two chunks: each segment but the last, which is short, has two readers.
        (8, None, [0], [[], [], [1]]),
        (2, "tallies/alone-*/sums-1.npz", [1], []),
    ],
)
def test_a_segment_is_drawn_within_its_graph_only_if_it_has_just_one(
    run, tmp_path, monkeypatch, wanted_pieces, lost, first, within
):
    as_if_large(monkeypatch)
    monkeypatch.setattr(sample, "_WANTED_PIECES", wanted_pieces)
    study = {"population.size": 1_100_000, "halos.masses": [1e15], "halos.shells": 1}
    study |= {"population.horizon": 1.01, "output.mergers": []}
    if lost:
        run(study=study, out=tmp_path)
        next(tmp_path.glob(lost)).unlink()
    drawn_first, drawn_within = [], []
    draw, shell_subgraph = simulation.Simulation._draw, graph.shell_subgraph

    def watched_draw(self, missing):
        drawn_first.extend(*missing.values())
        draw(self, missing)

    def watched_subgraph(stored, groups, drawn):
        drawn_within.append(list(drawn))
        return shell_subgraph(stored, groups, drawn)

    monkeypatch.setattr(simulation.Simulation, "_draw", watched_draw)
    monkeypatch.setattr(graph, "shell_subgraph", watched_subgraph)
    run(study=study, out=tmp_path)
    assert (drawn_first, drawn_within) == (first, within)


@pytest.mark.parametrize(("size", "files", "by_client"), [(5e6, 20, True), (4e9, 477, False)])
def test_the_isolated_sums_of_a_large_sample_are_left_to_the_workers(
    client, tmp_path, monkeypatch, size, files, by_client
):
    ensemble, readers = checked_ensemble(STUDY, {"population.size": size}, None), []
    (population,) = ensemble.populations

    def load(_path):
        readers.append(threading.current_thread() is threading.main_thread())
        return {"within_horizon": size / files}

    monkeypatch.setattr(tasks, "load_arrays", load)
    layout, launch = Layout(ensemble, RunFolder(tmp_path)), Launch(client=client)
    with simulation.Simulation(layout, launch, print, report=False, quiet=True) as running:
        running.start_workers()
        running.inventory.name_segments(population, [int(size)])
        assert running.inventory.isolated_sums(population) == {"within_horizon": pytest.approx(1)}
    assert readers == [by_client] * files


def test_the_largest_study_has_long_tasks_and_few_files():
    lines = printed("plan", "paper", "--set=population.size=4e9", "--set=pbh.masses=[10,30]")
    plan = dict(line.replace(",", "").split("  ", 1) for line in lines.splitlines())
    assert float(plan["work a task"].split()[1]) >= 1
    assert int(plan["files"].split()[1]) < 20_000
