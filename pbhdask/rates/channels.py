"""The only pass over the channels, for a model and for a run."""

import numpy as np

from pbhdask.channels import CHANNELS
from pbhdask.channels.channel import Pairs
from pbhdask.errors import RunError
from pbhdask.physics.constants import Array


def channel_densities(pairs: Pairs, f_binaries: float) -> dict[str, Array]:
    """The K of each channel, in the shape of `pairs.isolated`."""
    densities = {}
    for name, channel in CHANNELS.items():
        density = np.asarray(channel.density(pairs))
        try:
            if not 0 <= density.min(initial=0) <= density.max(initial=0) < np.inf:
                raise ValueError
            density = density * f_binaries**channel.law.f_binaries
            shape = pairs.isolated.shape
            densities[name] = density if density.shape == shape else np.broadcast_to(density, shape)
        except ValueError:
            raise RunError(
                f"the channel {name} must give a rate of 0 or more for each pair and redshift"
            ) from None
    return densities
