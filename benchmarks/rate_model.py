"""The cost of RateModel. With --calls it prints only what `release.py` compares, as JSON."""

import itertools
import json
import sys
import warnings

import numpy as np
from measuring import best_time, measure, report

import pbhdask

POINTS = 1_000_000


def call_times() -> dict[str, float]:
    """Medians, at new parameters in every call, so that nothing is found in a cache."""
    rng = np.random.default_rng(1)
    parameters = (
        (rng.uniform(5, 80), rng.uniform(0.2, 1), 10 ** rng.uniform(-4, -1))
        for _ in itertools.count()
    )
    model, single = pbhdask.RateModel("lognormal"), pbhdask.RateModel()
    m2, m1 = np.sort(30 * np.exp(0.6 * rng.normal(size=(2, POINTS))), axis=0)
    redshift = rng.uniform(0, 2, POINTS)
    calls = {
        "a rate of a log-normal, ms": (300, lambda: model.rate(0.2, *next(parameters))),
        "a rate of one mass, ms": (300, lambda: single.rate(0.2, f_pbh=next(parameters)[2])),
        "a million densities, ms": (21, lambda: model.density(m1, m2, redshift, *next(parameters))),
    }
    return {
        name: 1e3 * float(np.median([best_time(call, 1) for _ in range(repeats)]))
        for name, (repeats, call) in calls.items()
    }


def main() -> None:
    warnings.simplefilter("ignore", pbhdask.RangeWarning)
    if "--calls" in sys.argv:
        print(json.dumps(call_times()))
        return
    model, masses = pbhdask.RateModel("lognormal"), np.geomspace(0.1, 100, 50)
    wide = pbhdask.RateModel(np.reciprocal, truncate=(1e-4, 100))
    calls = {
        "a limit over 50 masses, s": (10, lambda: model.limit(masses)),
        "detections in ET, s": (2, lambda: model.detections("ET", pbh_mass=10)),
        "detections in ET and CE, s": (2, lambda: model.detections(["ET", "CE"], pbh_mass=10)),
        "the background, s": (2, lambda: model.background(pbh_mass=10)),
        "the reach of ET beyond z = 30, s": (2, lambda: model.reach("ET", 10, min_redshift=30)),
        "six decades of mass: a rate, s": (None, wide.rate),
        "six decades of mass: detections in ET, s": (None, lambda: wide.detections("ET")),
    }
    for name, (most, call) in calls.items():
        report(name, best_time(call, 2), most=most)  # The first call pays for the imports.
    report("`pbhdask limit`, with start-up, s", measure("-m", "pbhdask", "limit").cpu)


if __name__ == "__main__":
    main()
