"""Networks of detectors, against Monte Carlo and against sums that skip nothing."""

import astropy.units as u
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation
from synthetic import synthetic_cube

from pbhdask import InputError
from pbhdask.observe import Detector, antenna
from pbhdask.observe.loudness import sampled_waits
from pbhdask.observe.network import Network
from pbhdask.observe.waveform import strain_amplitude
from pbhdask.physics.cosmology import PLANCK18

FLAT = Detector("flat", np.array([2.0, 1000.0]), np.array([1e-48, 1e-48]))


def found(detector, m1, m2, redshift, threshold=8):
    m1, m2, redshift = map(np.asarray, (m1, m2, redshift))
    distance = PLANCK18.luminosity_distance(redshift)
    return Network.of(detector, threshold).years_found(m1, m2, redshift, distance)


@pytest.fixture(scope="module")
def real_responses():
    """Squared SNRs over the optimal one, in bilby's ET and CE at their sites, for random angles."""
    bilby = pytest.importorskip("bilby")
    rng, count = np.random.default_rng(1), 100_000
    x, y, _ = Rotation.random(count, rng).as_matrix().transpose(1, 0, 2)
    tilt = rng.uniform(-1, 1, count)
    squared = {}
    for name in ("ET", "CE"):
        tensors = [one.detector_tensor for one in bilby.gw.detector.InterferometerList([name])]
        plus = sum(((x @ arms * x).sum(1) - (y @ arms * y).sum(1)) ** 2 for arms in tensors)
        cross = sum((2 * (x @ arms * y).sum(1)) ** 2 for arms in tensors)
        squared[name] = plus * ((1 + tilt**2) / 2) ** 2 + cross * tilt**2
    return squared


@pytest.mark.parametrize(("mass", "redshift"), [(1, 3), (3, 10), (10, 30), (10, 50), (30, 30)])
def test_et_with_ce_is_close_to_a_monte_carlo_of_their_real_sites(real_responses, mass, redshift):
    squared = {
        name: Detector.named(name).snr(mass, mass, redshift) ** 2 * response
        for name, response in real_responses.items()
    }
    expected = np.mean(squared["ET"] + squared["CE"] > 64)
    assert_allclose(found(["ET", "CE"], mass, mass, redshift)[0], expected, atol=0.03)


@pytest.mark.parametrize("responses", [("L", "L"), ("triangle", "L", "sky-averaged"), ("L",) * 5])
def test_the_mean_squared_snr_of_a_network_is_the_sum_of_its_detectors(responses):
    optimal = np.array([1.0, 0.37, 0.6, 0.05, 2.0])[: len(responses)]
    # Finn & Chernoff's 2/5 in an L, and 3/2 times that in a triangle.
    rms = {"L": 0.4, "triangle": 0.6, "sky-averaged": 0.4**0.5}
    expected = sum((snr * rms[name]) ** 2 for snr, name in zip(optimal, responses, strict=True))
    levels = np.linspace(0, 4, 4000)
    heard = antenna.fraction_heard(levels, np.outer(optimal, levels * 0 + 1), responses)
    assert_allclose(np.trapezoid(2 * levels * heard, levels), expected, rtol=1e-4)


def test_a_list_of_one_is_that_detector_and_a_deaf_partner_adds_nothing():
    pbh = synthetic_cube().pbh
    alone = pbh.detections(FLAT)
    xr.testing.assert_identical(pbh.detections([FLAT]), alone)
    deaf = Detector("deaf", FLAT.frequency, 1e12 * FLAT.psd, triangle=True)
    for network in ((FLAT, deaf), [deaf, FLAT]):
        together = pbh.detections(network)
        assert_allclose(together.total, alone.total, rtol=2e-3)
        assert_allclose(together.range_mpc, FLAT.range_mpc(together.range_mass), rtol=1e-3)


@pytest.mark.parametrize("detector", [FLAT, Detector.named("LISA")])
def test_no_wait_that_matters_is_skipped(detector):
    m1, m2 = np.array([[1e-3, 0.1, 30, 1e3, 1e3], [1e-3, 0.02, 30, 1e-4, 300]])[..., None]
    redshift = np.geomspace(1e-6, 30, 25)
    distance = PLANCK18.luminosity_distance(redshift)
    expected = np.zeros((2, 5, 25))
    for wait, span in zip(*sampled_waits(4), strict=True):
        snr = [
            detector.snr(*pair, redshift, distance, years_to_merger=wait)
            for pair in zip(m1, m2, strict=True)
        ]
        heard = antenna.fraction_louder(8 / np.maximum(snr, 1e-99), detector.response)
        expected[int(wait > 4)] += span * heard
    assert expected[1].max() > 1
    assert_allclose(found(detector, m1, m2, redshift), expected, rtol=2e-4, atol=1e-4)


@pytest.mark.parametrize(("m1", "m2"), [(30, 30), (300, 1), (2000, 20)])
def test_the_tabulated_waveform_gives_the_snr_of_a_direct_integral(m1, m2):
    frequency = np.geomspace(2, 1000, 200_000)
    expected = np.sqrt(
        4 * np.trapezoid(strain_amplitude(m1, m2, frequency) ** 2, frequency) / 1e-48
    )
    assert_allclose(FLAT.snr(m1, m2, 0, 1), expected, rtol=2e-3)


def test_extreme_mass_ratios_give_fractions_that_fall_with_distance():
    m1, m2 = np.array([[1e-6, 1, 1e3, 1e6, 1e6], [1e-6, 1e-6, 1e-6, 1e-6, 1e6]])[..., None]
    with np.errstate(invalid="raise", divide="ignore"):
        years = found([FLAT, "LISA"], m1, m2, [0, 1e-8, 1e-5, 1e-2, 1])
    assert np.isfinite(years).all() and years.min() >= 0 and years[0].max() <= 1 + 1e-12
    assert (np.diff(years[0]) <= 1e-12).all()
    assert not years[:, :-1, -1].any() and years[0, -1, -1] > 0.99


@pytest.mark.parametrize(
    ("detector", "cause"),
    [
        ([], "1 to 5 detectors, not 0"),
        (["LISA"] * 6, "1 to 5 detectors, not 6"),
        ([FLAT, Detector.named("LISA", years=10 * u.yr)], "4 for flat, 10 for LISA"),
        (["LISA", None], "unknown detector"),
    ],
)
def test_a_bad_network_is_refused_in_one_line(detector, cause):
    with pytest.raises(InputError, match=f"^.*{cause}.*$"):
        synthetic_cube().pbh.detections(detector)
