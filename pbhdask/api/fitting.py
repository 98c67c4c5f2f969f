"""`fit`: how much of the catalog of events can be primordial."""

import os
import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from numbers import Integral
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import xarray as xr
from distributed import Client
from numpy.typing import ArrayLike

from pbhdask.api import fit_files
from pbhdask.api.rate_model import RateModel
from pbhdask.arguments import one_within
from pbhdask.cluster.launch import Launch
from pbhdask.errors import InputError, RangeWarning
from pbhdask.inference.fit import result
from pbhdask.inference.fit.catalog import Catalog
from pbhdask.inference.fit.problem import Problem
from pbhdask.inference.fit.rebuilt import rebuilt_catalog
from pbhdask.inference.fit.tasks import Work
from pbhdask.observe.extras import locate
from pbhdask.paths import user_path

if TYPE_CHECKING:
    from pbhdask.api.bilby_likelihood import FitLikelihood

File = str | os.PathLike[str]
_PRELOAD = ("pbhdask.inference.fit.tasks",)


def _source(model: object) -> Any:
    if not isinstance(model, RateModel | None):
        raise InputError(f"a fit takes a pbhdask.RateModel or None, not {model!r:.40}")
    return model and (model._family, model._rate)


def _catalog(
    events: Any = None,
    runs: Any = None,
    samples: Any = None,
    injections: Any = None,
    label: Any = None,
    sample_prior: Any = None,
) -> Catalog:
    catalog = rebuilt_catalog(events, runs, "--runs (in Python, runs=)")
    if samples is not None:
        from pbhdask.inference.fit.posterior_files import with_official_samples

        catalog = with_official_samples(catalog, samples, label, sample_prior)
    elif label is not None or sample_prior is not None:
        raise InputError("a label and a prior of the samples need a folder of samples")
    if injections is not None:
        from pbhdask.inference.fit.injection_files import with_injections

        listed = isinstance(injections, list | tuple)
        catalog = with_injections(catalog, injections if listed else [injections])
    return catalog


