"""Encounters and captures in the rate model, from a made-up catalog and from the shipped one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from synthetic import synthetic_cube

from pbhdask import RangeWarning, RateModel, open_catalog
from pbhdask.channels.halos import HaloEffects
from pbhdask.rates import density
from pbhdask.store.catalog import save_catalog


@pytest.fixture
def strong_halos(tmp_path, monkeypatch):
    """Up to z = 12, encounters add 60%, and captures are 1e7 f_pbh^2 Gpc^-3 yr^-1."""
    cube = synthetic_cube([1, 100]).pbh.rescale(f_pbh=[1e-3, 1.0])[["rate"]]
    late, is_capture = cube.redshift <= 12, cube.channel == "capture"
    cube["rate"] = cube.rate.where(~is_capture, 1e7 * cube.f_pbh**2 * late)
    cube["rate_isolated"] = cube.rate.where(~is_capture).sum("channel") / (1 + 0.6 * late)
    save_catalog(tmp_path / "halos.nc", cube.transpose("f_pbh", "pbh_mass", "channel", "redshift"))
    monkeypatch.setattr(density, "shipped_effects", lambda: HaloEffects.read(tmp_path / "halos.nc"))


def test_encounters_scale_the_binaries_and_captures_are_added(strong_halos):
    redshifts, fractions = np.c_[[0, 12, 12.05]], np.array([1e-4, 1e-3, 0.03])
    alone = RateModel(f_binaries=0.5, halos=False).rate(redshifts, 30, f_pbh=fractions)
    added = alone * [0.06, 0.6, 0.6] + 1e7 * fractions**2
    found = RateModel(f_binaries=0.5).rate(redshifts, 30, f_pbh=fractions)
    assert_allclose(found, alone + added * (redshifts <= 12))


def test_captures_favour_unequal_masses_in_the_rate_and_in_its_density(strong_halos):
    model = RateModel("lognormal", f_binaries=1e-8, truncate=(5, 150))
    assert_allclose(model.rate(f_pbh=1), 1.135e7, rtol=1e-3)  # From a separate calculation.
    m1 = np.geomspace(5, 150, 300)
    m2 = np.geomspace(5, m1, 300).T
    inner = np.trapezoid(model.density(m1[:, None], m2, f_pbh=1), m2)
    assert_allclose(np.trapezoid(inner, m1), 1.135e7, rtol=5e-3)


def test_the_limit_and_the_expected_events_both_count_them(strong_halos):
    limit = RateModel().limit(30).squeeze()
    assert limit.f_pbh < 0.7 * RateModel(halos=False).limit(30).f_pbh
    expected = RateModel().expected_events(30, f_pbh=limit.f_pbh.item())
    in_window = 0.957  # Within 0.2 in ln(chirp mass), at an error of 0.099.
    assert_allclose(in_window * expected.events.sum(), limit.most_events, rtol=0.01)


def test_a_mass_beyond_the_catalog_is_warned_of(strong_halos):
    with pytest.warns(RangeWarning, match="simulated for mean PBH masses of 1 to 100 Msun"):
        RateModel().rate(0, 300)


def test_the_model_gives_back_the_shipped_catalog():
    cube = open_catalog("scattering")
    redshift, mass, f_pbh = (cube[name].values for name in ("redshift", "pbh_mass", "f_pbh"))
    model = RateModel(suppression="none", f_binaries=cube.f_binaries.item())
    rate = model.rate(redshift, mass[:, None], f_pbh=f_pbh[:, None, None])
    assert_allclose(rate, cube.rate_total, rtol=5e-4)
