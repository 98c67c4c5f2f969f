"""A scheduler inside this process, with its dashboard and a client."""

import asyncio
import logging
import time
import warnings
from collections.abc import Coroutine, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from weakref import WeakSet

import dask
from distributed import Client, Scheduler, SchedulerPlugin, Security, SpecCluster

from pbhdask.cluster.dashboard import Dashboard, usable_link
from pbhdask.errors import RunError

# Dask watches itself up to a hundred times a second in every process. The dashboard needs less.
_CALM = {
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "1s",
    "distributed.admin.system-monitor.disk": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.worker.profile.interval": "200ms",
    "distributed.worker.profile.cycle": "5s",
    "distributed.worker.memory.monitor-interval": "1s",
    "distributed.diagnostics.nvml": False,
}
# Dask gives the dotted ones handlers of their own.
_LOGGERS = (
    *("distributed", "distributed.client", "distributed.gc"),
    *("bokeh", "tornado", "tornado.application", "asyncio"),
)


def calm_settings() -> dict[str, Any]:
    """Our slower monitoring, for each setting that the user has left at Dask's default."""
    defaults = dask.config.merge(*dask.config.defaults)
    return {
        key: value
        for key, value in _CALM.items()
        if dask.config.get(key, None) == dask.config.get(key, None, config=defaults)
    }


class SchedulerWithLazyDashboard(Scheduler):
    """Loads the dashboard when a browser first asks for it. Bokeh takes a second to import."""

    def __init__(self, **options: Any) -> None:
        super().__init__(dashboard=False, **options)
        self._has_dashboard, self._dashboard_prefix = False, options.get("http_prefix", "/")
        self.http_application.add_application(self)  # type: ignore[arg-type]

    def find_handler(self, request: Any, **options: Any) -> None:
        """It stands last among its own web applications, and puts the dashboard after itself."""
        if not self._has_dashboard:
            from distributed.dashboard.scheduler import connect

            self._has_dashboard = True
            connect(self.http_application, self.http_server, self, self._dashboard_prefix)


class Setbacks(SchedulerPlugin):
    """Counts the times that workers were lost since a task last finished for the first time.

    Dask blames each loss on every task queued at that worker, so its own count cannot tell many
    walltime kills from a task that kills its worker. Losses within a second count as one.
    """

    name = "pbhdask-setbacks"

    def __init__(self) -> None:
        self.count = 0
        self.finished = 0  # tasks
        self._counted_at = -float("inf")
        self._finished: WeakSet[Any] = WeakSet()

    async def start(self, scheduler: Scheduler) -> None:
        self._tasks = scheduler.tasks

    def transition(self, key: Any, start: str, finish: str, *args: Any, **kwargs: Any) -> None:
        # Making again the inputs that a deadly task took with it is no progress.
        if finish == "memory" and self._tasks[key] not in self._finished:
            self._finished.add(self._tasks[key])
            self.count, self.finished = 0, self.finished + 1

    def remove_worker(self, scheduler: Scheduler, worker: str, **kwargs: Any) -> None:
        if time.monotonic() - self._counted_at > 1:
            self._counted_at = time.monotonic()
            self.count += 1


@dataclass(frozen=True)
class OwnScheduler:
    client: Client
    address: str
    dashboard: Dashboard
    setbacks: Setbacks


class _LogFile(logging.FileHandler):
    def handleError(self, record: logging.LogRecord) -> None:
        """A full disk is reported once by the run, not with a traceback for each log line."""

    def close(self) -> None:
        with suppress(OSError):
            super().close()


@contextmanager
def logging_to(path: Path) -> Iterator[None]:
    """Send the log lines of Dask and its servers to a file instead of the terminal."""
    handler = _LogFile(path, encoding="utf-8", errors="backslashreplace")
    handler.setFormatter(logging.Formatter(dask.config.get("distributed.admin.log-format")))
    before = [(each, each.handlers, each.propagate) for each in map(logging.getLogger, _LOGGERS)]
    for logger, _, _ in before:
        logger.handlers, logger.propagate = [handler], False
    try:
        yield
    finally:
        for logger, handlers, propagate in before:
            logger.handlers, logger.propagate = handlers, propagate
        handler.close()


def in_background(client: Client, work: Coroutine) -> Future:
    """Start a coroutine in the client's own thread."""
    loop: Any = client.loop
    return asyncio.run_coroutine_threadsafe(work, loop.asyncio_loop)


def _allow_more_open_files() -> None:
    """As `dask scheduler` does: each worker takes several sockets, and the usual limit is 1024."""
    with suppress(ImportError, ValueError, OSError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = 10_240 if hard == resource.RLIM_INFINITY else hard // 2  # macOS allows no more.
        if soft != resource.RLIM_INFINITY and soft < wanted:
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


def start_scheduler(
    stack: ExitStack, options: dict[str, Any], dashboard: Dashboard, security: Security
) -> OwnScheduler:
    """Start a scheduler with `options` as its arguments; `stack` closes it."""
    _allow_more_open_files()
    stack.enter_context(dask.config.set(usable_link()))
    setbacks = Setbacks()
    options = options | {
        "dashboard_address": f"{dashboard.host}:{dashboard.port}",
        "security": security,
        "plugins": [setbacks],
    }
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Port \d+ is already in use")
        try:
            cluster = SpecCluster(
                scheduler={"cls": SchedulerWithLazyDashboard, "options": options},
                security=security,
                scheduler_sync_interval=60,
            )
        except RuntimeError as error:
            cause: BaseException = error
            while cause.__cause__ is not None:
                cause = cause.__cause__
            raise RunError(f"the scheduler could not start: {cause}") from error
    stack.callback(cluster.close)
    client = Client(cluster)
    stack.callback(client.close)
    scheduler = cluster.scheduler
    return OwnScheduler(
        client,
        scheduler.contact_address or scheduler.address,
        replace(dashboard, port=scheduler.http_server.port),
        setbacks,
    )
