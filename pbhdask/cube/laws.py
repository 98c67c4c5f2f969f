"""How each channel's rate goes with the abundance. A cube stores the laws of its channels."""

import json
from collections.abc import Mapping

import xarray as xr

from pbhdask.channels.channel import CAPTURE_LAW, EARLY_LAW, Law

# Those of every cube that stores none.
FIRST_LAWS = {"unperturbed": EARLY_LAW, "binary_single": EARLY_LAW, "capture": CAPTURE_LAW}


def laws_as_text(laws: Mapping[str, Law]) -> str:
    return json.dumps({name: law._asdict() for name, law in laws.items()})


def laws_of(cube: xr.Dataset) -> dict[str, Law]:
    """Every channel that the cube was made with, even if some have since been dropped."""
    if "channels" not in cube.attrs:
        return FIRST_LAWS
    return {name: Law(**law) for name, law in json.loads(cube.attrs["channels"]).items()}
