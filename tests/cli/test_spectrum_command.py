"""`pbhdask spectrum`, as a user types it."""

import re
import shlex
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pbhdask.cli.main import main
from pbhdask.inference import spectrum_verdict

PEAK = "spectrum lognormal --k-peak 1e6"
LIGHT = "spectrum lognormal --k-peak 1e12"


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs a line in an empty folder: (exit code, out, err)."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(spectrum_verdict, "_PEAKS", np.array([1e4, 1e7, 1e9]))

    def command(line):
        monkeypatch.setattr(sys, "argv", ["pbhdask", *shlex.split(line)])
        with warnings.catch_warnings(), pytest.raises(SystemExit) as stop:
            warnings.simplefilter("always", UserWarning)
            main()
        return stop.value.code, *capsys.readouterr()

    return command


def number(out, label):
    """The first one on the line that starts with this."""
    return float(re.search(rf"^{label}.*?(\d+\.?\d*(e[-+]\d+)?)", out, re.MULTILINE)[1])


def by_recipe(out):
    """The cells of each row after its name."""
    rows = [re.split(" {2,}", line.strip()) for line in out.split("\n\n")[2].splitlines()[1:]]
    return {name: cells for name, *cells in rows}


def verdict(out):
    return re.search("^Verdict: (.*)", out, re.MULTILINE)[1]


def test_where_recipes_differ_it_gives_each_ones_f_pbh(command):
    code, out, err = command(f"{PEAK} --amplitude 0.02037")
    assert (code, err) == (0, "")
    fractions = {name: float(cells[1]) for name, cells in by_recipe(out).items()}
    expected = {"default": 1e-3, "no QCD": 3e-4, "threshold 0.50": 0.5, "peaks theory": 0.1}
    assert fractions == pytest.approx(expected, rel=0.3)
    assert number(out, "Masses") == pytest.approx(55.7, rel=0.01)
    out = command(f"{PEAK} --amplitude 0.017")[1]
    assert verdict(out).startswith("the recipe decides: allowed by default, no QCD; excluded by")


@pytest.mark.parametrize(
    ("line", "start"),
    [
        (f"{PEAK} --amplitude 0.024", "excluded: counts of events"),
        (f"{PEAK} --amplitude 0.024 --threshold 0.6", "the recipe decides: allowed by yours;"),
        (f"{PEAK} --f-pbh 0.01", "excluded: counts of events"),
        ("spectrum lognormal --k-peak 2e6 --f-pbh 1e-5", "allowed: counts of events allow"),
        (f"{PEAK} --amplitude 2e-9", "allowed: it makes next to no PBHs"),
        (f"{LIGHT} --f-pbh 0.5", "untested"),
        (f"{LIGHT} --amplitude 1e-9", "untested"),
        (f"{LIGHT} --amplitude 0.1", "excluded: f_PBH is above 1"),
    ],
)
def test_the_verdict(command, line, start):
    code, out, _ = command(line)
    assert code == 0
    assert verdict(out).startswith(start)
    assert ("the amplitude is too high" in out) == ("above 1" in start)


@pytest.mark.slow
def test_a_limit_from_a_tail_does_not_allow_the_rest(command):
    out = command("spectrum lognormal --k-peak 6e5 --f-pbh 1e-6")[1]
    assert number(out, "Limit from events") < 1
    assert number(out, "Not tested") > 50
    assert verdict(out).startswith("untested")
    assert "these data do not test" in verdict(command(f"{PEAK} --f-pbh 1e-6")[1])


@pytest.mark.slow
def test_a_verdict_that_the_present_masses_reverse_says_so(command, monkeypatch):
    monkeypatch.setattr(spectrum_verdict, "RECIPES", {})
    out = command("spectrum lognormal --k-peak 5e6 --width 1 --f-pbh 0.0075")[1]
    assert verdict(out).startswith("excluded")
    assert "at this very amplitude" in verdict(out)


def test_mu_excludes_what_counts_cannot(command):
    out = command("spectrum lognormal --k-peak 1e5 --width 1 --amplitude 0.03998")[1]
    assert number(out, "mu distortion") == pytest.approx(5.70e-4, rel=0.01)
    assert number(out, "Largest") == pytest.approx(0.03998 * 9e-5 / 5.70e-4, rel=0.01)
    assert verdict(out).startswith("excluded: mu is above")


def test_with_no_amplitude_a_shape_gets_its_largest(command):
    out = command(PEAK)[1]
    assert number(out, "f_PBH") == number(out, "Limit from events")
    assert number(out, "Amplitude") == number(out, "Largest") < 0.02037
    assert "Verdict" not in out
    assert "these PBHs are untested" in command(LIGHT)[1]


@pytest.mark.slow
def test_a_table_stands_as_it_is_and_its_masses_are_read_back(command):
    k = np.geomspace(1e4, 1e8, 400)
    power = 0.02 * np.exp(-2 * np.log(k / 1e6) ** 2) / (0.5 * np.sqrt(2 * np.pi))
    name = "number $x_$ log10,=1.txt"
    np.savetxt(name, np.c_[k, power], header="k P")
    code, out, err = command(f"spectrum '{name}' --out o")
    assert (code, err) == (0, "")
    f_pbh, limit = number(out, "f_PBH"), number(out, "Limit from events")
    assert f_pbh == pytest.approx(number(command(f"{PEAK} --amplitude 0.02")[1], "f_PBH"), rel=0.01)
    assert len(list(Path("o").iterdir())) == 9

    code, back, _ = command("limit o/mass_function.csv --normalised")
    assert code == 0
    read = re.search(r"integrates to f_PBH = ([\d.e+-]*\d)", back)[1]
    assert float(read) == pytest.approx(f_pbh, rel=3e-3)
    assert number(back, "As given") == pytest.approx(number(out, "Masses"), rel=3e-3)
    assert number(back, "As given.*f_PBH <") == pytest.approx(limit, rel=0.02)

    waves = np.log(pd.read_csv("o/induced_waves.csv", comment="#").to_numpy().T)
    assert np.exp(np.interp(np.log(3.17e-9), *waves)) == pytest.approx(9.91e-10, rel=0.01)
    table = pd.read_csv("o/largest_amplitude.csv", comment="#", index_col=0)
    causes = table.filter(like="amplitude_")
    assert [x[13:] for x in causes.idxmin(axis=1)] == ["mu", "events", "events", "dark_matter"]
    assert_allclose(table.amplitude, causes.min(axis=1))
    assert table.amplitude.iloc[1] == pytest.approx(number(out, "Largest"), rel=1e-3)

    assert "--overwrite" in command(f"{PEAK} --out o")[2]
    code, _, err = command(f"{LIGHT} --amplitude 0.1 --out o --overwrite")
    assert (code, "no mass function is written, as f_PBH is above 1" in err) == (0, True)
    assert not list(Path("o").glob("mass_function.*"))


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("spectrum lognormal", "needs --k-peak"),
        ("spectrum missing.txt", "no such file"),
        (f"{PEAK} --f-pbh 2", "--f-pbh"),
        (f"{PEAK} --amplitude 0", "--amplitude"),
        (f"{PEAK} --amplitude 0.02 --f-pbh 0.1", "not both"),
        (f"{PEAK} --primordial some", "primordial"),
    ],
)
def test_bad_input_gets_one_line(command, line, cause):
    code, out, err = command(line)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert cause in err
