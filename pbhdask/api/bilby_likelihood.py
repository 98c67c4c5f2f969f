"""The likelihood of a fit, as bilby's samplers take it."""

from collections.abc import Mapping
from typing import Any

import bilby
import numpy as np
from bilby.core import prior as priors

from pbhdask.errors import InputError
from pbhdask.inference.fit.astrophysical import MODELS
from pbhdask.inference.fit.catalog import Catalog
from pbhdask.inference.fit.likelihood import COUNT, Hypothesis, Likelihood

_WIDER = {"f_pbh": (0.0, 1.0), COUNT: (0.0, np.inf)}


def _with_constraints(values: dict[str, Any]) -> dict[str, Any]:
    shares, gap = values["lam_1"] + values["lam_2"], values["m_min_1"] - values["m_min_2"]
    return values | {"share_in_peaks": shares, "gap_of_least_masses": gap}


class FitLikelihood(bilby.Likelihood):
    def __init__(self, hypothesis: Hypothesis, catalog: Catalog) -> None:
        super().__init__()
        self._hypothesis, self._catalog = hypothesis, catalog
        self._likelihood: Likelihood | None = None
        self.priors = priors.PriorDict(
            {
                name: (priors.LogUniform if log else priors.Uniform)(low, high, name=name)
                for name, (low, high, log) in hypothesis.ranges.items()
            }
        )
        if hypothesis.astrophysics is MODELS["two_peaks"]:
            self.priors.conversion_function = _with_constraints
            self.priors["share_in_peaks"] = priors.Constraint(0, 1)
            self.priors["gap_of_least_masses"] = priors.Constraint(0, np.inf)

    def __getstate__(self) -> dict[str, Any]:
        """The tables are made again in each process of a sampler's pool."""
        return vars(self) | {"_likelihood": None}

    def log_likelihood(self, parameters: Mapping[str, float] | None = None) -> float:
        given = self.parameters if parameters is None else parameters
        if missing := [name for name in self._hypothesis.ranges if given.get(name) is None]:
            raise InputError(f"the likelihood needs a value for {', '.join(missing)}")
        # Users may replace the priors, but the tables hold only within these.
        allowed = {name: prior[:2] for name, prior in self._hypothesis.ranges.items()}
        allowed |= {name: ends for name, ends in _WIDER.items() if name in allowed}
        for name, (low, high) in allowed.items():
            if not low <= given[name] <= high:
                raise InputError(f"{name} must be from {low:g} to {high:g}, not {given[name]:g}")
        self._likelihood = self._likelihood or Likelihood(self._hypothesis, self._catalog)
        values = np.array([[given[name] for name in self._hypothesis.ranges]], dtype=float)
        return float(self._likelihood(values)[0])
