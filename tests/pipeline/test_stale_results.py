"""A folder never gives a cube from other physics than was asked for."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from live import stamps, written_since

from pbhdask import InputError, Physics
from pbhdask.kernels.drift.evolver import Drift
from pbhdask.model import digests
from pbhdask.physics import halo_history
from pbhdask.physics.cosmology import PLANCK18
from pbhdask.physics.encounters import SESANA_TABLE

TINY = {"population": {"size": 20_000}, "halos": {"masses": [1e4], "shells": 1}}


def ludlow(mass, z):
    return halo_history.ludlow_concentration(mass, z, PLANCK18)


def denser_when_young(mass, z):
    """It differs only in halos lighter than any that is there today."""
    return ludlow(mass, z) * np.where(mass < 5e3, 30.0, 1.0)


PHYSICS = {
    "none": Physics(),
    "ludlow": Physics(concentration=ludlow),
    "young": Physics(concentration=denser_when_young),
    "growth": Physics(growth_table=SESANA_TABLE[:3]),
}
CHANGES = [
    *(("physics", name) for name in PHYSICS),
    ("pbh.masses", (10.0,)),
    ("pbh.f_pbh", 0.1),
    ("pbh.suppression", "s1"),
    ("halos.masses", (1e4, 1e6)),
    ("halos.dispersion", "jeans"),
    ("rates.accounting", "conserved"),
    ("output.mergers", (1e4,)),
    ("cosmology.omega_m", 0.3),
    ("encounters.growth", "taper"),
    ("seed", 2),
]


@pytest.fixture(scope="module")
def run_in(run, tmp_path_factory):
    """run_in(state, out): the cube. With no folder it is that of a fresh run."""
    fresh = {}

    def run_in(state, out=None):
        key = tuple(sorted(state.items()))
        if out is None and key in fresh:
            return fresh[key]
        overrides = {name: value for name, value in state.items() if name != "physics"}
        cube = run(overrides, TINY, out, physics=PHYSICS[state["physics"]])
        return cube if out else fresh.setdefault(key, cube)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pbhdask.api.runner._save_overview", lambda *_: None)
        yield run_in


@settings(
    max_examples=6,
    derandomize=True,
    database=None,
    deadline=None,
    phases=[Phase.generate],
    suppress_health_check=list(HealthCheck),
)
@given(
    changes=st.lists(st.sampled_from(CHANGES), min_size=2, max_size=3, unique=True),
    loses_record=st.booleans(),
)
@pytest.mark.slow
def test_any_changes_give_a_fresh_cube_or_a_refusal(
    run_in, tmp_path_factory, changes, loses_record
):
    out, state = tmp_path_factory.mktemp("changing"), {"physics": "ludlow"}
    run_in(state, out)
    for name, value in changes:
        if loses_record:  # Then only the names of the files keep the physics apart.
            (out / "study.json").unlink()
        try:
            cube = run_in(state | {name: value}, out)
        except InputError as refusal:
            assert not loses_record and name in str(refusal)
            continue
        state[name] = value
        xr.testing.assert_identical(cube, run_in(state))


def test_a_function_that_differs_only_in_young_halos_is_simulated_anew(run_in, tmp_path):
    every = {"population.horizon": np.inf, "halos.shells": 3}
    first = run_in(every | {"physics": "ludlow"}, tmp_path)
    second = run_in(every | {"physics": "young"}, tmp_path)
    xr.testing.assert_identical(second, run_in(every | {"physics": "young"}))
    assert abs(second.merged_inside / first.merged_inside - 1).max() > 0.05


@pytest.mark.parametrize(("owner", "name"), [(digests, "MODEL_VERSION"), (Drift, "version")])
def test_an_upgrade_of_the_model_is_simulated_anew(run_in, tmp_path, monkeypatch, owner, name):
    run_in({"physics": "none"}, tmp_path)
    before = stamps(tmp_path)
    monkeypatch.setattr(owner, name, 2)
    run_in({"physics": "none"}, tmp_path)
    assert any("shell-1" in path for path in written_since(before, tmp_path))


@pytest.mark.parametrize(
    ("sampling", "expected"),
    [
        ("plain", [0.0158, 0.0185, 0.0, 2.066539]),
        ("weighted", [0.01746873, 0.01961344, 5.910375e-08, 2.046345]),
    ],
)
def test_the_results_change_only_with_a_version(run, sampling, expected):
    """If this fails, raise MODEL_VERSION or Drift.version, and then write down the new values."""
    cube = run({"population.sampling": sampling, "halos.masses": [1e4, 1e9]}, TINY)
    found = [cube[name].sum().item() for name in ("merged_inside", "merged_outside", "ionized")]
    found.append(cube.enhancement.sel(redshift=2).sum().item())
    assert (digests.MODEL_VERSION, Drift.version) == (1, 1)
    np.testing.assert_allclose(found, expected, rtol=1e-4)
