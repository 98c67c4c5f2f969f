"""What is stored with every result, to say how it was made."""

import json
import platform
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

from pbhdask.channels import CHANNELS
from pbhdask.cube.laws import laws_as_text
from pbhdask.model.ensemble import Ensemble
from pbhdask.store.format import FORMAT_VERSION
from pbhdask.version import __version__

_PACKAGES = "astropy colossus dask distributed hmf numba numpy scipy xarray zarr"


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
