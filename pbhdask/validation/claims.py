"""The paper's times, counts and rates beside ours, and the rule that says whether they agree."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from pbhdask.cube.interpolation import interpolate
from pbhdask.cube.operations import sum_halos
from pbhdask.physics.constants import FORMATION_REDSHIFT, HALO_START_REDSHIFT
from pbhdask.physics.cosmology import PLANCK18
from pbhdask.validation import published, settings

SIGMAS = 3
CLOSE = 0.05

CRITERIA = {
    "agrees": f"within the paper's rounding plus {SIGMAS} sigma of the sampling errors, "
    "or on the stated side of a bound",
    "close": f"outside that, but within {CLOSE:.0%} of the paper's value",
    "differs": "neither",
    "too noisy": f"it would agree, but {SIGMAS} sigma of this run exceeds both {CLOSE:.0%} and "
    "the paper's own uncertainty",
}
NOT_COMPARED = "not compared"

# The paper counts mergers out of this many formed binaries.
FORMED = 5e6
MERGED_ALONE = 90_830
# Label, present-day halo mass, shell (0 for all, weighted by mass), where they merge, count.
IN_HALOS = (
    ("1e6 halo, shell 3: before entry", 1e6, 3, ("merged_outside",), 52_770),
    ("1e6 halo, shell 3: inside", 1e6, 3, ("merged_inside",), 49_659),
    ("1e6 halo, shell 3: both", 1e6, 3, ("merged_outside", "merged_inside"), 102_429),
    ("1e6 halo, all shells", 1e6, 0, ("merged_outside", "merged_inside"), 94_661),
    ("1e9 halo, all shells", 1e9, 0, ("merged_outside", "merged_inside"), 90_906),
)
_WEIGHTED = 'weighted sampling leaves counts in halos rough: use population.sampling = "plain"'
_GAINS = {102_429: "1e6 halo, shell 3: gain", 94_661: "1e6 halo, all shells: gain"}


@dataclass(frozen=True)
class Claim:
    label: str
    value: float
    style: str
    """The format that gives the paper's digits."""
    rounding: float = 0.0
    error: float = 0.0
    """The paper's sampling error, where its counts imply one."""
    bound: str = ""
    """`>` or `<`, where the paper has a word and we chose the number."""


@dataclass(frozen=True)
class Comparison:
    claim: Claim
    ours: float = math.nan
    error: float = 0.0
    obstacle: str = ""
    """Why the two cannot be compared."""

    @property
    def verdict(self) -> str:
        claim, gap = self.claim, self.ours - self.claim.value
        if self.obstacle:
            return NOT_COMPARED
        if claim.bound:
            return "agrees" if (gap > 0) == (claim.bound == ">") else "differs"
        near = CLOSE * abs(claim.value)
        if abs(gap) <= claim.rounding + SIGMAS * math.hypot(claim.error, self.error):
            noisy = SIGMAS * self.error > max(near, claim.rounding + SIGMAS * claim.error)
            return "too noisy" if noisy else "agrees"
        return "close" if abs(gap) <= near else "differs"

    @property
    def cells(self) -> tuple[str, str, str, str]:
        """The label, the paper's value, ours and their ratio, as text."""
        claim, known = self.claim, math.isfinite(self.ours)
        stated = f"{claim.bound} {claim.value:{claim.style}}".strip()
        # One digit more than a rough figure has, so that the difference shows.
        finer = {".0%": ".1%", ".1f": ".2f", ".0f": ".1f"}.get(claim.style, claim.style)
        ours = f"{self.ours:{'.4%' if claim.bound == '<' else finer}}" if known else "-"
        has_ratio = known and not (claim.bound or self.obstacle)
        return claim.label, stated, ours, f"{self.ours / claim.value:.3f}" if has_ratio else "-"


def _binomial_error(count: float, sampled: float) -> float:
    return math.sqrt(max(count * (FORMED - count), 0.0) / sampled)


def _claim(label: str, count: float, rounding: float = 0.0) -> Claim:
    return Claim(label, count, ",.0f", rounding, _binomial_error(count, FORMED))


def halo_count(halo: xr.Dataset, shell: int, fates: tuple[str, ...]) -> tuple[float, float]:
    """The count in one halo of a cube for one PBH mass, and its error."""
    counts = FORMED * halo[list(fates)].to_dataarray().sum("variable")
    weights = halo.shell_mass.sel(redshift=0).fillna(0.0)
    weights = weights.where((halo.shell == shell) | (shell == 0), 0.0)
    if not weights.any():
        return math.nan, 0.0
    count = float(counts.weighted(weights).mean())
    return count, _binomial_error(count, float(halo.binaries_sampled.where(weights > 0).min()))


def times() -> Iterator[Comparison]:
    formed, first_halos, today = PLANCK18.age([FORMATION_REDSHIFT, HALO_START_REDSHIFT, 0]) / 1e3
    yield Comparison(Claim("Gyr since formation", 13.78, ".2f", 0.005), today - formed)
    yield Comparison(Claim("Gyr since z = 12", 13.43, ".2f", 0.005), today - first_halos)
    for number, time in enumerate((11.1, 12.8), start=1):
        claim = Claim(f"Gyr to merge, example binary {number}", time, ".1f")
        yield Comparison(claim, obstacle="the paper's text does not give its orbit")


