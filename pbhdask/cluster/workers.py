"""Look after the workers while a run has work left."""

import math
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, Protocol

from dask.utils import format_bytes
from distributed import Client

from pbhdask.cluster.preflight import Checks, Probe
from pbhdask.cluster.scheduler import Setbacks, in_background
from pbhdask.errors import RunError

_PATIENCE = (5.0, 120.0)  # the least and the most, in seconds
_QUEUED = ("waiting", "ready", "constrained")
# In seconds.
_PERIOD = 0.9  # between looks at the scheduler
_LONGEST_STEP = 5.0  # of our clock, so that a run that was suspended does not blame its workers
_RESTART_TIMEOUT = 10.0

_MOST_SETBACKS = 10
_MOST_STUCK_ROUNDS = 3


def patience(wait: float) -> float:
    """The seconds for which a worker may be stuck, so that a run can try others within `wait`."""
    least, most = _PATIENCE
    return min(max(wait / 4, least), most)


@dataclass(frozen=True)
class Stuck:
    address: str
    name: str
    cause: str
    seconds: float
    blocks_work: bool

    def __str__(self) -> str:
        return f"worker {self.name} at {self.address} {self.cause}"


class Health:
    """Finds, in the scheduler's accounts, the workers that are connected but will do no work.

    Dask itself waits five minutes or more for a frozen worker, and for ever for the other kinds.
    """

    def __init__(self, patience: float) -> None:
        self._patience = patience
        self._since: dict[tuple[str, str], tuple[object, float]] = {}

    def stuck(
        self, workers: Mapping[str, Any], checked: Collection[str], now: float
    ) -> list[Stuck]:
        """`workers` is as in `Client.scheduler_info`, and `checked` are those that answered us."""
        before, self._since, found = self._since, {}, {}
        for address, worker in workers.items():
            for cause, (sign, patiences) in _symptoms(worker, address in checked).items():
                last_sign, since = before.get((address, cause), (sign, now))
                since = since if sign == last_sign else now
                self._since[address, cause] = sign, since
                if now - since > patiences * self._patience and address not in found:
                    is_harmless = worker["status"] == "paused" and not _tasks(worker, *_QUEUED)
                    found[address] = Stuck(
                        address, str(worker["name"]), cause, now - since, not is_harmless
                    )
        return list(found.values())


def _tasks(worker: Mapping[str, Any], *states: str) -> int:
    return sum(worker["metrics"].get("task_counts", {}).get(state, 0) for state in states)


def _symptoms(worker: Mapping[str, Any], is_checked: bool) -> dict[str, tuple[object, int]]:
    """Each possible cause, with a sign that must stay the same for so many times our patience."""
    symptoms = {"has stopped answering: it is frozen or cut off": (worker["last_seen"], 1)}
    if not is_checked:
        cause = "cannot be reached: check the firewall, and the workers' network interface"
        symptoms[cause] = None, 1
    if _tasks(worker, "executing", "long-running"):
        return symptoms
    if worker["status"] == "paused":
        limit = format_bytes(worker["memory_limit"] or 0)
        symptoms[f"is paused, as it is near its memory limit of {limit}: give it more"] = None, 1
    elif _tasks(worker, "waiting"):
        # Longer, since the fault may be that of the worker which it waits for.
        cause = "cannot fetch data from other workers: check the network between the nodes"
        symptoms[cause] = (_tasks(worker, *_QUEUED), _tasks(worker, "memory")), 2
    return symptoms


class Supply(Protocol):
    """Where workers come from."""

    def tend(self, names: Collection[str]) -> None:
        """Given the names of the connected workers, replace what has ended or raise RunError."""

    def give_up(self, name: str) -> None:
        """See that a worker which is stuck is replaced."""

    def account(self) -> str:
        """Where to look when workers do not come."""


