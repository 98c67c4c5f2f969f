"""Changes to a finished cube that need no new simulation."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from pbhdask import arguments
from pbhdask.channels.channel import EARLY_LAW
from pbhdask.cube import checks, metadata
from pbhdask.cube.laws import laws_of
from pbhdask.cube.variables import ACCOUNTINGS, RATE, VARIABLES
from pbhdask.errors import InputError, RangeWarning
from pbhdask.physics.suppression import analytic_rate

_RATES = [name for name, variable in VARIABLES.items() if variable.scaling != "fixed"]
# Here the rescaled rate has fallen to a third of the rate of binaries formed at that abundance.
_FAR_FRACTION = 0.1


def _why_not_rescalable(cube: xr.Dataset) -> str | None:
    if cube.attrs.get("abundance") == "formation":
        return 'it was run with abundance = "formation", so f_pbh shaped its orbits'
    if (suppression := cube.attrs.get("suppression", "none")) != "none":
        return f'it was run with suppression = "{suppression}", which depends on f_pbh'
    return None


def why_not_quadratic(cube: xr.Dataset) -> str | None:
    """The reason that this cube's rates do not go as f_pbh^2, if there is one."""
    for name, law in laws_of(cube).items():
        if law.f_pbh != 2:
            return f"its channel {name} goes as f_pbh^{law.f_pbh:g}"
    return _why_not_rescalable(cube)


def _analytic_shape(cube: xr.Dataset, f_pbh: xr.DataArray) -> xr.DataArray:
    """R0 S1 S2, to a factor that does not depend on f_pbh."""
    number = cube.get("number_fraction", xr.DataArray([1.0], coords={"mass_1": [1.0]}))
    age = metadata.cosmology_of(cube).age
    ages = xr.apply_ufunc(age, cube.redshift) / age(0.0)
    along = [list(number.mass_1.dims)] * 2 + [[], list(ages.dims)]
    return xr.apply_ufunc(
        analytic_rate,
        *(number.mass_1, number.compute(), f_pbh, ages),
        input_core_dims=along,
        output_core_dims=along[-1:],
        vectorize=True,
    )


def _rescale_one(cube: xr.Dataset, name: str, values: Any) -> xr.Dataset:
    checks.require(cube, "rescaling", name)
    wanted = arguments.positive_numbers(values, name)
    if (wanted > 1).any():
        raise InputError(f"{name} is a fraction, so it cannot be {wanted.max():g}")
    if name in cube.dims:
        cube = cube.isel({name: -1})
    old, new = xr.DataArray(float(cube[name])), checks.as_coordinate(wanted, name)
    cube = cube.drop_vars(name)
    rates = [rate for rate in _RATES if rate in cube]
    checks.require_room(cube[rates].nbytes * wanted.size, "rescaling")
    ratio = new / old
    early = ratio ** getattr(EARLY_LAW, name)
    # The channels with another law than the early binaries', which carry all the sampling error.
    others = {
        channel: ratio ** getattr(law, name)
        for channel, law in laws_of(cube).items()
        if getattr(law, name) != getattr(EARLY_LAW, name)
    }

    def scaled(rate: str) -> xr.DataArray:
        rule, values = VARIABLES[rate].scaling, cube[rate]
        if rule == "analytic":
            return _analytic_shape(cube, new) / _analytic_shape(cube, old) * values
        result = early * values
        for channel, factor in others.items():
            if rule == "by_channel":
                result = result.where(cube.channel != channel, factor * values)
            elif rule == "total":
                checks.require_all_channels(cube, f"rescaling {name}")
                result = result + (factor - early) * cube.rate.sel(channel=channel, drop=True)
        return result

    if name == "f_binaries":
        rates = [rate for rate in rates if VARIABLES[rate].scaling != "analytic"]
    changed = {
        rate: scaled(rate).transpose(*new.dims, *cube[rate].dims).assign_attrs(cube[rate].attrs)
        for rate in rates
    }
    return cube.assign(changed).assign_coords({name: new[name].variable})


def rescaling_caveats(f_pbh: float) -> list[str]:
    """What to tell a user who takes the rate at this f_pbh from that at 1."""
    if f_pbh > _FAR_FRACTION:
        return []
    return [
        f"rescaling by f_pbh^2 is the paper's rule, and at f_pbh = {f_pbh:g} it is far from the "
        "rate of binaries formed at that abundance (a tenth of it at 0.001): for a rate to quote, "
        'use pbhdask.RateModel or run with pbh.abundance = "formation"'
    ]


