"""Reading results needs nothing that only Linux has."""

import fcntl
import shutil
import subprocess
import sys
from contextlib import nullcontext

import pytest
import xarray as xr
from live import printed

import pbhdask
from pbhdask.cube import export
from pbhdask.shipped import shipped_folder
from pbhdask.store.catalog import load_catalog, save_catalog

# What Windows lacks. Libraries choose by the system's name, so only our own imports are refused.
WITHOUT_UNIX = """
import builtins, os, signal, sys

UNIX = {"fcntl", "resource", "pwd", "grp", "termios", "tty", "pty", "posix", "syslog"}
plain_import = builtins.__import__

def without_unix(name, scope=None, *arguments, **options):
    if name in UNIX and (scope or {}).get("__name__", "").startswith("pbhdask"):
        raise ModuleNotFoundError(name)
    return plain_import(name, scope, *arguments, **options)

builtins.__import__ = without_unix
sys.modules["fcntl"] = None
for name in ("link", "killpg", "sched_getaffinity"):
    delattr(os, name)
del signal.SIGHUP
"""
READER = """
import pbhdask
from pbhdask.cli.main import app

print(float(pbhdask.open_catalog().rate_total.sum()))
print(float(pbhdask.open_rates(sys.argv[1]).rate_total.sum()))
print(float(pbhdask.RateModel().rate(0.2, pbh_mass=30)))
app(["status", sys.argv[1]], standalone_mode=False)
app(["limit", "--mass", "30"], standalone_mode=False)
"""


def test_results_open_without_the_modules_of_unix(small_run):
    command = [sys.executable, "-c", WITHOUT_UNIX + READER, small_run]
    output = subprocess.check_output(command, text=True)
    catalog, cube, rate, status, *_ = output.splitlines()
    assert float(catalog) == pbhdask.open_catalog().rate_total.sum()
    assert float(cube) == pbhdask.open_rates(small_run).rate_total.sum()
    assert float(rate) == pbhdask.RateModel().rate(0.2, pbh_mass=30)
    assert status.startswith("finished")
    assert output.endswith(printed("limit", "--mass", "30"))


def test_a_catalog_opens_where_it_cannot_be_locked(tmp_path):
    path = tmp_path / "paper.nc"
    shutil.copy(shipped_folder("catalogs") / path.name, path)
    with path.open() as file:
        fcntl.flock(file, fcntl.LOCK_EX)  # Now `flock` fails inside HDF5.
        assert load_catalog(path).equals(pbhdask.open_catalog())


@pytest.mark.parametrize("save", [save_catalog, lambda path, cube: export.write_netcdf(cube, path)])
def test_netcdf_is_written_where_it_cannot_be_locked(tmp_path, monkeypatch, save):
    path = tmp_path / "cube.nc"
    cube = xr.Dataset({"rate": ("z", [1.0, 2.0])}, attrs={"format_version": 2, "seed": 1})
    # It is its own draft.
    monkeypatch.setattr("pbhdask.store.writing.writing", lambda *_: nullcontext(path))
    with path.open("w") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        save(path, cube)
    assert load_catalog(path).identical(cube)
