"""`pbhdask observe` and `pbhdask export`, as a user types them."""

import json
import shlex
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import image, pyplot
from numpy.testing import assert_allclose

import pbhdask
from pbhdask.cli.main import main
from pbhdask.observe import Detector, extras
from pbhdask.plots import observables


@pytest.fixture
def command(small_run, tmp_path, monkeypatch, capsys):
    """Runs a line in an empty folder, with RUN for a finished run: (exit code, out, err)."""
    monkeypatch.chdir(tmp_path)

    def command(line):
        words = [str(small_run) if word == "RUN" else word for word in shlex.split(line)]
        monkeypatch.setattr(sys, "argv", ["pbhdask", *words])
        with warnings.catch_warnings(), pytest.raises(SystemExit) as stop:
            warnings.simplefilter("default", UserWarning)
            main()
        return stop.value.code, *capsys.readouterr()

    return command


@pytest.fixture(scope="module")
def cube(small_run):
    return pbhdask.open_rates(small_run)


def only_unsuppressed(err):
    return len(err.splitlines()) == 1 and "no suppression" in err and "--mass-function" in err


@pytest.mark.slow
def test_observe_writes_every_observable_and_its_figure(command, cube, tmp_path):
    np.savetxt("noise.txt", [(10, 1e-23), (1000, 1e-23)])
    line = "observe RUN --f-pbh 0.003 --asd noise.txt --threshold 10 --years 0.1 --seed 4 --out o"
    code, out, err = command(line)
    rescaled, unsuppressed, *bounds = err.splitlines()
    assert code == 0 and "RateModel" in rescaled and only_unsuppressed(unsuppressed)
    assert out.count("The rate has no suppression, and f_binaries = 0.5.") == 4
    assert len(bounds) == 3 and all("one row is no curve" in line for line in bounds)
    assert "not a population inference" in out

    pbh, folder = cube.pbh.rescale(f_pbh=0.003).pbh, tmp_path / "o"
    expected = {
        "mergers": pbh.mergers(),
        "detections": pbh.detections(Detector.from_file("noise.txt", "asd"), 10),
        "background": pbh.background().to_dataset(),
        "limit": pbh.limit(),
        "eccentricity": pbh.eccentricity(),
    }
    for name, result in expected.items():
        written = xr.load_dataset(folder / f"{name}.nc", engine="h5netcdf")
        for variable in result:
            assert_allclose(written[variable], result[variable])
            assert written[variable].attrs["units"] == result[variable].attrs["units"]
    assert f"{expected['detections'].total.sum():.3g}" in out
    for name in ("mergers", "detections", "background"):
        written = xr.load_dataset(folder / f"{name}.nc", engine="h5netcdf")
        assert (written.attrs["suppression"], written.attrs["f_binaries"]) == ("none", 0.5)
    mock = pd.read_csv(folder / "mock_catalog.csv")
    assert (mock.columns[0], mock.columns[-1]) == ("redshift", "snr")
    about = json.loads((folder / "mock_catalog.json").read_text())
    assert (about["suppression"], about["f_binaries"]) == ("none", 0.5)
    assert "no suppression" in out.partition("Largest f_PBH")[2]
    assert_allclose(mock.redshift, pbh.mock_catalog(0.1, seed=4).redshift)
    bound = np.loadtxt(folder / "limit_rescaled.txt")
    assert_allclose(bound, [30, expected["limit"].limit.sel(model="rescaled").item()], rtol=1e-6)
    for name in (*expected, "mock_catalog"):
        assert image.imread(folder / f"{name}.png").std() > 0.05
        assert (folder / f"{name}.pdf").read_bytes().startswith(b"%PDF")

    code, _, err = command(line)
    assert code == 2
    assert "--overwrite" in err


