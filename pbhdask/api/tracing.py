"""One binary, followed through a shell of a growing halo."""

import json
from dataclasses import asdict
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from pbhdask.api import drifted
from pbhdask.api.orbits import FATES, RESULTS, check_seed, checked, labelled
from pbhdask.errors import InputError
from pbhdask.kernels.drift.environment import tabulate
from pbhdask.kernels.evolver import MERGED_INSIDE, Medium
from pbhdask.kinds import names_wrong_kinds
from pbhdask.model.encounter_models import drift_model
from pbhdask.model.ensemble import Ensemble
from pbhdask.physics.constants import FORMATION_REDSHIFT, Array
from pbhdask.study.custom import Physics
from pbhdask.study.load import StudyLike, load_study
from pbhdask.study.model import Study

_STEPS = 300
# The fate, the time of the merger, times with a and j at each, and the model's own variables.
_Track = tuple[int, float, Array, Array, Array, dict[str, tuple[object, str, str]]]


class _Start(NamedTuple):
    time: float
    a: float
    j: float
    m1: float
    m2: float


def _density_factor(study: Study) -> float:
    if study.pbh.abundance == "rescaled":
        return float(study.encounters.enabled)
    if len(study.pbh.fractions) > 1:
        raise InputError('with abundance = "formation", trace needs a study of one pbh.f_pbh')
    return study.encounters.enabled * study.pbh.fractions[0]


def _times(born: float, entry: float, end: float, merges: bool) -> Array:
    """Even before entry and after it, and crowded towards a merger."""
    edges = (born, entry, end) if entry < end else (born, end)
    times = np.unique(np.linspace(edges[:-1], edges[1:], _STEPS + 1))
    if not merges or len(times) == 1:
        return times
    return np.union1d(times[:-1], end - (end - times[-2]) * np.geomspace(0.8, 0.05, 12))


def _drifted(
    ensemble: Ensemble, medium: Medium, start: _Start, entry: float, today: float
) -> _Track:
    follow = partial(
        drifted.followed,
        tabulate(medium.times, medium.density, medium.speed),
        drift_model(ensemble.study, ensemble.physics).growth,
        A=start.a,
        J=start.j,
        M1=start.m1,
        M2=start.m2,
        M3=medium.perturber_mass,
        BORN=start.time,
        SCALE_FACTOR=_density_factor(ensemble.study),
        SPEED2_FACTOR=1.0,
        HAZARD_LEFT=np.inf,
    )
    (fate,), (merger,), *_ = follow(ENTRY=entry, END=today)
    times = _times(start.time, entry, np.fmin(merger, today), fate == MERGED_INSIDE)
    # The kernel reports a merger before entry even if that is after the end.
    *_, a, j = follow(ENTRY=np.minimum(entry, times), END=times)
    return fate, merger, times, a, j, {}


def _kicked(ensemble: Ensemble, medium: Medium, start: _Start, entry: float, seed: int) -> _Track:
    from pbhdask.api import kicked

    medium = medium._replace(density=_density_factor(ensemble.study) * medium.density)
    last, states = kicked.traced(medium, seed, entry, **start._asdict())
    fate, merger = last["fate"], last["t_merge"]
    times = _times(start.time, entry, np.fmin(merger, medium.times[-1]), fate == MERGED_INSIDE)
    names = {"exchanged": "exchanged", "final_m1": "m1", "final_m2": "m2"}
    members = {name: (last[own], *RESULTS[own]) for name, own in names.items()}
    return fate, merger, *kicked.orbits_along(states, times), members


