"""Turn the signals that end a process into exceptions, so that its clean-up runs."""

import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

_TERMINATING = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


@contextmanager
def _handled(numbers: Iterable[int], handler: Callable[[int, object], None]) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        numbers = ()
    # None is a handler set outside Python, which could not be put back.
    before = {
        number: signal.signal(number, handler)
        for number in numbers
        if signal.getsignal(number) not in (None, signal.SIG_IGN)
    }
    try:
        yield
    finally:
        for number, previous in before.items():
            signal.signal(number, previous)


@contextmanager
def exit_on_termination() -> Iterator[None]:
    """Raise SystemExit on SIGTERM or SIGHUP, unless the program handles or ignores them itself."""

    def leave(number: int, _frame: object) -> None:
        raise SystemExit(128 + number)

    unclaimed = [number for number in _TERMINATING if signal.getsignal(number) == signal.SIG_DFL]
    with _handled(unclaimed, leave):
        yield


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C, SIGTERM and SIGHUP back until the block ends."""
    held: list[int] = []
    try:
        with _handled([signal.SIGINT, *_TERMINATING], lambda number, _frame: held.append(number)):
            yield
    finally:
        if held:
            signal.raise_signal(held[0])
