"""Dask's dashboard: where it listens, how to reach it, and the report that is saved of it."""

import getpass
import os
import re
import shlex
import socket
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from distributed import Client, performance_report
from distributed.utils import format_dashboard_link

from pbhdask.errors import InputError
from pbhdask.store.sealed import write_atomically

LOOPBACK = "127.0.0.1"
_DEFAULT_PORT = 8787
_ADDRESS = re.compile(r"(?:(?P<host>[A-Za-z0-9_.-]*):)?(?P<port>[0-9]{1,5})")
_SUBMIT_HOSTS = ("SLURM_SUBMIT_HOST", "PBS_O_HOST", "SGE_O_HOST", "LSB_SUB_HOST")


@dataclass(frozen=True)
class Dashboard:
    host: str = LOOPBACK
    port: int = _DEFAULT_PORT

    @classmethod
    def parse(cls, address: str | int | None) -> "Dashboard":
        """PORT, :PORT or HOST:PORT. Unlike in Dask, no host means loopback, not every interface."""
        if address is None:
            return cls()
        match = _ADDRESS.fullmatch(str(address).strip().removeprefix("http://").rstrip("/"))
        if match is None or int(match["port"]) > 65535:
            raise InputError(
                f"the dashboard address must be PORT or HOST:PORT, such as {LOOPBACK}:8787, "
                f"not {address!r}"
            )
        return cls(match["host"] or LOOPBACK, int(match["port"]))

    def describe(self, *, on_cluster: bool) -> list[str]:
        """Lines for the user: the link, and a tunnel where the browser is probably elsewhere."""
        host = host_name() if self.host == "0.0.0.0" else self.host
        lines = [f"dashboard: {format_dashboard_link(host, self.port)}"]
        login = next((os.environ[name] for name in _SUBMIT_HOSTS if name in os.environ), None)
        remote = on_cluster or login is not None or "SSH_CONNECTION" in os.environ
        if remote and self.host in (LOOPBACK, "localhost"):
            command = ["ssh", "-N", "-L", f"{self.port}:{LOOPBACK}:{self.port}"]
            if login is not None and login.split(".")[0] != host_name().split(".")[0]:
                command += ["-J", f"{user_name()}@{login}"]
            command.append(f"{user_name()}@{host_name()}")
            lines.append(f"to reach it from your own machine: {shlex.join(command)}")
        return lines


def usable_link() -> dict[str, str]:
    """The setting for a plain link, if Dask cannot fill in the one that is configured."""
    with suppress(LookupError, ValueError, AttributeError, TypeError):
        format_dashboard_link(LOOPBACK, _DEFAULT_PORT)
        return {}
    return {"distributed.dashboard.link": "{scheme}://{host}:{port}/status"}


def require_local_host(host: str, what: str) -> None:
    """Refuse a name or address that is not this machine's, before a server trips over it."""
    try:
        socket.create_server((host, 0)).close()
    except (OSError, UnicodeError) as error:
        raise InputError(
            f"the {what} cannot listen on {host!r}, which is not an address of this machine"
        ) from error


def host_name() -> str:
    """This machine's name, with its domain if it has one."""
    name = socket.gethostname()
    with suppress(OSError):
        full = socket.getaddrinfo(name, None, socket.AF_INET, flags=socket.AI_CANONNAME)[0][3]
        if full.startswith(f"{name}."):
            return full
    return name


def user_name() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # A container's user may have no name.
        return str(os.getuid())


@contextmanager
def reporting(client: Client, path: Path, say: Callable[[str], None]) -> Iterator[None]:
    """Save the report of the block's work if it succeeds. No fault of the report fails the run."""
    with tempfile.TemporaryDirectory() as scratch:
        draft = Path(scratch, path.name)
        # Inline, since a cluster's browser may not reach the Internet.
        report = performance_report(str(draft), mode="inline")
        with client.as_current():
            report.__enter__()
        yield
        try:
            with client.as_current():
                report.__exit__(None, None, None)
            content = draft.read_bytes()
        except Exception as error:  # The scheduler draws it, and may lack Bokeh.
            warnings.warn(f"there is no performance report: {error}", stacklevel=1)
            return
    write_atomically(path, content)
    say(f"performance report: {path}")
