"""Put the results of a study's populations together as one labelled Dataset."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pbhdask.channels import CHANNELS
from pbhdask.cube.variables import ACCOUNTINGS, COORDINATES, VARIABLES, Variable
from pbhdask.kernels import evolver
from pbhdask.model.ensemble import Ensemble
from pbhdask.model.halos import HaloTables
from pbhdask.model.populations import Population
from pbhdask.physics.constants import KM_PER_S, Array, Values
from pbhdask.physics.orbit_scale import ORBIT_CENTRES
from pbhdask.rates import by_mass
from pbhdask.rates.cube_variables import channel_variables
from pbhdask.rates.in_halos import LEAST_EVENTS, InHalos
from pbhdask.rates.mergers import Columns
from pbhdask.study.model import Study

FATES = {
    "merged_inside": evolver.MERGED_INSIDE,
    "merged_outside": evolver.MERGED_OUTSIDE,
    "ionized": evolver.IONIZED,
    "survived": evolver.SURVIVED,
}

# So many binaries give a share to 0.1.
_LEAST_FOLLOWED = 25
_ROUGH_SHARE = (
    "This has no error. Few binaries that do not merge are followed, so it may be off by a tenth "
    f"of them or more. It is NaN where under {_LEAST_FOLLOWED} were followed, as in dense shells."
)
# The attribute `comment` of what a sample that is spent on rare mergers gives only roughly.
_ROUGH = {
    "ionized": _ROUGH_SHARE,
    "survived": _ROUGH_SHARE,
    "merged_inside": "This has no error. With 1024 rows it scatters by about 20%, and by a factor "
    "of several in a halo's centre. For the effect of encounters, use `enhancement`.",
    "exchange_share": "This has no error, and rests on a few rare histories: take only its order "
    "of magnitude. A tiny value or 0 means that none was sampled.",
}


class Census(NamedTuple):
    """All that is known of one population."""

    population: Population
    sizes: list[int]
    isolated_sums: Mapping[str, Array]
    in_halos: InHalos
    mergers: Columns | None


def _by_shell(halos: HaloTables, values: Any) -> Array:
    """From a value for each shell of any halo to (halo, shell, ...), NaN where there is none."""
    counts = np.array([len(own) for own in halos.by_halo])
    table = np.full((len(counts), counts.max(), *np.shape(values)[1:]), np.nan)
    table[np.arange(counts.max()) < counts[:, None]] = values
    return table


def completed_fates(fates: Array, evolved: Array, effective: Values) -> Array:
    """Few binaries that do not merge are followed, so they only divide what the mergers leave.

    Where their `effective` number is too small for that, both parts are NaN.
    """
    merged = fates[:, [evolver.MERGED_INSIDE, evolver.MERGED_OUTSIDE]].sum(1, keepdims=True)
    others, fates = [evolver.IONIZED, evolver.SURVIVED], fates.copy()
    followed, left = fates[:, others].sum(1, keepdims=True), np.maximum(evolved - merged, 0)
    known = (followed > 0) & (np.reshape(effective, (-1, 1)) >= _LEAST_FOLLOWED)
    fates[:, others] *= np.where(left > 1e-6, left / np.where(known, followed, np.nan), 0)
    return fates


def _counts(census: Census) -> dict[str, Array]:
    halos, fates = census.population.halos, census.in_halos.fates
    if census.population.sample.rare_mergers:
        evolved = census.isolated_sums["within_horizon"]
        fates = completed_fates(fates, evolved, census.in_halos.unmerged_followed)
    return (
        {
            name: census.isolated_sums[name]
            for name in ("merged_early", "merged_alone", "within_horizon")
        }
        | {name: _by_shell(halos, fates[:, fate]) for name, fate in FATES.items()}
        | {"binaries_sampled": _by_shell(halos, census.sizes)}
    )


def _surroundings(halos: HaloTables) -> dict[str, Array]:
    grid = halos.grid
    tables = [
        halos.model.shells(own[0].halo_mass, len(own), grid.halo_redshifts) for own in halos.by_halo
    ]
    mass, density, speed, _ = (
        grid.extended(_by_shell(halos, np.concatenate(part)), np.nan)
        for part in zip(*tables, strict=True)
    )
    return {
        "shell_mass": mass,
        "shell_density": density,
        "shell_dispersion": speed / KM_PER_S,
        "fraction_outside": grid.extended(halos.abundance.fraction_outside, 1.0),
    }


def _labelled(entry: Variable, values: Any, leading: tuple[str, ...] = ()) -> xr.Variable:
    labels = {"units": entry.units, "long_name": entry.long_name}
    return xr.Variable(leading + entry.dims, values, labels)


def _counted(ensemble: Ensemble, censuses: Sequence[Census]) -> dict[str, str]:
    """The totals that the model of encounters keeps, as an attribute."""
    totals = sum(census.in_halos.counts.sum(0)[3:] for census in censuses)
    counted = dict(zip(ensemble.evolver.counted, np.asarray(totals).tolist(), strict=True))
    return {"encounter_counts": json.dumps(counted)} if counted else {}


def sampling_caveats(study: Study, censuses: Sequence[Census]) -> list[str]:
    """Where the effect of halos rests on too few events for their scatter to be its error."""
    events = np.array([census.in_halos.events for census in censuses])
    few, keys = events < LEAST_EVENTS, study.population
    if not (study.encounters.enabled and few.any()):
        return []
    redshifts = censuses[0].population.halos.grid.halo_redshifts[few.any(0)]
    low, high = redshifts.min(), redshifts.max()
    place = (
        f"z = {low:g}" if low == high else f"{len(redshifts)} redshifts from {low:g} to {high:g}"
    )
    if len(censuses) > 1:
        worst = censuses[events.min(1).argmin()].population
        place += (
            f", in {few.any(1).sum()} of {len(censuses)} populations, and fewest for "
            f"{worst.pbh_mass:g} Msun at f_pbh = {worst.f_pbh:g}"
        )
    remedy = "lower population.target_error" if keys.target_error else "raise population.size"
    if keys.source is not None:
        remedy = "import more binaries"
    elif keys.sampling == "plain":
        remedy += ', or set population.sampling = "weighted"'
    return [
        f"too few rare events were drawn at {place}: the effect of halos rests on an effective "
        f"number as low as {np.floor(10 * events.min()) / 10:g}, where {LEAST_EVENTS} are needed, "
        f"so its errors are unreliable. To get more, {remedy}"
    ]


def _by_population(study: Study, parts: Sequence[Mapping[str, Array]]) -> dict[str, xr.Variable]:
    """`parts` run through the masses for each abundance."""
    variables, shape = {}, (len(study.pbh.fractions), len(study.pbh.masses))
    for name, first in parts[0].items():
        entry, stacked = VARIABLES[name], np.array([part[name] for part in parts])
        leading = ("f_pbh",) if "pbh_mass" in entry.dims else ("f_pbh", "pbh_mass")
        variables[name] = _labelled(entry, stacked.reshape(*shape, *np.shape(first)), leading)
    return variables


def assemble(
    ensemble: Ensemble, censuses: Sequence[Census], attrs: Mapping[str, Any]
) -> xr.Dataset:
    study, pbh, grid = ensemble.study, ensemble.study.pbh, censuses[0].population.halos.grid
    functions = [census.population.mass_function for census in censuses]
    bins = by_mass.mass_bins(functions) if functions[0].extended else None
    universes = [
        (f_pbh, census)
        for f_pbh in pbh.fractions
        for census in censuses
        if pbh.abundance == "rescaled" or census.population.f_pbh == f_pbh
    ]
    parts = [channel_variables(study, one.in_halos, f, bins) | _counts(one) for f, one in universes]
    variables = _by_population(study, parts) | {"age": _labelled(VARIABLES["age"], grid.ages)}
    if ensemble.evolver.rare_mergers:
        for name in _ROUGH.keys() & variables.keys():
            variables[name].attrs["comment"] = _ROUGH[name]
    tables = [census.population.halos for _, census in universes]
    if len(set(tables)) == 1:
        shared = _surroundings(tables[0])
        variables |= {name: _labelled(VARIABLES[name], values) for name, values in shared.items()}
    else:
        variables |= _by_population(study, [_surroundings(halos) for halos in tables])

    coordinates: dict[str, Any] = {
        "f_pbh": np.array(pbh.fractions),
        "f_binaries": pbh.f_binaries,
        "pbh_mass": np.unique([census.population.pbh_mass for census in censuses]),
        # Fixed-width strings have no standard in Zarr.
        "channel": np.array(list(CHANNELS), dtype=object),
        "accounting": np.array(ACCOUNTINGS, dtype=object),
        "redshift": grid.redshifts,
        "halo_mass": np.array(study.halos.mass_list),
        "shell": np.arange(variables["shell_mass"].sizes["shell"]) + 1,
        "orbit_scale": ORBIT_CENTRES,
    }
    if bins is not None:
        coordinates |= dict.fromkeys(("mass_1", "mass_2", "chirp_mass"), bins)
        coordinates["mass_ratio"] = by_mass.RATIO_CENTRES
    caveats = json.loads(attrs["caveats"]) + sampling_caveats(study, censuses)
    cube = xr.Dataset(
        {name: variables[name] for name in VARIABLES if name in variables},
        {name: _labelled(COORDINATES[name], values) for name, values in coordinates.items()},
        {**attrs, "caveats": json.dumps(caveats), **_counted(ensemble, censuses)},
    )
    return cube if isinstance(pbh.f_pbh, tuple) else cube.squeeze("f_pbh")