@names_wrong_kinds
def trace(
    a: float,
    j: float,
    m1: float = 30.0,
    m2: float = 30.0,
    m3: float = 30.0,
    *,
    halo_mass: float,
    shell: int,
    entry_redshift: float = 12.0,
    study: StudyLike = "paper",
    physics: Physics | None = None,
    seed: int | None = None,
) -> xr.Dataset:
    """Follow one binary from formation through a shell of a growing halo.

    Parameters
    ----------
    a, j : float
        The semi-major axis in pc, and sqrt(1 - e^2), at formation.
    m1, m2, m3 : float
        The masses of the binary and of each perturber, in Msun.
    halo_mass : float
        The halo's mass today, in Msun.
    shell : int
        Counted from 1 at the centre.
    entry_redshift : float
        When the binary enters the shell, from 0 to the start of the study's halos, which is 12.
    study : str, path, Study or mapping
        It gives the halo model and the model of encounters, `drift` or `kicks`.
    physics : Physics, optional
        Replaces parts of the model.
    seed : int, optional
        Under `kicks`, each seed gives another history. The default is the study's.

    Returns
    -------
    xarray.Dataset
        `a` and `j` by `time`, the age of the universe in Myr, for as long as the binary lasts,
        with `fate` and `t_merge`. Under `drift` no chance ionizes it, but it counts as ionized past
        10 pc. Under `kicks`, the times include those just before and after each encounter,
        `exchanged` says whether a member was replaced, and `final_m1` and `final_m2` are the last
        masses.

    Raises
    ------
    InputError
        If an argument is out of range.
    RunError
        If the binary cannot be followed. Under `kicks`, it may take at most a million kicks.
    """
    numbers = checked(
        a=a, j=j, m1=m1, m2=m2, m3=m3, halo_mass=halo_mass, entry_redshift=entry_redshift
    )
    if numbers[0].ndim:
        raise InputError("trace follows one binary: give numbers, not arrays")
    a, j, m1, m2, m3, halo_mass, entry_redshift = map(float, numbers)
    # The study's own PBHs play no part, so they must not make the halo too light for it.
    only = {"halos.masses": [halo_mass], "output.mergers": [], "pbh.masses": [1e-6]}
    ensemble = Ensemble(load_study(study, only), physics or Physics())
    halos = ensemble.populations[0].halos
    cosmology = halos.model.cosmology
    if np.ndim(shell) or shell not in range(1, len(halos.shells) + 1):
        raise InputError(f"shell must be from 1 to {len(halos.shells)} in that halo, not {shell!r}")
    if entry_redshift > (first := halos.model.start_redshift):
        raise InputError(
            f"entry_redshift must be from 0 to {first:g}, when halos start, not {entry_redshift:g}"
        )
    own = halos.shells[int(shell) - 1]
    born, entry, today = cosmology.age([FORMATION_REDSHIFT, entry_redshift, 0.0])
    medium = Medium(halos.times, own.density, own.speed, own.dispersion, m3)
    start = _Start(born, a, j, max(m1, m2), min(m1, m2))
    model = ensemble.study.encounters.model
    if model not in ("drift", "kicks"):
        raise InputError(f"trace knows the models drift and kicks, not {model!r}")
    seed = ensemble.study.seed if seed is None else seed
    check_seed(seed)
    fate, merger, times, a_then, j_then, members = (
        _drifted(ensemble, medium, start, entry, today)
        if model == "drift"
        else _kicked(ensemble, medium, start, entry, seed)
    )
    # At formation the orbit is as given, however soon it merges.
    a_then[0], j_then[0] = a, j
    bound = np.logical_and.accumulate(np.isfinite(a_then))
    labels = {
        "redshift": (cosmology.redshift_at(times[bound]), "1", "redshift"),
        "halo_mass": (halo_mass, "Msun", "present-day halo mass"),
        "shell": (own.number, "1", "shell"),
        "entry_redshift": (entry_redshift, "1", "redshift of entry into the shell"),
        "m1": (max(m1, m2), "Msun", "initial heavier mass"),
        "m2": (min(m1, m2), "Msun", "initial lighter mass"),
    }
    return (
        labelled(
            ("time",),
            time=(times[bound], "Myr", "age of the universe"),
            a=(a_then[bound], "pc", "semi-major axis"),
            j=(j_then[bound], "1", "sqrt(1 - e^2)"),
            t_merge=(merger, "Myr", "age of the universe at the merger"),
            t_entry=(entry, "Myr", "age of the universe at entry"),
            fate=(FATES[fate], "1", "fate"),
            **members,
            **labels,
        )
        .set_coords(list(labels))
        .assign_attrs(cosmology=json.dumps(asdict(cosmology)), model=model)
    )
