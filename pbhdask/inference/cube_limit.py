"""The largest f_pbh that keeps the rate and the background under the observed values."""

import json
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pbhdask import arguments
from pbhdask.cube import checks, metadata
from pbhdask.cube.interpolation import interpolate
from pbhdask.cube.operations import why_not_quadratic
from pbhdask.errors import InputError, RangeWarning
from pbhdask.inference.abundance import FRACTIONS, crossings
from pbhdask.masses.function import MassFunction
from pbhdask.observe import background, sources
from pbhdask.observe.background import LIMIT_FREQUENCY, OMEGA_LIMIT, omega_per_rate
from pbhdask.observe.bounds import CAVEAT
from pbhdask.physics.constants import Array
from pbhdask.rates.density import RateDensity
from pbhdask.registry import FAMILIES, FORMATIONS, SUPPRESSIONS
from pbhdask.study.model import FAMILY_KEYS

# The top of the 90% interval for all binary black holes, at z = 0 (GWTC-4.0, arXiv:2508.18083).
RATE_LIMIT = 26.0
OBSERVED_MASSES = (3.0, 100.0)
_PURPOSE = "the limit on f_pbh"
_WIDEST_GAP = 10.01
_MODELS = {"formation": "none", "suppressed": "s1s2"}
_REDSHIFTS = np.geomspace(1, 1001, 81) - 1

Curve = Callable[[float, str], Array]
"""The rate and the background, from f_pbh and a law of suppression."""


def _first_crossing(excess: Callable[[float], float], low: float, high: float) -> float:
    """The least f_pbh at which `excess` passes 1, or 1. It is infinite outside this range."""
    least = min(crossings(excess), default=1.0)
    return -np.inf if excess(low) > 1 or least < low else least if least <= high else np.inf


def _mass_function(cube: xr.Dataset) -> MassFunction:
    """Of a cube with one PBH mass."""
    if not sources.masses_vary(cube):
        return MassFunction.single(float(cube.pbh_mass))
    number = cube.number_fraction.values.astype(float)
    first, last = np.flatnonzero(number)[[0, -1]]
    edges = np.exp(sources.log_edges(cube.mass_1.values))
    return MassFunction(edges[first : last + 2], number[first : last + 1] / number.sum())


def _isolated_curve(cube: xr.Dataset, redshift: float) -> Curve:
    """At f_binaries = 1. Halos are negligible at the f_pbh that observations allow."""
    function, cosmology = _mass_function(cube), metadata.cosmology_of(cube)
    formation = metadata.study_of(cube).get("pbh", {}).get("formation", RateDensity.formation)
    if formation not in FORMATIONS:
        raise InputError(f"the limit needs this cube's law of formation, {formation}: register it")
    m1, m2, shares = RateDensity().pairs(function, cells=48)
    grid = xr.DataArray(np.union1d(_REDSHIFTS, [redshift]), dims="redshift")
    first, second = (xr.DataArray(mass, dims="pair") for mass in (m1, m2))
    omega = omega_per_rate(first, second, grid, LIMIT_FREQUENCY, cosmology)
    omega *= sources.trapezoid_weights(grid)
    weights = shares[:, None] * np.array(np.broadcast_arrays(grid.values == redshift, omega.values))

    @cache
    def curve(f_pbh: float, suppression: str) -> Array:
        rate = RateDensity(suppression, formation=formation, cosmology=cosmology)
        return np.tensordot(
            weights, rate.kernel(function, f_pbh, m1[:, None], m2[:, None], grid.values)
        )

    return curve


def _isolated_curves(cube: xr.Dataset, redshift: float) -> xr.DataArray:
    """A `Curve` for each PBH mass. The masses are the same at every abundance."""
    plain = cube.isel(f_pbh=0, f_binaries=0, missing_dims="ignore")
    each = [plain.isel(pbh_mass=k, missing_dims="ignore") for k in range(cube.pbh_mass.size)]
    curves = np.array([_isolated_curve(one, redshift) for one in each]).reshape(cube.pbh_mass.shape)
    return xr.DataArray(curves, {"pbh_mass": cube.pbh_mass.variable}, cube.pbh_mass.dims)


def _isolated_limit(curve: Curve, suppression: str, part: int, factor: float) -> float:
    return _first_crossing(lambda f: factor * curve(f, suppression)[part], FRACTIONS[0], 1)


