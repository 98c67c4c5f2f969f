"""A bar with the time left on a terminal, and plain lines anywhere else."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

Advance = Callable[[float], None]
_LINE_SECONDS = 300.0


@contextmanager
def progress(label: str, total: float, quiet: bool) -> Iterator[Advance]:
    """Yields a function that takes the amount of work just finished."""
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
    """A line for each tenth of the work, and at least one every few minutes."""

    def __init__(self, label: str, total: float) -> None:
        self._label, self._total, self._done, self._tenths = label, total, 0.0, 0
        self._began = self._printed = time.monotonic()
        print(f"{label}: started", file=sys.stderr, flush=True)

    def advance(self, amount: float) -> None:
        self._done += amount
        share, now = min(self._done / self._total + 1e-9, 1.0), time.monotonic()
        due = int(10 * share) > self._tenths and (now - self._printed > 1 or share == 1)
        if amount and (due or now - self._printed > _LINE_SECONDS):
            left = timedelta(seconds=round((now - self._began) * (1 - share) / share))
            print(f"{self._label}: {share:.0%}, {left} left", file=sys.stderr, flush=True)
            self._tenths, self._printed = int(10 * share), now
