"""The black-hole binaries in the output of the population-synthesis codes COSMIC and COMPAS.

Names and units are those of COSMIC's page "Understanding COSMIC outputs" and of COMPAS's
"Standard log file format" and table of properties.
"""

import warnings
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pbhdask.errors import InputError
from pbhdask.physics.constants import Array
from pbhdask.tables.table import Batch, Table
from pbhdask.tables.text import quoted, squashed

NEUTRON_STAR, BLACK_HOLE = 13, 14
"""The stellar types of Hurley et al., which both codes use."""

PREFERRED_GROUPS = (
    "bsedoublecompactobjects",
    "bsedoublecompactobjectscsv",
    "doublecompactobjects",
    "bpp",  # Unlike COSMIC's other tables, it always has the moment of formation.
    "conv",
)


@dataclass(frozen=True)
class Code:
    name: str
    a_unit: str | None
    """As documented, for a file that states none. Masses are in Msun."""
    spellings: Mapping[str, tuple[str, ...]]
    """The squashed headings of each role, and of the columns that select the rows."""


_COMPAS_STARS = {
    "m1": ("mass1", "m1"),
    "m2": ("mass2", "m2"),
    "weight": ("mixtureweight", "weight"),
    "type_1": ("stellartype1",),
    "type_2": ("stellartype2",),
}
CODES = (
    Code(
        "COSMIC",
        "Rsun",
        {
            "a": ("sep",),
            "e": ("ecc",),
            "m1": ("mass1",),
            "m2": ("mass2",),
            "type_1": ("kstar1",),
            "type_2": ("kstar2",),
            "binary": ("binnum",),
            "time": ("tphys",),
        },
    ),
    Code(
        "COMPAS",
        "AU",
        {"a": ("semimajoraxisdco", "separationdco"), "e": ("eccentricitydco",), **_COMPAS_STARS},
    ),
    Code(
        "COMPAS",
        None,  # Its first versions, which have no manual.
        {"a": ("separationdcoformation",), "e": ("eccentricitydcoformation",), **_COMPAS_STARS},
    ),
)
HEADINGS = {name for code in CODES for role in ("a", "e") for name in code.spellings[role]}
_SELECTING = ("type_1", "type_2", "binary", "time")


def _columns(table: Table, code: Code) -> dict[str, int]:
    # The whole text, since the (1) of Mass(1) is no unit.
    written = {squashed(heading.text): column for column, heading in enumerate(table.headings)}
    return {
        role: written[found[0]]
        for role, names in code.spellings.items()
        if (found := [name for name in names if name in written])
    }


def _cosmic_weights(table: Table) -> tuple[Array, Array] | None:
    """Sorted values of bin_num, and their weights. A subset has one for each row of initC."""
    if (weights := table.column_beside("stroopwafel", "weights")) is None:
        return None
    for group in ("initC", "initC_settings"):  # The second takes the columns that do not vary.
        numbers = table.column_beside(group, "bin_num")
        if numbers is not None and len(numbers) == len(weights):
            return np.sort(numbers), weights[np.argsort(numbers)]
    return np.arange(len(weights), dtype=float), weights


