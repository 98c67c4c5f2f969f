"""One binary in each shell of a run's lightest halo, entering at z = 4.

Usage: python examples/trace_binary.py RUN_DIR
"""

import json
import sys

import pbhdask
from pbhdask.plots import plot_tracks
from pbhdask.plots.style import save

if len(sys.argv) != 2:
    sys.exit(__doc__)
cube = pbhdask.open_rates(sys.argv[1])
settings = json.loads(cube.attrs["study"])
study = {"halos": settings["halos"], "encounters": settings["encounters"]}
halo = cube.shell_mass.isel(halo_mass=0).sel(redshift=0).dropna("shell")

a, j = 4e-4, 0.033
print(f"Left alone, it merges after {pbhdask.merger_time(a, j):.0f} Myr")
traces = [
    pbhdask.trace(a, j, halo_mass=halo.halo_mass.item(), shell=shell, entry_redshift=4, study=study)
    for shell in halo.shell.values
]
for track in traces:
    print(f"shell {track.shell.item()}: {track.fate.item()}, t_merge = {track.t_merge.item():.0f}")
print(*save(plot_tracks(traces[:: 1 + len(traces) // 6]), "figures", "tracks"))
