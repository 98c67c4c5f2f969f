"""Remake the shipped shapes of events from a cumulative event list of GWOSC.

    python tools/fit_events.py events.csv "GWTC-2.1 to GWTC-5.0"

Run `count_events.py` on the same list first. The list is not kept: the package holds the twelve
numbers that describe each event's rebuilt samples.
"""

import argparse
import json
import re
from pathlib import Path

from count_events import CREDIT

from pbhdask.inference.fit.event_shape import EventShape
from pbhdask.inference.fit.rebuilt import SHIPPED, fitted_list


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("events", type=Path)
    parser.add_argument("catalogs", help="what the list holds, as fits will name it")
    parser.add_argument("--out", type=Path, default=SHIPPED)
    options = parser.parse_args()
    runs = fitted_list(options.events, None, "runs").runs
    record = {
        "source": f"{options.catalogs} (LIGO, Virgo and KAGRA; gwosc.org)",
        "credit": CREDIT,
        "key": f"{', '.join(EventShape._fields)}, as in event_shape.py; null outside the window",
        "events": runs,
    }
    # One line for each event, so that a new release shows as a short difference.
    text = re.sub(r"\n {4,}|\n {3}(?=\])", "", json.dumps(record, indent=1))
    options.out.write_text(text + "\n", encoding="utf-8")
    print({run: sum(map(bool, shapes.values())) for run, shapes in runs.items()})


if __name__ == "__main__":
    main()
