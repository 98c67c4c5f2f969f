"""Every comparison of a cube with the paper, and the text that `pbhdask validate` prints."""

import textwrap
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import xarray as xr

from pbhdask.shipped import shipped_folder
from pbhdask.store.catalog import load_catalog
from pbhdask.validation import claims, published, settings
from pbhdask.validation.claims import CRITERIA, NOT_COMPARED, Comparison

PAPER_MASS = 30.0
HEADINGS = ("paper", "ours", "ratio", "verdict")
_WIDTH = 96


@dataclass(frozen=True)
class Section:
    title: str
    rows: list[Comparison]
    note: str = ""


def _slope_section(cube: xr.Dataset) -> Section:
    if {5.0, 80.0} <= set(cube.pbh_mass.values):
        return Section("PBH mass", [claims.slope(cube)])
    note = "The run lacks 5 or 80 Msun, so this comes from the shipped `paper` catalog instead."
    catalog = load_catalog(shipped_folder("catalogs") / "paper.nc")
    return Section("PBH mass", [claims.slope(catalog)], note)


def compare(cube: xr.Dataset) -> list[Section]:
    cube, changes = settings.at_paper_abundance(cube)
    converted = f"Converted to the paper's convention: {'; '.join(changes)}." * bool(changes)
    has_mass = PAPER_MASS in cube.pbh_mass.values
    one = cube.sel(pbh_mass=PAPER_MASS) if has_mass else cube.isel(pbh_mass=0)
    of_one_mass = [
        Section(
            "Mergers of 5e6 formed binaries",
            [*claims.alone(one), *claims.in_halos(one)],
            "Halos go by their mass today, in Msun. A gain is over the binaries that merge alone.",
        ),
        Section("Rates", list(claims.statements(one)), converted),
        Section(
            "Published total rate, Gpc^-3 yr^-1",
            list(claims.table(one)),
            f"These are {published.SOURCE}. They come without errors.",
        ),
    ]
    if not has_mass:
        lacking = f"the run has no PBHs of {PAPER_MASS:g} Msun"
        for section in of_one_mass:
            section.rows[:] = [Comparison(row.claim, obstacle=lacking) for row in section.rows]
    return [Section("Times", list(claims.times())), *of_one_mass, _slope_section(cube)]


def _wrapped(text: str, indent: int = 2, hanging: int = 0) -> list[str]:
    first, later = " " * indent, " " * (indent + hanging)
    return textwrap.wrap(text, _WIDTH, initial_indent=first, subsequent_indent=later)


def _line(*cells: str) -> str:
    return "{:<45}{:>10}{:>11}{:>8}  {}".format(*cells)


def lines(sections: list[Section]) -> Iterator[str]:
    rows = [row for section in sections for row in section.rows]
    obstacles = list(dict.fromkeys(row.obstacle for row in rows if row.obstacle))
    yield "Beside Aljaf & Cholis, arXiv:2512.12227: 30 Msun, f_pbh = 1, f_binaries = 0.5"
    for section in sections:
        yield ""
        yield _line(section.title, *HEADINGS)
        for row in section.rows:
            label, *values = row.cells
            mark = f" [{obstacles.index(row.obstacle) + 1}]" if row.obstacle else ""
            yield _line(f"  {label}", *values, row.verdict + mark)
        yield from _wrapped(section.note)
    yield ""
    for number, obstacle in enumerate(obstacles, 1):
        yield from _wrapped(f"[{number}] {obstacle}", 0, 4)
    yield ""
    found = Counter(row.verdict for row in rows)
    for verdict, meaning in (CRITERIA | {NOT_COMPARED: "see the numbered notes"}).items():
        yield from _wrapped(f"{verdict + ':':<14}{found[verdict]:>2}, {meaning}", 0, 18)
