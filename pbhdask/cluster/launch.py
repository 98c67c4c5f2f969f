"""The workers of a run: local processes, batch jobs, or a cluster that exists."""

import math
import os
import shutil
import sys
import uuid
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import dask
import psutil
from dask.system import CPU_COUNT
from dask.utils import format_bytes
from distributed import Client, Security
from distributed.comm import get_address_host_port, parse_address
from distributed.system import MEMORY_LIMIT

from pbhdask.cluster import tls
from pbhdask.cluster.dashboard import LOOPBACK, Dashboard, require_local_host, usable_link
from pbhdask.cluster.local import LocalPool
from pbhdask.cluster.preflight import LEAST_MEMORY, Gate, Probe
from pbhdask.cluster.scheduler import OwnScheduler, calm_settings, logging_to, start_scheduler
from pbhdask.cluster.workers import Workers
from pbhdask.errors import InputError, RunError
from pbhdask.signals import exit_on_termination, uninterrupted

Say = Callable[[str], None]

MAX_LOCAL_WORKERS = max(16, 4 * CPU_COUNT)
MAX_BATCH_WORKERS = 10_000
_DEFAULT_WORKERS = max(1, min(CPU_COUNT, MEMORY_LIMIT // LEAST_MEMORY))
# Lost workers never fail a task: `Workers.tend` stops a run that has stopped making progress.
_ALLOWED_FAILURES = 10**9
_CONNECT_TIMEOUT = 10.0  # seconds


@dataclass(frozen=True)
class Launch:
    """Where a run's workers come from. With nothing set: a local process for each core."""

    workers: int | None = None
    scheduler: str | None = None
    cluster: str | os.PathLike[str] | None = None
    dashboard: str | None = None
    client: Client | None = None
    wait: float = 3600.0
    """Seconds without any worker after which the run gives up."""
    preload: tuple[str, ...] = ()
    """Modules that the tasks need. Local workers share one import of them."""

    def check(self) -> None:
        """Raise InputError for bad or conflicting options. Starts nothing."""
        self._check_conflicts()
        if sys.platform == "win32" and self.scheduler is None and self.client is None:
            raise InputError("pbhdask cannot start workers on Windows: run the study under WSL")
        most = MAX_LOCAL_WORKERS if self.cluster is None else MAX_BATCH_WORKERS
        if self.workers is not None and not (
            isinstance(self.workers, Integral) and 1 <= self.workers <= most
        ):
            where = f" on this machine of {CPU_COUNT} cores" if self.cluster is None else ""
            raise InputError(f"--workers must be from 1 to {most}{where}, not {self.workers!r}")
        if not (isinstance(self.wait, Real) and 0 < self.wait < math.inf):
            raise InputError(f"--wait must be a number of seconds above zero, not {self.wait!r}")
        Dashboard.parse(self.dashboard)
        if self.scheduler is not None:
            _client_security(self.scheduler)
        if self.client is not None:
            _check_client(self.client)
        if self.cluster is not None:
            # Importing dask-jobqueue writes a file in the user's home, so only its users do.
            from pbhdask.cluster import cluster_file, job_script

            job_script.sample_script(cluster_file.read_cluster_file(self.cluster))

    def job_script(self) -> str | None:
        """What each worker job runs. Warns of what the cluster file has probably got wrong."""
        if self.cluster is None:
            return None
        from pbhdask.cluster import cluster_file, job_script

        file = cluster_file.read_cluster_file(self.cluster)
        script = job_script.sample_script(file)
        job_script.warn_of_doubts(file)
        return script

    def _check_conflicts(self) -> None:
        options = {
            "client=": self.client,
            "--scheduler": self.scheduler,
            "--cluster": self.cluster,
            "--workers": self.workers,
            "--dashboard": self.dashboard,
        }
        given = [name for name, value in options.items() if value is not None]
        if len(given) > 1 and given[0] in ("client=", "--scheduler"):
            raise InputError(
                f"{given[0]} uses a cluster that exists, so it cannot go with {given[1]}"
            )


@contextmanager
def open_workers(launch: Launch, out: Path, say: Say) -> Iterator[Workers]:
    """Start or join a cluster, and wait for a first worker that passes the pre-flight check.

    However the block ends, what was started here is closed, and what was not is left running.
    """
    launch.check()
    logs = out / "logs"
    stack = ExitStack()
    with exit_on_termination():
        try:
            try:
                probe = stack.enter_context(_probed_logs(logs))
                if launch.client is not None:
                    workers = _join(launch.client, launch, probe, say)
                elif launch.scheduler is not None:
                    client = _connect(stack, launch.scheduler, logs)
                    workers = _join(client, launch, probe, say)
                elif launch.cluster is not None:
                    workers = _start_jobs(stack, launch, launch.cluster, logs, probe, say)
                else:
                    workers = _start_local(stack, launch, logs, probe, say)
            except OSError as error:
                raise RunError(f"cannot start the workers of {out}: {error}") from error
            workers.wait_for_first()
            yield workers
        finally:
            with uninterrupted():
                stack.close()


@contextmanager
def _probed_logs(logs: Path) -> Iterator[Probe]:
    logs.mkdir(exist_ok=True)
    # Left by a run that was killed; the folder is locked, so no live run needs them.
    for folder in logs.glob("tls-*"):
        shutil.rmtree(folder, ignore_errors=True)
    for file in logs.glob("probe-*"):
        file.unlink()
    path = logs / f"probe-{uuid.uuid4().hex}"
    try:
        path.touch()
        yield Probe(str(path))
    finally:
        with suppress(OSError):
            path.unlink()


def _join(client: Client, launch: Launch, probe: Probe, say: Say) -> Workers:
    with dask.config.set(usable_link()):
        if link := client.dashboard_link:
            say(f"dashboard: {link}")
    if not client.nthreads():
        say(f"the scheduler has no workers; waiting up to {launch.wait:g} s for one")
    return Workers(client, probe, launch.wait)


def _start_own(
    stack: ExitStack, options: dict[str, Any], dashboard: str | None, logs: Path, say: Say
) -> tuple[OwnScheduler, Security]:
    wanted = Dashboard.parse(dashboard)
    require_local_host(wanted.host, "dashboard")
    stack.enter_context(dask.config.set(calm_settings()))
    stack.enter_context(logging_to(logs / "scheduler.log"))
    security = tls.own_security()
    with uninterrupted():  # Half a scheduler cannot be closed.
        own = start_scheduler(
            stack, {"allowed_failures": _ALLOWED_FAILURES} | options, wanted, security
        )
    if dashboard is not None and wanted.port not in (0, own.dashboard.port):
        say(f"port {wanted.port} is taken, so the dashboard has another")
    return own, security


def _warn_of_memory(workers: int) -> None:
    """No refusal: workers share their imports, and Dask's limit may be a cgroup's soft one."""
    available = min(MEMORY_LIMIT, psutil.virtual_memory().available)
    if workers > (fitting := available // LEAST_MEMORY):
        warnings.warn(
            f"{workers} local worker(s) need about {format_bytes(workers * LEAST_MEMORY)} of "
            f"memory, but only {format_bytes(available)} is available"
            + (f": if they are killed, use --workers {fitting}" if fitting else ""),
            stacklevel=1,
        )


def _start_local(stack: ExitStack, launch: Launch, logs: Path, probe: Probe, say: Say) -> Workers:
    count = int(launch.workers or _DEFAULT_WORKERS)
    _warn_of_memory(count)
    pool = LocalPool(logs, launch.preload)
    stack.callback(pool.close)
    own, security = _start_own(stack, {"host": LOOPBACK}, launch.dashboard, logs, say)
    stack.callback(pool.close)  # Again, so that it comes before the scheduler closes.
    pool.start(own.address, count, security)
    for line in own.dashboard.describe(on_cluster=False):
        say(line)
    return Workers(own.client, probe, launch.wait, pool, own.setbacks, say)


def _start_jobs(
    stack: ExitStack, launch: Launch, path: str | os.PathLike, logs: Path, probe: Probe, say: Say
) -> Workers:
    from pbhdask.cluster.cluster_file import read_cluster_file
    from pbhdask.cluster.job_script import scheduler_host, warn_of_doubts
    from pbhdask.cluster.jobs import BatchJobs

    file = read_cluster_file(path)
    stack.enter_context(dask.config.set(file.distributed))
    options = dict(file.scheduler_options)
    dashboard = options.pop("dashboard_address", None)
    options.pop("interface", None)
    options["host"] = scheduler_host(file)
    require_local_host(options["host"], "scheduler")
    warn_of_doubts(file)
    if "distributed.scheduler.allowed-failures" in file.distributed:
        options.setdefault("allowed_failures", None)
    own, security = _start_own(stack, options, launch.dashboard or dashboard, logs, say)
    own.client.register_plugin(Gate(probe))

    each = file.job["processes"]
    count = math.ceil((launch.workers or each) / each)
    tls_files = stack.enter_context(tls.worker_files(security, logs))
    jobs = BatchJobs(file, count, own.address, tls_files, logs, say, launch.wait)
    stack.callback(jobs.close)
    jobs.start()
    for line in own.dashboard.describe(on_cluster=True):
        say(line)
    if not security.require_encryption:
        say(f"TLS is off: anyone who can reach {own.address} can run code as you")
    say(
        f"keeping {count} {file.system.name} job(s) of {each} worker(s) for {own.address}, with "
        f"logs in {logs}; waiting up to {launch.wait:g} s for the first"
    )
    return Workers(own.client, probe, launch.wait, jobs, own.setbacks, say)


def _check_client(client: Client) -> None:
    if not isinstance(client, Client):
        raise InputError(f"client= takes a distributed.Client, not {type(client).__name__}")
    if client.asynchronous:
        raise InputError("client= cannot take an asynchronous Client")
    if client.status != "running":
        raise InputError(f"the Client given as client= is {client.status}")


def _client_security(address: str) -> Security | None:
    try:
        scheme, _ = parse_address(address)
        host, port = get_address_host_port(address)
        is_valid = bool(host) and 0 < port < 65536
    except (ValueError, TypeError, NotImplementedError):
        is_valid = False
    if not is_valid:
        raise InputError(f"--scheduler takes an address such as tcp://HOST:8786, not {address!r}")
    return tls.configured_security("client") if scheme in ("tls", "wss") else None


def _connect(stack: ExitStack, address: str, logs: Path) -> Client:
    stack.enter_context(logging_to(logs / "scheduler.log"))
    try:
        client = Client(address, security=_client_security(address), timeout=_CONNECT_TIMEOUT)
    except (OSError, RuntimeError) as error:
        cause = error.__cause__ or error
        raise RunError(f"cannot connect to the scheduler at {address}: {cause}") from error
    stack.callback(client.close)
    return client
