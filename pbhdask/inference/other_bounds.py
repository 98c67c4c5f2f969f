"""Published bounds for one mass, recast to a mass function (Carr et al., arXiv:1705.05567).

    1 / f_limit = Int dln m (df/dln m) / f_max(m),    with df/dln m normalised to 1

f_max is a power law between the rows of its file, and infinite outside them.
"""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from pbhdask.errors import InputError, RangeWarning
from pbhdask.inference.abundance import self_consistent
from pbhdask.inference.limit_curve import masses_of
from pbhdask.masses.families import Family
from pbhdask.masses.function import FINE_CELLS, MassFunction
from pbhdask.masses.sources import OwnFamily
from pbhdask.paths import readable
from pbhdask.physics.constants import Array
from pbhdask.rates.density import LEAST_FRACTION, NOTABLE_CHANGE
from pbhdask.tables.bounds import Bound, read_bounds
from pbhdask.version import __version__

if TYPE_CHECKING:
    import xarray as xr

_CELLS = 1000
_STRONG = 0.5
"""A file whose first or last f_max is under this ends while its bound is still strong."""
_VARIABLES = {
    "f_pbh": "upper limit on f_pbh, at the confidence of its own paper",
    "f_pbh_if_continued": "the same if a file that ends while still strong kept its last value",
}


def _inverse_limit(bound: Bound, function: MassFunction) -> float:
    if function.edges[0] > bound.masses[-1] or function.edges[-1] < bound.masses[0]:
        return 0.0
    masses, shares, _ = function.cells(_CELLS, bound.masses.tolist())
    logs = np.log(bound.fractions)
    f_max = np.exp(np.interp(np.log(masses), np.log(bound.masses), logs, np.inf, np.inf))
    # Files are padded with one value of 1 or more, where they have nothing to say.
    padding = (np.diff(logs) == 0) & (logs[1:] >= 0)
    padded = padding.take(np.searchsorted(bound.masses, masses) - 1, mode="clip")
    return float(shares @ (~padded / f_max))


def _beyond_ends(bound: Bound, function: MassFunction) -> float:
    """What the integral would gain if each strong end went on at its last value."""
    if not function.extended:
        return 0.0
    shares = function.mass_share(0, bound.masses[0]), function.mass_share(bound.masses[-1], np.inf)
    ends = bound.fractions[[0, -1]]
    return float(shares @ ((ends < _STRONG) / ends))


def _limits(bound: Bound, function: MassFunction) -> tuple[float, float]:
    """Each of _VARIABLES."""
    if (inverse := _inverse_limit(bound, function)) <= 0:
        return np.nan, np.nan
    return 1 / inverse, 1 / (inverse + _beyond_ends(bound, function))


def _settled(bound: Bound, at_fraction: Callable[[float], MassFunction]) -> tuple[float, float]:
    """The same, with the shape that a spectrum's PBHs have at the limit itself."""
    limits = cache(lambda f_pbh: _limits(bound, at_fraction(f_pbh)))
    return limits(self_consistent(lambda f_pbh: np.maximum(limits(f_pbh)[0], LEAST_FRACTION)))


def _functions(family: Family, values: Mapping[str, float]) -> Callable[..., MassFunction]:
    """The mass function at a PBH mass and an f_pbh."""
    if not isinstance(family, OwnFamily):
        return lambda mass, f_pbh: family.at(f_pbh, pbh_mass=mass, **values)
    # Rates drop the last millionth of a user's own shape, which a bound of 1e-8 would notice.
    whole, mean = MassFunction.of(family.kept(**values), FINE_CELLS), family.as_given(**values).mean
    return lambda mass, _: whole.with_mean(whole.mean * mass / mean)


