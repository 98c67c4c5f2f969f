"""The limit from counts along the PBH mass, with all that a reader must know of it."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from pbhdask.arguments import one_of, within
from pbhdask.errors import InputError, RangeWarning
from pbhdask.inference import count_limit
from pbhdask.inference.abundance import self_consistent
from pbhdask.inference.event_counts import EventCounts
from pbhdask.inference.limit_cautions import CAUTIONS
from pbhdask.inference.prediction import Prediction
from pbhdask.masses.families import Family
from pbhdask.masses.function import MassFunction
from pbhdask.observe import searches
from pbhdask.paths import readable
from pbhdask.physics.constants import PBH_MASS_RANGE, Array
from pbhdask.rates.density import RateDensity
from pbhdask.version import __version__

if TYPE_CHECKING:
    import xarray as xr

MASS_RANGE = (searches.LIGHTEST_SEARCHED, searches.TRUSTED_MASSES[1])
USUAL_MASSES = np.array([float(f"{mass:.3g}") for mass in np.geomspace(*MASS_RANGE, 31)])
MOST_MASSES = 10_000
PRIMORDIAL = {"any": "any event may be primordial", "none": "no event is primordial"}
_MOSTLY = 0.5
_NARROW = 0.05
COLUMNS = {
    "f_pbh": ("1", "90% upper limit on f_pbh"),
    "f_pbh_without_s2": ("1", "the same with S2 left out"),
    "f_pbh_at_lower_rate": (
        "1",
        f"the limit if the rate is {1 - count_limit.LOWER_RATE:.0%} lower",
    ),
    "events": ("1", "observed events in the interval, which may be primordial"),
    "most_events": ("1", "upper limit on the mean number of primordial events in the interval"),
    "chirp_mass_low": ("Msun", "lower end of the interval"),
    "chirp_mass_high": ("Msun", "upper end of the interval"),
    "untrusted_share": ("1", "share of predicted events where the sensitivity is not trusted"),
    "mean_mass": ("Msun", "mean PBH mass, by number"),
}
# A limit that release 0.2.0 gave lacks these.
_LATER_COLUMNS = {
    "f_pbh_at_other_cut": ("1", "the limit at the other cut for light neighbours"),
    "f_pbh_unsuppressed": ("1", "where there is no limit, that with no suppression"),
    "f_pbh_without_island": ("1", "the least excluded f_pbh, where an island is allowed above it"),
    "island_low": ("1", "lower end of the allowed island"),
    "island_high": ("1", "upper end of the allowed island"),
    "extrapolated_share": ("1", "share of counted events where the sensitivity is extrapolated"),
    "subsolar_share": ("1", "share of counted events in the sub-solar search"),
}
COLUMNS |= _LATER_COLUMNS
SPECTRUM_COLUMNS = {
    "amplitude": ("1", "upper limit on the amplitude of the curvature spectrum"),
    "k_peak": ("1/Mpc", "wavenumber of the spectrum's peak"),
}
_LIMITS = [name for name in COLUMNS if name.startswith("f_pbh")]


def _warn_of_range(masses: Array) -> None:
    if len(masses):
        listed = ", ".join(f"{mass:g}" for mass in masses[:4]) + (
            ", ..." if masses[4:].size else ""
        )
        warnings.warn(
            f"counts of events give no limit outside {MASS_RANGE[0]:g} to {MASS_RANGE[1]:g} Msun, "
            f"so there is none at {listed} Msun",
            RangeWarning,
            stacklevel=4,
        )


Row = dict[str, float]


def _usual_masses(
    family: Family, values: Mapping[str, float], own_mean: float | None = None
) -> Array:
    """The whole range, and the mean mass of a user's own mass function."""
    if own_mean is None and (own := family.as_given(**values)):
        own_mean = own.mean
    low, high = PBH_MASS_RANGE
    extra = [own_mean] if own_mean and low <= own_mean <= high else []
    if (
        not (family.truncate or family.follows_abundance)
        and family.at(**values).log_width < _NARROW
    ):
        extra.append(0.94)  # The limit steps at 1 Msun, where the searches meet.
    return np.union1d(USUAL_MASSES, extra)


