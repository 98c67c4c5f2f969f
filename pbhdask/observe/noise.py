"""A noise curve as the SNR integral needs it: where it is heard, and the weight of each part."""

from dataclasses import dataclass

import numpy as np

from pbhdask.arguments import in_unit
from pbhdask.errors import InputError
from pbhdask.observe.band import Mask, between_walls, notched
from pbhdask.physics.constants import Array

MAX_DECADES = 20
_LEAST_BINS, _BINS_PER_DECADE = 500, 200
# A smaller PSD is a stand-in for 0, and its inverse could overflow.
_LEAST_PSD = 1e-200
# In Hz. A detector that is at its best below this is in space, or on the Moon.
_SPACE_BELOW = 3.0


def checked_band(band: tuple[float, float] | None) -> tuple[float, float] | None:
    if band is None:
        return None
    ends = in_unit(band, "a band", "Hz")
    if ends.shape != (2,):
        raise InputError("a band is two frequencies in Hz: the lowest and the highest")
    low, high = ends.tolist()
    if not 0 <= low < high:
        raise InputError(f"a band must rise from 0 Hz or more, not from {low:g} to {high:g} Hz")
    return low, high


def check_curve(name: str, frequency: Array, psd: Array) -> None:
    if frequency.ndim != 1 or frequency.shape != psd.shape or len(psd) < 2:
        raise InputError(f"{name}: a noise curve needs two or more frequencies and values")
    if not (np.isfinite(frequency).all() and frequency[0] >= 0 and (np.diff(frequency) > 0).all()):
        raise InputError(f"{name}: frequencies must be 0 or more, and increase")
    if (bad := ~(psd >= 0)).any():
        raise InputError(
            f"{name}: the noise must be 0 or more, "
            f"but it is {psd[bad][0]:g} at {frequency[bad][0]:g} Hz"
        )
    if np.ptp(np.log10(frequency[frequency > 0])) > MAX_DECADES:
        raise InputError(f"{name}: the frequencies span more than {MAX_DECADES} decades")


@dataclass(frozen=True)
class HeardNoise:
    """The rows of a curve that hold a noise, and which of them count."""

    frequency: Array
    psd: Array
    heard: Mask
    """For each step from a row to the next."""
    false_dips: Mask
    """The steps that are deaf by our judgement, and not by the user's band or a missing value."""
    band: tuple[float, float]

    @classmethod
    def of(
        cls, name: str, frequency: Array, psd: Array, band: tuple[float, float] | None
    ) -> "HeardNoise":
        """Without a `band`, it is found."""
        rows = np.flatnonzero((frequency > 0) & (psd > _LEAST_PSD) & np.isfinite(psd))
        frequency, psd, whole = frequency[rows], psd[rows], np.diff(rows) == 1
        if not whole.any():
            raise InputError(
                f"{name} hears nothing: it needs two rows together, above 0 Hz, "
                "whose noise is finite and above 0"
            )
        if band is None:
            trusted = between_walls(frequency, psd)
        else:
            whole &= (frequency[1:] > band[0]) & (frequency[:-1] < band[1])
            trusted = np.append(whole, False) | np.append(False, whole)
        trusted[trusted] = ~notched(frequency[trusted], psd[trusted])
        heard = whole & trusted[1:] & trusted[:-1]
        if not heard.any():
            where = f" from {band[0]:g} to {band[1]:g} Hz" if band else ""
            raise InputError(
                f"{name} hears nothing{where}: its noise is given "
                f"from {frequency[0]:g} to {frequency[-1]:g} Hz"
            )
        low, high = band or (0.0, np.inf)
        used = float(max(low, frequency[:-1][heard][0])), float(min(high, frequency[1:][heard][-1]))
        return cls(frequency, psd, heard, whole & ~heard, used)

    @property
    def best(self) -> tuple[float, float]:
        """The frequency at which the PSD that is heard is least, and that PSD."""
        ends = np.append(self.heard, False) | np.append(False, self.heard)
        row = np.where(ends, self.psd, np.inf).argmin()
        return float(self.frequency[row]), float(self.psd[row])

    @property
    def in_space(self) -> bool:
        return self.best[0] < _SPACE_BELOW

    @property
    def false_gain(self) -> float:
        """The factor by which the false dips would raise the SNR of a long inspiral."""
        density = self.frequency ** (-4 / 3) / self.psd
        steps = np.sqrt(density[1:]) * np.sqrt(density[:-1]) * np.diff(np.log(self.frequency))
        return float(np.sqrt(1 + steps[self.false_dips].sum() / steps[self.heard].sum()))

    def bins(self) -> tuple[Array, Array]:
        """Edges even in log, and the integral of df / PSD in each bin: lines keep their width."""
        low, high = self.band
        count = max(_LEAST_BINS, round(_BINS_PER_DECADE * np.log10(high / low)))
        edges = np.geomspace(low, high, count + 1)
        points = np.union1d(edges, self.frequency.clip(low, high))
        inverse = np.exp(-np.interp(np.log(points), np.log(self.frequency), np.log(self.psd)))
        heard = self.heard[np.searchsorted(self.frequency, points[:-1], side="right") - 1]
        steps = np.where(heard, np.diff(points) * (inverse[1:] + inverse[:-1]) / 2, 0.0)
        return edges, np.add.reduceat(steps, np.searchsorted(points, edges[:-1]))