@dataclass(frozen=True, eq=False)
class OtherBounds:
    """What `RateModel.bounds` returns, as plain arrays: xarray would import Dask."""

    masses: Array
    names: list[str]
    sources: list[str]
    f_pbh: Array
    """(bound, mass), and NaN where a bound reaches no PBH. From 1 up, it excludes nothing."""
    f_pbh_if_continued: Array
    attrs: dict[str, Any]

    @classmethod
    def compute(
        cls,
        family: Family,
        files: object,
        masses: Any,
        values: Mapping[str, float],
    ) -> Self:
        bounds, left_out = read_bounds(files, "files")
        masses = masses_of(masses, family, values)
        functions = _functions(family, values)
        limits = np.full((len(_VARIABLES), len(bounds), len(masses)), np.nan)
        for k, mass in enumerate(masses.tolist()):
            if bounds and family.reaches(pbh_mass=mass, **values):
                at_fraction = cache(partial(functions, mass))
                limits[..., k].T[:] = [_settled(bound, at_fraction) for bound in bounds.values()]
        lines = [
            f"{', '.join(name for name in left_out if left_out[name] == reason)}: {reason}"
            for reason in dict.fromkeys(left_out.values())
        ]
        attrs = {
            "mass_function": readable(family.describe(values)),
            "mass_meaning": family.mass_meaning,
            "left_out": "\n".join(lines),
            "pbhdask_version": __version__,
        }
        sources = [bound.source for bound in bounds.values()]
        return cls(masses, list(bounds), sources, limits[0], limits[1], attrs)

    def at(self, row: int, name: str = "f_pbh") -> dict[str, float]:
        """Each bound's limit at one mass, where it has one."""
        limits = getattr(self, name)[:, row].tolist()
        return {self.names[k]: limits[k] for k in np.flatnonzero(getattr(self, name)[:, row] < 1)}

    @property
    def limiting(self) -> np.ndarray:
        """Whether each bound excludes anything at these masses."""
        return np.asarray((self.f_pbh < 1).any(axis=1))

    @property
    def too_weak(self) -> np.ndarray:
        """(bound, mass): where much of the mass function lies past a strong end of the file."""
        return (self.f_pbh_if_continued < 1) & (
            self.f_pbh > NOTABLE_CHANGE * self.f_pbh_if_continued
        )

    def cautions(self) -> list[str]:
        lines, weakened = [f"left out {line}" for line in self.attrs["left_out"].splitlines()], []
        for name, weak in zip(self.names, self.too_weak, strict=True):
            if weak.any():
                ends = self.masses[weak].min(), self.masses[weak].max()
                where = " to ".join(dict.fromkeys(f"{mass:.4g}" for mass in ends))
                weakened.append(f"{name} at {where} Msun")
        if weakened:
            lines.append(f"too weak, as the file ends while still strong: {', '.join(weakened)}")
        return lines

    @classmethod
    def of(cls, bounds: "xr.Dataset") -> Self:
        """From what `to_dataset` gave, or a selection of it."""
        needed = {*_VARIABLES, "bound", "pbh_mass", "source"}
        if needed - set(bounds.variables) or "mass_function" not in bounds.attrs:
            raise InputError("bounds must be what `RateModel.bounds` returned, with its attributes")
        bounds = bounds.expand_dims([x for x in ("bound", "pbh_mass") if x not in bounds.dims])
        limits, continued = (bounds[x].transpose("bound", "pbh_mass").values for x in _VARIABLES)
        names, sources = (list(map(str, np.ravel(bounds[x]))) for x in ("bound", "source"))
        return cls(bounds.pbh_mass.values, names, sources, limits, continued, dict(bounds.attrs))

    def to_dataset(self) -> "xr.Dataset":
        import xarray as xr

        variables = {
            name: (("bound", "pbh_mass"), getattr(self, name), {"units": "1", "long_name": meaning})
            for name, meaning in _VARIABLES.items()
        }
        labels = {"units": "Msun", "long_name": self.attrs["mass_meaning"]}
        coordinates = {
            "bound": np.array(self.names, dtype=str),
            "source": ("bound", np.array(self.sources, dtype=str)),
            "pbh_mass": ("pbh_mass", self.masses, labels),
        }
        return xr.Dataset(variables, coordinates, self.attrs)


def recast(family: Family, files: object, masses: Any, values: Mapping[str, float]) -> "xr.Dataset":
    bounds = OtherBounds.compute(family, files, masses, values)
    for caution in bounds.cautions():
        warnings.warn(caution, RangeWarning, stacklevel=3)
    return bounds.to_dataset()
