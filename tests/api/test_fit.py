"""`pbhdask.fit` and `pbhdask fit`, on the real events."""

import os
import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from direct_fit import problem_of
from mock_catalogs import mock_catalog

import pbhdask
from pbhdask import InputError, RangeWarning, RunError
from pbhdask.inference.fit import tasks

MODEL = pbhdask.RateModel("lognormal")
COMMAND = [sys.executable, "-m", "pbhdask", "fit"]
QUICK = {"runs": ["O3"], "effort": 0.05, "quiet": True}
QUICK_LINE = ["--runs", "O3", "--effort", "0.05"]
LOCAL = ["--dashboard", "127.0.0.1:0"]


def own(mass, w=0.2):
    return np.exp(-0.5 * (np.log(mass / 30) / w) ** 2) / mass


@pytest.mark.slow
def test_the_default_command_gives_the_limit_of_a_separate_implementation(tmp_path):
    said = subprocess.run([*COMMAND, "--out", tmp_path, *LOCAL], capture_output=True, text=True)
    assert said.returncode == 0, said.stderr
    fit = xr.load_dataset(tmp_path / "fit.nc")
    # It has 8.6e-4 with the rate R0 S1 S2. Our rate is lower, which adds 6 to 9%.
    assert fit.f_pbh_limit == pytest.approx(8.6e-4 * 1.075, rel=0.12)
    assert fit.trusted and fit.f_pbh_limit_error < 0.05 * fit.f_pbh_limit
    assert (fit.pbh_mass, fit.sizes["event"]) == (30, 248)
    assert f"{fit.f_pbh_limit.item():.2e}" in said.stdout and "fitting: 100%" in said.stderr
    lines = [x for x in said.stdout.splitlines() if x.startswith(("ln B:", "The events most"))]
    assert ["Broken Power Law + 2 Peaks" in x and "uniform from" in x for x in lines] == [True] * 2
    assert np.loadtxt(tmp_path / "fit_limit.txt") == pytest.approx([30, fit.f_pbh_limit.item()])
    for name in ("corner", "spectrum", "limit"):
        assert (tmp_path / f"fit_{name}.png").exists() and (tmp_path / f"fit_{name}.pdf").exists()


@pytest.mark.slow
def test_a_stopped_command_keeps_its_masses_and_any_workers_give_the_same(tmp_path, client):
    masses = [20, 40]
    line = [*COMMAND, *QUICK_LINE, *LOCAL, "--out", tmp_path, *(f"--mass={x}" for x in masses)]
    # A shell's background job ignores Ctrl-C, and so would its children.
    listen = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    first = [*line, "--workers", "1"]
    with subprocess.Popen(first, stderr=subprocess.PIPE, text=True, preexec_fn=listen) as process:
        while process.poll() is None and not list(tmp_path.glob("fit-parts/summary-*.npz")):
            time.sleep(0.05)
        os.kill(process.pid, signal.SIGINT)
        assert "the same command goes on" in process.communicate()[1]
    assert not (tmp_path / "fit.nc").exists()
    said = subprocess.run([*line, "--workers", "2"], capture_output=True, text=True)
    assert "of 2 were finished already" in said.stderr and "Not to be trusted" in said.stdout
    assert not (tmp_path / "fit_limit.txt").exists()
    xr.testing.assert_equal(
        xr.load_dataset(tmp_path / "fit.nc"), pbhdask.fit(MODEL, masses, client=client, **QUICK)
    )


@pytest.mark.slow
def test_a_folder_serves_only_its_own_fit(tmp_path, client, monkeypatch):
    options = QUICK | {"client": client, "out": tmp_path}
    with pytest.warns(RangeWarning, match="cannot be trusted: at 30 Msun, the chains"):
        first = pbhdask.fit(MODEL, [30], **options)
    assert first.f_pbh_limit.dims == first.log_bayes_factor.dims == ("pbh_mass",)
    assert first.primordial_chance.dims == ("pbh_mass", "event")

    def stop(*_):
        raise RunError("it would start workers")

    monkeypatch.setattr(tasks, "open_workers", stop)
    xr.testing.assert_identical(first, pbhdask.fit(MODEL, [30], **options))
    others = [{"seed": 1}, {"width": 0.5}, {"spins": True}, {"prior": "log_uniform"}]
    for change in [
        *others,
        {"runs": ["O4a"]},
        {"model": pbhdask.RateModel("lognormal", halos=False)},
    ]:
        arguments = {"model": MODEL, "pbh_mass": [30]} | options | change
        with pytest.raises(InputError, match=r"fit\.nc exists"):
            pbhdask.fit(**arguments)
        with pytest.raises(RunError, match="would start workers"):
            pbhdask.fit(**arguments, overwrite=True)
    xr.testing.assert_equal(first, xr.load_dataset(tmp_path / "fit.nc"))


