"""A forecast's least redshift, and what it says of its rate and of where it holds."""

import warnings

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.integrate import quad
from synthetic import channel_rates, synthetic_cube

import pbhdask
from pbhdask import InputError, RangeWarning
from pbhdask.observe import Detector, background, sources, summary
from pbhdask.observe.eccentricity import circular_above
from pbhdask.physics.cosmology import PLANCK18
from pbhdask.physics.eccentricity import eccentricity_at

LOUD = Detector("loud", np.array([0.1, 100.0]), np.array([1e-60, 1e-60]))
BY_REDSHIFT = {
    "mergers": lambda pbh, **more: pbh.mergers(**more),
    "detections": lambda pbh, **more: pbh.detections(LOUD, **more),
    "background": lambda pbh, **more: pbh.background(**more),
}
FORECASTS = BY_REDSHIFT | {"mock_catalog": lambda pbh: pbh.mock_catalog(1e-8, detector=LOUD)}


def bare_rates(masses, **attrs):
    """Only what a rate model gives: no study, halos or orbits, and cells of any widths."""
    rate = synthetic_cube([10]).rate.sel(pbh_mass=10)
    m1, m2 = (xr.DataArray(masses, {name: masses}) for name in ("mass_1", "mass_2"))
    shares = (m1 >= m2) * (m1 * m2) ** (1 / (1 + rate.redshift) - 0.5)
    by_masses = rate * shares / shares.sum(["mass_1", "mass_2"])
    data = {"rate": rate, "rate_by_masses": by_masses}
    return xr.Dataset(data, attrs={"suppression": "s1s2"} | attrs)


@pytest.mark.parametrize("least", [7.3, 12, 31.7])
def test_only_mergers_beyond_the_least_redshift_count(least):
    def beyond(weight):
        def density(z):
            return sum(channel_rates(1.0, z)) * weight(z)

        return quad(density, least, 1000, points=[max(least, 12), 100])[0]

    pbh = synthetic_cube([1.0]).pbh
    for counts in (pbh.mergers(min_redshift=least), pbh.detections(LOUD, min_redshift=least)):
        assert_allclose(counts.total.sum(), beyond(PLANCK18.observed_volume), rtol=5e-4)

    def inspiral(z):
        return (1 + z) ** (-4 / 3) / PLANCK18.astropy.efunc(z)

    whole = quad(lambda z: sum(channel_rates(1.0, z)) * inspiral(z), 0, 1000, points=[12, 100])[0]
    share = pbh.background(0.1, min_redshift=least).sum() / pbh.background(0.1).sum()
    assert_allclose(share, beyond(inspiral) / whole, rtol=5e-4)


@pytest.mark.parametrize("name", BY_REDSHIFT)
def test_the_least_redshift_is_recorded_and_checked(name):
    pbh = synthetic_cube().pbh
    result = BY_REDSHIFT[name](pbh, min_redshift=30)
    assert result.attrs["min_redshift"] == 30
    assert "beyond z = 30" in getattr(summary, f"of_{name}")(result)
    for bad in (-1, 1000, np.nan, [1, 2], "far", None):
        with pytest.raises(InputError, match="min_redshift"):
            BY_REDSHIFT[name](pbh, min_redshift=bad)


@pytest.mark.parametrize("name", FORECASTS)
def test_every_forecast_names_its_suppression_and_warns_of_none(name):
    describe = getattr(summary, f"of_{name}")
    with pytest.warns(RangeWarning, match="no suppression.*RateModel.*--mass-function") as caught:
        result = FORECASTS[name](synthetic_cube([30]).pbh)
    assert [one.filename for one in caught] == [__file__]
    assert (result.attrs["suppression"], result.attrs["f_binaries"]) == ("none", 0.5)
    assert "no suppression, and f_binaries = 0.5" in describe(result)
    with warnings.catch_warnings(action="error", category=RangeWarning):
        result = FORECASTS[name](synthetic_cube([30], suppression="s1s2").pbh)
    assert "suppression s1s2, and f_binaries = 0.5" in describe(result)


def test_the_circular_frequency_is_where_the_eccentricity_is_a_tenth():
    scale, mass = np.array([30, 3e3, 1e6]), np.array([1e-3, 20, 500])
    frequency = circular_above(scale, mass)
    assert_allclose(eccentricity_at(scale, mass, frequency, "second"), 0.1, rtol=1e-4)


@pytest.mark.parametrize(("catalog", "mass"), [("paper", 10), ("lognormal", 30)])
def test_the_background_warns_below_the_frequency_at_which_orbits_are_circular(catalog, mass):
    cube = pbhdask.open_catalog(catalog).sel(pbh_mass=mass, method="nearest")
    cube = cube.assign_attrs(suppression="s1s2")
    with pytest.warns(RangeWarning, match="circular orbits") as caught:
        least = cube.pbh.background([1e-8, 1e-4]).attrs["circular_above"]
    assert f"above {least:.2g} Hz" in str(caught[0].message)
    together = cube.assign(rate_by_orbit=cube.rate_by_orbit.sum("channel"))
    assert_allclose(together.pbh.eccentricity(least).quantiles.sel(probability=0.5), 0.1, rtol=1e-3)
    with warnings.catch_warnings(action="error", category=RangeWarning):
        cube.pbh.background(1.01 * least)
        background.omega(cube.assign_attrs(suppression="none"), sources.frequency_coordinate(1e-8))


def test_without_orbits_the_circular_frequency_is_given_or_unknown():
    masses = np.array([1.0, 2.0, 30.0])
    with pytest.warns(RangeWarning, match="above 3 Hz"):
        assert bare_rates(masses, circular_above=3.0).pbh.background(2).circular_above == 3
    with pytest.warns(RangeWarning, match="unknown"):
        assert np.isnan(bare_rates(masses).pbh.background([0.9, 25]).circular_above)
    with warnings.catch_warnings(action="error", category=RangeWarning):
        bare_rates(masses).pbh.background()
        bare_rates(masses, circular_above=1e-3).pbh.background(0.01)


@pytest.mark.parametrize("frequencies", [25, [0.01, 25, 300, 3000]])
def test_tabulated_spectra_give_the_direct_sum_over_many_pairs(monkeypatch, frequencies):
    rates = bare_rates(np.exp(np.linspace(-1, 2.6, 16) ** 3 / 2))
    tabulated = rates.pbh.background(frequencies)
    monkeypatch.setattr(background, "_MANY_PAIRS", np.inf)
    direct = rates.pbh.background(frequencies)
    assert not tabulated.equals(direct)
    xr.testing.assert_allclose(tabulated, direct, rtol=2e-3, atol=0)


def test_uneven_cells_over_twelve_decades_give_fewer_detections_than_mergers():
    rates = bare_rates(np.array([1e-6, 1e-2, 1, 3, 10, 1e3, 1e6]))
    found = rates.pbh.detections([LOUD, "LISA"], 1e6)
    assert (found.total > 0).all() and (found.total < rates.pbh.mergers().total).all()
    assert_allclose(found.by_masses.sum(["mass_1", "mass_2"]), found.total)
    assert np.isfinite(found.merging_later).all() and (rates.pbh.background() > 0).all()
