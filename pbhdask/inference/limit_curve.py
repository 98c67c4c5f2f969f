"""The limit from counts along the PBH mass, with all that a reader must know of it."""

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from pbhdask.errors import InputError, RangeWarning
from pbhdask.inference import count_limit
from pbhdask.inference.arguments import one_of, one_within
from pbhdask.inference.event_counts import EventCounts
from pbhdask.inference.family import WIDEST, Family
from pbhdask.inference.prediction import Prediction
from pbhdask.inference.recipe import Recipe
from pbhdask.observe import searches
from pbhdask.physics.constants import Array
from pbhdask.version import __version__

if TYPE_CHECKING:
    import xarray as xr

MASS_RANGE = (searches.LIGHTEST_SEARCHED, searches.TRUSTED_MASSES[1])
USUAL_MASSES = np.array([float(f"{mass:.3g}") for mass in np.geomspace(*MASS_RANGE, 31)])
MOST_MASSES = 10_000
PRIMORDIAL = {"any": "any event may be primordial", "none": "no event is primordial"}
_MOSTLY = 0.5
_NARROW = 0.05
LOWER_RATE = 0.9
# Where the rate rises with f_pbh as usual, the lower rate raises a limit by 6 to 9%.
_FRAGILE = 1.25
_MASSES_SHOWN = 4
COLUMNS = {
    "f_pbh": ("1", "90% upper limit on f_pbh"),
    "f_pbh_without_s2": ("1", "the same with S2 left out"),
    "f_pbh_at_lower_rate": ("1", f"the limit if the rate is {1 - LOWER_RATE:.0%} lower"),
    "events": ("1", "observed events that may be primordial"),
    "most_events": ("1", "90% upper limit on the mean number of primordial events"),
    "chirp_mass_low": ("Msun", "lower end of the window"),
    "chirp_mass_high": ("Msun", "upper end of the window"),
    "untrusted_share": ("1", "share of predicted events where the sensitivity is not trusted"),
    "mean_mass": ("Msun", "mean PBH mass, by number"),
}


def _one_limit(prediction: Prediction, counts: EventCounts, primordial: str) -> dict[str, float]:
    window = count_limit.window_of(prediction)
    if window is None:
        return {}
    if prediction.recipe.halos:
        prediction.recipe.halos.warn_outside(prediction.masses.mean)
    found = {"events": 0.0}
    if primordial == "any":
        found = dict(zip(("chirp_mass_low", "chirp_mass_high"), np.exp(window), strict=True))
        found["events"] = counts.between(*np.exp(window))
    else:
        window = (-np.inf, np.inf)
    most = count_limit.poisson_upper_limit(int(found["events"]))
    expected = count_limit.ExpectedCurves.of(prediction, window)
    limit = count_limit.largest_allowed(expected.as_given, most)
    return found | {
        "f_pbh": limit,
        "f_pbh_without_s2": count_limit.largest_allowed(expected.without_s2, most),
        "f_pbh_at_lower_rate": count_limit.largest_allowed(LOWER_RATE * expected.as_given, most),
        "most_events": most,
        "untrusted_share": count_limit.untrusted_share(prediction, np.fmin(limit, 1.0)),
    }


def _rise(columns: dict[str, Array]) -> Array:
    """The factor by which the lower rate raises each limit."""
    return np.fmin(columns["f_pbh_at_lower_rate"], 1.0) / columns["f_pbh"]


def _rate_caution(masses: Array, columns: dict[str, Array], suppression: str) -> str:
    rise = _rise(columns)
    names = [f"{mass:.4g}" for mass in np.unique(masses[rise > _FRAGILE])]
    if not names:
        return ""
    where = " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
    if len(names) > _MASSES_SHOWN:
        where = f"{len(names)} masses from {names[0]} to {names[-1]}"
    limit = "the limit with S2" if suppression == "s1s2" else "the limit"
    return (
        f"at {where} Msun the rate is nearly flat in f_PBH, and a rate {1 - LOWER_RATE:.0%} lower "
        f"would make {limit} up to {np.nanmax(rise):.1f} times as high"
    )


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


def _usual_masses(family: Family, width: float) -> Array:
    """The whole range, and the mean mass of a user's own mass function."""
    extra = [family.own.mean] if family.own else []
    if not family.truncate and family.at(1.0, width).log_width < _NARROW:
        extra.append(0.94)  # The limit steps at 1 Msun, where the searches meet.
    return np.union1d(USUAL_MASSES, extra)