def test_an_edited_model_is_another_fit():
    def name(function):
        problem = problem_of(None, astrophysics=function)
        return tasks.Work(problem, catalog, Path(), 0).name

    def with_factor(factor, below):
        return lambda m1, m2, z: np.where(m2 / m1 < below, factor, 1.0)

    catalog = mock_catalog(3, samples=8)
    names = [name(with_factor(*x)) for x in ((1, 0.28), (1, 0.28), (20, 0.28), (20, 0.03001))]
    assert names[0] == names[1] and len(set(names)) == 3


def test_a_model_that_a_worker_computes_otherwise_is_refused(client):
    def noisy(m1, m2, z):
        return np.random.default_rng().random(len(m1))

    with pytest.raises(RunError, match="other rates"):
        pbhdask.fit(None, astrophysics=noisy, runs="O3", client=client, quiet=True)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (pbhdask.RateModel(), {}, "For one mass, use `pbhdask limit`"),
        (MODEL, {"width": 0}, "For one mass, use `pbhdask limit`"),
        (MODEL, {"width": 0.04}, "width of 0.05 or more.*`pbhdask limit`"),
        (MODEL, {"pbh_mass": [10, 4.9]}, "centred at 5 Msun or more, not 4.9.*`pbhdask limit`"),
        (MODEL, {"pbh_mass": 4, "free": ["width"]}, "centred at 5 Msun"),
        (pbhdask.RateModel(own), {"pbh_mass": 3.2, "free": {"w": (0.1, 0.3)}}, "centred at 5"),
        (pbhdask.RateModel(lambda m: own(m, 0.002) + own(m / 2, 0.002)), {}, "width of 0.05"),
        (MODEL, {"free": {"pbh_mass": (2, 50)}}, "runs from 3 Msun"),
        (MODEL, {"free": {"width": (0.01, 1)}}, "width of 0.05 or more"),
        (MODEL, {"free": {"width": (0.1, 2)}}, "width must be from 0 to 1.5"),
        (MODEL, {"free": {"width": (1, 0.1)}}, "least value and its greatest"),
        (MODEL, {"free": ["slope"]}, "no parameter slope to free: it has pbh_mass, width"),
        (MODEL, {"free": ["pbh_mass"], "pbh_mass": [10, 30]}, "not a list of masses"),
        (MODEL, {"pbh_mass": [10, 10]}, "a mass twice"),
        (pbhdask.RateModel("power_law"), {"free": ["slope"]}, "slope has no standard prior"),
        (pbhdask.RateModel("lognormal", truncate=(1, 2)), {"width": 0.1}, "leaves nothing"),
        (MODEL, {"prior": "flat"}, "prior must be one of uniform"),
        (MODEL, {"prior": np.negative}, "the prior gives -"),
        (MODEL, {"astrophysics": lambda m1, m2, z, a: m1}, "a needs a default"),
        (MODEL, {"astrophysics": lambda m1, m2, z, rate=(0, 1): m1}, "rate would stand for two"),
        (MODEL, {"astrophysics": lambda m1, m2, z, a=(0, 1): -m1}, "gives -.*with a = 0.6"),
        (MODEL, {"astrophysics": lambda m1, m2, z: 0 * m1}, "gives no mergers"),
        (MODEL, {"label": "Mixed"}, "need a folder of samples"),
        (MODEL, {"seed": -1}, "seed must be"),
        (MODEL, {"scheduler": "tcp://127.0.0.1:1"}, "a folder that they share"),
        (None, {"pbh_mass": 30}, "pbh_mass is for PBHs"),
        (None, {"astrophysics": None}, "PBHs, an astrophysical model, or both"),
        ("lognormal", {}, "takes a pbhdask.RateModel"),
    ],
)
def test_what_cannot_be_fitted_is_refused_before_any_worker_starts(
    model, options, message, monkeypatch
):
    monkeypatch.setattr(tasks, "open_workers", None)
    with pytest.raises(InputError, match=message):
        pbhdask.fit(model, runs="O3", **options)
