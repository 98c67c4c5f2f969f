"""A study's whole graph at once, with one output for each shell."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph

from pbhdask.cube.variables import ACCOUNTINGS, COORDINATES, VARIABLES
from pbhdask.kernels.tally import TIME_INTERVALS
from pbhdask.model.ensemble import Ensemble
from pbhdask.model.isolated import from_quadrature, from_sample
from pbhdask.model.populations import Population
from pbhdask.model.provenance import provenance
from pbhdask.physics.constants import Array
from pbhdask.pipeline import graph, tasks
from pbhdask.pipeline.inventory import Inventory, write_layout
from pbhdask.pipeline.layout import Layout, check_folder
from pbhdask.pipeline.tasks import Piece, StoredSample
from pbhdask.rates.allocation import first_sizes
from pbhdask.rates.assembly import FATES, completed_fates
from pbhdask.rates.in_halos import unmerged_followed
from pbhdask.store.folder import RunFolder
from pbhdask.store.population import metadata_files


def _shell_result(
    paths: Sequence[Path],
    sums: Sequence[Path],
    scale: float,
    times: Array,
    labels: dict[str, float],
    *_saved: Any,
) -> xr.Dataset:
    """`sums` are those of the whole sample where mergers are rare, and otherwise none."""
    tally = tasks.load_sum(paths)
    fates = scale * tally["fates"]
    if sums:
        evolved = scale * tasks.load_sum(sums)["within_horizon"]
        (fates,) = completed_fates(fates[None], evolved, unmerged_followed(tally))
    values = {name: fates[fate] for name, fate in FATES.items()} | labels
    registry = VARIABLES | COORDINATES
    variables: dict[str, Any] = {
        name: ((), x, {"units": registry[name].units, "long_name": registry[name].long_name})
        for name, x in values.items()
    }
    extra = scale * tally["excess"][:, ACCOUNTINGS.index("conserved")].sum(0)
    meaning = "fraction of formed binaries that merge inside, less those that would have alone"
    variables["extra_mergers"] = ("time", extra, {"units": "1", "long_name": meaning})
    variables["time"] = ("time", times, {"units": "Myr", "long_name": "age of the universe"})
    return xr.Dataset(variables).set_coords([name for name in labels if name in COORDINATES])


def _savers(
    stored: StoredSample, segments: Sequence[int], pieces: Sequence[Piece], seconds: float
) -> dict[Path, Delayed]:
    """The task that saves each of these segments' sums, and each of these pieces."""
    drawn = graph.draw_tasks(stored, segments)
    savers = {stored.sums_path(segment): task for segment, task in drawn.items()}
    for groups in graph.spans(stored.sample, pieces, seconds):
        outputs = graph.shell_subgraph(stored, groups, drawn).outputs
        for group, output in zip(groups, outputs, strict=True):
            savers |= dict.fromkeys((piece.path for piece in group), output)
    return savers


def _branch(
    population: Population,
    size: int,
    pieces: Sequence[Piece],
    sums: Sequence[Path],
    savers: dict[Path, Delayed],
) -> Delayed:
    sample, paths = population.sample, [piece.path for piece in pieces]
    labels = {"pbh_mass": population.pbh_mass, "halo_mass": pieces[0].halo_mass}
    labels |= {"shell": pieces[0].shell, "binaries_sampled": size}
    times = np.geomspace(sample.start, sample.end, TIME_INTERVALS + 1)
    scale = population.fraction_per_weight(size)
    result = partial(_shell_result, paths, sums, scale, times, labels)
    needed: list[Any] = [savers[path] for path in (*paths, *sums) if path in savers]
    keys = [saver.key for saver in needed]
    name = f"shell-result-{tokenize([*map(str, paths), *keys])}"
    layer: dict = {name: (result, *keys)}
    return Delayed(name, HighLevelGraph.from_collections(name, layer, needed))


def _merged_alone(inventory: Inventory, population: Population) -> Array:
    if population.formation is not None:
        return from_quadrature(population, population.formation).merged
    # An imported population must be read before its pieces can be named.
    for segment in inventory.missing_segments(population):
        tasks.draw_binaries(inventory.layout.stored[population], segment)
    return from_sample(population, inventory.isolated_sums(population)).merged


def branches(ensemble: Ensemble, folder: RunFolder) -> dict[tuple[float, float, int], Delayed]:
    """For a study whose sample has a fixed size. A finished run in the folder stays finished."""
    check_folder(ensemble, folder)
    with folder.locked():
        check_folder(ensemble, folder)
        layout = Layout(ensemble, folder)
        if folder.record() is None:
            folder.begin(provenance(ensemble) | layout.record())
        inventory, plans = Inventory(layout), {}
        for population in ensemble.populations:
            sizes = first_sizes(population, ensemble.study.population)
            stored = layout.stored[population]
            if not all(map(Path.exists, metadata_files(stored.path, stored.sample.columns))):
                write_layout(stored, sizes[0])
            inventory.name_segments(population, sizes)
            pieces = inventory.name_pieces(population, sizes, _merged_alone(inventory, population))
            plans[population] = sizes[0], pieces, inventory.missing_segments(population)
    result = {}
    for population, (size, pieces, segments) in plans.items():
        stored, missing = layout.stored[population], inventory.missing_pieces(population)
        savers = _savers(stored, segments, missing, inventory.task_seconds())
        summed = stored.sample.segments(0, size) if stored.sample.rare_mergers else ()
        sums = [stored.sums_path(segment) for segment in summed]
        for own in pieces:
            key = population.pbh_mass, own[0].halo_mass, own[0].shell
            result[key] = _branch(population, size, own, sums, savers)
    return result
