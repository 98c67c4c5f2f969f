"""A run with a log-normal mass function must cost at most twice a monochromatic one.

The cost is the CPU time of the whole run, on workers in this process, with compiled kernels.
"""

import argparse
import sys
import tempfile
import time
import warnings

from distributed import Client

import pbhdask

MOST_RATIO = 2
WARM_UP = {"population.size": 1000, "halos.masses": [1e6]}


def cpu_seconds(client: Client, study: str, overrides: dict) -> float:
    with tempfile.TemporaryDirectory() as out:
        start = time.process_time()
        pbhdask.run(study, out, client, overrides=overrides, quiet=True)
        return time.process_time() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", nargs="?", default="paper", help="a monochromatic study")
    study = parser.parse_args().study
    warnings.simplefilter("ignore", pbhdask.RangeWarning)
    local = dict.fromkeys(("dashboard_address", "worker_dashboard_address"), "127.0.0.1:0")
    with Client(processes=False, protocol="tcp://", host="127.0.0.1", **local) as client:
        seconds = []
        for shape in ("monochromatic", "lognormal"):
            cpu_seconds(client, study, WARM_UP | {"pbh.mass_function": shape})
            seconds.append(cpu_seconds(client, study, {"pbh.mass_function": shape}))
            print(f"{study}, {shape:14}{seconds[-1]:7.1f} s of CPU", flush=True)
    print(f"ratio {seconds[1] / seconds[0]:.2f}")
    if seconds[1] > MOST_RATIO * seconds[0]:
        sys.exit(f"The log-normal costs over {MOST_RATIO} times as much")


if __name__ == "__main__":
    main()
