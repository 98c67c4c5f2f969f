"""Reading the files of PBHbounds, and recasting them. All files here are made up."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.stats import norm

from pbhdask import InputError, RangeWarning, RateModel, Spectrum
from pbhdask.inference.verdict import ALLOWED, Verdict, with_bounds
from pbhdask.observe import write_bound

LOGNORMAL = RateModel("lognormal")
INVERSE = "0.01 6000\n1e5 6e-4\n"
"""f_max = 60 / m."""


@pytest.fixture
def file(tmp_path):
    def file(text, name="mine.txt", encoding="utf-8"):
        (tmp_path / name).parent.mkdir(exist_ok=True, parents=True)
        (tmp_path / name).write_text(text, encoding)
        return tmp_path / name

    return file


def test_a_bound_that_falls_as_the_mass_has_a_closed_form(file):
    bounds = LOGNORMAL.bounds(file(INVERSE), [30, 300], width=0.6)
    assert bounds.f_pbh.dims == ("bound", "pbh_mass") and list(bounds.bound) == ["mine"]
    assert_allclose(bounds.f_pbh, np.array([[2, 0.2]]) * np.exp(-0.18), rtol=1e-4)


@pytest.mark.parametrize("width", [1e-4, 0.6, 1.5])
def test_edges_and_corners_agree_with_quadrature(file, width):
    rows = np.array([[14, 1.2], [14, 0.2], [31, 0.3], [39, 4e-3], [1000, 5e-8]])

    def integrand(log):
        f_max = np.exp(np.interp(log, *np.log(rows[1:]).T))
        return norm.pdf(log, np.log(30), width) / f_max

    low, high = np.clip(np.log(30) + np.array([-8, 8]) * width, np.log(14), np.log(1000))
    for listed in (rows, rows[::-1]):
        path = file("\n".join(f"{m} {f}" for m, f in listed))
        found = LOGNORMAL.bounds(path, 30, width=width).f_pbh
        assert_allclose(1 / found, quad(integrand, low, high, limit=200)[0], rtol=1e-3)


def test_one_mass_reads_the_curve_and_nothing_beyond_it(file):
    found = RateModel().bounds(file("1 0.1\n100 1e-3"), [0.99, 1, 10, 100, 101]).f_pbh
    assert_allclose(found, [[np.nan, 0.1, 0.01, 1e-3, np.nan]])


def test_the_far_tail_of_a_function_counts(file):
    def psi(mass):
        return np.exp(-0.5 * np.log(mass / 10) ** 2) / mass

    path = file(f"{10 * np.exp(5)} 1e-8\n1e6 1e-8")
    found = RateModel(psi).bounds(path, 10 * np.exp(-0.5)).f_pbh
    assert_allclose(found, 1e-8 / norm.sf(5), rtol=2e-3)


def test_a_spectrum_is_recast_with_the_shape_that_it_has_at_the_limit(file):
    """With f_max ~ m^-2 the limit goes as 1 / <m^2> by mass, which a broad spectrum makes vary."""
    model, path = RateModel(Spectrum("lognormal", k_peak=1e6, width=1)), file("1e-3 1e3\n1e5 1e-13")
    found = model.bounds(path, 30).f_pbh.item()

    def at(f_pbh):
        function = model._family.at(f_pbh, pbh_mass=30, width=1)
        return 1e-3 / (function.mass_fractions @ function.masses**2)

    assert abs(found / at(found) - 1) < 0.01 < abs(found / at(1e-3) - 1) / 3


def test_padding_says_nothing(file):
    found = LOGNORMAL.bounds(file("0.01 1\n30 1\n30 0.4\n1e5 0.4"), 30).f_pbh
    assert_allclose(found, 0.8, rtol=1e-4)


def test_a_file_that_ends_while_strong_is_marked(file):
    with pytest.warns(RangeWarning, match="still strong: mine at 60 Msun"):
        bounds = LOGNORMAL.bounds(file("0.01 0.01\n60 0.01"), [3, 60])
    assert_allclose(bounds.f_pbh, [[0.01, 0.02]], rtol=1e-4)
    assert_allclose(bounds.f_pbh_if_continued, 0.01, rtol=1e-4)
    with warnings.catch_warnings(action="error"):
        assert LOGNORMAL.bounds(file("0.01 0.01\n50 0.01\n60 0.9"), 60).f_pbh < 0.1


DESCRIBED = """# Byte-to-byte description of file:
#  1- 10 F6.4 M_PBH   PBH mass (solar masses)
# 12- 21 E6.4 f_lim1  strict limits
# 23- 32 E6.4 f_lim2  relaxed limits
"""


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("# Mr\xf3z\n10 0.1\n100 0.01\n1 1\n10 0.1", "latin-1"),
        ("mass;f_PBH\r\n1,0;1\r\n\r\n100,0;0,01\r\n", "utf-16"),
        (DESCRIBED + "1 1 2\n100 0.01 0.02", "utf-8"),
        ("other,f_pbh,mass\n2,1,1\n3,0.01,100", "utf-8"),
        (",m,f\n0,1.0,1.0\n1,100.0,0.01", "utf-8"),
        ("# Columns: M [g], f_PBH (95%)\n1.98841e33 1\n1.98841e35 0.01", "utf-8"),
        ("#Envelope of constraints from one figure\n1 1\n100 0.01", "utf-8"),
    ],
)
def test_files_as_people_save_them(file, text, encoding):
    assert_allclose(RateModel().bounds(file(text, encoding=encoding), 20).f_pbh, 0.05, rtol=1e-4)


def test_a_whole_repository_gives_only_what_can_be_recast(file, tmp_path):
    reasons = {
        "mergers": "LIGO LIGO-SGWB-O3 LVK-SGWB-subsolar NANOGrav GWs ours",
        "envelope": "Microlensing Accretion Dynamical Evaporation joined",
        "forecast": "3G-GW-1y SKA GW-Lensing PTA-Shapiro PTA-Doppler PBH-EMRIs GECCO FL-small "
        "GRB-parallax WhiteDwarfmicro Xraylensing-NICER-proj future",
        "discredited": "FL NS WD",
        "hint": "OGLE-hint",
        "no rows": "notes",
    }
    kept = ["evap", "Microlensing-LongDuration", "OGLE", "Xraylensing-NICER"]
    for name in [*kept, *" ".join(reasons.values()).split(), "PowerSpectrum/FIRAS", "._OGLE"]:
        file(INVERSE, f"bounds/{name}.txt")
    file("# Envelope of bounds: A, B\n" + INVERSE, "bounds/joined.txt")
    file("# Projected constraints of a mission\n" + INVERSE, "bounds/future.txt")
    file("To do", "bounds/notes.txt")
    file("A list", "bounds/README.md")
    write_bound(RateModel().limit([10, 30]), tmp_path / "bounds/ours.txt", overwrite=True)
    with pytest.warns(RangeWarning) as caught:
        bounds = LOGNORMAL.bounds([tmp_path, tmp_path / "bounds/OGLE.txt"], 300)
    assert bounds.bound.values.tolist() == kept
    said = [str(one.message).removeprefix("left out ").split(": ", 1) for one in caught]
    for word, names in reasons.items():
        (listed,) = (listed for listed, reason in said if word in reason)
        assert set(listed.split(", ")) == set(names.split()) and listed in bounds.left_out
    with pytest.warns(RangeWarning, match="FIRAS: it is a bound on the power spectrum"):
        assert not LOGNORMAL.bounds(tmp_path / "bounds/PowerSpectrum").sizes["bound"]


def test_two_files_of_one_name_are_both_kept(file):
    bounds = RateModel().bounds([file(INVERSE), file("1 0.1\n1000 0.1", "b/mine.txt")], 100)
    assert bounds.bound.values.tolist() == ["mine", "mine.txt"]
    assert_allclose(bounds.f_pbh, [[0.6], [0.1]])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1 0.1\n10 0", "line 2, column 2: f_PBH must be above 0"),
        ("1 0.1\n10 nan", "f_PBH must be above 0"),
        ("-1 0.1\n1 0.1", "the mass must be above 0"),
        ("1 0.1", "two masses or more"),
        ("log10(M),f\n1,0.1\n2,0.1", "logarithms"),
        ("M,f_PBH [%]\n1,0.1\n2,0.1", "percentages"),
        ("1e33 0.1\n1e35 0.1", r"state its unit"),
        ("1 0.1\n3 0.2\n9 0.2\n20 0.1\n12 0.01\n5 0.01\n2 0.01", "doubles back"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(file, text, words):
    with pytest.raises(InputError, match=words):
        LOGNORMAL.bounds(file(text))


def test_bad_paths_are_refused(tmp_path):
    cases = [([], "is empty"), ("", "no file"), (tmp_path, "holds no bounds"), (3, "a path")]
    for files, words in cases:
        with pytest.raises(InputError, match=words):
            LOGNORMAL.bounds(files)


def test_a_strong_end_is_said_even_where_the_bound_excludes_nothing(file):
    with pytest.warns(RangeWarning, match="too weak, as the file ends while still strong"):
        bounds = LOGNORMAL.bounds(file("1 0.5\n50 0.01\n"), 400)
    assert bounds.f_pbh_if_continued < 0.02 < 1 < bounds.f_pbh
    verdict = with_bounds(Verdict(ALLOWED, "it is low"), {}, 0.03, {"mine": 0.011})
    assert verdict.doubts == ("mine would exclude it if its file went on at its last value",)
