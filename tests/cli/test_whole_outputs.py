"""A command replaces all its files or none, and ends in one line however it is stopped."""

import errno
import signal
import subprocess
import sys
import warnings
from pathlib import Path

import pytest
from odd_input import LATIN_1, make_files

from pbhdask import InputError, load_study
from pbhdask.cli.main import main
from pbhdask.cube.variables import ACCOUNTINGS


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def command(line):
        monkeypatch.setattr(sys, "argv", ["pbhdask", *line.split()])
        with warnings.catch_warnings(), pytest.raises(SystemExit) as stop:
            warnings.simplefilter("ignore")
            main()
        return stop.value.code, *capsys.readouterr()

    return command


def contents():
    return {path.name: path.read_bytes() for path in Path("o").iterdir()}


def failing_at(monkeypatch, method, call, error):
    """That call of a method of Path fails, counted from 1."""
    real, calls = getattr(Path, method), []

    def failing(*arguments, **options):
        calls.append(None)
        if len(calls) == call:
            raise error
        return real(*arguments, **options)

    monkeypatch.setattr(Path, method, failing)


def test_a_failure_or_ctrl_c_among_the_last_renames_brings_the_old_set_back(command, monkeypatch):
    old, new = (f"export paper --format zenodo --accounting {x} --out o" for x in ACCOUNTINGS)
    assert command(old)[0] == 0
    before = contents()
    for failure in [(4, OSError(errno.EIO, "Input/output error")), (5, KeyboardInterrupt())]:
        with monkeypatch.context() as patch:
            failing_at(patch, "replace", *failure)
            assert command(f"{new} --overwrite")[0] != 0
        assert contents() == before
    assert command(f"{new} --overwrite")[0] == 0
    assert not contents().items() & before.items()


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("limit --mass 10 --mass 30", "limit --mass 5 --mass 20 --suppression s1"),
        ("observe paper mergers --mass 10", "observe paper mergers --mass 30"),
        ("plot paper channels unperturbed --mass 10", "plot paper channels unperturbed --mass 30"),
    ],
)
def test_a_disk_that_fills_at_a_late_file_leaves_the_whole_old_set(command, monkeypatch, old, new):
    assert command(f"{old} --out o")[0] == 0
    before = contents()
    failing_at(monkeypatch, "touch", 3, OSError(errno.ENOSPC, "No space left on device"))
    code, _, errors = command(f"{new} --out o --overwrite")
    assert code != 0 and errors.endswith("No space left on device\n") and contents() == before


def test_a_limit_removes_the_files_that_only_the_last_one_had(command):
    command("limit --mass 10 --mass 30 --out o")
    command("limit --mass 300 --out o --overwrite")
    assert list(contents()) == ["limit.csv"]


@pytest.mark.slow
def test_a_write_that_fails_half_way_through_hdf5_or_pdf_is_one_error(tmp_path):
    script = """
import resource, pbhdask
from pbhdask.plots import plot_channels, style

cube = pbhdask.open_catalog().sel(pbh_mass=30)
axes, style.DOTS_PER_INCH = plot_channels(cube), 10
resource.setrlimit(resource.RLIMIT_FSIZE, (8000, 8000))
for write in (lambda: cube.pbh.export("cube.nc"), lambda: style.save(axes, ".", "figure")):
    try:
        write()
    except pbhdask.InputError as error:
        print(error)
"""
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout.splitlines() == [
        f"cannot write {x}: File too large" for x in ("cube.nc", "figure.pdf")
    ]
    assert "Traceback" not in done.stderr and not any(tmp_path.iterdir())


def test_a_table_with_a_latin_1_name_gives_its_files(command):
    make_files()
    assert command(f"limit {LATIN_1} --mass 10 --mass 30 --out o")[0] == 0
    assert "café.csv" in Path("o/limit.csv").read_text(encoding="utf-8")
    assert command(f"observe mergers --mass-function {LATIN_1} --out o")[0] == 0


@pytest.mark.parametrize(
    ("out", "words"), [("~nobody_here/a", "an unknown user"), ("n" * 300, "is too long")]
)
def test_an_impossible_path_is_one_line(command, out, words):
    for line in ("limit", "run quick", "export paper", "plot paper", "observe paper mergers"):
        code, _, errors = command(f"{line} --out {out}")
        assert code == 2 and words in errors and errors.count("\n") == 1


@pytest.mark.parametrize(
    "key", ["a." * 30_000 + "a", '"a,".' * 10_000 + "a"], ids=["bare", "quoted"]
)
def test_a_study_with_an_endless_key_is_refused(tmp_path, key):
    for text in (f"{key} = 1", f"x = {{{key} = 1}}", f"[{key}]"):
        (tmp_path / "study.toml").write_text(text)
        with pytest.raises(InputError, match="a key of over 100 parts"):
            load_study(tmp_path / "study.toml")


@pytest.mark.parametrize("module", ["typer", "numpy"])
def test_ctrl_c_in_an_import_is_one_line(module):
    # As compiled modules do, this import turns the interruption into another error.
    script = f"""
import signal, sys
from pbhdask.__main__ import main

class Interrupted:
    def find_spec(self, name, *_):
        if name == {module!r}:
            try:
                signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt:
                raise ImportError(name) from None

signal.signal(signal.SIGINT, signal.default_int_handler)
sys.meta_path.insert(0, Interrupted())
sys.argv = ["pbhdask", "limit"]
main()
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (128 + signal.SIGINT, "stopped\n")


def test_a_terminated_writer_leaves_the_old_file_and_no_draft(tmp_path):
    (tmp_path / "old").write_text("old")
    script = """
import signal
from pbhdask.store.writing import writing
with writing("old", overwrite=True) as draft:
    draft.write_text("half")
    signal.raise_signal(signal.SIGTERM)
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"old": "old"}