def test_observe_takes_a_catalog_and_masses_between_its_own(command):
    code, out, _ = command("observe paper background --mass 33 --mass 7 --accounting conserved")
    cube = pbhdask.open_catalog("paper").pbh.with_accounting("conserved")
    assert code == 0
    assert "normalisation" in out
    for omega in cube.pbh.interpolate(pbh_mass=[7, 33]).pbh.background(25).sum("channel").values:
        assert f"{omega:.3g}" in out


def test_detections_say_how_the_curve_was_understood(command):
    np.savetxt("dip.txt", [(1, 1e-23), (4, 1e-23), (9, 1e-19), (60, 1e-23), (3000, 1e-22)])
    code, out, err = command("observe RUN detections --asd dip.txt --triangle")
    assert (code, "forecast" in out, "mission" in out, "--band" in err) == (0, False, False, True)
    assert "Band: 9 to 3000 Hz, in a triangle of three interferometers, not averaged" in out

    code, out, err = command("observe RUN detections --asd dip.txt --band 20 500 --sky-averaged")
    assert code == 0 and only_unsuppressed(err)
    assert "Band: 20 to 500 Hz, for the whole detector, averaged over the sky" in out

    code, out, err = command("observe RUN detections --detector lisa --mission-years 10")
    assert code == 0 and only_unsuppressed(err)
    for words in ("forecast", "Mpc for 30 + 30 Msun", "10-year mission", "merging later"):
        assert words in out


def test_o4_is_called_a_forecast_in_its_table_file_and_figure(command, cube):
    pytest.importorskip("bilby")
    code, out, _ = command("observe RUN detections --out o")
    assert code == 0
    for words in ("forecast", "190 Mpc", "160 Mpc", "pbhdask limit"):
        assert words in out
    written = xr.load_dataset("o/detections.nc", engine="h5netcdf")
    assert "O4 forecast, range 190 Mpc" in observables.plot_detections(written).get_title()
    pyplot.close("all")


@pytest.mark.parametrize("network", ["--detector ET --detector ce", "--detector 'ET, CE'"])
def test_a_network_and_a_least_redshift_are_named_everywhere(command, cube, network):
    pytest.importorskip("bilby")
    code, out, _ = command(
        f"observe RUN mergers detections background {network} --min-redshift 30 --out o"
    )
    expected = cube.pbh.detections(["ET", "CE"], min_redshift=30).total.sum()
    assert code == 0 and f"{expected:.3g}" in out and out.count("beyond z = 30") == 3
    for words in ("ET + CE, SNR > 8", "whole network", "in a triangle", "in one L-shaped"):
        assert words in out
    written = xr.load_dataset("o/detections.nc", engine="h5netcdf")
    title = observables.plot_detections(written).get_title()
    assert "ET + CE forecast" in title and "no suppression, beyond z = 30" in title
    pyplot.close("all")


def test_without_the_extra_only_detections_are_missing(command, monkeypatch):
    monkeypatch.setattr(extras, "find_spec", lambda name: None)
    code, out, err = command("observe RUN")
    assert (code, "Largest f_PBH" in out, "Detections" in out) == (0, True, False)
    assert "`pip install bilby`" in err
    assert command("observe RUN detections")[0] == 2


def test_a_model_gives_in_the_command_what_it_gives_in_python(command):
    code, out, err = command(
        "observe --mass-function power_law --parameter slope=-1 --span 3 --mass 20 --mass 10 "
        "--f-pbh 5e-4 --f-binaries 0.5 --suppression s1 --no-halos --neighbour-cut 0.02 "
        "--detector ET,CE --threshold 10 --min-redshift 5 --out o detections background reach"
    )
    assert (code, err) == (0, "")
    assert "power_law of slope -1 and span 3" in out
    options = {"suppression": "s1", "f_binaries": 0.5, "halos": False, "neighbour_cut": 0.02}
    model = pbhdask.RateModel("power_law", slope=-1, span=3, **options)
    population = {"pbh_mass": [10, 20], "f_pbh": 5e-4, "min_redshift": 5}
    expected = {
        "detections": model.detections(["ET", "CE"], 10, **population).total,
        "background": model.background(**population),
        "reach": model.reach(["ET", "CE"], [10, 20], threshold=10, min_redshift=5).f_pbh,
    }
    for name, values in expected.items():
        written = xr.load_dataset(f"o/{name}.nc", engine="h5netcdf")
        assert_allclose(written[values.name], values)
        assert (written.attrs["halos"], written.attrs["neighbour_cut"]) == (0, 0.02)
    assert f"{expected['reach'][0]:.3g}" in out


