"""A user's table of binaries as a stored population, streamed in flat memory."""

import hashlib
import math
import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pbhdask.arguments import one_within
from pbhdask.errors import InputError, RunError
from pbhdask.kinds import names_wrong_kinds
from pbhdask.paths import user_path
from pbhdask.physics.constants import FORMATION_REDSHIFT, HALO_START_REDSHIFT, PBH_MASS_RANGE, Array
from pbhdask.store.population import CHUNK_ROWS, Imported, write_chunk, write_layout
from pbhdask.study.model import MAX_BINARIES
from pbhdask.tables.binaries import WEIGHT_RANGE, open_binaries

MAX_REDSHIFT = 1e9
LEAST_FRACTION = 1e-12

Columns = dict[str, Array]


class _Context(NamedTuple):
    """What the rows alone do not tell of a population."""

    redshift: float
    fraction: float
    mean_mass: float | None
    fluctuations: bool | None


def _option(name: str, value: object, low: float, high: float, unit: str = "") -> float | None:
    return None if value is None else one_within(value, name, low, high, unit)


def _in_chunks(batches: Iterable[Columns]) -> Iterator[Columns]:
    """The same rows in whole chunks, so that no sum depends on the format they came in."""
    chunk: Columns = {}
    filled = 0
    for batch in batches:
        taken, rows = 0, len(batch["a"])
        while taken < rows:
            chunk = chunk or {name: np.empty(CHUNK_ROWS) for name in batch}
            count = min(rows - taken, CHUNK_ROWS - filled)
            for name, values in batch.items():
                chunk[name][filled : filled + count] = values[taken : taken + count]
            taken, filled = taken + count, filled + count
            if filled == CHUNK_ROWS:
                yield chunk
                chunk, filled = {}, 0
    if filled:
        yield {name: values[:filled] for name, values in chunk.items()}


def _store(table: Path, chunks: Iterable[Columns], folder: Path, context: _Context) -> Imported:
    # No tally depends on `fluctuations`, so a run may go on after it is given.
    options = context.redshift, context.fraction, context.mean_mass
    digest = hashlib.sha256(repr(options).encode())
    rows, weight, mass, lightest, heaviest = 0, 0.0, 0.0, math.inf, 0.0
    for index, chunk in enumerate(chunks):
        names = tuple(chunk)
        rows += len(chunk["a"])
        # The length of a text table is known only at its end, so the arrays start at the limit.
        if len(chunk["a"]) < CHUNK_ROWS:
            write_layout(folder, names, rows)
        elif index == 0:
            write_layout(folder, names, MAX_BINARIES + CHUNK_ROWS)
        write_chunk(folder, index, chunk)
        for name, values in chunk.items():
            digest.update(name.encode() + values.astype("<f8", copy=False).tobytes())
        weights = chunk.get("weight", np.ones_like(chunk["a"]))
        weight += float(weights.sum())
        if "m1" in chunk:
            mass += float((weights * (chunk["m1"] + chunk["m2"])).sum()) / 2
            lightest = min(lightest, float(chunk["m2"].min()))
            heaviest = max(heaviest, float(chunk["m1"].max()))
    if weight < WEIGHT_RANGE[0]:
        raise InputError(
            f"{table}: the weights must sum to at least {WEIGHT_RANGE[0]:g}, not {weight:g}"
        )
    mean_mass = context.mean_mass or mass / weight
    masses: tuple[float | None, float | None, float | None] = (None, None, None)
    if "m1" in names:
        masses = mean_mass, lightest, heaviest
    formed_weight = weight / context.fraction
    facts = rows, names, formed_weight, context.redshift, digest.hexdigest()
    summary = Imported(*facts, *masses, context.fluctuations)
    write_layout(folder, names, rows, summary)
    return summary


def _refuse_existing(out: Path) -> None:
    if os.path.lexists(out):
        raise InputError(f"{out} already exists: choose another --out, or remove it")


