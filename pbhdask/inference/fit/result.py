"""A fit's summaries as one Dataset, with the reasons for which it cannot be trusted, if any."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from pbhdask.inference.fit import priors
from pbhdask.inference.fit.astrophysical import SPIN_RANGES, OwnAstrophysics
from pbhdask.inference.fit.catalog import Catalog
from pbhdask.inference.fit.likelihood import Hypothesis
from pbhdask.inference.fit.posterior import (
    LEAST_DRAWS,
    MOST_LIMIT_ERROR,
    MOST_R_HAT,
    QUANTILES,
    SPECTRUM_MASSES,
    has_converged,
)
from pbhdask.inference.fit.primordial import Primordial
from pbhdask.inference.fit.problem import Problem
from pbhdask.inference.fit.variables import COORDINATES, PARAMETERS, VARIABLES
from pbhdask.observe import searches
from pbhdask.paths import readable
from pbhdask.rates.density import NOTABLE_CHANGE
from pbhdask.store.sealed import FORMAT_VERSION
from pbhdask.tables.text import printable
from pbhdask.version import __version__

MOST_VARIANCE = 1.0
MOST_BAYES_ERROR, MOST_COUNT_ERROR = 0.5, 0.06
_LEAST_UNDER_PRIOR = 50
# A limit this near the end of the prior says nothing that the prior did not.
_HIGHEST_LIMIT = 0.5
# A sum over cells is a good integral, if the posterior's deviation spans so many of them.
_LEAST_CELLS = 0.6
_MORE_EFFORT = "raise the effort"


def _against(summary: dict[str, Any], without: dict[str, Any]) -> dict[str, float]:
    """The Bayes factor from the two evidences."""
    ours, theirs = summary["log_evidences"], without["log_evidences"]
    if without["unexplained"].any():  # It would measure only the floor under that model's rate.
        theirs = theirs * np.nan
    return {
        "log_bayes_factor": ours.mean() - theirs.mean(),
        "log_bayes_factor_error": np.sqrt((ours.var(ddof=1) + theirs.var(ddof=1)) / len(ours)),
    }


def _doubts_of_sampling(summary: dict[str, Any], catalog: Catalog) -> Iterator[str]:
    r_hat, draws = summary["r_hat"], summary["effective_draws"]
    if not has_converged(summary):
        yield (
            f"the chains have not converged, with R-hat {r_hat:.2f} (at most {MOST_R_HAT:g}) and "
            f"{draws:.0f} effective draws (at least {LEAST_DRAWS}): {_MORE_EFFORT}"
        )
    if not (variance := summary["log_likelihood_variance"]) <= MOST_VARIANCE:
        yield (
            f"ln L has a Monte Carlo variance of {variance:.2g} (at most {MOST_VARIANCE:g}): the "
            "model has features too narrow for the samples, or there are too few injections"
        )
    if names := np.array(catalog.names)[summary["unexplained"]].tolist():
        listed = printable(", ".join(names[:3])) + f" and {len(names) - 3} more" * (len(names) > 3)
        yield f"the model gives no mergers at the masses of {listed}, so it is ruled out"


def _doubts_of_pbhs(summary: dict[str, Any], pbhs: Primordial) -> Iterator[str]:
    limit, error = summary["f_pbh_limit"], summary["f_pbh_limit_error"]
    if summary["draws_under_prior"] < _LEAST_UNDER_PRIOR:
        yield "the limit's prior lies where the chains have too few draws, so there is no limit"
    elif np.isnan(limit):
        yield "the events in the window set no limit, as they allow f_PBH near 1"
    elif not error <= MOST_LIMIT_ERROR * limit:
        yield f"the limit has a sampling error of {error / limit:.0%}: {_MORE_EFFORT}"
    if (error := summary["log_bayes_factor_error"]) > MOST_BAYES_ERROR:
        yield f"ln B has a sampling error of {error:.1f}: {_MORE_EFFORT}"
    if (error := summary["count_error"]) > MOST_COUNT_ERROR:
        yield f"the injections are so few that the PBHs' count has an error of {error:.0%}"
    for name, cells in zip(pbhs.free, summary["cells_spanned"], strict=True):
        if cells < _LEAST_CELLS:
            yield f"the data fix {name} within a cell of its range: narrow that, or {_MORE_EFFORT}"
    factor = summary["count_at_other_cut"]
    if not 1 / NOTABLE_CHANGE <= factor <= NOTABLE_CHANGE:
        yield (
            f"with a neighbour_cut of {pbhs.rate.at_other_cut.cut:g}, PBHs give "
            f"{factor:.2g} times as many events, since the mass function is so wide"
        )


def _judged(
    summary: dict[str, Any], hypothesis: Hypothesis, without: dict[str, Any], catalog: Catalog
) -> tuple[dict[str, Any], list[str]]:
    doubts = [*catalog.doubts(hypothesis.spins), *_doubts_of_sampling(summary, catalog)]
    summary = summary | dict(zip(hypothesis.ranges, summary["draws"].T, strict=True))
    if hypothesis.pbhs:
        if np.isnan(summary["log_bayes_factor"]):
            summary |= _against(summary, without)
            doubts += [f"without PBHs, {x}" for x in _doubts_of_sampling(without, catalog)]
        if (
            summary["f_pbh_limit"] > _HIGHEST_LIMIT
            or summary["draws_under_prior"] < _LEAST_UNDER_PRIOR
        ):
            summary |= {"f_pbh_limit": np.nan, "f_pbh_limit_error": np.nan}
        doubts += _doubts_of_pbhs(summary, hypothesis.pbhs)
        if summary["unexplained"].any():  # They would measure only the floor under its rate.
            summary |= {
                name: np.nan for name in summary if name.startswith(("f_pbh_", "log_bayes"))
            }
    return summary | {"trusted": not doubts}, doubts


def _meaning(name: str, hypothesis: Hypothesis) -> tuple[tuple[str, ...], str, str]:
    if name in VARIABLES:
        return VARIABLES[name]
    if hypothesis.pbhs and name in hypothesis.pbhs.free:
        if name == "pbh_mass":
            return ("draw",), "Msun", hypothesis.pbhs.family.mass_meaning
        return ("draw",), "1", f"{name} of the mass function"
    if isinstance(hypothesis.astrophysics, OwnAstrophysics) and name not in SPIN_RANGES:
        return ("draw",), "", f"{name} of the astrophysical model"
    return ("draw",), *PARAMETERS[re.sub("_[12]$", "", name)]


def _attributes(problem: Problem, catalog: Catalog) -> dict[str, Any]:
    first = problem.hypotheses[0]
    model = first.astrophysics.description if first.astrophysics else "none"
    attrs: dict[str, Any] = {
        "astrophysical_model": model + ", with spins" * first.spins,
        "data": catalog.describe(),
        "events_left_out": catalog.left_out,
        "events_caution": catalog.caution,
        "sensitivity": catalog.sensitivity or searches.CREDIT.partition(";")[0],
        "free": "",
    }
    if pbhs := first.pbhs:
        assert problem.without_pbhs.astrophysics is not None
        free, rate = priors.describe(pbhs.free), pbhs.rate
        attrs |= {
            "mass_function": pbhs.family.describe(pbhs.fixed),
            "mass_function_table": pbhs.family.account,
            "mass_meaning": pbhs.family.mass_meaning,
            "rate_model": rate.describe(),
            "free": ", ".join(pbhs.free),
            "compared_with": problem.without_pbhs.astrophysics.description,
        }
        for name, prior in problem.priors._asdict().items():
            attrs[f"{name}_prior"] = ", ".join([prior.description, *free])
    attrs = {name: " ".join(readable(text).split()) for name, text in attrs.items()}
    return attrs | {"pbhdask_version": __version__, "format_version": FORMAT_VERSION}


def dataset(problem: Problem, catalog: Catalog, summaries: list[dict[str, Any]]) -> xr.Dataset:
    """Its attribute `cautions` has a line for each doubt."""
    first, masses = problem.hypotheses[0], problem.masses
    along = ("pbh_mass",) if masses is not None and masses.ndim else ()
    rows, cautions = [], []
    for k, hypothesis in enumerate(problem.hypotheses):
        row, doubts = _judged(summaries[k], hypothesis, summaries[-1], catalog)
        rows.append(row)
        cautions += [
            f"at {masses[k]:g} Msun, {x}" if along and masses is not None else x for x in doubts
        ]
    variables = {}
    for name in dict.fromkeys(x for x in [*VARIABLES, *first.ranges] if x in rows[0]):
        dims, units, meaning = _meaning(name, first)
        values = np.array([row[name] for row in rows]) if along else rows[0][name]
        variables[name] = (*along, *dims), values, {"units": units, "long_name": meaning}
    medians = np.array([np.median(points[:2], axis=1) for points in catalog.samples])
    coordinates: dict[str, Any] = {
        "event": ("event", list(catalog.names)),
        "event_mass_1": ("event", medians[:, 0]),
        "event_mass_2": ("event", medians[:, 1]),
        "mass_1": ("mass_1", SPECTRUM_MASSES),
        "quantile": ("quantile", list(QUANTILES)),
    } | ({"fraction": ("fraction", priors.FRACTIONS)} if first.pbhs else {})
    for name, (dim, values) in coordinates.items():
        coordinates[name] = (
            dim,
            values,
            dict(zip(("units", "long_name"), COORDINATES[name], strict=True)),
        )
    attrs = _attributes(problem, catalog) | {"cautions": "\n".join(cautions)}
    if masses is not None:
        coordinates["pbh_mass"] = (
            along,
            masses,
            {"units": "Msun", "long_name": attrs["mass_meaning"]},
        )
    return xr.Dataset(variables, coordinates, attrs)
