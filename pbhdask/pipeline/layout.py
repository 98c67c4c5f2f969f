"""Where a run keeps each part of its work. A file is named after the numbers that went into it."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from pbhdask.errors import InputError
from pbhdask.model.digests import content_name
from pbhdask.model.ensemble import Ensemble
from pbhdask.model.halos import Shell
from pbhdask.model.populations import Population
from pbhdask.model.provenance import differences, identity
from pbhdask.physics.constants import Array
from pbhdask.pipeline import format_1
from pbhdask.pipeline.tasks import Piece, StoredSample
from pbhdask.store.folder import RunFolder


def listing(folder: Path) -> set[str]:
    with suppress(OSError):
        return set(os.listdir(folder))
    return set()


def check_folder(ensemble: Ensemble, folder: RunFolder) -> None:
    """Refuse a folder that holds something else, or a study that conflicts with this one."""
    folder.refuse_foreign()
    wanted = identity(ensemble)
    # With a damaged record it is still safe to go on, thanks to the names of the files.
    stored = (folder.record() or {}).get("identity", wanted)
    if found := differences(stored, wanted):
        raise InputError(
            f"{folder.path} holds another study: {'; '.join(found)}. Choose another folder"
        )


class Layout:
    """For a folder that has passed `check_folder`."""

    def __init__(self, ensemble: Ensemble, folder: RunFolder) -> None:
        self.ensemble, self.out = ensemble, folder.path
        self._old_identity = format_1.stored_identity(folder.record())
        self.stored = {one: self._stored(one) for one in ensemble.populations}

    def _stored(self, population: Population) -> StoredSample:
        if self._old_identity is not None:
            old = format_1.stored_sample(self.ensemble.study, population, self.out)
            if old.sums_folder.is_dir():
                return old
        sample, imported = population.sample, population.imported
        rows = (sample.distribution, sample.weighted, sample.fixed_rows, sample.segment_chunks)
        times = (sample.born, sample.start, sample.end, sample.horizon)
        content = content_name(imported.digest if imported else rows, sample.pbh_mass, times)
        name = f"{population.label}-{content}"
        path = self.ensemble.study.population.source or self.out / "population" / f"{name}.zarr"
        return StoredSample(sample, Path(path), self.out / "tallies" / f"alone-{name}")

    def pieces(self, population: Population, sizes: list[int], merged: Array) -> list[list[Piece]]:
        """For each shell, the pieces that cover its number of rows.

        `merged` is the fraction of formed binaries that has merged alone by each time.
        """
        stored, old = self.stored[population], None
        if self._old_identity is not None:
            old = format_1.tally_folder(
                self._old_identity, stored, population, self.ensemble.evolver
            )
        old_files = set(old.glob("halo-*/*.npz")) if old else set()
        folder = stored.sums_folder.with_name(stored.sums_folder.name.removeprefix("alone-"))
        sample, kept_halos, pieces = stored.sample, self.ensemble.study.kept_halos, []
        for shell, size in zip(population.halos.shells, sizes, strict=True):
            inputs = self.ensemble.shell_inputs(population, shell, merged)
            content, each = content_name(inputs), self.ensemble.row_seconds(population, shell)
            own = []
            for start, stop in sample.ranges(size):
                is_kept = shell.halo_mass in kept_halos and start < sample.kept_rows
                stem = _stem(shell, start, stop, is_kept)
                path = folder / f"{stem}-{content}.npz"
                if old and old / f"{stem}.npz" in old_files:
                    path = old / f"{stem}.npz"
                seconds, kept_rows = each * (stop - start), sample.kept_rows if is_kept else 0
                place = shell.halo_mass, shell.number
                own.append(Piece(*place, inputs, start, stop, path, seconds, kept_rows))
            pieces.append(own)
        return pieces

    def record(self) -> dict[str, Any]:
        """What the folder says of itself, besides the cube's attributes."""
        record = {
            "identity": identity(self.ensemble),
            "populations": [self._entry(one) for one in self.ensemble.populations],
        }
        return record | ({format_1.KEY: self._old_identity} if self._old_identity else {})

    def _entry(self, population: Population) -> dict[str, Any]:
        """Its path is relative where it can be, so that the folder can move."""
        path = self.stored[population].path
        return {
            "pbh_mass": population.pbh_mass,
            "f_pbh": population.f_pbh,
            "path": str(path.relative_to(self.out) if population.imported is None else path),
            "columns": population.sample.columns,
            "import_flags": population.import_flags,
        }


def _stem(shell: Shell, start: int, stop: int, keeps_mergers: bool) -> str:
    stem = f"halo-{shell.halo_mass!r}/shell-{shell.number}-rows-{start}-{stop}"
    return f"{stem}-mergers" if keeps_mergers else stem
