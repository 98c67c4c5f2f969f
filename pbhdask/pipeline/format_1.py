"""Reuse the work in folders of format 1, whose files are named after the keys of their study.

Those names hold only while the model is the one that made them, and only where the keys say
everything about the halos. Other pieces are simulated anew.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

from pbhdask.kernels.drift.evolver import Drift
from pbhdask.kernels.evolver import Evolver
from pbhdask.model import digests
from pbhdask.model.halo_models import nfw_halos
from pbhdask.model.populations import Population
from pbhdask.pipeline.tasks import StoredSample
from pbhdask.registry import HALO_MODELS
from pbhdask.study.model import Study

KEY = "format_1_identity"
_PREFIX = "census"


def stored_identity(record: dict[str, Any] | None) -> dict[str, str] | None:
    """The keys of the study with which a folder of format 1 began, if its files still hold."""
    if record is None or digests.MODEL_VERSION != 1:
        return None
    return record["identity"] if record["format_version"] == 1 else record.get(KEY)


def stored_sample(study: Study, population: Population, out: Path) -> StoredSample:
    sample, function = population.sample, population.mass_function
    label = population.pbh_mass, population.f_pbh
    if population.imported is None:
        cells = [f"{value:.8g}" for value in (*function.edges, *function.fractions)]
        rows = study.pbh.abundance, sample.weighted, sample.fixed_rows, cells
        recipe: tuple[Any, ...] = (study.seed, *label, *rows)
    else:
        recipe = (population.imported.digest, *label)
    name = f"{population.label}-{digests.digest(*recipe, study.population.horizon)[:12]}"
    path = study.population.source or out / "population" / f"{name}.zarr"
    sample = replace(sample, segment_chunks=1, piece_blocks=2)
    return StoredSample(sample, Path(path), out / "tallies" / f"alone-{name}", _PREFIX)


def tally_folder(
    identity: dict[str, str], stored: StoredSample, population: Population, evolver: Evolver
) -> Path | None:
    # A user's function was known only by a few of its values, and the analytic accretion history
    # rested on hmf's growth factor.
    unsure = {"physics.concentration", "physics.accretion"} & set(identity)
    if unsure or identity["halos.accretion"] == "correa_eps":
        return None
    if stored.sums_prefix != _PREFIX or Drift.version != 1:
        return None
    # A script may have registered its own model under one of our names.
    if type(evolver) is not Drift or HALO_MODELS["nfw"] is not nfw_halos:
        return None
    name = digests.digest(identity, stored.sums_folder.name)[:12]
    return stored.sums_folder.with_name(f"{population.label}-{name}")