class Workers:
    """A client, and the care that its workers need."""

    def __init__(
        self,
        client: Client,
        probe: Probe,
        wait: float,
        supply: Supply | None = None,
        setbacks: Setbacks | None = None,
        say: Callable[[str], None] = lambda _line: None,
    ) -> None:
        self.client = client
        self._wait, self._supply, self._setbacks, self._say = wait, supply, setbacks, say
        self.threads = 0  # of all workers, at the last look
        self._checks, self._health = Checks(client, probe), Health(patience(wait))
        self._looked_at = time.monotonic()
        self._clock = self._had_worker_at = self._examined_at = 0.0
        self._given_up: set[str] = set()  # addresses
        self._last_stuck: Stuck | None = None
        self._stuck_rounds, self._round_at, self._finished = 0, -math.inf, 0

    def tend(self) -> None:
        """Check new workers and replace lost ones. Raises RunError if the run cannot go on."""
        if time.monotonic() - self._looked_at >= _PERIOD:
            self._look()

    def wait_for_first(self) -> None:
        began = time.monotonic()
        while not self._look():
            time.sleep(min(0.05 + (time.monotonic() - began) / 20, _PERIOD))

    @contextmanager
    def connected(self) -> Iterator[None]:
        """Turn the many ways in which Dask reports a lost scheduler into one."""
        try:
            if self.client.status != "running":
                raise ConnectionError(self.client.status)
            yield
        except Exception as error:
            if self.client.status == "running" and not isinstance(error, OSError):
                raise
            raise RunError(
                "the connection to the scheduler is lost. "
                "What is done is kept: the same command goes on from there"
            ) from error

    def _look(self) -> bool:
        before, self._looked_at = self._looked_at, time.monotonic()
        self._clock += min(self._looked_at - before, _LONGEST_STEP)
        with self.connected():
            present = self.client.nthreads()
            self.threads = sum(present.values())
            self._given_up &= present.keys()
            names = self._checks.passed(present.keys() - self._given_up)
            stuck = self._examine(names, len(present))
        self._handle(stuck, len(present))
        if names:
            self._had_worker_at = self._clock
        elif self._clock - self._had_worker_at > self._wait:
            raise RunError(f"there has been no worker for {self._wait:g} s; {self._account()}")
        if self._setbacks is not None and self._setbacks.count >= _MOST_SETBACKS:
            raise RunError(
                f"workers died {self._setbacks.count} times in a row with no task finished, "
                f"perhaps for lack of memory or walltime; {self._account()}"
            )
        if self._supply is not None:
            began = time.monotonic()
            self._supply.tend(names.values())
            if not names:  # What our clock leaves out of a slow queue's answer is waiting too.
                self._had_worker_at -= max(time.monotonic() - began - _LONGEST_STEP, 0)
        return bool(names)

    def _examine(self, checked: Collection[str], count: int) -> list[Stuck]:
        """Now and then, since the scheduler's account of many workers is long."""
        # Dask's heartbeats are up to 2 s apart, and further with more than 200 workers.
        if self._clock - self._examined_at < max(patience(self._wait) / 10, count / 100):
            return []
        self._examined_at = self._clock
        workers = self.client.scheduler_info(n_workers=-1).get("workers", {})
        stuck = self._health.stuck(workers, checked, self._clock)
        return [worker for worker in stuck if worker.address not in self._given_up]

    def _handle(self, stuck: list[Stuck], present: int) -> None:
        if not stuck:
            return
        self._last_stuck = stuck[0]
        if self._supply is None:  # They are not ours to end.
            self._outwait(stuck, none_is_left=len(stuck) >= present)
            return
        self._count_round(stuck[0])
        others = f" (and {len(stuck) - 1} more)" if len(stuck) > 1 else ""
        self._say(f"replacing a worker{others}: {stuck[0]}")
        for worker in stuck:
            self._given_up.add(worker.address)
            self._supply.give_up(worker.name)
        in_background(self.client, self._restart([worker.address for worker in stuck]))

    def _outwait(self, stuck: list[Stuck], none_is_left: bool) -> None:
        for worker in stuck:
            if worker.seconds > self._wait and (worker.blocks_work or none_is_left):
                raise RunError(f"after {self._wait:g} s, {worker}")

    def _count_round(self, worker: Stuck) -> None:
        """Workers that get stuck together count once, and only while no task finishes."""
        if self._setbacks is not None and self._setbacks.finished != self._finished:
            self._finished, self._stuck_rounds = self._setbacks.finished, 0
        if self._clock - self._round_at > patience(self._wait):
            self._stuck_rounds, self._round_at = self._stuck_rounds + 1, self._clock
        if self._stuck_rounds >= _MOST_STUCK_ROUNDS:
            raise RunError(f"workers keep getting stuck, with no task finished; {self._account()}")

    async def _restart(self, addresses: list[str]) -> None:
        """Their nannies restart them. Those with no nanny that answers are only dropped."""
        with suppress(OSError, KeyError):  # They, or the scheduler, may be gone by now.
            await self.client.scheduler.restart_workers(
                workers=addresses,
                timeout=min(_RESTART_TIMEOUT, patience(self._wait)),
                wait_for_workers=False,
                on_error="return",
                stimulus_id=f"pbhdask-stuck-{time.time()}",
            )

    def _account(self) -> str:
        last = "" if self._last_stuck is None else f"{self._last_stuck}; "
        if self._supply is None:
            return f"{last}see the logs of the workers of {self.client.scheduler.address}"
        return last + self._supply.account()
