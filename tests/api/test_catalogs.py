import json

import numpy as np
import pytest

import pbhdask
from pbhdask.shipped import shipped_folder

NAMES = ("paper", "converged", "lognormal")


def test_they_are_small():
    assert sum(path.stat().st_size for path in shipped_folder("catalogs").iterdir()) < 5e6


@pytest.mark.parametrize("name", NAMES)
def test_each_is_made_by_its_study_which_is_the_preset_at_more_masses(name):
    catalog, study = pbhdask.open_catalog(name), pbhdask.load_study(f"catalogs/{name}")
    assert pbhdask.load_study(json.loads(catalog.attrs["study"])) == study
    assert catalog.pbh_mass.values.tolist() == [*range(5, 51, 5), 60, 80]
    assert study == pbhdask.load_study(name, {"pbh.masses": study.pbh.masses, "output.mergers": []})


@pytest.mark.parametrize(("name", "mass"), list(zip(NAMES, (5, 80, 20), strict=True)))
@pytest.mark.slow
def test_a_fresh_small_run_agrees(name, mass, run):
    smaller = {"population.target_error": 0.01} if name == "converged" else {"population.size": 2e5}
    fresh = run(smaller | {"pbh.masses": [mass], "seed": 2}, study=f"catalogs/{name}")
    stored = pbhdask.open_catalog(name).sel(pbh_mass=[mass])
    assert set(fresh) == set(stored)
    allowed = 4.5 * np.hypot(fresh.rate_total_error, stored.rate_total_error)
    assert (abs(fresh.rate - stored.rate) <= allowed + 1e-3 * stored.rate).all()
    np.testing.assert_allclose(fresh.rate_isolated, stored.rate_isolated, rtol=1e-5)
    # These have no sampling error, so any Python and any hmf must agree at every redshift.
    exact = {"channel": ["unperturbed", "capture"]}
    np.testing.assert_allclose(fresh.rate.sel(exact), stored.rate.sel(exact), rtol=1e-3)
    np.testing.assert_allclose(1 - fresh.fraction_outside, 1 - stored.fraction_outside, rtol=1e-3)
    np.testing.assert_allclose(fresh.rate, stored.rate, rtol=0.04)


def test_a_fresh_run_agrees_with_scattering(run):
    stored, study = pbhdask.open_catalog("scattering"), pbhdask.load_study("catalogs/scattering")
    assert pbhdask.load_study(json.loads(stored.attrs["study"])) == study
    assert (stored.rate_total_error <= study.population.target_error * stored.rate_total).all()
    fresh = run({"pbh.masses": [1], "pbh.f_pbh": [1e-4], "seed": 2}, study=study)
    stored = stored.sel(pbh_mass=[1], f_pbh=[1e-4])
    assert set(fresh) == set(stored)
    allowed = 4.5 * np.hypot(fresh.rate_total_error, stored.rate_total_error)
    assert (abs(fresh.rate_total - stored.rate_total) <= allowed + 1e-4 * stored.rate_total).all()


def test_an_unknown_name_lists_the_known():
    with pytest.raises(pbhdask.InputError, match="converged, lognormal, paper"):
        pbhdask.open_catalog("papr")


def test_scattering_withholds_the_fates_of_dense_shells():
    stored = pbhdask.open_catalog("scattering").sel(f_pbh=1, pbh_mass=10)
    assert stored.ionized.sel(shell=1).isnull().all() and "comment" in stored.ionized.attrs
