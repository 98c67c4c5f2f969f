"""Published bounds on f_pbh for one mass, in the files of bradkav/PBHbounds."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pbhdask.errors import InputError
from pbhdask.paths import readable, user_path
from pbhdask.physics.constants import Array
from pbhdask.tables.curves import Curve, read_points
from pbhdask.tables.headings import Names
from pbhdask.tables.mass_axis import MASS_NAMES, find_axis
from pbhdask.tables.reader import open_table
from pbhdask.tables.text import open_text, printable, quoted, reading

MOST_FILES, MOST_ROWS = 500, 100_000
_SUFFIXES = (".txt", ".csv", ".dat", ".tsv")
_FRACTION_NAMES = Names("f_PBH", ("f", "fpbh", "fmax", "pbhfractionfpbh"))
_HEAVIEST_START = 1e13
"""In Msun. In grams, every PBH that is still here is heavier."""
_UNUSABLE = {
    "it comes from mergers or induced waves, and holds only for its own mass function and rate": (
        r"(ligo|lvk|gwtc|nanograv|sigw|sgwb).*|gws",
        r"\bpbhdask \d",
    ),
    "it is an envelope of several bounds, which must be recast one by one": (
        r"microlensing|accretion|dynamical|evaporation",
        r"envelope of bounds",
    ),
    "it is a forecast": (
        r"(3g-gw|ska|gw-lensing|pta-shapiro|pta-doppler|pbh-emris|gecco|grb-parallax|fl-small"
        r"|whitedwarfmicro)([\W_].*)?|.*[\W_](proj|forecast)",
        r"\b(forecasts?|projections?|projected (\w+ )?(bound|constraint|limit|sensitivit)\w*)\b",
    ),
    "PBHbounds marks it as discredited": (r"fl|ns|wd", r"(?!)"),
    "it is a hint of PBHs, and no bound": (r".*(-hint|\?)", r"(?!)"),
}
"""For each reason, the names of such files, and the words that mark one in its comments."""


@dataclass(frozen=True, eq=False)
class Bound:
    masses: Array
    """Rising, in Msun. One is repeated at a vertical edge."""
    fractions: Array
    """The largest f_pbh at each."""
    source: str
    """The file's comments, which name the paper."""


def _in_folder(folder: Path) -> list[Path]:
    """The repository keeps its bounds in `bounds`, and other things in the folders below that."""
    folder = folder / "bounds" if (folder / "bounds").is_dir() else folder
    with reading(folder):
        paths = [x for x in folder.iterdir() if x.suffix.lower() in _SUFFIXES and x.is_file()]
    if not (paths := [path for path in paths if not path.name.startswith(".")]):
        raise InputError(f"{folder} holds no bounds: no file ends in {', '.join(_SUFFIXES)}")
    return sorted(paths, key=lambda path: path.name.casefold())


def _paths(files: object, name: str) -> Iterator[tuple[Path, bool]]:
    """Each file, and whether it was named or only found in a folder."""
    many = isinstance(files, list | tuple | Iterator)
    for given in files if many else [files]:  # type: ignore[attr-defined]
        path = user_path(given, name)
        if given == "" or not os.path.exists(path):
            raise InputError(f"{name}: there is no file or folder {quoted(os.fspath(given))}")
        yield from ((x, False) for x in _in_folder(path)) if path.is_dir() else [(path, True)]


def _why_unusable(path: Path) -> str | None:
    if path.resolve().parent.name == "PowerSpectrum":
        return "it is a bound on the power spectrum"
    with open_text(path) as file, reading(path):
        start = file.read(4096)
    for reason, (names, words) in _UNUSABLE.items():
        if re.fullmatch(names, path.stem, re.IGNORECASE) or re.search(words, start, re.IGNORECASE):
            return reason
    return None


