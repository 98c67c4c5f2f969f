"""What the benchmarks share: timing a whole command, and printing a figure beside its target."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil
import xarray as xr

MIB = 2**20


@dataclass(frozen=True)
class Usage:
    wall: float
    cpu: float
    """Of all its processes together."""
    memory: float
    """The peak of its largest process, in MiB."""
    worker_memory: float


@dataclass(frozen=True)
class Run:
    usage: Usage
    timing: dict[str, Any]
    cube: xr.Dataset


def measure(*arguments: str, env: dict[str, str] | None = None) -> Usage:
    """Run Python with these arguments."""
    began, worker_memory = time.perf_counter(), 0
    with tempfile.TemporaryFile("w+") as log:
        process = psutil.Popen(
            [sys.executable, *arguments], stdout=log, stderr=log, env=os.environ | (env or {})
        )
        while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
            with suppress(psutil.Error):
                for child in process.children(recursive=True):
                    worker_memory = max(worker_memory, child.memory_info().rss)
            time.sleep(0.1)
        if ended[1]:
            log.seek(0)
            raise subprocess.SubprocessError(log.read())
    used = ended[2]
    peak = used.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    cpu = used.ru_utime + used.ru_stime
    return Usage(time.perf_counter() - began, cpu, peak / MIB, worker_memory / MIB)


def run(study: str, *settings: str, workers: int = 2, env: dict[str, str] | None = None) -> Run:
    """`pbhdask run` in a new folder."""
    options = [part for setting in settings for part in ("--set", setting)]
    with tempfile.TemporaryDirectory() as out:
        command = ["-m", "pbhdask", "run", study, "--out", out, "--workers", str(workers), *options]
        usage = measure(*command, env=env)
        timing = json.loads(Path(out, "logs", "timing.json").read_text())
        return Run(usage, timing, xr.open_zarr(Path(out, "rates.zarr")).load().isel(pbh_mass=0))


def warm_up() -> None:
    """Have the compiled kernels in the cache."""
    for sampling in ("plain", "weighted"):
        run("quick", "population.size=1000", f"population.sampling={sampling}")


def best_time(function: Callable[[], object], repeats: int = 3) -> float:
    """CPU seconds."""
    times = []
    for _ in range(repeats):
        began = time.process_time()
        function()
        times.append(time.process_time() - began)
    return min(times)


def report(label: str, value: float, least: float | None = None, most: float | None = None) -> None:
    targets = [f"{sign} {x:g}" for sign, x in ((">=", least), ("<=", most)) if x is not None]
    met = (least is None or value >= least) and (most is None or value <= most)
    verdict = f"{'met' if met else 'MISSED'}: {', '.join(targets)}" if targets else ""
    print(f"{label:<66}{value:>11.4g}  {verdict}".rstrip(), flush=True)
