"""`python -m pbhdask`, and the entry of the command."""

import signal
import sys


def main() -> None:
    """Ctrl-C ends the command in one line, even while it is still importing."""
    interrupted = []

    def interrupt(number: int, _frame: object) -> None:
        interrupted.append(number)
        raise KeyboardInterrupt

    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, interrupt)
    try:
        from pbhdask.cli import main as commands

        commands.main()
    # A library that is interrupted in its import may raise any error instead.
    except (KeyboardInterrupt, Exception):
        if not interrupted:
            raise
        print("stopped", file=sys.stderr)
        sys.exit(128 + signal.SIGINT)


if __name__ == "__main__":
    main()