def test_a_table_stays_where_it_is(command, tmp_path):
    (tmp_path / "t.csv").write_text("mass,psi\n5,0\n10,1\n20,2\n40,0\n")
    code, out, _ = command("observe --mass-function t.csv background")
    assert code == 0 and "t.csv is read as" in out
    assert f"{pbhdask.RateModel('t.csv').background(25).sum():.3g}" in out


def test_a_bare_lognormal_is_the_catalog(command):
    code, out, err = command("observe lognormal background")
    omega = pbhdask.open_catalog("lognormal").pbh.background(25).sum("channel")
    assert code == 0 and only_unsuppressed(err)
    assert f"{omega.values.flat[0]:.3g}" in out


def test_a_reach_in_space_shows_the_binaries_that_merge_later(command):
    code, out, err = command("observe --mass-function monochromatic reach --detector LISA")
    assert (code, "with those merging later" in out, "merge later" in err) == (0, True, True)


def test_figures_of_several_masses_have_a_curve_for_each():
    pbh = pbhdask.open_catalog("paper").sel(pbh_mass=[10, 30, 80]).pbh
    omega = pbh.background()
    axes = observables.plot_background(omega)
    drawn = np.nan_to_num([line.get_ydata() for line in axes.lines[:3]])
    assert_allclose(drawn, omega.sum("channel"))

    axes = observables.plot_eccentricity(pbh.eccentricity())
    assert sum(len(line.get_xdata()) > 0 for line in axes.lines) == 3 * 2 * 2
    assert len(axes.get_legend().texts) == 3 + 2 + 2
    pyplot.close("all")


def test_the_curves_of_eccentricity_differ_in_grey():
    cube = pbhdask.open_catalog("paper").sel(pbh_mass=30)
    axes = observables.plot_eccentricity(cube.pbh.eccentricity())
    drawn = [line for line in axes.lines if len(line.get_xdata())]
    assert len({(line.get_linestyle(), line.get_linewidth()) for line in drawn}) == len(drawn) == 4
    pyplot.close("all")


def test_a_runs_exports_read_back(command, cube):
    for name in ("rates.nc", "rates.csv", "rates.txt"):
        assert command(f"export RUN --out {name}") == (0, f"wrote {name}\n", "")
    written = xr.load_dataset("rates.nc", engine="h5netcdf")
    assert written.attrs == cube.attrs
    assert written.channel.values.tolist() == cube.channel.values.tolist()
    for name, variable in cube.items():
        assert written[name].variable.identical(variable.variable), name
    total = cube.rate_total.squeeze()
    assert_allclose(pd.read_csv("rates.csv")["rate_total [Gpc-3 yr-1]"], total)
    assert_allclose(np.loadtxt("rates.txt", delimiter=",").T, [cube.redshift, total], rtol=1e-9)


def test_an_exported_population_is_the_runs_own(command, small_run):
    assert command("export RUN --format population --out p.csv")[1].startswith("wrote 300,000")
    table, mergers = pd.read_csv("p.csv"), pbhdask.open_mergers(small_run)
    rows = table.iloc[mergers.binary.values]
    assert_allclose(rows[["a [pc]", "j"]].T, [mergers.a, mergers.j], rtol=1e-6)