class Synthesis:
    """A table of one of `CODES`, which gives each bound pair of black holes once."""

    def __init__(self, table: Table, code: Code, neutron_stars: bool) -> None:
        self.table, self.code = table, code
        columns = _columns(table, code)
        self.roles = {role: column for role, column in columns.items() if role not in _SELECTING}
        self._selecting = {role: columns[role] for role in _SELECTING if role in columns}
        self._types = (NEUTRON_STAR, BLACK_HOLE) if neutron_stars else (BLACK_HOLE,)
        self._kinds = "black holes or neutron stars" if neutron_stars else "black holes"
        self._weights = _cosmic_weights(table) if "binary" in columns else None
        if self._weights is not None:
            self.roles["weight"] = columns["binary"]  # `batches` puts the weights in its place.
        self._counts: Counter[str] = Counter()
        self._last_binary, self._last_formed, self._from_birth = np.nan, False, False

    def batches(self, roles: Mapping[str, int], most_rows: int) -> Iterator[Batch]:
        """The rows that are kept. A warning tells of the others at the end."""
        columns = {*roles.values(), *self._selecting.values()}
        for batch in self.table.batches(sorted(columns), most_rows):
            if len(batch):
                yield self._weighted(self._kept(batch))
        self._report(weighted="weight" in roles)

    def _kept(self, batch: Batch) -> Batch:
        compact = np.ones(len(batch), dtype=bool)
        for role in self._selecting.keys() & {"type_1", "type_2"}:
            compact &= np.isin(batch.finite(self._selecting[role], "a stellar type"), self._types)
        formed = self._first_of_each_binary(batch, compact)
        a, e = batch.values[self.roles["a"]], batch.values[self.roles["e"]]
        bound = np.isfinite(a) & (a > 0) & (e >= 0) & (e < 1)
        self._counts.update(
            {
                "kept": int((formed & bound).sum()),
                "of other stars": int((~compact).sum()),
                "of pairs with no bound orbit": int((formed & ~bound).sum()),
                "of the same pairs at later times": int((compact & ~formed).sum()),
            }
        )
        return batch.take(formed & bound)

    def _first_of_each_binary(self, batch: Batch, compact: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """COSMIC follows each binary through time, in rows that stand together."""
        if "binary" not in self._selecting:
            return compact
        column = self._selecting["binary"]
        binary = batch.finite(column, "bin_num")
        before = np.append(self._last_binary, binary[:-1])
        if "time" in self._selecting:
            at_birth = batch.values[self._selecting["time"]] == 0
            self._from_birth |= bool(at_birth.any())
            demand = "sort the rows by bin_num and then by tphys, so that bin_num does not fall"
            batch.require(column, ~(binary < before) | at_birth | (not self._from_birth), demand)
        stretch = np.cumsum(binary != before)  # 0 goes on from the last batch.
        rows = np.flatnonzero(compact)
        first = np.zeros_like(compact)
        first[rows] = np.diff(stretch[rows], prepend=0 if self._last_formed else -1) > 0
        still_formed = self._last_formed and stretch[-1] == 0
        self._last_formed = still_formed or bool(compact[stretch == stretch[-1]].any())
        self._last_binary = binary[-1]
        return first

    def _weighted(self, batch: Batch) -> Batch:
        if self._weights is None:
            return batch
        column = self._selecting["binary"]
        binary, (numbers, weights) = batch.values[column], self._weights
        demand = "bin_num must have a weight in stroopwafel/weights"
        batch.require(column, np.isin(binary, numbers), demand)
        return batch.with_column(column, weights[np.searchsorted(numbers, binary)])

    def _report(self, weighted: bool) -> None:
        table, kept = self.table, self._counts.pop("kept", 0)
        where = f"{self.code.name}'s table" + (f" {quoted(table.group)}" if table.group else "")
        others = ", ".join(f"{count:,} {what}" for what, count in self._counts.items() if count)
        if not kept:
            step = "add --neutron-stars, or " if NEUTRON_STAR not in self._types else ""
            raise InputError(
                f"{table.path}: {where} has no bound pair of {self._kinds}, only rows: {others}; "
                f"{step}save the rows that you want as CSV, headed a [AU], e, m1 [Msun], m2 [Msun]"
            )
        kinds = f" of {self._kinds}" if "type_1" in self._selecting else ""
        warnings.warn(
            f"{table.path}: kept {kept:,} bound pairs{kinds} of {where}, each at its first row, "
            f"{'with their weights' if weighted else 'with equal weights'}"
            + (f"; rows left out: {others}" if others else "")
            + "; all start at one redshift, and the table's times are not used",
            stacklevel=1,
        )


def recognise(table: Table, neutron_stars: bool) -> Synthesis | None:
    for code in CODES:
        found = _columns(table, code).keys()
        # Anyone may call a column sep, in any unit.
        marked = code.name != "COSMIC" or found & set(_SELECTING)
        if marked and {"a", "e"} <= found:
            return Synthesis(table, code, neutron_stars)
    return None


def advice(table: Table) -> str | None:
    """What to do with one of these codes' tables that lists no orbits of compact pairs."""
    written = {squashed(heading.text) for heading in table.headings}
    if written & {"binnum", "kstar1"}:
        return "of COSMIC's tables, import bpp or conv, with the columns sep and ecc"
    if "seed" in written and any("@" in heading.text for heading in table.headings):
        return "of COMPAS's tables, import BSE_Double_Compact_Objects"
    return None
