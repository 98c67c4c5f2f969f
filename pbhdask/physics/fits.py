"""A published fit, with where it comes from and where it may be trusted."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pbhdask.physics.constants import Array


@dataclass(frozen=True)
class Fit:
    """A function of halo mass, in Msun, and redshift."""

    function: Callable[..., Array]
    reference: str
    masses: tuple[float, float] = (0.0, np.inf)
    last_redshift: float = np.inf

    def misuse(self, lightest: float, heaviest: float, redshift: float) -> str | None:
        """What to tell a user who applies the fit over this range, if it reaches too far."""
        low, high = self.masses
        beyond = []
        if lightest < low or heaviest > high:
            beyond.append(f"outside {low:g} to {high:g} Msun")
        if redshift > self.last_redshift:
            beyond.append(f"above z = {self.last_redshift:g}")
        return f"{self.reference} is extrapolated {' and '.join(beyond)}" if beyond else None