def _simulated_limit(values: Array, fractions: Array, curve: Curve, part: int, law: str) -> float:
    """Between the simulated f_pbh, a suppressed rate follows that of isolated binaries.

    S2 has a corner, which a power law from one to the next would cut.
    """

    def guide(f_pbh: float) -> float:
        return 1.0 if law == "none" else max(curve(f_pbh, law)[part], 1e-100)

    logs = np.log(fractions), np.log(np.maximum(values, 1e-100) / [guide(f) for f in fractions])
    return _first_crossing(
        lambda f: guide(f) * np.exp(np.interp(np.log(f), *logs)), *fractions[[0, -1]]
    )


def _warn_of_gaps(limits: xr.DataArray, fractions: Array) -> None:
    found = limits.values[(limits.values > fractions[0]) & (limits.values < fractions[-1])]
    gaps = (fractions[1:] / fractions[:-1])[np.searchsorted(fractions, found) - 1]
    if gaps.max(initial=1) > _WIDEST_GAP:
        warnings.warn(
            f"the `simulated` limit is interpolated between values of f_pbh that are a factor of "
            f"{gaps.max():.3g} apart, and may be off by over a tenth: simulate one in each decade",
            RangeWarning,
            stacklevel=5,
        )


def _simulated_curves(cube: xr.Dataset, redshift: float) -> xr.DataArray | None:
    quadratic = why_not_quadratic(cube) is None
    if not quadratic and cube.sizes.get("f_pbh", 1) < 2:
        return None
    if quadratic and "f_pbh" in cube.dims:
        cube = cube.isel(f_pbh=-1)
    rate = interpolate(cube[["rate"]], redshift=redshift).rate.drop_vars("redshift")
    omega = background.omega(cube, sources.frequency_coordinate(LIMIT_FREQUENCY)).drop_vars(
        "frequency"
    )
    curves = xr.concat([sources.over_channels(values) for values in (rate, omega)], "part")
    if quadratic:
        fractions = checks.as_coordinate(np.array([FRACTIONS[0], 1]), "f_pbh")
        curves = curves.drop_vars("f_pbh") * (fractions / float(cube.f_pbh)) ** 2
    return curves.expand_dims(model=["rescaled" if quadratic else "simulated"]).sortby("f_pbh")


def _crossings(cube: xr.Dataset, redshift: float, observed: xr.DataArray) -> xr.DataArray:
    """By `model`, and by `part`: first for the rate, and then for the background."""
    curves, part = _isolated_curves(cube, redshift), xr.DataArray([0, 1], dims="part")
    laws = xr.DataArray(list(_MODELS.values()), {"model": list(_MODELS)})
    f_binaries = cube.f_binaries.reset_coords(drop=True).assign_coords(
        f_binaries=cube.f_binaries.variable
    )
    found = [
        xr.apply_ufunc(_isolated_limit, curves, laws, part, f_binaries / observed, vectorize=True)
    ]
    if (simulated := _simulated_curves(cube, redshift)) is not None:
        law = cube.attrs.get("suppression", "none")
        given = (simulated / observed).compute(), simulated.f_pbh, curves, part
        options: dict[str, Any] = {
            "input_core_dims": [["f_pbh"], ["f_pbh"], [], []],
            "vectorize": True,
        }
        between = partial(_simulated_limit, law=law if law in SUPPRESSIONS else "none")
        found.insert(0, xr.apply_ufunc(between, *given, **options))
        if simulated.model == "simulated":
            _warn_of_gaps(found[0], simulated.f_pbh.values)
    return xr.concat(found, "model", coords="minimal", compat="override")


def _in_observed_range(cube: xr.Dataset) -> xr.DataArray:
    """Whether most of the mass is in PBHs of the masses whose rate was measured."""
    low, high = OBSERVED_MASSES
    if not sources.masses_vary(cube):
        return ((cube.pbh_mass >= low) & (cube.pbh_mass <= high)).reset_coords(drop=True)
    number = cube.number_fraction.isel(f_pbh=0, f_binaries=0, missing_dims="ignore")
    mass = (number * cube.mass_1).reset_coords(drop=True).compute()
    return mass.sel(mass_1=slice(low, high)).sum("mass_1") >= 0.5 * mass.sum("mass_1")


