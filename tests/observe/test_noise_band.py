"""The band in which a curve is heard: false dips, zeros, lines, and a band that is given."""

import dataclasses
import warnings

import astropy.units as u
import numpy as np
import pytest
from numpy.testing import assert_allclose
from synthetic import synthetic_cube

from pbhdask import InputError, RangeWarning
from pbhdask.observe import Detector

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

MASSES = np.array([0.2, 1.4, 30, 300, 3000, 3e4])
SPARSE = [(9, 3e-19), (35, 1e-22), (120, 4e-23), (3000, 4e-22)]


def bucket(frequency):
    """The ASD of a ground detector: a seismic wall, a floor and shot noise."""
    return 4e-24 * np.sqrt((30 / frequency) ** 10 + 1 + (frequency / 400) ** 2)


def loudness(frequency, asd, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*the noise dips")
        detector = Detector("test", frequency, np.square(asd), **options)
    return detector.snr(MASSES, MASSES, 0.1)


def from_rows(tmp_path, rows, **options):
    np.savetxt(tmp_path / "noise.txt", rows)
    return Detector.from_file(tmp_path / "noise.txt", "asd", **options)


def test_a_dip_below_the_wall_adds_no_detections(tmp_path):
    cube, dip = synthetic_cube([30]), [(0.5, 1e-23), (4, 1e-23), (7, 3e-19)]
    with pytest.warns(RangeWarning, match="no suppression"):
        expected = cube.pbh.detections(from_rows(tmp_path, SPARSE)).total
    with pytest.warns(UserWarning, match="deaf outside 9 to 3000 Hz"):
        dipping = from_rows(tmp_path, dip + SPARSE)
    with pytest.warns(RangeWarning, match="no suppression"):
        found = cube.pbh.detections(dipping)
    assert_allclose(found.total, expected, rtol=1e-9)
    assert (found.lowest_frequency, found.highest_frequency) == (9, 3000)
    whole = from_rows(tmp_path, dip + SPARSE, band=(0, np.inf), sky_averaged=False)
    with pytest.warns(RangeWarning, match="no suppression"):
        trusting = cube.pbh.detections(whole)
    assert (trusting.total > 1000 * expected).all()


@pytest.mark.parametrize(
    "rows", [[(0, 1e-21)], [(0, 0)], [(4, 0)], [(0, 0), (8.9, 0)], [(4000, 0)], [(4, np.inf)]]
)
def test_rows_at_0_hz_or_without_a_noise_are_deaf(tmp_path, rows):
    expected = from_rows(tmp_path, SPARSE).snr(MASSES, MASSES, 0.1)
    detector = from_rows(tmp_path, sorted(rows + SPARSE))
    assert detector.band_used == (9, 3000)
    assert_allclose(detector.snr(MASSES, MASSES, 0.1), expected, rtol=1e-12)


@pytest.mark.parametrize("seed", range(40))
def test_padding_a_curve_changes_nothing(seed):
    rng = np.random.default_rng(seed)
    spacing = np.geomspace if seed % 2 else np.linspace
    frequency = spacing(rng.uniform(5, 15), rng.uniform(1500, 5000), rng.choice([3000, 20000]))
    asd = bucket(frequency)
    below = np.geomspace(10 ** rng.uniform(-3, 0.3), frequency[0], 60, endpoint=False)
    above = np.linspace(1.001, rng.uniform(1.3, 8), 60) * frequency[-1]
    low = [
        np.zeros(60),
        np.full(60, asd[0]),
        np.full(60, asd[0] * 10 ** rng.uniform(-15, -1.5)),
        asd[0] * (below / frequency[0]) ** rng.uniform(4, 8),
        # What leaks from 0 Hz can stand above the wall.
        np.append(np.full(10, 100 * asd[0]), np.full(50, 1e-24)),
    ][rng.integers(5)]
    high = [0 * above, np.inf * above, asd[-1] * (above / frequency[-1]) ** -30][rng.integers(3)]
    padded = np.concatenate([[0], below, frequency, above]), np.concatenate([[1], low, asd, high])
    assert_allclose(loudness(*padded), loudness(frequency, asd), rtol=2e-3)


@pytest.mark.parametrize("height", [0, 1e-12, 0.1, 1e4, np.inf])
def test_a_line_or_a_notch_takes_away_its_own_width_alone(height):
    frequency = np.arange(10, 2000, 0.125)
    asd, line = bucket(frequency), abs(frequency - 60) < 0.6
    whole = loudness(frequency, asd)
    expected = np.sqrt(whole**2 - loudness(frequency, asd, band=(59.375, 60.625)) ** 2)
    assert expected[2] < 0.995 * whole[2]
    assert_allclose(loudness(frequency, asd * np.where(line, height, 1)), expected, rtol=1e-3)


@pytest.mark.parametrize(
    "asd",
    [
        lambda f: np.full_like(f, 1e-23),
        lambda f: bucket(f) / (1 + 4 * np.exp(-(np.log(f / 900) ** 2) / 0.05)),
        lambda f: bucket(f) * (1 + 20 * np.exp(-(np.log(f / 300) ** 2) / 0.05)),
        lambda f: bucket(f) * (1 + 1e3 * np.exp(-(np.log(f / 50) ** 2) / 0.001)),
    ],
    ids=["flat", "tuned to 900 Hz", "broad resonance", "cluster of lines"],
)
def test_true_valleys_are_kept(asd):
    frequency = np.geomspace(10, 4000, 2000)
    assert Detector("true", frequency, asd(frequency) ** 2).band_used == (10, 4000)


def test_a_wall_that_is_cut_short_still_ends_the_band():
    # The padding is under the wall's first rows alone, and above the rest of it.
    frequency = np.geomspace(1, 4000, 3000)
    asd = np.where(frequency < 10, bucket(10) / 5, bucket(frequency))
    with pytest.warns(UserWarning, match="dips"):
        assert Detector("cut", frequency, asd**2).band_used[0] == frequency[frequency >= 10][0]


def test_a_given_band_is_the_curve_cut_there():
    frequency, cut = np.geomspace(5, 4000, 3000), np.geomspace(23, 310, 3000)
    found = loudness(frequency, bucket(frequency), band=[0.023, 0.31] * u.kHz)
    assert_allclose(found, loudness(cut, bucket(cut)), rtol=1e-4)


def test_a_copy_with_another_curve_finds_its_own_band():
    first = Detector("first", np.array([10, 100]), np.array([1e-46, 1e-46]))
    assert dataclasses.replace(first, frequency=np.array([5, 500])).band_used == (5, 500)


def test_a_tiny_padding_does_not_make_an_asd_a_psd(tmp_path):
    with pytest.warns(UserWarning, match="dips"):
        assert from_rows(tmp_path, [(1, 1e-40), (8, 1e-40), *SPARSE]).band_used == (9, 3000)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"band": (100, 10)}, "must rise"),
        ({"band": (np.nan, 10)}, "must rise"),
        ({"band": 10}, "two frequencies"),
        ({"band": (1, 9)}, "hears nothing from 1 to 9 Hz"),
        ({"years": 1e9}, "a mission lasts"),
        ({"triangle": True, "sky_averaged": True}, "every arm"),
    ],
)
def test_bad_options_are_refused(tmp_path, options, cause):
    with pytest.raises(InputError, match=cause):
        from_rows(tmp_path, SPARSE, **options)
