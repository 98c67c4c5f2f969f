"""The copy of the command's process that becomes the pool of local workers."""

import errno
import os
import subprocess
import sys
import threading

import pytest

from pbhdask.cluster import local

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux makes the copy")

# Only a process with one thread makes a copy. The output ends once every copy has let go of it.
SCRIPT = """
import pathlib, sys
from pbhdask.cluster import local, pool

def fail():
    raise OSError("no room for scratch files")

out, sys.stdout = sys.stdout, None  # as when the command starts with it closed
for name, pool.serve in (("error", fail), ("exit", lambda: sys.exit("workers keep dying"))):
    local.set_aside()
    copy = local.take_spare(pathlib.Path(sys.argv[1], name))
    copy.wait(60)
    print(copy.returncode, file=out)

local.set_aside()
[unused] = local._spares
unused.stdin.close()
unused.wait(60)
"""


def test_a_copy_that_fails_logs_why_and_an_unused_one_ends_in_silence(tmp_path):
    done = subprocess.run([sys.executable, "-c", SCRIPT, tmp_path], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "1\n1\n", "")
    assert "no room for scratch files" in (tmp_path / "error").read_text()
    assert "workers keep dying" in (tmp_path / "exit").read_text()


def test_a_run_goes_on_without_a_copy_that_the_system_refuses(tmp_path, monkeypatch):
    def refuse():
        raise OSError(errno.ENOMEM, "Cannot allocate memory")

    monkeypatch.setattr(threading, "active_count", lambda: 1)
    monkeypatch.setattr(os, "fork", refuse)
    monkeypatch.setattr(local, "_spares", [])
    local.set_aside()
    assert local.take_spare(tmp_path / "log") is None