def rescale(cube: xr.Dataset, f_pbh: Any = None, f_binaries: Any = None) -> xr.Dataset:
    """Each channel goes by the law that the cube stores for it."""
    if f_pbh is None and f_binaries is None:
        raise InputError("say what to rescale: give f_pbh, f_binaries or both")
    if f_pbh is not None and (reason := _why_not_rescalable(cube)):
        raise InputError(
            f"this cube does not go as f_pbh^2: {reason}. Run the study with the pbh.f_pbh you need"
        )
    if f_binaries is not None:
        cube = _rescale_one(cube, "f_binaries", f_binaries)
    if f_pbh is not None:
        cube = _rescale_one(cube, "f_pbh", f_pbh)
        for caveat in rescaling_caveats(float(cube.f_pbh.min())):
            warnings.warn(caveat, RangeWarning, stacklevel=3)
    return cube


def with_accounting(cube: xr.Dataset, accounting: str) -> xr.Dataset:
    """Rates by mass and by orbit keep their shape: the cube has that for one accounting only."""
    if accounting not in ACCOUNTINGS:
        raise InputError(f"accounting is {' or '.join(ACCOUNTINGS)}, not {accounting!r}")
    if cube.attrs.get("accounting") == accounting:
        return cube.copy()
    purpose = "switching the accounting"
    checks.require(cube, purpose, "accounted_by_halo")
    checks.require_all_channels(cube, purpose)
    checks.require_dimension(cube, purpose, "accounting")
    by_halo = cube.accounted_by_halo
    sums = by_halo.sum("halo_mass") if "halo_mass" in cube.dims else by_halo
    old = cube.rate.sel(channel="binary_single", drop=True)
    if not checks.adds_up(sums, old).any("accounting").all():
        raise InputError(f"{purpose} needs every halo: select halo masses afterwards")

    new = sums.sel(accounting=accounting, drop=True)
    other_channels = cube.channel != "binary_single"
    changed = {"rate": cube.rate.where(other_channels, new)}
    changed["rate_total"] = changed["rate"].sum("channel")
    factor = new / old.where(old > 0, 1.0)
    for name, variable in VARIABLES.items():
        if name not in cube or name in changed:
            continue
        by_channel = variable.scaling == "by_channel"
        if variable.accounted:
            checks.require(cube, purpose, variable.accounted)
            chosen = cube[variable.accounted].sel(accounting=accounting, drop=True)
            changed[name] = cube[name].where(other_channels, chosen) if by_channel else chosen
        elif by_channel:
            changed[name] = cube[name].where(other_channels, cube[name] * factor)
    labelled = {
        name: values.transpose(*cube[name].dims).assign_attrs(cube[name].attrs)
        for name, values in changed.items()
        if name in cube
    }
    return cube.assign(labelled).assign_attrs(accounting=accounting)


def sum_halos(cube: xr.Dataset, lightest: Any = None, heaviest: Any = None) -> xr.DataArray:
    """Each simulated halo stands for the masses halfway, in log, to its neighbours.

    An end of the range that cuts such a span takes its part, so adjacent ranges add up.
    """
    checks.require(cube, "a sum over halos", "rate_by_halo")
    parts = cube.rate_by_halo
    parts = (
        parts.sortby("halo_mass") if "halo_mass" in parts.dims else parts.expand_dims("halo_mass")
    )
    masses = parts.halo_mass.values
    low = 0.0 if lightest is None else arguments.positive_number(lightest, "lightest", "Msun")
    high = np.inf if heaviest is None else arguments.positive_number(heaviest, "heaviest", "Msun")
    if low >= high:
        raise InputError(f"lightest ({low:g}) must be below heaviest ({high:g})")
    edges = np.concatenate([masses[:1], np.sqrt(masses[1:] * masses[:-1]), masses[-1:]])
    if len(masses) == 1:
        weights = ((low <= masses) & (masses <= high)).astype(float)
    else:
        weights = np.diff(np.log(np.clip(edges, low, high))) / np.diff(np.log(edges))
    if not weights.any():
        raise InputError(
            f"no halo lies between {low:g} and {high:g} Msun: "
            f"this cube has {masses[0]:g} to {masses[-1]:g}"
        )
    total = (parts * xr.DataArray(weights, dims="halo_mass")).sum("halo_mass").rename("rate")
    span = f"{max(low, masses[0]):g} to {min(high, masses[-1]):g} Msun"
    return total.assign_attrs(units=RATE, long_name=f"merger rate in halos of {span} today")
