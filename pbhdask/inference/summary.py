"""The few numbers of a limit that a terminal shows."""

import xarray as xr

from pbhdask.observe.bounds import CAVEAT
from pbhdask.observe.summary import split, suppression_of, table


def of_limit(limits: xr.Dataset) -> str:
    attrs, limit = limits.attrs, limits.limit.where(limits.limit < 1)
    text = table(f"Largest f_PBH. {CAVEAT}", split(limit, "model")).replace("NaN", "  -")
    notes = f"Mass function: {attrs['mass_function']}. The mass is the {attrs['mass_meaning']}."
    notes += f"\nThe cube has {suppression_of(limits)}, `formation` none, and `suppressed` s1s2."
    if limit.isnull().any():
        notes += " A dash means no limit."
    return f"{text}\n{notes}\nFor a limit from counts of real events, use `pbhdask limit`."
