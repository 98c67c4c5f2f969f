"""The `pbhdask` command. Each command imports its heavy modules only when it runs."""

import sys
import warnings

import typer

from pbhdask.cli import export, import_table, observe, plan, plot, run, status, validate
from pbhdask.errors import PbhdaskError

app = typer.Typer(
    help="The merger rate of primordial black holes, alone and in growing halos.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(run.run)
app.command()(plan.plan)
app.command()(status.status)
app.command()(plot.plot)
app.command()(export.export)
app.command()(observe.observe)
app.command()(validate.validate)
app.command("import")(import_table.import_table)


def _show_warning(message: Warning | str, *_where: object, **_more: object) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main() -> None:
    warnings.showwarning = _show_warning
    try:
        app()
    except PbhdaskError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(error.exit_code)
