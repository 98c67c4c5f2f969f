"""Remake the shipped counts of events from a cumulative event list of GWOSC.

    python tools/count_events.py events.csv "GWTC-2.1 to GWTC-5.0" --versions versions.csv

The cumulative list omits marginal candidates, so those that pass our cut come from the list of
every version. Neither list is kept: the package holds the number of events at each chirp mass.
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


def counts_by_run(path: Path, catalogs: str, versions: Path | None = None) -> dict:
    events, omitted = read_event_list(path), {}
    if versions is not None:
        every = read_event_list(versions)
        for row in (k for run in RUNS for k in every.accepted(run).nonzero()[0]):
            if events.lacks(every.gps[row]):
                omitted[str(every.names[row])] = {
                    "gps": every.gps[row],
                    "chirp_mass": every.chirp_mass[row],
                }
    for name, event in omitted.items():
        events = events.with_event(name, **event)
    masses = {run.name: sorted(count_events(events, [run]).chirp_masses) for run in RUNS}
    return {
        "source": f"{catalogs} (LIGO, Virgo and KAGRA; gwosc.org)",
        "credit": CREDIT,
        "selection": "the newest version of each event, with masses and under 1 false alarm a year",
        "left_out": count_events(events, RUNS).left_out,
        "catalogs": {run.name: events.main_catalog(run) for run in RUNS},
        "omitted": omitted,
        "key": "the chirp mass at the source in Msun, to four digits",
        "counts": {name: Counter(f"{mass:g}" for mass in own) for name, own in masses.items()},
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("events", type=Path)
    parser.add_argument("catalogs", help="what the list holds, as limits will name it")
    parser.add_argument("--versions", type=Path, help="the list of every version")
    parser.add_argument("--out", type=Path, default=SHIPPED)
    options = parser.parse_args()
    record = counts_by_run(options.events, options.catalogs, options.versions)
    options.out.write_text(json.dumps(record, indent=1) + "\n", encoding="utf-8")
    print({name: sum(own.values()) for name, own in record["counts"].items()}, record["left_out"])


if __name__ == "__main__":
    main()
