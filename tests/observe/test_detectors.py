"""Signal-to-noise ratios against LALSuite and bilby, and noise curves from users' files."""

import numpy as np
import pytest
from astropy.cosmology import Planck18
from numpy.testing import assert_allclose

from pbhdask import InputError
from pbhdask.observe import Detector, extras
from pbhdask.observe.antenna import fraction_louder

CURVE = [(10.0, 2e-22), (50.5, 4.5e-24), (200.0, 3e-24), (2000.0, 1e-23)]


def lalsuite_snr(detector, m1, m2, redshift, approximant):
    lal, simulation = pytest.importorskip("lal"), pytest.importorskip("lalsimulation")
    masses = [mass * (1 + redshift) * lal.MSUN_SI for mass in (m1, m2)]
    distance, lowest = Planck18.luminosity_distance(redshift).si.value, detector.frequency[0]
    plus, _ = simulation.SimInspiralChooseFDWaveform(
        *masses, *[0] * 6, distance, *[0] * 5, 1 / 16, lowest, 2048, lowest, None,
        getattr(simulation, approximant),
    )  # fmt: skip
    units = lal.StrainUnit**2 * lal.SecondUnit
    plus.sampleUnits = lal.StrainUnit * lal.SecondUnit
    psd = lal.CreateREAL8FrequencySeries("psd", 0, 0, plus.deltaF, units, plus.data.length)
    psd.data.data = np.interp(
        plus.deltaF * np.arange(plus.data.length), detector.frequency, detector.psd
    )
    return simulation.MeasureSNRFD(plus, psd, lowest, 2047)


@pytest.mark.parametrize("name", ["O4", "A+", "ET", "CE"])
@pytest.mark.parametrize("redshift", [0.2, 1.0])
def test_snr_agrees_with_a_newer_waveform_in_lalsuite(name, redshift):
    pytest.importorskip("bilby")
    detector, masses = Detector.named(name), np.array([10, 30, 80])
    expected = [lalsuite_snr(detector, m, m, redshift, "IMRPhenomXAS") for m in masses]
    assert_allclose(detector.snr(masses, masses, redshift), expected, rtol=0.15)


@pytest.mark.parametrize("masses", [(30, 30), (50, 7), (3, 5)])
def test_snr_is_that_of_the_same_waveform_in_lalsuite(masses):
    pytest.importorskip("bilby")
    detector = Detector.named("a+")
    expected = lalsuite_snr(detector, *masses, 0.5, "IMRPhenomB")
    assert_allclose(detector.snr(*masses, 0.5), expected, rtol=0.005)


@pytest.mark.parametrize(
    ("response", "mean_square"), [("L", 4 / 25), ("triangle", 9 / 25), ("sky-averaged", 2 / 5)]
)
def test_the_mean_square_response_is_the_closed_form(response, mean_square):
    levels = np.linspace(0, 1.6, 2001)
    found = np.trapezoid(2 * levels * fraction_louder(levels, response), levels)
    assert_allclose(found, mean_square, rtol=1e-3)


def test_names_are_forgiving_and_an_unknown_one_lists_the_known():
    pytest.importorskip("bilby")
    assert Detector.named("einstein-telescope").triangle
    assert Detector.named("Aplus").name == "A+"
    with pytest.raises(InputError, match=r"O4, A\+, ET, CE, LISA"):
        Detector.named("TAMA")


def test_a_missing_extra_says_how_to_install_it(monkeypatch):
    monkeypatch.setattr(extras, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"run `pip install bilby`$"):
        Detector.named("O4")
    with pytest.raises(InputError, match=r"run `pip install gwpopulation`$"):
        extras.locate("gwpopulation", "a population model")


def test_asd_and_psd_files_give_one_detector(tmp_path):
    np.savetxt(tmp_path / "asd.txt", CURVE)
    rows = [f"{f};{asd**2}".replace(".", ",") for f, asd in reversed(CURVE)]
    text = "\r\n".join(["My detector", "Frequency (Hz);PSD", *rows, ";"])
    (tmp_path / "psd.csv").write_text(text, encoding="utf-16")
    plain = Detector.from_file(tmp_path / "asd.txt", "asd")
    assert_allclose(plain.psd, [asd**2 for _, asd in CURVE])
    assert_allclose(
        Detector.from_file(tmp_path / "psd.csv", "PSD").snr(30, 30, 1), plain.snr(30, 30, 1)
    )


@pytest.mark.parametrize(
    ("text", "kind", "cause"),
    [
        ("10 1e-23\n20 1e-23", "psd", "that of an ASD"),
        ("10 1e-46\n20 1e-46", "asd", "that of a PSD"),
        ("10 0\n20 1e-23", "asd", "hears nothing"),
        ("f,Omega_gw\n1,1e-12\n2,1e-12", "asd", "background"),
        ("f [km],asd\n1,1e-23\n2,1e-23", "asd", "km"),
        ("f,characteristic strain\n1,1e-23\n2,1e-23", "asd", "sqrt"),
        ("10 1e-23\n20 1e-23", "strain", "asd or a psd"),
    ],
)
def test_a_doubtful_noise_file_is_refused(tmp_path, text, kind, cause):
    (tmp_path / "noise.txt").write_text(text)
    with pytest.raises(InputError, match=cause):
        Detector.from_file(tmp_path / "noise.txt", kind)
