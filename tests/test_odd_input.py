"""No path and no value ends in a traceback. ODD_INPUT_TRIES=all tries every one, in minutes."""

import os
import shutil
import sys
import warnings

import numpy as np
import odd_input
import pytest
from matplotlib import pyplot

import pbhdask
from pbhdask.accessor import PbhAccessor
from pbhdask.api import runner
from pbhdask.cli.main import main
from pbhdask.cluster import local
from pbhdask.inference.fit import tasks


@pytest.fixture(autouse=True)
def sandbox(small_run, tmp_path, monkeypatch):
    """In a folder of its own, where a run stops just before it would start workers."""

    def stop(*_, **__):
        raise pbhdask.RunError("this far is enough")

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setattr(runner, "Simulation", stop)
    monkeypatch.setattr(tasks, "open_workers", stop)
    monkeypatch.setattr(local, "set_aside", lambda: None)
    odd_input.make_files()


def failures(cases, tries, attempt):
    """Of a seeded choice among the cases, those that end in any error but ours."""
    if os.environ.get("ODD_INPUT_TRIES") != "all":
        cases = [
            cases[k] for k in np.random.default_rng(1).choice(len(cases), tries, replace=False)
        ]
    kept, found = set(os.listdir()), []
    for label, *case in cases:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                attempt(*case)
        except pbhdask.PbhdaskError:
            pass
        except Exception as error:
            found.append(f"{label}: {type(error).__name__}: {str(error)[:100]}")
        pyplot.close("all")
        for name in set(os.listdir()) - kept:
            shutil.rmtree(name) if os.path.isdir(name) else os.unlink(name)
    return found


def test_odd_values_in_public_functions(small_run):
    calls = odd_input.functions(small_run)
    public = {*pbhdask.__all__, *vars(PbhAccessor), *vars(pbhdask.RateModel)}
    untried = {x for x in public if x[0] != "_"} - {function.__name__ for function in calls}
    assert untried == {"InputError", "PbhdaskError", "RangeWarning", "RunError", "Study"}
    for function, given in calls.items():
        if function is not pbhdask.run and function is not pbhdask.import_population:
            assert not failures([("as given", function, given)], 1, lambda f, x: f(**x))
    cases = [
        (f"{function.__qualname__}({name}={value!r:.30})", function, given | {name: value})
        for function, given in calls.items()
        for name, value in odd_input.odd_arguments(function)
    ]
    assert not failures(cases, 800, lambda function, given: function(**given))


@pytest.mark.slow
def test_odd_words_in_commands(small_run, monkeypatch, capsys):
    def attempt(words):
        monkeypatch.setattr(sys, "argv", ["pbhdask", *words])
        with pytest.raises(SystemExit) as stop:
            main()
        errors = capsys.readouterr().err
        assert "Traceback" not in errors and (stop.value.code == 0 or "rror: " in errors)

    cases = [
        (f"{words[0]} {option} {word!r:.30}", odd_input.with_word(words, option, count, word))
        for words, options in odd_input.commands(small_run)
        for option, count in [(None, 1), *options.items()]
        for word in odd_input.WORDS
    ]
    assert not failures(cases, 250, attempt)
