"""The `pbhdask` command. Each command imports its heavy modules only when it runs."""

import io
import os
import sys
import warnings
from typing import Annotated, NoReturn

import typer

from pbhdask.cli import export, fit, import_table, limit, observe, plot, run, spectrum, validate
from pbhdask.errors import PbhdaskError
from pbhdask.version import __version__

app = typer.Typer(
    help="The merger rate of primordial black holes, alone and in growing halos.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(limit.limit)
app.command()(spectrum.spectrum)
app.command()(fit.fit)
app.command()(run.run)
app.command()(run.plan)
app.command()(run.status)
app.command()(plot.plot)
app.command()(export.export)
app.command()(observe.observe)
app.command()(validate.validate)
app.command("import")(import_table.import_table)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"pbhdask {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version."),
    ] = False,
) -> None:
    """Typer takes the options that come before a command from this signature."""


def _show_warning(message: Warning | str, *_where: object, **_more: object) -> None:
    print(f"warning: {message}", file=sys.stderr)


def _fail(message: str, code: int) -> NoReturn:
    print(f"error: {message}", file=sys.stderr)
    sys.exit(code)


def main() -> None:
    # Our matrices are small, and each idle thread of OpenBLAS spins for a tenth of a second.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    warnings.showwarning = _show_warning
    for stream in (sys.stdout, sys.stderr):  # A file's name may hold any byte.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        app()
    except PbhdaskError as error:
        _fail(str(error), error.exit_code)
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), 1)
    except MemoryError:
        _fail("there is not enough memory for this", 1)
