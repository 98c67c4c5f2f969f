"""The workers of a run: local processes, batch jobs, or a cluster that exists."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import dask
from dask.system import CPU_COUNT
from distributed import Client, Scheduler, Security, SpecCluster

from pbhdask.errors import InputError
from pbhdask.pipeline.launch.local import LocalPool


@dataclass(frozen=True)
class Launch:
    workers: int | None = None
    scheduler: str | None = None
    cluster: Path | None = None
    dashboard: str | None = None
    client: Client | None = None
    wait: float = 3600.0

    def check(self) -> None:
        if self.workers is not None and self.workers < 1:
            raise InputError(f"--workers must be at least 1, not {self.workers}")
        if self.cluster is not None or self.scheduler is not None:
            raise InputError("only local workers and client= are supported")

    def job_script(self) -> str | None:
        return None


class Workers:
    def __init__(self, client: Client, pool: LocalPool | None) -> None:
        self.client = client
        self._pool = pool

    def tend(self) -> None:
        if self._pool is not None:
            self._pool.tend(set())


@contextmanager
def open_workers(launch: Launch, out: Path, say: Callable[[str], None]) -> Iterator[Workers]:
    launch.check()
    if launch.client is not None:
        yield Workers(launch.client, None)
        return
    logs = out / "logs"
    logs.mkdir(exist_ok=True)
    with ExitStack() as stack:
        stack.enter_context(dask.config.set({"distributed.worker.profile.enabled": False}))
        options = {"host": "127.0.0.1", "dashboard_address": launch.dashboard or "127.0.0.1:0"}
        cluster = stack.enter_context(
            SpecCluster(scheduler={"cls": Scheduler, "options": options}, silence_logs=50)
        )
        pool = LocalPool(cluster.scheduler_address, launch.workers or CPU_COUNT, Security(), logs)
        stack.callback(pool.close)
        client = stack.enter_context(Client(cluster))
        client.wait_for_workers(1, timeout=launch.wait)
        say(f"dashboard: {cluster.dashboard_link}")
        yield Workers(client, pool)
