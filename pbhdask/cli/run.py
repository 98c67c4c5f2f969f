"""The commands of a run: `pbhdask plan` before it, `run` itself, and `status`."""

import gc
import logging
import sys
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated

import typer

from pbhdask.paths import user_path

Study = Annotated[str, typer.Argument(help="A preset, such as paper or quick, or a TOML file.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key of the study. May be repeated."),
]
Cluster = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Start batch jobs from a dask-jobqueue file.")
]
Workers = Annotated[
    int | None, typer.Option(metavar="N", help="Workers to start; locally, one a core.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Use a Dask cluster that exists.")
]
Dashboard = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="The dashboard's [HOST]:PORT.")
]
Wait = Annotated[
    float, typer.Option(metavar="SECONDS", help="Give up after this long without a worker.")
]
_MOST_NAMED = 10


@contextmanager
def stopping_quietly(kept: bool = True) -> Iterator[None]:
    try:
        yield
    except (KeyboardInterrupt, SystemExit):
        # Zarr's threads would report each read or write that the exit cuts short.
        logging.disable()
        warnings.simplefilter("ignore")
        with suppress(OSError):  # After SIGHUP there may be no terminal.
            print("stopped" + ": the same command goes on from here" * kept, file=sys.stderr)
        raise


@contextmanager
def quick_imports() -> Iterator[None]:
    """Modules live as long as the process, so the collector of garbage can pass over them."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def run(
    study: Study = "paper",
    *,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The run's folder.")],
    settings: Settings = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    cluster: Cluster = None,
    dashboard: Dashboard = None,
    wait: Wait = 3600.0,
    report: Annotated[
        bool, typer.Option("--report", help="Save Dask's performance report.")
    ] = False,
) -> None:
    """Compute the rate cube of a study, or what is missing of it."""
    from pbhdask.study.load import load_study, parse_settings

    checked = load_study(study, parse_settings(settings or []))

    from pbhdask.store.folder import RunFolder

    RunFolder(user_path(out, "--out").absolute()).refuse_foreign()  # Dask takes seconds to import.

    with quick_imports():
        from pbhdask.api import runner
        from pbhdask.cluster import local
        from pbhdask.cube.summary import summary

    if scheduler is None and cluster is None:
        local.set_aside()

    with stopping_quietly():
        cube = runner.run(
            checked,
            out,
            workers=workers,
            scheduler=scheduler,
            cluster=cluster,
            dashboard=dashboard,
            wait=wait,
            report=report,
        )
    print(f"{summary(cube)}\nWrote {out / 'rates.zarr'} and {out / 'overview.png'}")


def plan(study: Study = "paper", settings: Settings = None, cluster: Cluster = None) -> None:
    """Print the cost and job script of a study, and start nothing."""
    from pbhdask.study.load import load_study, parse_settings

    checked = load_study(study, parse_settings(settings or []))

    from dask.utils import format_bytes

    from pbhdask.cluster.launch import Launch
    from pbhdask.model.ensemble import Ensemble
    from pbhdask.pipeline import plan as planning
    from pbhdask.rates.allocation import likely_sizes, plan_caveat
    from pbhdask.study.custom import Physics

    script = Launch(cluster=cluster and user_path(cluster, "--cluster")).job_script()
    ensemble, keys = Ensemble(checked, Physics()), checked.population
    ensemble.check()
    sizes = {population: likely_sizes(population, keys) for population in ensemble.populations}
    total = planning.plan(ensemble, sizes)
    if account := ensemble.populations[0].mass_function.account:
        print(account)
    if caveat := plan_caveat(ensemble.populations[0].sample, keys):
        print(caveat)
    print(f"populations  {len(sizes):,}, of {max(map(max, sizes.values())):,} binaries")
    shells = ensemble.populations[0].halos.shells
    print(f"shells       {len(shells):,}, in {len(checked.halos.mass_list):,} halos")
    print(f"tasks        {total.tasks:,}")
    print(f"work a task  about {total.core_seconds / total.tasks:.2g} s")
    print(f"files        about {total.files:,}")
    print(f"bytes        about {format_bytes(int(total.bytes))}")
    print(f"core-hours   about {float(f'{total.core_seconds / 3600:.2g}'):g}")
    if warning := planning.cost_warning(ensemble):
        print(f"warning      {warning}")
    print(f"job script\n{script}" if script else "job script   none: give --cluster FILE to see it")


def status(run: Annotated[Path, typer.Argument(metavar="DIR", help="A run's folder.")]) -> None:
    """Say what is done and what is left, during a run or after it."""
    from pbhdask.store.folder import RunFolder
    from pbhdask.store.lock import holder
    from pbhdask.store.sealed import arrays_are_whole

    folder = RunFolder(user_path(run, "the run"))
    folder.require_run()
    writer, expected = holder(folder.path), folder.expected() or []
    damaged = None if writer else folder.damaged()
    if writer:
        print(f"running: {writer}")
    elif damaged is None:
        print("stopped before its end: run the same command again to go on")
    elif damaged:
        print("damaged: run the same command again to redo these files")
        print("\n".join(f"  {path}" for path in damaged[:_MOST_NAMED]))
        if len(damaged) > _MOST_NAMED:
            print(f"  and {len(damaged) - _MOST_NAMED:,} more")
    else:
        print("finished, and every file is whole")

    done = Counter(
        (path.parent.name.startswith("alone-"), arrays_are_whole(path)) for path in expected
    )
    for label, is_drawn in (
        ("chunks of binaries drawn", True),
        ("pieces of shells evolved", False),
    ):
        whole, left = done[is_drawn, True], done[is_drawn, False]
        if expected:
            print(f"{label}: {whole:,} of {whole + left:,}, {left:,} left")
