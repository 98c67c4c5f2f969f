"""How many rows of the population each shell gets.

It looks only at the early channels, under both accountings, so that neither another accounting
nor a rescaling asks for other rows.
"""

import numpy as np

from pbhdask.errors import RunError
from pbhdask.model.populations import Population
from pbhdask.model.sample import Sample
from pbhdask.physics.constants import Array
from pbhdask.rates.in_halos import InHalos
from pbhdask.study.model import MAX_BINARIES, PopulationKeys

# Aiming below the target saves a round, and keeps a lucky estimate from ending the run.
_AIM = 0.6
# A variance from few rows is rough, so no shell grows by more than this before another look.
_MOST_GROWTH = 16
# Where mergers are rare: rows for all the matter at first, enough to hold some of those mergers;
# and about how many give a relative error of 1, for 30 Msun. A plain sample needs more.
_FIRST_RARE_ROWS, _RARE_VARIANCE = 2**18, 3.0
_PLAIN_FACTOR = 50
# A shell's part of the target's variance above which it counts as noisy.
_NOISY = 0.25


def first_sizes(population: Population, settings: PopulationKeys) -> list[int]:
    sample = population.sample
    if sample.rows_by_mass:
        shares = _mass_shares(population)
        if settings.target_error:
            return _by_mass(sample, shares, _FIRST_RARE_ROWS)
        return [
            min(n, settings.size) for n in _by_mass(sample, shares, settings.size / max(shares))
        ]
    size = sample.fixed_rows or sample.piece_end(0)
    if not sample.fixed_rows and not settings.target_error:
        size = min(size, settings.size)
    return [size] * len(population.halos.shells)


def likely_sizes(population: Population, settings: PopulationKeys) -> list[int]:
    """The rows that a plan counts on. `plan_caveat` says how far to trust them."""
    sample = population.sample
    if settings.sampling == "weighted" and not (sample.rare_mergers or settings.target_error):
        return [settings.size] * len(population.halos.shells)
    if not (sample.rare_mergers and settings.target_error):
        return first_sizes(population, settings)
    variance = _RARE_VARIANCE * (1 if sample.weighted else _PLAIN_FACTOR)
    rows = max(variance / settings.target_error**2, _FIRST_RARE_ROWS)
    shares = _mass_shares(population) if sample.weighted else np.ones(len(population.halos.shells))
    return _by_mass(sample, shares, rows)


def plan_caveat(sample: Sample, settings: PopulationKeys) -> str | None:
    if settings.target_error and sample.rare_mergers:
        return "About this, to a factor of three: population.target_error decides."
    if settings.target_error:
        return "At least this, for the first round: population.target_error decides the rest."
    if settings.sampling == "weighted" and not sample.rare_mergers:
        return "At most this: most shells get fewer binaries than population.size."
    return None


def next_sizes(
    sample: Sample, settings: PopulationKeys, sizes: list[int], result: InHalos, work_cost: float
) -> list[int]:
    """The rows for the next round; the same if there is to be none."""
    if sample.fixed_rows or (sample.rows_by_mass and settings.target_error is None):
        return sizes
    squared = np.where(result.early > 0, result.early**2, np.inf)
    own = (result.shell_variance / squared).reshape(len(sizes), -1)
    evolved, work = result.counts.T[:2]
    costs = (evolved + work_cost * work + 1) / sizes
    if settings.target_error is None:
        return _share_out(sample, settings.size, sizes, own.mean(1), costs)

    shortfall = (result.early_variance / squared).ravel() / settings.target_error**2
    if shortfall.max() <= 1:
        return sizes
    parts = own * shortfall / np.maximum(own.sum(0), 1e-300)
    if sample.rows_by_mass:
        wanted = _more_by_mass(result.population, sizes, parts)
    elif sample.weighted:
        wanted = _reach(sample, sizes, parts, costs)
    else:
        wanted = [_size_for(sample, sizes[0] * min(shortfall.max(), _MOST_GROWTH))] * len(sizes)
    if max(wanted) > MAX_BINARIES:
        raise RunError(
            f"the error is still {settings.target_error * shortfall.max() ** 0.5:.2g}, and "
            f"population.target_error needs over {MAX_BINARIES:,} binaries: raise it"
        )
    return wanted


def _size_for(sample: Sample, wanted: float) -> int:
    size = sample.piece_end(0)
    while size < wanted:
        size = sample.piece_end(size)
    return size


def _mass_shares(population: Population) -> Array:
    """Each shell's share of all matter, at the redshift where that is greatest."""
    halos, shares = population.halos, []
    for shells, halo_share in zip(halos.by_halo, halos.abundance.matter_share, strict=True):
        held = [shell.mass_today * shell.entered for shell in shells]
        masses = np.array([halos.grid.at_halo_redshifts(halos.times, own) for own in held])
        shares.append((halo_share * masses / masses.sum(0)).max(1))
    return np.concatenate(shares)


def _more_by_mass(population: Population, sizes: list[int], parts: Array) -> list[int]:
    """`parts` is each shell's part of each variance over the target's.

    A shell that is noisy enough to matter alone grows alone, or it would drag all others along.
    """
    sample, shares, noisy = population.sample, _mass_shares(population), parts.max(1) > _NOISY
    growth, wanted = min(parts[~noisy].sum(0).max() / _AIM, _MOST_GROWTH), np.array(sizes)
    if growth > 1 / _AIM or not noisy.any():
        wanted = np.maximum(wanted, _by_mass(sample, shares, growth / np.max(shares / sizes)))
    for k in np.flatnonzero(noisy):
        needed = sizes[k] * min(2 * parts[k].max() / _NOISY, _MOST_GROWTH)
        wanted[k] = max(wanted[k], _size_for(sample, needed))
    return wanted.tolist()


def _by_mass(sample: Sample, shares: Array, rows: float) -> list[int]:
    """Rows in proportion to mass, so that no rare merger weighs much more than another.

    That is close to Neyman's rule too: the scatter of a row grows as the root of its cost.
    """
    return [_size_for(sample, min(rows * share, 2 * MAX_BINARIES)) for share in shares]


def _share_out(sample: Sample, most: int, sizes: list[int], own: Array, costs: Array) -> list[int]:
    """Neyman's rule, once: rows go as the scatter of one over the root of its cost."""
    merit = np.sqrt(own / costs)
    if max(sizes) >= most or not merit.any():
        return sizes
    return [min(_size_for(sample, most * share), most) for share in merit / merit.max()]


def _reach(sample: Sample, sizes: list[int], parts: Array, costs: Array) -> list[int]:
    """Raise the shell that gains most for its cost, until the variance is under the aim.

    `parts` is each shell's part of each variance over the target's.
    """
    now, parts = np.array(sizes), parts.copy()
    following = np.array([sample.piece_end(count) for count in sizes])
    most = np.maximum(_MOST_GROWTH * now, following)
    while (over := np.maximum(parts.sum(0) - _AIM, 0)).any():
        gains = (parts @ over) * (1 - now / following) / (costs * (following - now))
        best = int(np.argmax(gains))
        if following[best] > most[best]:
            break
        parts[best] *= now[best] / following[best]
        now[best], following[best] = following[best], sample.piece_end(int(following[best]))
    return now.tolist()
