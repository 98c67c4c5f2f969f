"""Single-threaded worker processes on this machine: the parent's end of `pool.py`."""

import os
import pickle
import signal
import subprocess
import sys
import threading
import traceback
import warnings
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

import dask
import psutil
from distributed import Security

from pbhdask.cluster import pool
from pbhdask.errors import RunError

_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "MKL", "OPENBLAS")}
_JOINING_SECONDS = 90.0  # A worker that is not frozen gives up sooner by itself.


class Spare(psutil.Process):
    """A copy of the command's process, to become the pool, with what we use of `psutil.Popen`.

    It has the imports already, which cost a fresh interpreter seconds. Only a process with one
    thread can be copied safely, so the copy is made before it is known whether there is work.
    """

    def __init__(self, pid: int, pipe: int) -> None:
        super().__init__(pid)
        self.stdin = os.fdopen(pipe, "wb")
        self.returncode: int | None = None

    def wait(self, timeout: float | None = None) -> None:
        self.returncode = super().wait(timeout)


_spares: list[Spare] = []


def _redirect(target: str | Path) -> None:
    with open(target, "ab") as file:
        for stream in (1, 2):
            os.dup2(file.fileno(), stream)


def _wait_for_work(pipe: int) -> None:
    os.setsid()  # Ctrl-C is for the parent, which then closes the pipe.
    os.dup2(pipe, 0)
    sys.stdin = os.fdopen(0)
    settings: Any = sys.stdin.buffer
    _redirect(os.devnull)
    _redirect(pickle.load(settings))
    try:
        pool.serve()
    except BaseException:  # The parent sends the user to this log.
        os.write(2, traceback.format_exc().encode(errors="backslashreplace"))


def set_aside() -> None:
    """Make the copy, where that is safe. It ends with this process."""
    if sys.platform != "linux" or threading.active_count() > 1:
        return
    reading, writing = os.pipe()
    if sys.stdout is not None:
        sys.stdout.flush()
    try:
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            pid = os.fork()  # Python also counts the idle threads of libraries, which survive this.
    except OSError:  # A login node may limit memory or processes.
        os.close(reading)
        os.close(writing)
        return
    if pid == 0:
        try:
            os.close(writing)
            _wait_for_work(reading)
        finally:
            os._exit(1)  # A pool that ends in order never gets here.
    os.close(reading)
    _spares.append(Spare(pid, writing))


def _send(process: Spare | psutil.Popen, message: bytes) -> bool:
    with suppress(BrokenPipeError):  # `LocalPool.tend` reports a pool that has ended.
        process.stdin.write(message)
        process.stdin.flush()
        return True
    return False


def take_spare(log: Path) -> Spare | None:
    """The copy as a pool that writes to this log; None if there is none."""
    if not _spares:
        return None
    spare = _spares.pop()
    return spare if _send(spare, pickle.dumps(log)) else None


class LocalPool:
    """Made before the scheduler, so that the two load together."""

    def __init__(self, logs: Path, preload: Collection[str] = ()) -> None:
        self._log = logs / "local-workers.log"
        search_path = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)
        with self._log.open("ab") as log:
            self._process = take_spare(self._log) or psutil.Popen(
                [sys.executable, "-P", "-m", "pbhdask.cluster.pool", *preload],
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                env=os.environ | _ONE_THREAD | {"PYTHONPATH": search_path},
                start_new_session=True,  # Ctrl-C is for the parent, which then closes the pipe.
            )
        self._connected: set[str] = set()
        self._is_closed = False

    def start(self, scheduler: str, workers: int, security: Security) -> None:
        config = {"distributed": dask.config.get("distributed")}
        settings = pool.PoolSettings(scheduler, workers, security, config, _JOINING_SECONDS)
        _send(self._process, pickle.dumps(settings))

    def tend(self, names: Collection[str]) -> None:
        with suppress(psutil.TimeoutExpired):  # It still runs.
            self._process.wait(timeout=0)
            raise RunError(f"the local workers keep dying; {self.account()}")
        for name in self._connected.difference(names):  # It may live on, frozen.
            self.give_up(name)
        self._connected = set(names)

    def give_up(self, name: str) -> None:
        _send(self._process, f"{name}\n".encode())

    def account(self) -> str:
        return f"see {self._log}"

    def close(self) -> None:
        with suppress(BrokenPipeError):
            self._process.stdin.close()
        with suppress(psutil.TimeoutExpired):
            self._process.wait(timeout=10)
        if self._process.returncode != 0 and not self._is_closed:
            # It did not end its workers, and a frozen one will not notice that it has gone.
            with suppress(ProcessLookupError):
                os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait()
        self._is_closed = True