def alone(cube: xr.Dataset) -> Iterator[Comparison]:
    sampled = float(cube.binaries_sampled.max())
    for claim, name, keys in (
        (_claim("merged before z = 12", 250_000, 5000), "merged_early", settings.ORBITS),
        (_claim("merge alone after z = 12", MERGED_ALONE), "merged_alone", settings.ORBITS),
        (_claim("within the horizon", 249_000, 500), "within_horizon", settings.HORIZON),
    ):
        count = FORMED * float(cube[name])
        yield Comparison(
            claim, count, _binomial_error(count, sampled), settings.obstacle(cube, keys)
        )


def in_halos(cube: xr.Dataset) -> Iterator[Comparison]:
    left_alone = FORMED * float(cube.merged_alone) or math.nan
    for label, mass, shell, fates, stated in IN_HALOS:
        count, error = math.nan, 0.0
        obstacle = f"the run has no halo of 1e{math.log10(mass):.0f} Msun today"
        for index in np.flatnonzero(np.isclose(cube.halo_mass, mass, rtol=1e-3))[:1]:
            count, error = halo_count(cube.isel(halo_mass=index), shell, fates)
            obstacle = settings.obstacle(cube, settings.SHELLS)
        if settings.obstacle(cube, ("population.sampling",)):
            count, obstacle = math.nan, _WEIGHTED
        yield Comparison(_claim(label, stated), count, error, obstacle)
        if stated in _GAINS:
            # The paper may have drawn its two counts apart.
            scatter = math.sqrt(stated + MERGED_ALONE) / MERGED_ALONE
            gain = Claim(_GAINS[stated], stated / MERGED_ALONE - 1, ".1%", error=scatter)
            yield Comparison(gain, count / left_alone - 1, error / left_alone, obstacle)
    unnamed = _claim("1e9 halo, one shell", 90_735)
    yield Comparison(unnamed, obstacle="the paper's text does not say which shell")


def _takeover(cube: xr.Dataset) -> float:
    """The highest redshift at which as many binaries merge inside halos as outside."""
    rate = cube.rate.sel(redshift=slice(0, HALO_START_REDSHIFT))
    lead = (rate.sel(channel="binary_single") - rate.sel(channel="unperturbed")).values
    for k in np.flatnonzero((lead[:-1] > 0) & (lead[1:] <= 0))[-1:]:
        return float(np.interp(0, -lead[k : k + 2], rate.redshift[k : k + 2]))
    return math.nan


def _heavy_share(today: xr.Dataset) -> float:
    if today.halo_mass[0] >= 1e9 or today.halo_mass[-1] <= 1e13:
        return math.nan
    share = sum_halos(today, 1e9, 1e13) / today.rate.where(today.rate > 0)
    return float(share.sel(channel="binary_single"))


def statements(cube: xr.Dataset) -> Iterator[Comparison]:
    obstacle, today = settings.rate_obstacle(cube), cube.sel(redshift=0)

    def share(channel: str, redshift: float) -> tuple[float, float]:
        at = cube.sel(redshift=redshift)
        part = at.rate.sel(channel=channel) / at.rate_total
        return float(part), float(part * at.rate_total_error / at.rate_total)

    for redshift in (0, 1, 2):
        at = cube.sel(redshift=redshift)
        gain, error = at.rate_total / at.rate_isolated - 1, at.rate_total_error / at.rate_isolated
        claim = Claim(f"total above isolated, z = {redshift}", 0.5, ".0%", 0.05)
        yield Comparison(claim, float(gain), float(error), obstacle)
    for redshift, stated in ((0, 0.1), (1, 0.2)):
        claim = Claim(f"unperturbed share, z = {redshift}", stated, ".0%", 0.05)
        yield Comparison(claim, *share("unperturbed", redshift), obstacle)
    claim = Claim("z below which halos give most mergers", 5, ".0f", 0.5)
    yield Comparison(claim, _takeover(cube), 0.0, obstacle)
    claim = Claim('1e9 to 1e13 halos "dominate" those, z = 0', 0.5, ".0%", bound=">")
    yield Comparison(claim, _heavy_share(today), 0.0, obstacle)
    claim = Claim('captures\' share is "tiny", z = 0', 0.01, ".0%", bound="<")
    yield Comparison(claim, *share("capture", 0), obstacle)


def table(cube: xr.Dataset) -> Iterator[Comparison]:
    obstacle = settings.rate_obstacle(cube)
    ours = interpolate(cube[["rate_total", "rate_total_error"]], published.REDSHIFTS, None)
    columns = published.REDSHIFTS, published.RATES, ours.rate_total, ours.rate_total_error
    for redshift, stated, rate, error in zip(*columns, strict=True):
        claim = Claim(f"z = {redshift:.2f}", stated, ",.0f")
        yield Comparison(claim, float(rate), float(error), obstacle)


def slope(cube: xr.Dataset) -> Comparison:
    """A straight line in the logarithms, through the cube's masses from 5 to 80 Msun."""
    today = cube.sel(redshift=0, pbh_mass=slice(5, 80))
    offsets = np.log(today.pbh_mass.values) - np.log(today.pbh_mass.values).mean()
    levers, rates = offsets / (offsets @ offsets), today.rate_total.values
    error = np.linalg.norm(levers * today.rate_total_error.values / rates)
    claim = Claim("slope of the rate today, 5 to 80 Msun", -0.8, ".1f", 0.05)
    return Comparison(claim, levers @ np.log(rates), float(error), settings.rate_obstacle(cube))
