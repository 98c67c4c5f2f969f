"""Feed subgraphs to a cluster until they are done, and show how far they are."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from functools import partial
from typing import Any

from pbhdask.cluster.workers import Workers
from pbhdask.errors import PbhdaskError, RunError
from pbhdask.pipeline.graph import Subgraph

Advance = Callable[[float], None]
_LINE_SECONDS = 300.0
MOST_TASKS_IN_FLIGHT = 100_000
# The next subgraph starts when fewer tasks than this are left for each worker.
_TASKS_FOR_WORKER = 16
_GATHER_SECONDS = 60.0
_POLL_SECONDS = 0.05
_TEND_SECONDS = 1.0


@contextmanager
def progress(label: str, total: float, quiet: bool) -> Iterator[Advance]:
    """A bar on a terminal, or else plain lines. Yields a function of the work just finished."""
    if quiet:
        yield lambda _amount: None
    elif sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), refresh_per_second=4) as bar:
            task = bar.add_task(label, total=total)
            yield lambda amount: bar.advance(task, amount)
            bar.update(task, completed=total)
    else:
        yield _Lines(label, total).advance


class _Lines:
    """A line for each tenth of the work, and at least one every few minutes.

    The pace counts from the end of the first task, as the bar's does: that one may have compiled.
    """

    def __init__(self, label: str, total: float) -> None:
        self._label, self._total, self._done, self._tenths = label, total, 0.0, 0
        self._printed = time.monotonic()
        self._first: tuple[float, float] | None = None
        print(f"{label}: started", file=sys.stderr, flush=True)

    def advance(self, amount: float) -> None:
        if not amount:
            return
        self._done += amount
        share, now = min(self._done / self._total + 1e-9, 1.0), time.monotonic()
        began, share_then = self._first = self._first or (now, share)
        due = int(10 * share) > self._tenths and (now - self._printed > 1 or share == 1)
        if due or now - self._printed > _LINE_SECONDS:
            line = f"{self._label}: {share:.0%}"
            if now - began > 1 or share == 1:
                seconds = (now - began) * (1 - share) / max(share - share_then, 1e-9)
                line += f", {timedelta(seconds=round(seconds))} left"
            print(line, file=sys.stderr, flush=True)
            self._tenths, self._printed = int(10 * share), now


def _raise_failure(future: Any) -> None:
    try:
        future.result()
    except PbhdaskError:
        raise
    except Exception as error:
        raise RunError(
            f"a task failed: {type(error).__name__}: {' '.join(str(error).split())}. "
            "What is done is kept: the same command goes on from there"
        ) from error


class _Flight:
    """A subgraph on the cluster. It is held whole, or the dashboard would forget what is done."""

    def __init__(self, workers: Workers, subgraph: Subgraph) -> None:
        with workers.connected():
            # Strictly in turn, so that short tasks come throughout a run and not all first.
            self._futures = workers.client.compute(
                subgraph.outputs, optimize_graph=False, fifo_timeout=0
            )
        self.unfinished = dict(zip(self._futures, subgraph.seconds, strict=True))
        self.tasks = subgraph.tasks

    @property
    def tasks_left(self) -> float:
        return self.tasks * len(self.unfinished) / len(self._futures)

    def poll(self, workers: Workers, advance: Advance) -> bool:
        """Whether nothing is left to run. What a lost worker had finished runs again."""
        is_over = True
        for future in list(self.unfinished or self._futures):
            status = future.status
            if status in ("error", "cancelled"):
                with workers.connected():
                    _raise_failure(future)
            if status != "finished":
                is_over = False
            elif future in self.unfinished:
                advance(self.unfinished.pop(future))
        return is_over and all(future.status == "finished" for future in self._futures)

    def results(self, workers: Workers) -> list[Any] | None:
        """None if a worker that holds some does not answer: it must be tended first."""
        client = workers.client
        with workers.connected(), suppress(TimeoutError):
            fetch = partial(client.gather, self._futures, asynchronous=True)
            return client.sync(fetch, callback_timeout=_GATHER_SECONDS)
        return None

    def release(self) -> None:
        for future in self._futures:
            future.release()


def execute(
    workers: Workers,
    subgraphs: Iterable[Subgraph],
    advance: Advance = lambda _seconds: None,
    gather: bool = False,
) -> list[Any]:
    """With `gather`, returns the outputs of the subgraph that ended last."""
    results: list[Any] | None = []
    waiting, more, tended = iter(subgraphs), True, 0.0
    flights: list[_Flight] = []
    try:
        while more or flights:
            if time.monotonic() - tended > _TEND_SECONDS:
                workers.tend()
                tended = time.monotonic()
            if more and _has_room(flights, workers.threads):
                subgraph = next(waiting, None)
                more = subgraph is not None
                if subgraph is not None:
                    flights.append(_Flight(workers, subgraph))
                continue
            time.sleep(_POLL_SECONDS)
            for flight in [flight for flight in flights if flight.poll(workers, advance)]:
                if gather and (results := flight.results(workers)) is None:
                    continue
                flight.release()
                flights.remove(flight)
    finally:
        for flight in flights:
            flight.release()
    return results or []


def _has_room(flights: list[_Flight], threads: int) -> bool:
    left = sum(flight.tasks_left for flight in flights)
    tasks = sum(flight.tasks for flight in flights)
    return left < _TASKS_FOR_WORKER * max(threads, 1) and tasks < 0.95 * MOST_TASKS_IN_FLIGHT