def _publish(table: Path, chunks: Iterable[Columns], out: Path, context: _Context) -> Imported:
    """Store the population beside `out`, and give it that name only once it is whole."""
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        scratch = tempfile.TemporaryDirectory(prefix=".importing-", dir=out.parent)
    except OSError as error:
        raise InputError(f"cannot write in {out.parent}: {error.strerror}") from error
    with scratch:
        # One level down, because a temporary folder is closed to the user's group.
        folder = Path(scratch.name) / "population"
        try:
            summary = _store(table, chunks, folder, context)
            _refuse_existing(out)
            folder.rename(out)
        except (OSError, RunError) as error:
            # A run's message would name the draft, and say that what is done is kept.
            cause = getattr(error, "strerror", None) or getattr(error.__cause__, "strerror", error)
            raise RunError(f"cannot write {out}: {cause}") from error
    return summary


@names_wrong_kinds
def import_population(
    table: str | os.PathLike,
    out: str | os.PathLike,
    *,
    a_unit: str | None = None,
    mass_unit: str | None = None,
    redshift: float | None = None,
    fraction: float = 1.0,
    mean_mass: float | None = None,
    columns: Mapping[str, str | int] | None = None,
    group: str | None = None,
    neutron_stars: bool = False,
    fluctuations: bool | None = None,
) -> Imported:
    """Turn a table of binaries into a population at `out`, for `population.source`.

    Parameters
    ----------
    table
        A file of text, HDF5 or Parquet, or a Zarr store. It has a, one of e, j and 1 - e, and
        optionally m1 and m2 and a weight. The output of COSMIC and COMPAS is read as it is.
    out
        Where to write. It must not exist.
    a_unit, mass_unit
        The units of a and of the masses, such as "AU" and "Msun", if the table states none.
    redshift
        When the orbits are as given: 3400, unless the table is an imported population that has
        its own.
    fraction
        The share of formed binaries that the table stands for.
    mean_mass
        The mean mass of all PBHs in Msun, if it is not that of the table's.
    columns
        Gives a role its heading or its number from 1, as in ``{"a": "r_semi", "e": 3}``.
    group
        The table's place in an HDF5 or Zarr file.
    neutron_stars
        Of COSMIC's or COMPAS's binaries, keep those with neutron stars too, as point masses.
    fluctuations
        Whether the orbits include the torque of matter fluctuations, which `pbh.suppression`
        must then not apply again. If it is not given they do not, and a run warns where that
        matters.

    Returns
    -------
    Imported
        A summary: the number of rows, the columns, the redshift and the masses in Msun.

    Raises
    ------
    InputError
        If the table is refused. Nothing is then left at `out`.
    """
    path, target = user_path(table, "the table"), user_path(out, "--out")
    try:
        redshift = _option("--redshift", redshift, HALO_START_REDSHIFT, MAX_REDSHIFT)
    except InputError as error:
        raise InputError(f"{error}: encounters begin at z = {HALO_START_REDSHIFT:g}") from None
    fraction = one_within(fraction, "--fraction", LEAST_FRACTION, 1)
    mean_mass = _option("--mean-mass", mean_mass, *PBH_MASS_RANGE, "Msun")
    if not isinstance(fluctuations, bool | None):
        raise InputError(f"fluctuations must be True or False, not {fluctuations!r}")
    _refuse_existing(target)
    # Astropy's units are welcome too, and print as names that we know.
    a_unit, mass_unit = (None if unit is None else str(unit) for unit in (a_unit, mass_unit))
    with open_binaries(path, columns or {}, group, (a_unit, mass_unit), neutron_stars) as binaries:
        if mean_mass is not None and "m1" not in binaries.roles:
            raise InputError(f"--mean-mass is given, but {path} has no m1 and m2: use pbh.masses")
        chunks = _in_chunks(binaries.columns(MAX_BINARIES))
        when = float(redshift or binaries.table.redshift or FORMATION_REDSHIFT)
        context = _Context(when, fraction, mean_mass, fluctuations)
        return _publish(path, chunks, target, context)