def fit(
    model: RateModel | None,
    pbh_mass: ArrayLike | None = None,
    width: float | None = None,
    *,
    free: Sequence[str] | Mapping[str, Sequence[float] | None] = (),
    spins: bool = False,
    astrophysics: str | Callable[..., ArrayLike] | None = "two_peaks",
    prior: str | Callable[..., ArrayLike] | None = None,
    events: File | None = None,
    runs: Sequence[str] | None = None,
    samples: File | None = None,
    injections: File | Sequence[File] | None = None,
    label: str | None = None,
    sample_prior: str | None = None,
    seed: int = 0,
    effort: float = 1.0,
    out: File | None = None,
    overwrite: bool = False,
    client: Client | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    cluster: File | None = None,
    dashboard: str | None = None,
    wait: float = 3600.0,
    quiet: bool = False,
    **parameters: float,
) -> xr.Dataset:
    """Fit astrophysical black holes and PBHs together to the events with masses of 3 to 100 Msun.

    Parameters
    ----------
    model : RateModel or None
        The PBHs. With None, the astrophysical model is fitted alone.
    pbh_mass : array_like, optional
        As for `RateModel.rate`. A flat list gives a fit for each mass.
    width, **parameters : float, optional
        The other parameters of the mass function, as for `RateModel.rate`.
    free : sequence of str, or mapping
        Parameters of the mass function to fit too. `pbh_mass` is log-uniform from 3 to 100 Msun,
        and a log-normal's `width` uniform from 0.1 to 1, or to 1.5 for PBHs alone. A mapping gives
        ranges, as in ``{"slope": (-3, 1), "pbh_mass": None}``, which any other parameter needs.
        A value that is given for a free parameter is not used.
    spins : bool
        Whether to use the events' effective spins too.
    astrophysics : str, callable or None
        ``"two_peaks"``, ``"power_law_peak"``, None for PBHs alone, or a function of arrays of the
        heavier mass, the lighter mass and the redshift. It returns the rate per unit of each
        mass, at any normalisation. Its keywords with a range for a default are fitted.
    prior : str or callable, optional
        On f_pbh: ``"uniform"``, ``"inverse_sqrt"``, ``"log_uniform"`` (from 1e-5), or a function
        that gives the density. By default the limit takes the first and the Bayes factor the
        third. The draws and chances take the first, or the third if any parameter is `free`.
    events : path, optional
        An event list from GWOSC, in place of the events that come with the package.
    runs : sequence of str, optional
        Any of ``"O3"``, ``"O4a"`` and ``"O4b"``. By default all that the events cover.
    samples : path, optional
        A folder with the collaborations' posterior samples of every event.
    injections : path or sequence of paths, optional
        The collaborations' injections for every run, in place of the fitted sensitivity.
    label, sample_prior : str, optional
        Which analysis to read from files of samples, and its prior on distance, ``"euclidean"``
        or ``"comoving"``, where the files leave that unclear. An error says so then.
    seed : int
        The same seed gives the same result on any number of workers.
    effort : float
        A factor on the length of the chains, from 0.05 to 100. Chains that do not converge are
        run once more, with four times as much.
    out : path, optional
        A folder for the result, the bound and the figures. It also keeps each finished mass, so
        that the same call goes on from where a fit was stopped.
    overwrite : bool
        Whether to replace the files of another fit in `out`.
    client, workers, scheduler, cluster, dashboard, wait, quiet
        As for `run`.

    Returns
    -------
    xarray.Dataset
        `f_pbh_limit` and `log_bayes_factor`, each with its sampling error; `primordial_chance`
        along `event`; `f_pbh`, `primordial_events`, `rate` and each parameter along `draw`; and
        `trusted`, with the checks that decide it. For a list of masses, all lie along `pbh_mass`
        too. Each variable has a `long_name`, and the attributes name the models, priors and data.

    Warns
    -----
    RangeWarning
        For each reason why the result cannot be trusted.

    Raises
    ------
    InputError
        For an argument that cannot be used, such as a mass function of one mass, one that is
        narrower than 0.05 in ln m, or one that is centred under 5 Msun.
    RunError
        If the fit cannot finish.
    """
    given = {"pbh_mass": pbh_mass, "width": width, **parameters}
    problem = Problem.of(_source(model), given, free, spins, astrophysics, prior)
    if not isinstance(seed, Integral) or isinstance(seed, bool) or seed < 0:
        raise InputError(f"seed must be a whole number of 0 or more, not {seed!r:.40}")
    effort = one_within(effort, "effort", 0.05, 100)
    cluster = None if cluster is None else user_path(cluster, "cluster")
    launch = Launch(workers, scheduler, cluster, dashboard, client, wait, _PRELOAD)
    launch.check()
    if out is None and (scheduler is not None or cluster is not None):
        raise InputError("workers on other nodes need a folder that they share: give --out or out=")
    folder = None if out is None else fit_files.folder_of(out)
    catalog = _catalog(events, runs, samples, injections, label, sample_prior)
    problem = problem.for_catalog(catalog, effort)
    say = (lambda _line: None) if quiet else partial(print, file=sys.stderr, flush=True)
    with ExitStack() as stack:
        scratch = partial(TemporaryDirectory, prefix="pbhdask-", ignore_cleanup_errors=True)
        parts = folder / fit_files.PARTS if folder else Path(stack.enter_context(scratch()))
        work = Work(problem, catalog, parts, int(seed))
        if folder:
            fit_files.refuse_other_fit(folder, work.name, overwrite)
        fitted = result.dataset(problem, catalog, work.summaries(launch, say, quiet))
    fitted.attrs |= {"seed": int(seed), "fit_name": work.name}
    for caution in fitted.attrs["cautions"].splitlines():
        warnings.warn(f"this fit cannot be trusted: {caution}", RangeWarning, stacklevel=2)
    if folder:
        written = fit_files.write(fitted, problem, folder, events, catalog.runs)
        say(f"wrote {', '.join(written)} to {folder}")
    return fitted


def fit_likelihood(
    model: RateModel | None,
    pbh_mass: float | None = None,
    width: float | None = None,
    *,
    free: Sequence[str] | Mapping[str, Sequence[float] | None] = (),
    spins: bool = False,
    astrophysics: str | Callable[..., ArrayLike] | None = "two_peaks",
    **options: object,
) -> "FitLikelihood":
    """The likelihood of `fit`, for bilby's samplers. It needs the extra `observe`.

    Parameters
    ----------
    model, pbh_mass, width, free, spins, astrophysics
        As for `fit`, but with one mass at most.
    **options
        As for `fit`: the other parameters of the mass function, and `events`, `runs`, `samples`,
        `injections`, `label` and `sample_prior`.

    Returns
    -------
    bilby.Likelihood
        Its attribute `priors` holds the priors of `fit`, with f_pbh log-uniform.
    """
    locate("bilby", "fit_likelihood")
    from pbhdask.api.bilby_likelihood import FitLikelihood

    names = "events", "runs", "samples", "injections", "label", "sample_prior"
    data = {name: options.pop(name, None) for name in names}
    given = {"pbh_mass": pbh_mass, "width": width, **options}
    problem = Problem.of(_source(model), given, free, spins, astrophysics, None)
    if len(problem.hypotheses) > 1:
        raise InputError("a likelihood takes one pbh_mass, or free=['pbh_mass']")
    catalog = _catalog(**data)
    for doubt in catalog.doubts(spins):
        warnings.warn(f"no fit to these events can be trusted: {doubt}", RangeWarning, stacklevel=2)
    return FitLikelihood(problem.for_catalog(catalog).hypotheses[0], catalog)