def masses_of(
    given: Any, family: Family, values: Mapping[str, float], own_mean: float | None = None
) -> Array:
    """Those of a curve, checked."""
    given = _usual_masses(family, values, own_mean) if given is None else given
    masses = within(given, "masses", *PBH_MASS_RANGE, "Msun")
    if masses.ndim > 1 or not 0 < masses.size <= MOST_MASSES:
        raise InputError(f"masses takes one mass, or a flat list of up to {MOST_MASSES:,}")
    return np.atleast_1d(masses)


def _limit_of(
    rate: RateDensity, counts: EventCounts, primordial: str, method: str, function: MassFunction
) -> Row:
    prediction = Prediction.of(function, counts.runs, rate.cosmology)
    return count_limit.limit(prediction, rate, counts if primordial == "any" else None, method)


def _row(family: Family, limit_of: Callable[[MassFunction], Row], **values: float) -> Row:
    """With no `pbh_mass` among the values, the mass function stays where it is."""
    function_at: Any = partial(family.at if "pbh_mass" in values else family.as_given, **values)
    if not family.follows_abundance:
        return limit_of(function_at())

    @cache
    def row_with(f_pbh: float) -> Row:
        return limit_of(function_at(f_pbh=f_pbh))

    def settled(name: str) -> Row:
        return row_with(self_consistent(lambda f_pbh: row_with(f_pbh).get(name, np.nan)))

    other = "f_pbh_without_s2"
    row = settled("f_pbh") | {other: settled(other).get(other, np.nan)}
    limit = row.get("f_pbh", np.nan)
    there = float(np.fmin(limit, 1.0))
    row |= family.origin(f_pbh=there, **values) | {"mean_mass": function_at(f_pbh=there).mean}
    return row | {"amplitude": np.nan} if np.isnan(limit) else row


def _description(attrs: dict[str, Any], rate: RateDensity) -> str:
    parts = {
        "Mass function": attrs["mass_function"],
        "Table": attrs.get("mass_function_table"),
        "Rate": rate.describe(),
        "Method": attrs["method"] if attrs["primordial"] == "any" else None,
        "Data": f"{attrs['data']}; {PRIMORDIAL[attrs['primordial']]}",
        "Left out": attrs.get("events_left_out"),
        "Caution on the data": attrs.get("events_caution"),
        "Sensitivity": attrs["sensitivity"],
    } | {caution.title: attrs.get(name) for name, caution in CAUTIONS.items()}
    lines = [f"{name}: {' '.join(text.split())}" for name, text in parts.items() if text]
    return "\n".join([f"pbhdask {__version__}: 90% upper limit on f_PBH from counts", *lines])