def test_export_selects_and_rescales_a_catalog(command):
    line = "export paper --mass 30 --f-pbh 0.01 --f-binaries 1 --variable rate_isolated --out a.txt"
    assert command(line)[0] == 0
    isolated = pbhdask.open_catalog("paper").rate_isolated.sel(pbh_mass=30)
    assert_allclose(np.loadtxt("a.txt", delimiter=",")[:, 1], 2e-4 * isolated)
    assert command("export paper --format zenodo --out tables")[1].count("wrote") == 12


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("observe nowhere", "none of the catalogs"),
        ("observe paper spectrum", "unknown observable"),
        ("observe paper --detector TAMA", "unknown detector"),
        ("observe paper --detector LISA --triangle", "--asd or --psd"),
        ("observe paper --detector LISA --years 10", "--mission-years"),
        ("observe paper --detector LISA --band 10 100", "given from 1e-05 to 1 Hz"),
        ("observe paper --detector LISA --band 1 0.1", "must rise"),
        ("observe paper --detector LISA --mission-years 0", "above 0"),
        ("observe paper mergers --band 10 100", "for detections"),
        ("observe paper limit --min-redshift 30", "--min-redshift is for"),
        ("observe paper mergers --min-redshift -1", "0 or more"),
        ("observe paper detections --detector LISA,", "unknown detector"),
        ("observe paper mock --detector LISA,LISA --years 1 --out x", "one detector only"),
        ("observe paper --asd missing.txt", "missing.txt"),
        ("observe paper --asd a --psd b", "only one"),
        ("observe paper background --frequency 100", "for eccentricity"),
        ("observe paper limit --max-redshift 2", "for mock_catalog"),
        ("observe paper eccentricity --frequency -1 --out x", "above 0"),
        ("observe paper mergers --mass 100", "not extrapolated"),
        ("observe paper mergers --mass nan", "finite"),
        ("observe paper mergers --f-pbh 2", "fraction"),
        ("observe paper mergers --accounting mine", "paper or conserved"),
        ("observe paper mock", "--years and --out"),
        ("observe paper mock --years 1 --out x", "one `pbh_mass`"),
        ("observe paper mock --mass 30 --years 1 --out x", "lower f_pbh"),
        (f"observe paper mergers --out {shlex.quote(__file__)}", "takes a folder"),
        ("observe", "--mass-function"),
        ("observe paper reach", "need --mass-function"),
        ("observe lognormal --width 0.3", "need --mass-function"),
        ("observe paper --no-halos", "need --mass-function"),
        ("observe paper --suppression s1s2", "need --mass-function"),
        ("observe paper --parameter slope=-1", "need --mass-function"),
        ("observe paper --mass-function lognormal", "replaces a run"),
        ("observe --mass-function lognormal limit", "use `pbhdask limit`"),
        ("observe --mass-function lognormal reach --f-pbh 0.1", "no --f-pbh"),
        ("observe --mass-function lognormal --f-pbh 0 --out x", "f_pbh must be"),
        ("observe --mass-function lognormal --suppression ''", "suppression"),
        ("observe --mass-function lognormal --accounting paper", "not for a model"),
        ("observe --mass-function lognormal --parameter slope=-1", "no parameter slope"),
        ("observe --mass-function lognormal background --detector ET", "for detections"),
        ("export paper --out a.txt", "one curve"),
        ("export paper --out a.xlsx", "cannot tell"),
        ("export paper --out a.csv --format json", "unknown format"),
        ("export paper --out a.csv --variable rate_totl", "did you mean"),
        ("export paper --out a.csv --format population", "only a run"),
        ("export RUN --out a.csv --format population --f-pbh 0.1", "only --mass"),
        ("export RUN --out a.csv --format population --mass 10", "one PBH mass of 30"),
    ],
    ids=lambda text: text[:40],
)
def test_bad_input_gets_one_line_and_writes_nothing(command, tmp_path, line, cause):
    code, out, err = command(line)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert cause in err
    assert not list(tmp_path.iterdir())
