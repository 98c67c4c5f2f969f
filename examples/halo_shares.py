"""Which halos host the mergers, and how much of their rate is due to encounters.

Usage: python examples/halo_shares.py RUN_DIR
"""

import sys

import pandas as pd

import pbhdask
from pbhdask.plots import plot_enhancement
from pbhdask.plots.style import save

if len(sys.argv) != 2:
    sys.exit(__doc__)
cube = pbhdask.open_rates(sys.argv[1]).sel(pbh_mass=30, method="nearest")
cube = cube.isel(f_pbh=-1, missing_dims="ignore")
few = cube.sel(redshift=[0, 1, 4, 8])

shares = {"outside halos": few.rate.sel(channel="unperturbed")}
for lightest, heaviest in [(1e4, 1e6), (1e6, 1e9), (1e9, 1e12), (1e12, 1e15)]:
    try:
        part = few.pbh.sum_halos(lightest, heaviest).sum("channel")
    except pbhdask.InputError:  # The run has no halo in this range.
        continue
    shares[f"halos of {lightest:.0e} to {heaviest:.0e} Msun"] = part
table = pd.DataFrame({name: (100 * x / few.rate_total).to_pandas() for name, x in shares.items()})
print(f"Per cent of the total rate for {cube.pbh_mass.item():g} Msun\n{table.T.round(1)}")
print(*save(plot_enhancement(cube), "figures", "enhancement"))
