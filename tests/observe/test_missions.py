"""Signals that outlast a mission, against LEGWORK and against a direct sum over binaries."""

import astropy.constants as constants
import astropy.units as u
import numpy as np
import pytest
from numpy.testing import assert_allclose
from synthetic import synthetic_cube

from pbhdask import RangeWarning
from pbhdask.observe import Detector, lisa

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SPACE = [(2e-4, 1e-17), (2e-3, 6e-20), (8e-3, 1e-20), (0.05, 3e-20), (2, 1e-18)]
SUN = (constants.G * u.Msun / constants.c**3).to_value("s")
YEAR = u.yr.to("s")


def frequency_at(years, mass):
    """Of two equal masses, so long before they merge (Maggiore, Gravitational Waves, Eq. 4.20)."""
    return 134 * (1.21 / (mass / 2**0.2)) ** (5 / 8) * (years * YEAR) ** (-3 / 8)


@pytest.mark.parametrize(
    ("m1", "m2", "frequency", "years"),
    [
        (36, 29, 0.018, 4),
        (80, 10, 0.012, 4),
        (30, 30, 0.003, 4),
        (1, 1, 0.006, 4),
        (5, 5, 1e-3, 1),
        (0.1, 0.1, 0.06, 4),
    ],
    ids=["merges", "chirps", "nearly steady", "steady", "in the foreground", "in a ripple"],
)
def test_the_snr_in_lisa_agrees_with_legwork(m1, m2, frequency, years):
    legwork = pytest.importorskip("legwork")
    binary = {"m_1": [m1] * u.Msun, "m_2": [m2] * u.Msun, "f_orb_i": [frequency / 2] * u.Hz}
    wait = legwork.evol.get_t_merge_circ(**binary).to_value("yr").item()
    expected = legwork.snr.snr_circ_evolving(
        **binary, dist=[1] * u.Mpc, t_obs=years * u.yr, n_step=20_000, confusion_noise="robson19"
    )
    face_on = Detector.named("LISA", years=years).snr(m1, m2, 0, 1e-3, years_to_merger=wait)
    # LEGWORK averages over inclination as well.
    assert_allclose(face_on * np.sqrt(2 / 5), expected, rtol=0.02)


@pytest.mark.parametrize("years", [0.5, 1, 2, 4, 10])
def test_lisas_curve_is_legworks(years):
    legwork = pytest.importorskip("legwork")
    frequency = np.geomspace(*lisa.BAND, 200)
    expected = legwork.psd.lisa_psd(frequency * u.Hz, years * u.yr, confusion_noise="robson19")
    assert_allclose(lisa.sensitivity(frequency, years), expected.value, rtol=0.01)


@pytest.mark.parametrize(
    ("rows", "mass"), [(SPACE, 30), ([(2, 1e-23), (2000, 1e-23)], 1e-3)], ids=["space", "ground"]
)
def test_a_merging_binary_is_heard_for_its_last_years_alone(rows, mass):
    frequency, asd = np.transpose(rows)
    found = Detector("four years", frequency, asd**2).snr(mass, mass, 0, 1)
    patient = {"frequency": frequency, "psd": asd**2, "years": 1000}
    cut = Detector("cut", **patient, band=(frequency_at(4, mass), np.inf))
    assert_allclose(found, cut.snr(mass, mass, 0, 1), rtol=0.01)
    assert found < 0.5 * Detector("whole", **patient).snr(mass, mass, 0, 1)


@pytest.mark.parametrize("years", [1, 4])
def test_counts_are_a_sum_over_the_binaries_in_the_sky(years):
    # In the time domain, and nearby, where the number heard goes as the mean cube of the SNR.
    mass, threshold, (frequency, asd) = 30, 50, np.transpose(SPACE)
    left = np.geomspace(1e-7, 1e6, 40_000)
    now = frequency_at(left, mass)
    noise = np.exp(2 * np.interp(np.log(now), np.log(frequency), np.log(asd), np.inf, np.inf))
    gpc = (u.Gpc / constants.c).to_value("s")
    amplitude = 4 * (SUN * mass / 2**0.2) ** (5 / 3) * (np.pi * now) ** (2 / 3) / gpc
    gathered = np.cumsum(amplitude**2 / noise * np.gradient(left) * YEAR)
    squared = gathered - np.interp(left - years, left, gathered, left=0)
    tilt = np.linspace(0, 1, 1001)
    tilted = np.trapezoid((((1 + tilt**2) / 2) ** 2 + tilt**2) ** 1.5, tilt)
    volume = 4 / 3 * np.pi * tilted * (np.sqrt(squared) / threshold) ** 3

    cube = synthetic_cube([mass])
    expected = cube.rate_total.sel(redshift=0).item() * volume * np.gradient(left) / years
    detector = Detector("space", frequency, asd**2, sky_averaged=True, years=years)
    with pytest.warns(RangeWarning, match="no suppression"):
        found = cube.pbh.detections(detector, threshold).sum("channel")
    assert_allclose(found.total, expected[left < years].sum(), rtol=0.04)
    assert_allclose(found.merging_later, expected[left > years].sum(), rtol=0.04)


def test_the_mission_does_not_matter_to_short_signals():
    cube, curve = synthetic_cube([10]), (np.array([10, 1000]), np.array([1e-46, 1e-46]))
    with pytest.warns(RangeWarning, match="no suppression"):
        short, long = (cube.pbh.detections(Detector("L", *curve, years=years)) for years in (1, 10))
    assert_allclose(short.total, long.total, rtol=1e-12)
    assert not short.merging_later.any()


def test_an_l_and_its_own_average_over_the_sky_have_one_mean_square_snr():
    frequency, asd = np.transpose(SPACE)
    overhead = Detector("L", frequency, asd**2).snr(30, 30, 0.01)
    averaged = Detector("mean", frequency, 5 * asd**2, sky_averaged=True).snr(30, 30, 0.01)
    assert_allclose(averaged**2 * 2 / 5, overhead**2 * 4 / 25)


@pytest.mark.parametrize(
    ("rows", "header"), [(SPACE, ""), ([(10, 1e-23), (99, 1e-23)], "Sky-averaged sensitivity")]
)
def test_a_curve_that_may_be_averaged_warns_until_the_user_says(tmp_path, rows, header):
    np.savetxt(path := tmp_path / "noise.txt", rows, header=header)
    with pytest.warns(UserWarning, match="--sky-averaged"):
        assert Detector.from_file(path, "asd").response == "L"
    assert Detector.from_file(path, "asd", sky_averaged=False).response == "L"
    assert Detector.from_file(path, "asd", sky_averaged=True).response == "sky-averaged"