def _description(attrs: dict[str, Any]) -> str:
    parts = {
        "Mass function": attrs["mass_function"],
        "Table": attrs.get("mass_function_table"),
        "Rate": "suppression {suppression}, f_binaries {f_binaries:g}, halos {halos}".format(
            **attrs
        ),
        "Data": f"{attrs['data']}; {PRIMORDIAL[attrs['primordial']]}",
        "Left out": attrs.get("events_left_out"),
        "Caution on the data": attrs.get("events_caution"),
        "Sensitivity": attrs["sensitivity"],
        "Caution on the rate": attrs.get("rate_caution"),
    }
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
        recipe: Recipe,
        masses: Any,
        width: Any,
        counts: EventCounts,
        primordial: str,
    ) -> Self:
        primordial = one_of(primordial, "primordial", PRIMORDIAL)
        width = one_within(family.checked_width(width), "width", 0, WIDEST)
        masses = (
            _usual_masses(family, width)
            if masses is None
            else family.checked_mass(masses, "masses")
        )
        if masses.ndim > 1 or not 0 < masses.size <= MOST_MASSES:
            raise InputError(f"masses takes one mass, or a flat list of up to {MOST_MASSES:,}")
        masses = np.atleast_1d(masses)
        rows: list[dict[str, float]] = []
        outside = np.zeros(len(masses), dtype=bool)
        for k, mass in enumerate(masses.tolist()):
            if not family.reaches(mass, width):
                rows.append({})
                continue
            function = family.at(mass, width)
            rows.append({"mean_mass": function.mean})
            near = MASS_RANGE[0] * (1 - 1e-12) <= mass <= MASS_RANGE[1] * (1 + 1e-12)
            outside[k] = not near and function.mass_share(*MASS_RANGE) < _MOSTLY
            if not outside[k]:
                prediction = Prediction.of(recipe, function, counts.runs)
                rows[k] |= _one_limit(prediction, counts, primordial)
        columns = {name: np.array([row.get(name, np.nan) for row in rows]) for name in COLUMNS}
        _warn_of_range(masses[outside])
        attrs: dict[str, Any] = {
            "mass_function": family.describe(width),
            "mass_meaning": family.mass_meaning,
            "suppression": recipe.suppression,
            "f_binaries": recipe.f_binaries,
            "halos": "included" if recipe.halos else "left out",
            "primordial": primordial,
            "confidence": count_limit.CONFIDENCE,
            "data": counts.describe(),
            "observing_runs": ", ".join(run.name for run in counts.runs),
            "sensitivity": searches.CREDIT,
            "pbhdask_version": __version__,
        }
        optional = {
            "events_left_out": counts.left_out,
            "events_caution": counts.caution,
            "rate_caution": _rate_caution(masses, columns, recipe.suppression),
            "mass_function_table": family.account,
            "own_mean_mass": family.own and family.own.mean,
        }
        attrs |= {name: value for name, value in optional.items() if value}
        return cls(masses, columns, attrs | {"description": _description(attrs)})

    @classmethod
    def of(cls, limits: "xr.Dataset") -> Self:
        """From what `to_dataset` gave, or a selection of it."""
        if missing := {*COLUMNS, "pbh_mass"} - set(limits.variables):
            raise InputError(f"this limit lacks `{min(missing)}`: give all that `limit` returned")
        if set(limits.dims) - {"pbh_mass"} or "mass_function" not in limits.attrs:
            raise InputError("give the result of one call of `limit`, with its attributes")
        columns = {name: np.atleast_1d(limits[name].values) for name in COLUMNS}
        return cls(np.atleast_1d(limits.pbh_mass.values), columns, dict(limits.attrs))

    @property
    def fragile(self) -> np.ndarray:
        """Where a small error in the rate moves the limit far."""
        return _rise(self.columns) > _FRAGILE

    def to_dataset(self) -> "xr.Dataset":
        import xarray as xr

        variables = {
            name: ("pbh_mass", self.columns[name], {"units": units, "long_name": meaning})
            for name, (units, meaning) in COLUMNS.items()
        }
        labels = {"units": "Msun", "long_name": self.attrs["mass_meaning"]}
        return xr.Dataset(variables, {"pbh_mass": ("pbh_mass", self.masses, labels)}, self.attrs)
