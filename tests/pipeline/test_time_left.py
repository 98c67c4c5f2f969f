"""The plain lines of progress, on a clock that the test sets."""

from types import SimpleNamespace

import pytest

from pbhdask.pipeline import execute

pytestmark = pytest.mark.unit


@pytest.fixture
def lines(monkeypatch, capsys):
    def lines(ends):
        """What is printed after the start, if equal tasks end at these seconds."""
        now = 0.0
        monkeypatch.setattr(execute, "time", SimpleNamespace(monotonic=lambda: now))
        with execute.progress("work", len(ends), quiet=False) as advance:
            for now in ends:  # noqa: B007
                advance(1.0)
        return capsys.readouterr().err.splitlines()[1:]

    return lines


@pytest.mark.parametrize("compiling", [0, 90])
def test_compiling_is_not_counted_as_work(lines, compiling):
    printed = lines([compiling + k for k in range(1, 101)])
    assert printed[:2] == ["work: 10%, 0:01:30 left", "work: 20%, 0:01:20 left"]
    assert printed[-1] == "work: 100%, 0:00:00 left"


def test_no_time_is_given_until_there_is_a_pace(lines):
    """Two workers end their first tasks together."""
    assert lines([60, 60, 70, 70, 80, 80])[:2] == ["work: 17%", "work: 50%, 0:00:15 left"]
