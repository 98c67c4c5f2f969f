"""`pbhdask limit`, as a user types it."""

import shlex
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from gwosc_lists import event_table, save
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy.stats import norm

from pbhdask import InputError, RateModel
from pbhdask.cli.main import main
from pbhdask.observe import write_bound
from pbhdask.plots import plot_limit


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs `pbhdask limit` and a line in an empty folder: (exit code, out, err)."""
    monkeypatch.chdir(tmp_path)

    def command(line):
        monkeypatch.setattr(sys, "argv", ["pbhdask", "limit", *shlex.split(line)])
        with warnings.catch_warnings(), pytest.raises(SystemExit) as stop:
            warnings.simplefilter("always", UserWarning)
            main()
        return stop.value.code, *capsys.readouterr()

    return command


def test_it_prints_draws_and_writes_what_the_model_gives(command):
    code, out, err = command("lognormal --width 0.3 --out o")
    assert (code, err) == (0, "")
    expected = RateModel("lognormal").limit(width=0.3)
    assert f"{expected.f_pbh.sel(pbh_mass=10).item():.2e}" in out
    for name, file in [("f_pbh", "limit.txt"), ("f_pbh_without_s2", "limit_without_s2.txt")]:
        limits = expected[name].dropna("pbh_mass")
        assert_allclose(np.loadtxt(f"o/{file}").T, [limits.pbh_mass, limits], rtol=1e-6)
    table = pd.read_csv("o/limit.csv", comment="#")
    assert_allclose(table.f_pbh, expected.f_pbh, rtol=1e-5)
    for text in (out, Path("o/limit.txt").read_text(), Path("o/limit.csv").read_text()):
        assert "lognormal of width 0.3" in text and "s1s2" in text and "255 events" in text
    assert "s1s2" not in Path("o/limit_without_s2.txt").read_text()
    assert Path("o/limit.png").exists() and Path("o/limit.pdf").exists()

    write_bound(expected, "mine.txt")
    assert Path("mine.txt").read_text() == Path("o/limit.txt").read_text()
    assert "exists" in command("--out o")[2]


def test_any_parameter_and_the_cut_can_be_given(command):
    _, out, _ = command("power_law --parameter slope=-1 --span 300 --neighbour-cut 0.1 --mass 1")
    limit = RateModel("power_law", neighbour_cut=0.1).limit(1, slope=-1, span=300)
    assert f"{limit.f_pbh.item():.2e}" in out and "slope -1 and span 300" in out


def test_it_says_how_it_read_a_table_and_which_events_it_left_out(command):
    Path("mine.txt").write_text("0.7 0\n1.2 1\n1.5 1\n1.8 0\n")
    events = event_table()
    events.loc[0, "mass_1_source"] = np.nan
    save(events, "events.csv")
    line = "mine.txt --table-weighting mass_per_log --table-axis log10 --events events.csv"
    code, out, _ = command(f"{line} --runs O3,O4a --primordial none")
    model = RateModel("mine.txt", table_weighting="mass_per_log", table_axis="log10")
    limits = model.limit(primordial="none", runs=["O3", "O4a"])
    mean = limits.attrs["own_mean_mass"]
    assert code == 0 and "mine.txt is read as" in out and "1 with no masses (MS000000)" in out
    assert (
        f"mean mass of {mean:.4g} Msun: f_PBH < {limits.f_pbh.sel(pbh_mass=mean).item():.2e}" in out
    )


def test_where_the_data_give_no_limit_none_is_printed_drawn_or_written(command):
    assert "one row is no curve" in command("--mass 30 --out o")[2]
    code, out, err = command("--mass 1e-5 --mass 300 --out o --overwrite")
    assert code == 0 and "no limit outside" in err
    assert [line.split()[1] for line in out.splitlines() if "1e-05" in line] == ["-"]
    assert [path.name for path in Path("o").iterdir()] == ["limit.csv"]
    with pytest.raises(InputError, match="none to draw"):
        plot_limit(RateModel().limit([1e-5, 300]))


def test_a_limit_that_is_sensitive_to_the_rate_is_marked_in_the_table_and_the_files(command):
    _, out, _ = command("lognormal --mass 10 --mass 30 --method window --out o")
    rows = {line.split()[0]: line for line in out.splitlines() if line}
    assert "*" in rows["10"] and "*" not in rows["30"]
    for text in (out, Path("o/limit.txt").read_text(), Path("o/limit.csv").read_text()):
        assert "Caution" in text and "at 10 Msun" in text


def test_the_figure_circles_an_untrusted_limit_on_either_curve_and_has_a_plain_title():
    limits = RateModel("critical_collapse", halos=False).limit([0.1, 10, 100])
    axes = plot_limit(limits)
    (circles,) = (line for line in axes.lines if "not counted" in line.get_label())
    drawn = circles.get_xydata().tolist()
    assert [0.1, limits.f_pbh_without_s2[0]] in drawn and [100, limits.f_pbh[2]] in drawn
    assert {mass for mass, _ in drawn} == {0.1, 100}
    assert axes.get_title().startswith("Critical collapse; no halos\n")
    pyplot.close(axes.figure)


def lognormal_table(f_pbh, heading="df/dlnM"):
    """Its mean mass is 30 exp(-0.18) = 25.06 Msun."""
    masses = np.geomspace(1, 900, 100)
    values = f_pbh * norm.pdf(np.log(masses / 30), scale=0.6)
    np.savetxt("mine.txt", np.column_stack([masses, values]), header=f"mass {heading}")


@pytest.mark.parametrize(("f_pbh", "word"), [(1e-3, "allowed"), (3e-3, "excluded")])
def test_a_table_is_judged_at_the_abundance_that_it_integrates_to(command, f_pbh, word):
    lognormal_table(f_pbh)
    _, out, _ = command("mine.txt --mass 10")
    assert f"integrates to f_PBH = {f_pbh}." in out and word not in out
    code, out, _ = command("mine.txt --mass 10 --normalised")
    assert code == 0 and f"As given, f_PBH = {f_pbh} is {word}: counts" in out


@pytest.mark.parametrize(
    ("total", "heading", "more", "words"),
    [
        (40, "df/dlnM", "", "integrates to 40, which is above 1"),
        (1e-3, "dn/dlnM", "", "not fractions of dark matter"),
        (1e-3, "df/dlnM", "--truncate 30 100", "only before it is truncated"),
    ],
)
def test_an_integral_that_is_no_abundance_is_not_judged(command, total, heading, more, words):
    lognormal_table(total, heading)
    code, out, err = command(f"mine.txt --normalised {more}")
    assert (code, out) == (2, "") and words in err and "give --f-pbh" in err
    code, out, _ = command(f"mine.txt --mass 30 --f-pbh 0.5 {more}")
    assert code == 0 and words in out and "At 30 Msun, f_PBH = 0.5 is excluded" in out


def test_other_bounds_join_the_table_the_verdict_and_the_files(command):
    Path("=lens.txt").write_text("# Fig. 1\n1e-4 1e-5\n1e-2 1e-3\n")
    Path("LIGO.txt").write_text("1 1e-6\n100 1e-6\n")
    line = "--mass 1e-3 --mass 30 --mass 1e3 --f-pbh 3e-4 --out o"
    code, out, _ = command(f"{line} --bounds =lens.txt --bounds LIGO.txt")
    assert code == 0 and "Left out LIGO: it comes from mergers" in out
    assert "0.001 Msun, f_PBH = 0.0003 is excluded: it is above the bound =lens (1.00e-04)" in out
    assert "30 Msun, f_PBH = 0.0003 is allowed" in out
    assert "1000 Msun, f_PBH = 0.0003 is untested" in out
    table = pd.read_csv("o/limit_bounds.csv", comment="#")
    assert_allclose(table["f_pbh of =lens"], [1e-4, np.nan, np.nan])
    assert "# =lens: Fig. 1" in Path("o/limit_bounds.csv").read_text()
    assert command("--mass 1e-3 --bounds =lens.txt --out alone")[0] == 0
    assert Path("alone/limit.pdf").exists()


def test_the_dress_reaches_the_rate(command):
    limit = RateModel(dress=True).limit(30).f_pbh.item()
    assert f"{limit:.2e}" in command("--dress --mass 30")[1]
    assert f"{limit:.2e}" not in command("--mass 30")[1]


def test_a_gap_in_a_limit_is_not_bridged(tmp_path):
    limits = RateModel().limit([30, 0.01, 3, 10])
    limits.f_pbh[3] = np.nan
    write_bound(limits, tmp_path / "bound.txt")
    masses, fractions = np.loadtxt(tmp_path / "bound.txt", unpack=True)
    assert masses.tolist() == [3, 10, 30] and fractions[1] == 1
    axes = plot_limit(limits)
    assert np.isnan(axes.lines[0].get_ydata()).tolist() == [True, False, True, False]
    assert "Monochromatic" in axes.get_title() and "255 events" in axes.get_title()
    pyplot.close(axes.figure)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("lognormel", "none of them"),
        ("absent.csv", "there is no such file"),
        ("--width 3", "width must be from 0 to 1.5"),
        ("--table-axis ln", "--table-weighting and --table-axis are for a table"),
        ("--events none.csv", "none.csv"),
        ("lognormal --slope 1", "lognormal has no parameter slope"),
        ("power_law --parameter slope", "--parameter takes NAME=NUMBER"),
        ("power_law --slope 1 --parameter slope=2", "slope is given twice"),
        ("--runs O5", "--runs takes any of"),
        ("--mass nan", "masses must be from"),
        ("--out ''", "--out is empty"),
        ("--bounds absent", "--bounds: there is no file or folder 'absent'"),
        ("--f-pbh 2", "--f-pbh must be above 0 and at most 1"),
        ("--f-pbh nan", "--f-pbh must be above 0 and at most 1"),
        ("--f-pbh 0.1 --normalised", "not both"),
        ("lognormal --normalised", "lognormal has no abundance of its own: give --f-pbh"),
        ("lognormal --dress", "one mass"),
    ],
)
def test_bad_input_is_one_line(command, line, words):
    code, out, err = command(line)
    assert (code, out) == (2, "") and words in err and err.count("\n") == 1


def test_it_needs_no_dask_no_numba_and_nothing_that_only_linux_has(tmp_path):
    save(event_table(), tmp_path / "events.csv")
    (tmp_path / "mine.csv").write_text("mass,psi\n5,0\n20,1\n60,0\n")
    (tmp_path / "b.txt").write_text("1 1\n100 0.01\n")
    script = """
import sys
sys.modules.update(dict.fromkeys(["fcntl", "resource"]))
import pbhdask
from pbhdask.cli.main import app
pbhdask.RateModel("lognormal").density(30, 20)
line = "limit mine.csv --mass 10 --mass 30 --events events.csv --bounds b.txt --f-pbh 0.1 --out o"
app(line.split(), standalone_mode=False)
assert not {"dask", "distributed", "numba", "xarray", "zarr"} & set(sys.modules)
sys.modules.update(dict.fromkeys(["dask", "numba"]))
assert pbhdask.RateModel().limit(30).f_pbh < 1e-3
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True, capture_output=True)
