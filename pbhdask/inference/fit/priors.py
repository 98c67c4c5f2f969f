"""The priors of a fit. A sampler works in the unit cube, which each range maps to its values."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from pbhdask.arguments import numbers, one_of
from pbhdask.errors import InputError
from pbhdask.physics.constants import Array
from pbhdask.study.user_functions import PriorDensity

LEAST_LOG_UNIFORM = 1e-5
# Fine where the count of PBHs can be large, since the data may then fix f_PBH to 2%.
_EDGES = np.concatenate([np.geomspace(1e-6, 1e-4, 46, endpoint=False), np.geomspace(1e-4, 1, 461)])
FRACTIONS = np.sqrt(_EDGES[1:] * _EDGES[:-1])
"""The values of f_PBH at which the likelihood is kept, each for the cell around it."""
FRACTION_EDGES = np.concatenate([[0.0], _EDGES[1:]])


class Range(NamedTuple):
    """A prior that is uniform in a value, or in its logarithm."""

    low: float
    high: float
    log: bool = False

    @classmethod
    def of(cls, ends: Any, name: str, log: bool = False) -> Self:
        pair = numbers(ends, f"the range of {name}")
        if pair.shape != (2,) or pair[0] >= pair[1]:
            raise InputError(f"the range of {name} takes its least value and its greatest")
        return cls(float(pair[0]), float(pair[1]), log)

    def at(self, share: Array) -> Array:
        if self.log:
            return self.low * (self.high / self.low) ** share
        return self.low + (self.high - self.low) * share

    def share_below(self, value: Array) -> Array:
        if self.log:
            return np.log(value / self.low) / np.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)

    def __str__(self) -> str:
        return f"{'log-' * self.log}uniform from {self.low:g} to {self.high:g}"


def describe(ranges: Mapping[str, Range]) -> list[str]:
    return [f"{name} {prior}" for name, prior in ranges.items()]


class FractionPrior(NamedTuple):
    description: str
    chances: Array
    """Of each cell of FRACTIONS."""

    @classmethod
    def of(cls, prior: str | Callable[[Array], Array]) -> Self:
        if callable(prior):
            chances = PriorDensity(prior)(FRACTIONS) * np.diff(FRACTION_EDGES)
            if not chances.any():
                raise InputError(f"the prior is zero for every f_pbh from {_EDGES[0]:g} to 1")
            name = getattr(prior, "__name__", type(prior).__name__)
            return cls(f"f_PBH by the function {name}", chances / chances.sum())
        name = prior.replace("-", "_") if isinstance(prior, str) else prior
        description, below = _NAMED[one_of(name, "prior", _NAMED)]
        return cls(description, np.diff(below(FRACTION_EDGES)))


def _log_uniform_below(f_pbh: Array) -> Array:
    return 1 - np.log(np.maximum(f_pbh, LEAST_LOG_UNIFORM)) / np.log(LEAST_LOG_UNIFORM)


_NAMED: dict[str, tuple[str, Callable[[Array], Array]]] = {
    "uniform": ("f_PBH uniform from 0 to 1", np.asarray),
    "inverse_sqrt": ("f_PBH with the density f^(-1/2) from 0 to 1", np.sqrt),
    "log_uniform": (f"f_PBH {Range(LEAST_LOG_UNIFORM, 1, log=True)}", _log_uniform_below),
}

# The chains' own prior is uniform below this f_PBH and log-uniform above it, so that they visit
# both no PBHs at all and the tail beyond a limit. Results are reweighted to the user's prior.
_KNEE = 1e-4
_SAMPLED_SPAN = float(np.log1p(1 / _KNEE))
SAMPLED_CHANCES = np.diff(np.log1p(FRACTION_EDGES / _KNEE)) / _SAMPLED_SPAN


def sampled_fraction(share: Array) -> Array:
    return np.minimum(_KNEE * np.expm1(share * _SAMPLED_SPAN), 1.0)
