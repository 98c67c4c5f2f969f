"""Made-up event lists in the layouts of the Gravitational Wave Open Science Center."""

import numpy as np
import pandas as pd

from pbhdask.inference.event_counts import shipped_counts
from pbhdask.observe.searches import RUNS

CUMULATIVE = {"name": "commonName", "gps": "GPS", "catalog": "catalog.shortName"}


def event_table():
    """As many events in each run as the package knows of, at their chirp masses."""
    parts = []
    for run in RUNS:
        mass = shipped_counts([run]).chirp_masses * 2**0.2
        times = np.linspace(*run.gps, len(mass) + 2)[1:-1].round(1)
        parts.append(pd.DataFrame({"gps": times, "mass_1_source": mass, "mass_2_source": mass}))
    table = pd.concat(parts, ignore_index=True)
    table.insert(0, "name", [f"MS{k:06d}" for k in range(len(table))])
    return table.assign(version=2, catalog="GWTC-9", far=1e-5, final_mass_source=np.nan)


def save(table, path, **options):
    table.rename(columns=CUMULATIVE).to_csv(path, index=False, **options)
    return path
