"""What is stored with a result: how it was made, and which study its folder holds."""

import json
import platform
from collections.abc import Iterable
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

import numpy as np

from pbhdask.channels import CHANNELS
from pbhdask.cube.laws import laws_as_text
from pbhdask.model.digests import digest
from pbhdask.model.ensemble import Ensemble
from pbhdask.store.sealed import FORMAT_VERSION
from pbhdask.study.custom import HasSpectrum
from pbhdask.study.keys import by_key
from pbhdask.study.model import Study
from pbhdask.version import __version__

_PACKAGES = "astropy colossus dask distributed hmf numba numpy scipy xarray zarr"
# Keys that may change in a folder: they add or drop pieces, or only change what is made of them.
_FREE_KEYS = (
    "pbh.masses",
    "pbh.f_pbh",
    "pbh.f_binaries",
    "pbh.suppression",
    "pbh.table_",
    "population.target_error",
    "halos.masses",
    "rates.",
    "output.",
)


def provenance(ensemble: Ensemble) -> dict[str, Any]:
    """Attributes that NetCDF can hold too: anything nested is JSON text."""
    study, halos = ensemble.study, ensemble.populations[0].halos.model
    versions = {"pbhdask": __version__, "python": platform.python_version()}
    account = ensemble.populations[0].mass_function.account
    return {
        "format_version": FORMAT_VERSION,
        "study": json.dumps(study.model_dump()),
        "seed": study.seed,
        "accounting": study.rates.accounting,
        "abundance": study.pbh.abundance,
        "suppression": study.pbh.suppression,
        "cosmology": json.dumps(asdict(halos.cosmology)),
        "halo_start_redshift": halos.start_redshift,
        "channels": laws_as_text({name: channel.law for name, channel in CHANNELS.items()}),
        "physics": json.dumps(ensemble.physics.provenance()),
        "caveats": json.dumps(ensemble.caveats()),
        "versions": json.dumps(versions | {name: version(name) for name in _PACKAGES.split()}),
        **({"mass_function_table": account} if account else {}),
    }


def _rounded_digest(values: Any) -> str:
    """Eight digits, so that another machine's last bits do not make it another study."""
    return digest([f"{value:.8g}" for value in np.ravel(values)])[:12]


def _keys(study: Study) -> dict[str, Any]:
    return {"seed": study.seed} | by_key(study.model_dump())


def _fixed(items: Iterable[tuple[str, Any]]) -> dict[str, str]:
    return {key: str(value) for key, value in items if not key.startswith(_FREE_KEYS)}


def identity(ensemble: Ensemble) -> dict[str, str]:
    """What the studies that share a folder have in common. Files and code count by content.

    This only spares users from overwriting one study with another. It need not catch every
    change, since each stored piece is named after the numbers that went into it.
    """
    keys, physics, population = _keys(ensemble.study), ensemble.physics, ensemble.populations[0]
    if population.imported is not None:
        keys["population.source"] = f"the population {population.imported.digest[:12]}"
    elif isinstance(physics.mass_function, HasSpectrum):  # Its cells change with pbh.f_pbh.
        keys["physics.mass_function"] = f"the spectrum {physics.mass_function._spectrum.record()}"
    elif keys["pbh.table"] or physics.mass_function:
        function = population.mass_function
        cells = _rounded_digest([*function.edges, *function.fractions])
        keys["pbh.table" if keys["pbh.table"] else "physics.mass_function"] = f"psi {cells}"
    if physics.growth_table is not None:
        keys["physics.growth_table"] = _rounded_digest(physics.growth_table)
    model = population.halos.model
    redshifts, masses = np.linspace(0, model.start_redshift, 49), np.geomspace(1e4, 1e15, 45)
    for name, probe in (("concentration", model.concentration), ("accretion", model.mass)):
        if getattr(physics, name) is not None:
            keys[f"physics.{name}"] = _rounded_digest([probe(mass, redshifts) for mass in masses])
    return _fixed(keys.items())


def differences(stored: dict[str, str], wanted: dict[str, str]) -> list[str]:
    """A key that is newer than the stored study had its default there."""
    stored = _fixed(_keys(Study()).items()) | _fixed(stored.items())
    return [
        f"{key} is {stored.get(key)} there and {wanted.get(key)} here"
        for key in sorted({*stored, *wanted})
        if stored.get(key) != wanted.get(key)
    ]
