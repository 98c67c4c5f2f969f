"""The options with which `run` and `plan` name a study and its workers."""

from pathlib import Path
from typing import Annotated

import typer

Study = Annotated[str, typer.Argument(help="A preset, such as paper or quick, or a TOML file.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key of the study. May be repeated."),
]
Cluster = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Start batch jobs from a dask-jobqueue file.")
]