def _points(path: Path) -> Curve:
    """Of several limits, as OGLE has, the first is taken unless one is headed f_PBH."""
    with open_table(path, MASS_NAMES | _FRACTION_NAMES) as table:
        row_numbers = table.headings and not table.headings[0].text
        named = all(len(table.columns_named(x)) == 1 for x in (MASS_NAMES, _FRACTION_NAMES))
        several = len(table.filled) > 2 and not (named or row_numbers)
    column = table.filled[1] + 1 if several else None
    return read_points(path, MASS_NAMES, _FRACTION_NAMES, column, "the heading f_PBH")


def _doubles_back(masses: Array, fractions: Array) -> bool:
    """Sorting makes a contour zigzag between its branches, but smooths rows that were shuffled."""
    steps, logs = np.diff(np.log(masses)), np.log(fractions)
    retraced = min(steps[steps > 0].sum(), -steps[steps < 0].sum())
    given, in_order = (np.abs(np.diff(x)).sum() for x in (logs, logs[np.argsort(masses)]))
    return retraced > 0.1 and in_order > 1.5 * given


def read_bound(path: Path) -> Bound:
    """The mass, then the largest f_PBH."""
    points = _points(path)
    batch, (x, y) = points.batch, points.columns
    points.table.check_row_count(len(batch), MOST_ROWS)
    x_heading, y_heading = points.headings or (None, None)
    if x_heading and x_heading.description and x_heading.name not in MASS_NAMES:
        x_heading = None  # OGLE describes its columns as a journal does, but without their units.
    axis = find_axis(points.table, x, x_heading, points.x.max(), None, "the heading")
    if axis.scale != "linear" or (y_heading and re.match("log|l[gn]f", y_heading.name)):
        raise InputError(f"{path} lists logarithms: give the mass and f_PBH themselves")
    if y_heading and re.fullmatch(r"%|per ?cent", y_heading.unit or ""):
        raise InputError(f"{path} lists percentages: give f_PBH itself")
    batch.require(x, points.x > 0, "the mass must be above 0")
    batch.require(y, points.y > 0, "f_PBH must be above 0")
    masses, fractions = points.x * axis.in_msun, np.minimum(points.y, 1e10)
    if masses.min() == masses.max():
        raise InputError(f"{path} needs rows at two masses or more")
    if masses.min() > _HEAVIEST_START:
        raise InputError(f"{path} starts at {masses.min():.2g} Msun: state its unit, as in M [g]")
    if _doubles_back(masses, fractions):
        raise InputError(f"{path} is a contour that doubles back: give one f_PBH for each mass")
    # The two rows of a vertical edge keep their order along the curve.
    rows = np.arange(len(masses))
    order = np.lexsort((rows if masses[0] < masses[-1] else -rows, masses))
    return Bound(masses[order], fractions[order], "\n".join(map(printable, points.notes)))


def read_bounds(files: object, name: str = "files") -> tuple[dict[str, Bound], dict[str, str]]:
    """The bounds that can be recast, and why each other is left out, by the names of their files.

    A bad file is refused if it was named, but only left out if it was found in a folder.
    """
    bounds: dict[str, Bound] = {}
    left_out: dict[str, str] = {}
    seen = set()
    for path, was_named in _paths(files, name):
        if (real := path.resolve()) in seen:
            continue
        seen.add(real)
        spellings = map(printable, map(readable, (path.stem, path.name, str(path)[-200:])))
        key = next((x for x in spellings if x not in bounds and x not in left_out), str(real))
        if len(seen) > MOST_FILES:
            raise InputError(f"{name} takes at most {MOST_FILES} bounds")
        try:
            if reason := _why_unusable(path):
                left_out[key] = reason
            else:
                bounds[key] = read_bound(path)
        except InputError as error:
            if was_named:
                raise
            left_out[key] = readable(str(error))
    if not seen:
        raise InputError(f"{name} is empty: give a file of PBHbounds, or a folder of them")
    return bounds, left_out
