"""The accessor and the observables on real cubes, against runs that were made with those keys."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import pbhdask
from pbhdask import RangeWarning, RateModel
from pbhdask.observe import Detector

FRACTIONS = [1e-3, 1e-2]
FLAT_NOISE = Detector("flat", [10, 1000], [1e-46, 1e-46])
TINY = {"population": {"size": 50_000}, "halos": {"masses": [1e4, 1e9], "shells": 1}}


@pytest.fixture(scope="module")
def cube(small_run):
    return pbhdask.open_rates(small_run)


@pytest.fixture(scope="module")
def lognormal():
    return pbhdask.open_catalog("lognormal")


def assert_same_variables(ours, rerun):
    assert set(ours) == set(rerun)
    for name, expected in rerun.items():
        found = ours[name].broadcast_like(expected).transpose(*expected.dims)
        assert_allclose(found, expected, rtol=1e-9, err_msg=name)


def test_rescaling_equals_a_run_at_that_abundance(cube, run):
    rerun = run({"pbh.f_pbh": FRACTIONS, "pbh.f_binaries": 0.2})
    assert_same_variables(cube.pbh.rescale(f_pbh=FRACTIONS, f_binaries=0.2), rerun)


def test_switching_the_accounting_equals_a_run_with_it(cube, run):
    ours, rerun = cube.pbh.with_accounting("conserved"), run({"rates.accounting": "conserved"})
    assert_same_variables(ours.drop_vars("rate_by_orbit"), rerun.drop_vars("rate_by_orbit"))
    misplaced = abs(ours.rate_by_orbit - rerun.rate_by_orbit).sum("orbit_scale")
    assert (misplaced <= 1e-3 * rerun.rate).all()


@pytest.mark.parametrize("name", ["paper", "converged", "lognormal"])
def test_a_catalog_switches_its_accounting_though_it_is_rounded(name):
    catalog = pbhdask.open_catalog(name)
    conserved = catalog.pbh.with_accounting("paper").pbh.with_accounting("conserved")
    assert_allclose(conserved.rate_total, catalog.rate_total_conserved, rtol=1e-4)


@pytest.mark.parametrize("name", ["paper", "converged"])
def test_interpolation_recovers_each_simulated_mass_that_is_left_out(name):
    catalog = pbhdask.open_catalog(name)[["rate", "rate_total"]]
    for mass in catalog.pbh_mass.values[1:-1]:
        between = catalog.drop_sel(pbh_mass=mass).pbh.interpolate(pbh_mass=mass)
        assert_allclose(between.rate_total, catalog.rate_total.sel(pbh_mass=mass), rtol=0.01)


def test_distributions_slide_between_masses(lognormal):
    between = lognormal.sel(pbh_mass=[5, 15]).pbh.interpolate(pbh_mass=10)
    simulated = lognormal.sel(pbh_mass=10)
    for observe, tolerance in [
        (lambda pbh: pbh.detections(FLAT_NOISE).total.sum(), 0.02),
        (lambda pbh: pbh.background(25).sum(), 0.02),
        (lambda pbh: pbh.eccentricity(10).quantiles.sel(channel="unperturbed"), 0.04),
    ]:
        assert_allclose(observe(between.pbh), observe(simulated.pbh), rtol=tolerance)
    assert abs(between.number_fraction - simulated.number_fraction).sum() < 0.03
    assert_allclose(between.rate_by_masses.sum(["mass_1", "mass_2"]), between.rate, rtol=2e-4)
    assert not between.rate_by_masses.where(between.mass_2 > between.mass_1, 0).any()


@pytest.mark.parametrize(("suppression", "model"), [("none", "formation"), ("s1s2", "suppressed")])
def test_the_first_principles_limit_inverts_a_run(run, suppression, model):
    keys = {"pbh.f_pbh": FRACTIONS, "pbh.abundance": "formation", "pbh.suppression": suppression}
    listed = run(keys, study=TINY).squeeze("pbh_mass")
    for f_pbh in FRACTIONS:
        one = listed.sel(f_pbh=f_pbh)
        omega = one.assign(rate=one.rate_isolated).pbh.background(25)
        limits = listed.pbh.limit(rate=one.rate_isolated.sel(redshift=0), omega=omega)
        assert_allclose(limits.from_rate.sel(model=model), f_pbh, rtol=0.01)
        assert_allclose(limits.from_background.sel(model=model), f_pbh, rtol=0.01)
    # Halos add to the rate, so the run's own limit is a little lower.
    assert 0.5 < limits.limit.sel(model="simulated") / limits.limit.sel(model=model) < 1


def test_a_simulated_limit_follows_the_corner_of_s2(run):
    keys = {
        "pbh.abundance": "formation",
        "pbh.suppression": "s1s2",
        "rates.accounting": "conserved",
    }
    listed = run(keys | {"pbh.f_pbh": [1e-3, 1e-2, 0.1]}, study=TINY).squeeze("pbh_mass")
    for f_pbh in (2e-3, 3.4e-3, 6e-3):
        rate = RateModel(f_binaries=0.5).rate(0, listed.pbh_mass.item(), f_pbh=f_pbh)
        limit = listed.pbh.limit(rate=rate).from_rate.sel(model="simulated")
        assert_allclose(limit, f_pbh, rtol=0.06)
    with pytest.warns(RangeWarning, match="a factor of 100 apart"):
        listed.sel(f_pbh=[1e-3, 0.1]).pbh.limit(rate=rate)


def test_a_mock_catalog_follows_a_shipped_catalog(lognormal):
    cube = lognormal.sel(pbh_mass=30).pbh.rescale(f_pbh=0.01)
    catalog = cube.pbh.mock_catalog(1, seed=5, max_redshift=12)
    within = cube.pbh.mergers().within.sel(redshift=slice(0, 12))
    for channel in ("unperturbed", "binary_single"):
        drawn = catalog.redshift.values[catalog.channel == channel]
        counts = within.sel(channel=channel).values
        assert abs(len(drawn) - counts[-1]) < 3.5 * np.sqrt(counts[-1])
        shares = np.interp(drawn, within.redshift, counts / counts[-1])
        assert stats.kstest(shares, "uniform").pvalue > 1e-3

    # The cube bins the chirp mass apart from the component masses that the draw uses.
    m1, m2 = catalog.mass_1, catalog.mass_2
    drawn = np.log((m1 * m2) ** 0.6 / (m1 + m2) ** 0.2)
    rates = cube.rate_by_chirp_mass.sum("channel")
    means = np.log(cube.chirp_mass).weighted(rates).mean("chirp_mass")
    expected = np.interp(catalog.redshift, means.redshift, means).mean()
    assert_allclose(drawn.mean(), expected, atol=0.01)


def test_a_cube_that_plain_xarray_opens_lazily_gives_the_same(cube, small_run):
    lazy = xr.open_zarr(small_run / "rates.zarr")
    for operation in (
        lambda pbh: pbh.with_accounting("conserved").rate_total,
        lambda pbh: pbh.background(25),
        lambda pbh: pbh.eccentricity(),
    ):
        xr.testing.assert_allclose(operation(lazy.pbh).compute(), operation(cube.pbh), atol=0)
