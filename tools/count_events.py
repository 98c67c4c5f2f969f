"""Remake the shipped counts of events from a cumulative event list of GWOSC.

    python tools/count_events.py events.csv "GWTC-2.1 to GWTC-5.0"

The list is not kept: the package holds only the number of events at each chirp mass.
"""

import argparse
import json
from collections import Counter
from pathlib import Path

from pbhdask.inference.event_counts import SHIPPED
from pbhdask.inference.event_list import count_events, read_event_list
from pbhdask.observe.searches import RUNS

CREDIT = (
    "Derived from the event lists of the LIGO, Virgo and KAGRA collaborations, which the "
    "Gravitational Wave Open Science Center (gwosc.org) publishes under CC BY 4.0. "
    "Cite it, and those catalogs."
)


def counts_by_run(path: Path, catalogs: str) -> dict:
    events = read_event_list(path)
    masses = {run.name: sorted(count_events(events, [run]).chirp_masses) for run in RUNS}
    return {
        "source": f"{catalogs} (LIGO, Virgo and KAGRA; gwosc.org)",
        "credit": CREDIT,
        "selection": "the newest version of each event, with masses and under 1 false alarm a year",
        "left_out": count_events(events, RUNS).left_out,
        "catalogs": {run.name: events.main_catalog(run) for run in RUNS},
        "key": "the chirp mass at the source in Msun, to four digits",
        "counts": {name: Counter(f"{mass:g}" for mass in own) for name, own in masses.items()},
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("events", type=Path)
    parser.add_argument("catalogs", help="what the list holds, as limits will name it")
    parser.add_argument("--out", type=Path, default=SHIPPED)
    options = parser.parse_args()
    record = counts_by_run(options.events, options.catalogs)
    options.out.write_text(json.dumps(record, indent=1) + "\n", encoding="utf-8")
    print({name: sum(own.values()) for name, own in record["counts"].items()}, record["left_out"])


if __name__ == "__main__":
    main()
