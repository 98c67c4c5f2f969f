"""Feed waves to a cluster until they are done."""

import time
from collections.abc import Iterable
from typing import Any

from pbhdask.errors import PbhdaskError, RunError
from pbhdask.pipeline.cluster import Workers
from pbhdask.pipeline.graph import Wave
from pbhdask.pipeline.progress import Advance

MOST_TASKS_IN_FLIGHT = 100_000
# The next wave starts when fewer branches than this are left for each worker.
_BRANCHES_FOR_WORKER = 16
_POLL_SECONDS = 0.025
_TEND_SECONDS = 1.0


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


def execute(workers: Workers, waves: Iterable[Wave], advance: Advance) -> None:
    """Results are on disk, so a finished branch is released at once."""
    client, waiting = workers.client, iter(waves)
    running: dict[Any, tuple[float, float]] = {}
    more, tended, wanted = True, 0.0, 0
    try:
        while more or running:
            if time.monotonic() - tended > _TEND_SECONDS:
                workers.tend()
                wanted = _BRANCHES_FOR_WORKER * max(workers.threads, 1)
                tended = time.monotonic()
            if more and len(running) < wanted and _in_flight(running) < 0.95 * MOST_TASKS_IN_FLIGHT:
                wave = next(waiting, None)
                more = wave is not None
                if wave is not None:
                    with workers.connected():
                        futures = client.compute(wave.outputs, optimize_graph=False)
                    for future, seconds in zip(futures, wave.seconds, strict=True):
                        running[future] = seconds, wave.tasks / len(futures)
                continue
            time.sleep(_POLL_SECONDS)
            # Read once: a finished branch turns lost with its worker, and is then done again.
            for future, status in [(future, future.status) for future in running]:
                if status == "finished":
                    advance(running.pop(future)[0])
                    future.release()
                elif status in ("error", "cancelled"):
                    with workers.connected():
                        _raise_failure(future)
    finally:
        for future in running:
            future.release()


def _in_flight(running: dict[Any, tuple[float, float]]) -> float:
    return sum(tasks for _, tasks in running.values())
