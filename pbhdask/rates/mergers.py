"""The individual mergers of the halos that a study keeps."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from pbhdask.physics.constants import Array
from pbhdask.pipeline.cases import Case
from pbhdask.pipeline.work import Shell
from pbhdask.rates.variables import MERGER_VARIABLES
from pbhdask.store import population

Columns = dict[str, Array]
_DOUBLE = ("pbh_mass", "f_pbh", "halo_mass")


def case_mergers(case: Case, logs: Sequence[tuple[Shell, int, Array]]) -> Columns:
    """`logs` has, for each kept shell, the rows that it used and the mergers in its tally."""
    sample, parts = case.sample, []
    for shell, rows, (row, entry, merger, weight) in logs:
        # An imported population's weights are relative to all its rows, kept or not.
        scale = case.fraction_per_weight(rows) * rows / min(rows, sample.kept_rows)
        labels = (case.pbh_mass, case.f_pbh, shell.halo_mass, shell.number)
        parts.append(
            {
                name: np.full(len(row), x)
                for name, x in zip((*_DOUBLE, "shell"), labels, strict=True)
            }
            | {"binary": row.astype(np.int32), "entry_time": entry, "merger_time": merger}
            | {"inside": merger >= entry, "weight": np.float32(scale) * weight}
        )
    columns = _joined(parts)
    orbit = [name for name in sample.columns if name != "weight"]
    for name in ("a", "j", "m1", "m2"):
        columns[name] = np.full(len(columns["binary"]), case.pbh_mass, np.float32)
    chunks, offsets = np.divmod(columns["binary"], population.CHUNK_ROWS)
    for chunk in np.flatnonzero(np.bincount(chunks)):
        chosen = np.flatnonzero(chunks == chunk)
        for name, values in population.read_chunk(sample.path, int(chunk), orbit).items():
            columns[name][chosen] = values[offsets[chosen]]
    return columns


def _joined(parts: Sequence[Columns]) -> Columns:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def merger_catalog(parts: Sequence[Columns], attrs: Mapping[str, object]) -> xr.Dataset:
    columns = _joined(parts)
    columns["shell"] = columns["shell"].astype(np.int16)
    return xr.Dataset(
        {
            name: (entry.dims, columns[name], {"units": entry.units, "long_name": entry.long_name})
            for name, entry in MERGER_VARIABLES.items()
        },
        attrs=attrs,
    )