@dataclass(frozen=True, eq=False)
class LimitCurve:
    """What `RateModel.limit` returns, as plain arrays: xarray would import Dask."""

    masses: Array
    columns: dict[str, Array]
    attrs: dict[str, Any]

    @classmethod
    def compute(
        cls,
        family: Family,
        rate: RateDensity,
        masses: Any,
        values: Mapping[str, float],
        counts: EventCounts,
        primordial: str,
        method: str,
    ) -> Self:
        method = one_of(method, "method", count_limit.METHODS)
        primordial = one_of(primordial, "primordial", PRIMORDIAL)
        limit_of = partial(_limit_of, rate, counts, primordial, method)
        own = family.as_given(**values)
        own_row = _row(family, limit_of, **values) if own and family.follows_abundance else {}
        own_mean = own_row.get("mean_mass", own.mean) if own else None
        masses = masses_of(masses, family, values, own_mean)
        rows: list[Row] = []
        outside = np.zeros(len(masses), dtype=bool)
        limited: dict[float, MassFunction] = {}
        for k, mass in enumerate(masses.tolist()):
            if not family.reaches(pbh_mass=mass, **values):
                rows.append({})
                continue
            function = family.at(pbh_mass=mass, **values)
            rows.append({"mean_mass": function.mean})
            near = MASS_RANGE[0] * (1 - 1e-12) <= mass <= MASS_RANGE[1] * (1 + 1e-12)
            outside[k] = not near and function.mass_share(*MASS_RANGE) < _MOSTLY
            # Far above the range, a named shape reaches into it only with an untrusted tail.
            if not (outside[k] and own is None and mass > MASS_RANGE[1]):
                stands = own_row and mass == own_mean
                rows[k] |= own_row if stands else _row(family, limit_of, pbh_mass=mass, **values)
                outside[k] &= not any(np.isfinite(rows[k].get(x, np.nan)) for x in _LIMITS)
            if rows[k].get("f_pbh_without_s2", np.nan) < 1:
                limited[mass] = function
                limited = {end: limited[end] for end in (min(limited), max(limited))}
        rate.warn_of_halos(*limited.values())
        _warn_of_range(masses[outside])
        settings = family, rate, values, counts, primordial, method
        return cls._labelled(masses, rows, own_mean, *settings)

    @classmethod
    def where_it_stands(
        cls,
        family: Family,
        rate: RateDensity,
        values: Mapping[str, float],
        counts: EventCounts,
        primordial: str,
        method: str,
    ) -> Self:
        """One row, for a spectrum with its peak held in k, at whatever masses that gives."""
        method = one_of(method, "method", count_limit.METHODS)
        primordial = one_of(primordial, "primordial", PRIMORDIAL)
        row = _row(family, partial(_limit_of, rate, counts, primordial, method), **values)
        settings = family, rate, values, counts, primordial, method
        return cls._labelled(np.array([row["mean_mass"]]), [row], row["mean_mass"], *settings)

    @classmethod
    def _labelled(
        cls,
        masses: Array,
        rows: list[Row],
        own_mean: float | None,
        family: Family,
        rate: RateDensity,
        values: Mapping[str, float],
        counts: EventCounts,
        primordial: str,
        method: str,
    ) -> Self:
        names = COLUMNS | SPECTRUM_COLUMNS if family.follows_abundance else COLUMNS
        columns = {name: np.array([row.get(name, np.nan) for row in rows]) for name in names}
        attrs: dict[str, Any] = {
            "mass_function": family.describe(values),
            "mass_meaning": family.mass_meaning,
            "suppression": rate.suppression,
            "f_binaries": rate.f_binaries,
            "halos": "included" if rate.halos else "left out",
            "formation": rate.formation,
            "neighbour_cut": rate.cut,
            "other_neighbour_cut": rate.at_other_cut.cut,
            "primordial": primordial,
            "method": method,
            "confidence": count_limit.CONFIDENCE,
            "data": counts.describe(),
            "observing_runs": ", ".join(run.name for run in counts.runs),
            "sensitivity": searches.CREDIT,
            "pbhdask_version": __version__,
        }
        optional = {
            "events_left_out": counts.left_out,
            "events_caution": counts.caution,
            "mass_function_table": family.account,
            "own_mean_mass": own_mean,
        }
        optional |= {
            name: caution.text(masses, columns, attrs) for name, caution in CAUTIONS.items()
        }
        attrs |= {name: value for name, value in optional.items() if value}
        attrs = {name: readable(x) if isinstance(x, str) else x for name, x in attrs.items()}
        return cls(masses, columns, attrs | {"description": _description(attrs, rate)})

    @classmethod
    def of(cls, limits: "xr.Dataset") -> Self:
        """From what `to_dataset` gave, or a selection of it."""
        if missing := {*COLUMNS, "pbh_mass"} - {*limits.variables, *_LATER_COLUMNS}:
            raise InputError(f"this limit lacks `{min(missing)}`: give all that `limit` returned")
        if set(limits.dims) - {"pbh_mass"} or "mass_function" not in limits.attrs:
            raise InputError("give the result of one call of `limit`, with its attributes")
        unknown = limits.f_pbh * np.nan
        names = [*COLUMNS, *(name for name in SPECTRUM_COLUMNS if name in limits)]
        columns = {name: np.atleast_1d(limits.get(name, unknown).values) for name in names}
        return cls(np.atleast_1d(limits.pbh_mass.values), columns, dict(limits.attrs))

    def to_dataset(self) -> "xr.Dataset":
        import xarray as xr

        variables = {
            name: ("pbh_mass", self.columns[name], {"units": units, "long_name": meaning})
            for name, (units, meaning) in (COLUMNS | SPECTRUM_COLUMNS).items()
            if name in self.columns
        }
        labels = {"units": "Msun", "long_name": self.attrs["mass_meaning"]}
        return xr.Dataset(variables, {"pbh_mass": ("pbh_mass", self.masses, labels)}, self.attrs)
