"""Whether a curvature spectrum is allowed, and how large it may be.

Three things bound it: counts of events, the density of dark matter, and FIRAS's limit on mu.
f_PBH goes as the amplitude to the 20th power or more, so a verdict must hold across recipes.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pbhdask.errors import RangeWarning
from pbhdask.inference import count_limit
from pbhdask.inference.event_counts import EventCounts
from pbhdask.inference.limit_curve import MASS_RANGE, LimitCurve
from pbhdask.inference.prediction import Prediction
from pbhdask.inference.verdict import ALLOWED, EXCLUDED, UNTESTED, Verdict, judge
from pbhdask.masses.sources import family_of
from pbhdask.masses.spectrum import AMPLITUDES, Collapsed, CurvatureSpectrum
from pbhdask.physics.collapse import Recipe
from pbhdask.physics.distortion import FIRAS_LIMIT
from pbhdask.rates.density import LEAST_FRACTION, RateDensity

RECIPES = {
    "default": Recipe(),
    "no QCD": Recipe(qcd=False),
    "threshold 0.50": Recipe(threshold=0.5),
    "peaks theory": Recipe(peaks=True),
}
UNDECIDED = "the recipe decides"
COUNTS, DARK_MATTER, MU = "counts of events", "f_PBH = 1", "the mu distortion"
NEGLIGIBLE = 1e-100
_METHOD = "intervals"
_MOSTLY, _NOTABLE_SHARE = 0.5, 0.05
# Peaks in 1/Mpc: coarse where mu sets the bound or nothing does, and fine where counts do.
_PEAKS = 10 ** np.union1d(np.arange(12, 37) / 4, np.arange(44, 63) / 8)


class Counting(NamedTuple):
    """All that a limit from counts needs, but the PBHs."""

    rate: RateDensity
    counts: EventCounts
    primordial: str


@dataclass(frozen=True, eq=False)
class Ceiling:
    """The bounds on the amplitude of one spectrum, under its recipe."""

    spectrum: CurvatureSpectrum
    counting: Counting

    @cached_property
    def curve(self) -> LimitCurve:
        rate, counts, primordial = self.counting
        # PBHs far too light for any search overflow single precision, and add no events.
        with warnings.catch_warnings(), np.errstate(over="ignore"):
            # The report says once which masses no data test.
            warnings.filterwarnings("ignore", "counts of events give no limit", RangeWarning)
            family = family_of(self.spectrum)
            return LimitCurve.where_it_stands(family, rate, {}, counts, primordial, _METHOD)

    @property
    def f_pbh(self) -> float:
        """The limit from counts, or NaN."""
        return float(self.curve.columns["f_pbh"][0])

    @cached_property
    def by_cause(self) -> dict[str, float]:
        """Infinite where one sets no bound."""
        spectrum, mu = self.spectrum, self.spectrum.mu(1.0)
        return {
            COUNTS: spectrum.amplitude(self.f_pbh) if self.f_pbh < 1 else np.inf,
            DARK_MATTER: spectrum.amplitude(1.0),
            MU: FIRAS_LIMIT / mu if mu * AMPLITUDES[1] > FIRAS_LIMIT else np.inf,
        }

    @property
    def cause(self) -> str:
        return min(self.by_cause, key=self.by_cause.__getitem__)

    @property
    def amplitude(self) -> float:
        return self.by_cause[self.cause]

    def along_k(self) -> list["Ceiling"]:
        """With the whole shape moved, from where mu bounds it to past the lightest searches."""
        own = self.spectrum.k_peak
        low, high = min(own, _PEAKS[0]), max(own, _PEAKS[-1])
        beyond = [*np.geomspace(low, _PEAKS[0], 9), *np.geomspace(_PEAKS[-1], high, 9)]
        peaks = {float(f"{k:.4g}") for k in (*_PEAKS, *beyond)} - {float(f"{own:.4g}")} | {own}
        return [replace(self, spectrum=replace(self.spectrum, k_peak=k)) for k in sorted(peaks)]


@dataclass(frozen=True, eq=False)
class Trial:
    """One spectrum at one amplitude, under one recipe."""

    label: str
    ceiling: Ceiling
    amplitude: float

    @cached_property
    def pbhs(self) -> Collapsed:
        return self.ceiling.spectrum.collapse(self.amplitude)

    @property
    def mu(self) -> float:
        return self.ceiling.spectrum.mu(self.amplitude)

    @property
    def overfills(self) -> bool:
        return self.pbhs.overfills

    @property
    def is_barren(self) -> bool:
        """Whether it makes so few PBHs that their masses mean nothing."""
        return self.pbhs.f_pbh < NEGLIGIBLE / 2

    @property
    def untested_shares(self) -> tuple[float, float]:
        """Of the mass in PBHs: below the searches, and above them."""
        share = self.pbhs.function.mass_share
        return share(0.0, MASS_RANGE[0]), share(MASS_RANGE[1], np.inf)

    @cached_property
    def verdict(self) -> Verdict:
        if self.mu > FIRAS_LIMIT:
            return Verdict(EXCLUDED, f"mu is above FIRAS's limit of {FIRAS_LIMIT:g}")
        if self.overfills:
            return Verdict(EXCLUDED, "f_PBH is above 1, so the PBHs outweigh all dark matter")
        verdict = judge(self.ceiling.curve, 0, min(self.pbhs.f_pbh, 1.0))
        verdict = verdict._replace(doubts=(*self.ceiling.spectrum.doubts, *verdict.doubts))
        if self.is_barren:
            return verdict._replace(reason=f"it makes next to no PBHs, and {verdict.reason}")
        doubts = (*verdict.doubts, *self._doubt_of_shape())
        share = sum(self.untested_shares)
        untested = f"{share:.0%} of the mass is in PBHs that these data do not test"
        if verdict.word == ALLOWED and share > _MOSTLY:
            return Verdict(UNTESTED, f"{untested}, though {verdict.reason}", doubts)
        if verdict.word == ALLOWED and share > _NOTABLE_SHARE:
            doubts += (untested,)
        return verdict._replace(doubts=doubts)

    def _doubt_of_shape(self) -> list[str]:
        """The limit is for the masses at the limit. Counts jump, so others may give another."""
        (rate, counts, primordial), f_pbh = self.ceiling.counting, self.pbhs.f_pbh
        if f_pbh < LEAST_FRACTION or not self.pbhs.function.mass_share(*MASS_RANGE):
            return []
        prediction = Prediction.of(self.pbhs.function, counts.runs, rate.cosmology)
        observed = counts if primordial == "any" else None
        limit = count_limit.limit(prediction, rate, observed, _METHOD).get("f_pbh", np.nan)
        if (f_pbh > limit) == (f_pbh > self.ceiling.f_pbh):
            return []
        found = f"the limit is {limit:.2e}" if np.isfinite(limit) else "there is no limit"
        return [f"for the masses at this very amplitude {found}, which reverses that"]


def trials(
    spectrum: CurvatureSpectrum, counting: Counting, amplitude: float | None, f_pbh: float | None
) -> list[Trial]:
    """The spectrum's own recipe comes first.

    All share `f_pbh` if it is given, or else `amplitude`. With neither, each has its largest.
    """
    labels = {spectrum.recipe: "yours"} | {recipe: name for name, recipe in RECIPES.items()}
    found = []
    for recipe, label in labels.items():
        ceiling = Ceiling(replace(spectrum, recipe=recipe), counting)
        own = amplitude if f_pbh is None else ceiling.spectrum.amplitude(f_pbh)
        found.append(Trial(label, ceiling, own or ceiling.amplitude))
    return found


def agreed(found: Sequence[Trial]) -> Verdict:
    """The first recipe's reason, with the doubts of any."""
    by_word: dict[str, list[Trial]] = {}
    for trial in found:
        by_word.setdefault(trial.verdict.word, []).append(trial)
    if len(by_word) > 1:
        parts = (f"{word} by {', '.join(x.label for x in some)}" for word, some in by_word.items())
        return Verdict(UNDECIDED, "; ".join(parts))
    word, reason, doubts = found[0].verdict
    others = (f"by {x.label}, {doubt}" for x in found for doubt in x.verdict.doubts[:1])
    return Verdict(word, f"{reason} (the recipes agree)", doubts or tuple(others)[:1])