def _named(cube: xr.Dataset, limits: xr.Dataset) -> xr.Dataset:
    """With the mass function's name. Where `pbh_mass` is a label, the mean mass replaces it."""
    pbh = metadata.study_of(cube).get("pbh", {})
    name = pbh.get("mass_function", "monochromatic")
    if name in FAMILIES and sources.masses_vary(cube) == (name != "monochromatic"):
        family = replace(FAMILIES[name], truncate=tuple(pbh.get("truncate", ())))
        own = {key: pbh[key] for key, owner in FAMILY_KEYS.items() if owner == name and key in pbh}
        text = family.describe(family.one_of_each(own | dict(pbh.get("parameters", ()))))
        return limits.assign_attrs(mass_function=text, mass_meaning=family.mass_meaning)
    if table := pbh.get("table"):
        text = f"the table {Path(table).name}"
    elif source := metadata.study_of(cube).get("population", {}).get("source"):
        text = f"that of the imported population {Path(source).name}"
    elif (own := json.loads(cube.attrs.get("physics", "{}")).get("mass_function")) is not None:
        text = f"that of {own['spectrum']}" if "spectrum" in own else "a function in Python"
    else:
        return limits.assign_attrs(mass_function="not recorded", mass_meaning="PBH mass")
    mean = cube.get("mean_mass")
    if mean is None:
        mean = (cube.number_fraction * cube.mass_1).sum("mass_1")
    mean = mean.isel(f_pbh=0, f_binaries=0, missing_dims="ignore").compute()
    limits = limits.assign_coords(pbh_mass=mean.variable)
    return limits.assign_attrs(mass_function=text, mass_meaning="mean PBH mass")


def _where_measured(cube: xr.Dataset, limits: xr.Dataset) -> xr.Dataset:
    """Elsewhere the background alone sets the limit, if it sets one."""
    measured, masses = _in_observed_range(cube), "{:g} to {:g} Msun".format(*OBSERVED_MASSES)
    if not measured.all():
        warnings.warn(
            f"the observed rate says nothing of masses outside {masses}, so only the background "
            "can set a limit there: `pbhdask limit` reaches down to 0.1 Msun",
            RangeWarning,
            stacklevel=4,
        )
    from_background = limits.from_background.where(limits.from_background < 1)
    changed = {
        "limit": limits.limit.where(measured, from_background),
        "from_rate": limits.from_rate.where(measured),
    }
    return limits.assign(changed).assign_attrs(rate_masses=masses)


def limit(cube: xr.Dataset, rate: Any, redshift: Any, omega: Any) -> xr.Dataset:
    at = arguments.numbers(redshift, "redshift")
    if at.ndim or not 0 <= at <= 1000:
        raise InputError("redshift must be one number from 0 to 1000")
    if rate is None and at > 0:
        raise InputError(
            f"the observed rate of {RATE_LIMIT:g} Gpc^-3 yr^-1 is that at z = 0: "
            f"give the rate at z = {at:g} as rate="
        )
    rate = RATE_LIMIT if rate is None else arguments.positive_number(rate, "rate", "Gpc-3 yr-1")
    omega = OMEGA_LIMIT if omega is None else arguments.positive_number(omega, "omega")
    checks.require(cube, _PURPOSE, "pbh_mass", "f_pbh", "f_binaries")
    checks.require_all_channels(cube, _PURPOSE)
    if sources.masses_vary(cube):
        checks.require(cube, _PURPOSE, "number_fraction")

    found = _crossings(cube, float(at), xr.DataArray([rate, omega], dims="part"))
    by_rate, by_omega = found.transpose("part", ...)
    limits = {
        "limit": (np.minimum(by_rate, by_omega), "largest f_pbh that both allow"),
        "from_rate": (by_rate, "largest f_pbh that the observed rate allows"),
        "from_background": (by_omega, "largest f_pbh that the background's limit allows"),
    }
    result = xr.Dataset(
        {name: sources.labelled(values, "1", text) for name, (values, text) in limits.items()},
        attrs={"rate": rate, "redshift": float(at), "omega": omega, "comment": CAVEAT},
    ).assign_attrs(suppression=cube.attrs.get("suppression", "none"))
    result = result.where(np.isfinite(result))
    if rate == RATE_LIMIT:
        result = _where_measured(cube, result)
    result.model.attrs = {"units": "1", "long_name": "how the rate depends on f_pbh"}
    return _named(cube, result).transpose("model", ...)
