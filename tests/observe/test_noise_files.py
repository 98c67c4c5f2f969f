"""Seeded properties of noise files: however saved they read the same; mangled, they fail well."""

import warnings

import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable
from numpy.testing import assert_allclose

from pbhdask import InputError
from pbhdask.observe import Detector

MASSES = np.array([1, 30, 300])
JUNK = ["nan", "-1e-23", "1e999", "1e308", "5e-324", "0", "", "x", "1e-23e", "\0", '"', "7 8", "1"]


def measured_curve(rng):
    """Rows from 0 Hz, with a false dip, scatter, lines and zeros."""
    frequency = np.append(0, np.geomspace(0.5, rng.uniform(1000, 8000), rng.integers(30, 400)))
    x = np.maximum(frequency, 0.5)
    wall = np.minimum((30 / x) ** 5, (30 / 8) ** 5 * (x / 8) ** 6)
    asd = 4e-24 * (wall + 1 + x / 400) * rng.lognormal(0, 0.05, len(x))
    asd[rng.integers(len(x), size=3)] *= [0, 30, 30]
    return frequency, asd


def choose(rng, options):
    return options[rng.integers(len(options))]


@pytest.mark.filterwarnings("ignore:.*the noise dips")
@pytest.mark.parametrize("seed", range(40))
def test_a_curve_reads_back_the_same_however_it_is_saved(tmp_path, seed):
    rng = np.random.default_rng(seed)
    frequency, asd = measured_curve(rng)
    kind = choose(rng, ["asd", "psd"])
    separator = choose(rng, [" ", "\t", ",", ";", ",  "])
    rows = [
        f"{f:.17g}{separator}{noise:.17E}"
        for f, noise in zip(frequency, asd ** (2 if kind == "psd" else 1), strict=True)
    ]
    if separator == ";":
        rows = [row.replace(".", ",") for row in rows]
    rows = choose(rng, [rows, rows[::-1], list(rng.permutation(rows))])
    title = choose(rng, [[], ["# Measured in Müller's lab"], ["% Strain noise", ""]])
    header = choose(rng, [[], [f"Frequency{separator}{kind.upper()}"], [f"f{separator}strain"]])
    text = choose(rng, ["\n", "\r\n"]).join([*title, *header, *rows, *[""] * rng.integers(3)])
    encoding = choose(rng, ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
    (tmp_path / "noise.txt").write_bytes(text.encode(encoding))

    found, expected = (
        Detector.from_file(tmp_path / "noise.txt", kind),
        Detector("", frequency, asd**2),
    )
    assert found.band_used == expected.band_used
    assert 5 < found.band_used[0] < 20
    assert_allclose(found.snr(MASSES, MASSES, 0.1), expected.snr(MASSES, MASSES, 0.1), rtol=1e-12)


def test_a_mangled_curve_is_refused_in_one_line_or_gives_a_finite_snr(tmp_path):
    refusals = []
    for seed in range(200):
        rng = np.random.default_rng(seed)
        cells = [[f"{f:.9g}", f"{asd:.6e}"] for f, asd in zip(*measured_curve(rng), strict=True)]
        for _ in range(rng.integers(1, 3)):
            choose(rng, cells)[rng.integers(2)] = choose(rng, JUNK)
        text = "\n".join(map(",".join, cells))
        (tmp_path / "noise.csv").write_text(text[: choose(rng, [None, None, rng.integers(80)])])
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", UserWarning)
            try:
                snr = Detector.from_file(tmp_path / "noise.csv", "asd").snr(MASSES, MASSES, 0.1)
            except InputError as error:
                refusals.append(str(error))
            else:
                assert np.isfinite(snr).all(), seed
    assert 100 < len(refusals) < 200
    assert all("noise.csv" in text and "\n" not in text for text in refusals)


@pytest.mark.filterwarnings("ignore:.*the noise dips")
def test_any_positive_curve_gives_a_finite_snr_or_a_refusal():
    heard = 0
    for seed in range(150):
        rng = np.random.default_rng(seed)
        frequency = np.unique(10 ** rng.uniform(-5, 5, rng.integers(2, 40)))
        psd = 10 ** rng.uniform(-60, -30, len(frequency)) * (rng.random(len(frequency)) > 0.1)
        try:
            detector = Detector("wild", frequency, psd)
        except InputError as error:
            assert "hears nothing" in str(error)
            continue
        assert frequency[0] <= detector.band_used[0] < detector.band_used[1] <= frequency[-1]
        assert np.isfinite(detector.snr(30, 30, 0.1))
        heard += 1
    assert heard > 100


def read_under(top, folder, **options):
    (folder / "noise.txt").write_text(f"{top}\n10,1e-22\n99,1e-22\n")
    return Detector.from_file(folder / "noise.txt", "asd", **options)


@pytest.mark.parametrize(
    ("top", "advice"),
    [
        ("# The characteristic strain of mine", r"sqrt\(f\)"),
        ("# The noise h_c of mine", r"sqrt\(f\)"),
        ("f,two-sided ASD", "one-sided"),
    ],
)
def test_a_title_that_speaks_of_another_convention_warns(tmp_path, top, advice):
    with pytest.warns(UserWarning, match=advice):
        read_under(top, tmp_path)


@pytest.mark.parametrize("heading", ["h_c(f)", "h_char", "sqrt(f S_n(f))", "f*Sn"])
def test_a_column_of_characteristic_strain_is_refused(tmp_path, heading):
    with pytest.raises(InputError, match=r"sqrt\(f\)"):
        read_under(f"f,{heading}", tmp_path)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("top", ["f,sqrt(S_n(f))", "# It lists f Sn to 5 kHz", "f,h"])
def test_usual_titles_raise_no_doubt(tmp_path, top):
    assert read_under(top, tmp_path).band_used == (10, 99)


@pytest.mark.parametrize(
    ("top", "hertz", "scale"),
    [
        ("# With the frequency in mHz\nf,asd", 1e-3, 1),
        ("f [kHz],asd", 1e3, 1),
        ("FREQ_KHZ,ASD", 1e3, 1),
        ("f/mHz,strain/sqrt(Hz)", 1e-3, 1),
        ("f,asd\nkHz,1/sqrt(Hz)", 1e3, 1),
        ("# Column 1: f (kHz)\n# Column 2: ASD of CE (40 km) in Hz^-1/2", 1e3, 1),
        ("f [1/s],asd [1e-2/sqrt(Hz)]", 1, 1e-2),
        ("f,ASD (1/sqrt(kHz))", 1, 1e3**-0.5),
        ("# Column 2: the noise [0.1 Hz^-0.5]", 1, 0.1),
        ("f,asd/1e-2", 1, 1e-2),
        ("Frequency (Hz),ASD [strain/\u221aHz]", 1, 1),
        (r"$f$ [Hz],$\sqrt{S_n}$ [${\rm Hz}^{-1/2}$]", 1, 1),
        ("f,ASD (strain/rtHz)", 1, 1),
        ("f,ASD (O3)", 1, 1),
        ("f,CE_40km", 1, 1),
        ("f,asd [strain]", 1, 1),
        ("# Best in the mHz band, sampled at 16 kHz in 0.125 Hz steps", 1, 1),
    ],
)
def test_a_stated_unit_is_used(tmp_path, top, hertz, scale):
    found = read_under(top, tmp_path, sky_averaged=False)
    assert_allclose(found.frequency, np.array([10, 99]) * hertz)
    assert_allclose(found.psd, (1e-22 * scale) ** 2)


@pytest.mark.parametrize(
    ("top", "named"),
    [
        ("f [mhz],asd", "'mhz'"),
        ("F_MHZ,ASD", "'MHZ'"),
        ("f [rad/s],asd", "'rad/s'"),
        ("f,asd [m/sqrt(Hz)]", "'m/sqrt"),
        ("f,noise [1/Hz]", "'1/Hz'"),
        ("# All is in kHz", "'kHz'"),
    ],
)
def test_a_unit_that_cannot_be_used_is_refused_by_name(tmp_path, top, named):
    with pytest.raises(InputError, match=named):
        read_under(top, tmp_path)


def test_the_units_of_an_ecsv_header(tmp_path):
    table = QTable({"frequency": [0.01, 2] * u.kHz, "asd": [1e-22, 2e-22] * u.Hz**-0.5})
    table.write(tmp_path / "noise.ecsv")
    found = Detector.from_file(tmp_path / "noise.ecsv", "asd")
    assert_allclose([found.frequency, found.psd], [[10, 2000], [1e-44, 4e-44]])


def test_one_of_several_curves_is_chosen(tmp_path):
    (tmp_path / "noise.txt").write_text("10 1e-22 2e-22 3e-22\n99 1e-22 2e-22 3e-22\n")
    assert_allclose(Detector.from_file(tmp_path / "noise.txt", "asd", column=4).psd, 9e-44)
    with pytest.raises(InputError, match=r"4 columns.*--column.*column 2, column 3, column 4"):
        Detector.from_file(tmp_path / "noise.txt", "asd")
