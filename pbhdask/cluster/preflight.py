"""Check that a worker has our version of pbhdask and enough memory, and shares our folder."""

import asyncio
import tempfile
from collections.abc import Collection
from concurrent.futures import Executor, Future, wait
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dask.utils import format_bytes
from distributed import Client, Worker, WorkerPlugin

from pbhdask.cluster.scheduler import in_background
from pbhdask.errors import RunError
from pbhdask.store.latency import opens, when_visible
from pbhdask.version import __version__

LEAST_MEMORY = 450 * 2**20
"""For each worker. Compiling peaks at 410 MiB, and Dask kills a worker at 95% of its limit."""

# In seconds.
_USUAL_ANSWER, _GROUP_TIMEOUT, _ANSWER_TIMEOUT = 0.5, 3.0, 20.0


@dataclass(frozen=True)
class Probe:
    """A file with a name of its own, so that another folder at the same path does not pass."""

    path: str
    version: str = __version__

    def fault(self, worker: Worker) -> str | None:
        """Run on a worker: what is wrong with it, if anything."""
        logs = Path(self.path).parent
        if __version__ != self.version:
            return f"has pbhdask {__version__}, but this run has {self.version}"
        if 0 < (limit := worker.memory_manager.memory_limit or 0) < LEAST_MEMORY:
            return f"has only {format_bytes(limit)} of memory, and needs {LEAST_MEMORY >> 20} MiB"
        # Briefly: no node can have looked for this name before, though it may have for its folder.
        if not when_visible(Path(self.path), opens, patience=2.0):
            return f"cannot see {logs.parent}; --out must be on a file system that all nodes share"
        try:
            tempfile.TemporaryFile(dir=logs).close()
        except OSError as error:
            return f"cannot write to {logs.parent}: {error.strerror}"
        return None


class _Idle(Executor):
    def submit(self, *_call: Any, **_options: Any) -> Future:  # type: ignore[override]
        return Future()


class Gate(WorkerPlugin):
    """Keeps a faulty worker from running tasks in the moments before `Checks` finds it."""

    name = "pbhdask-gate"

    def __init__(self, probe: Probe) -> None:
        self.probe = probe

    def setup(self, worker: Worker) -> None:
        if self.probe.fault(worker) is not None:
            # It must still finish starting, or it could not answer the check.
            worker.executors["default"] = _Idle()


async def _examine(probe: Probe, dask_worker: Worker) -> tuple[str, str | None]:
    # In a thread, since a stalled mount would otherwise stop the worker's heartbeat.
    return str(dask_worker.name), await asyncio.to_thread(probe.fault, dask_worker)


class Checks:
    """Examines each worker as it joins, in the background: one that is silent holds up no other."""

    def __init__(self, client: Client, probe: Probe) -> None:
        self._client, self._probe = client, probe
        self._names: dict[str, str] = {}
        self._asked: dict[str, Future] = {}

    def passed(self, addresses: Collection[str]) -> dict[str, str]:
        """The names of those that have passed, by address. Raises RunError for a faulty one."""
        self._names = {key: name for key, name in self._names.items() if key in addresses}
        self._asked = {key: asked for key, asked in self._asked.items() if key in addresses}
        if new := [key for key in addresses if key not in self._names and key not in self._asked]:
            together = self._ask(new)
            self._asked |= dict.fromkeys(new, together)
            wait([together], timeout=_USUAL_ANSWER)
        for address, asked in list(self._asked.items()):
            if asked.done():
                del self._asked[address]
                self._judge(address, asked.result().get(address))
        return self._names

    def _judge(self, address: str, answer: Any) -> None:
        if answer is None or isinstance(answer, OSError):
            self._asked[address] = self._ask([address])
            return
        if isinstance(answer, Exception):
            version = self._probe.version
            raise RunError(f"the worker at {address} cannot load pbhdask {version}: {answer}")
        name, fault = answer
        if fault is not None:
            raise RunError(f"the worker at {address} {fault}")
        self._names[address] = name

    def _ask(self, addresses: list[str]) -> Future:
        async def answers() -> dict[str, Any]:
            call = self._client.run(_examine, self._probe, workers=addresses, on_error="return")
            # Soon, if there are several: they are then asked one by one.
            timeout = _ANSWER_TIMEOUT if len(addresses) == 1 else _GROUP_TIMEOUT
            with suppress(OSError):  # A TimeoutError is one too.
                return await asyncio.wait_for(call, timeout)
            return {}

        return in_background(self._client, answers())
