"""What a curvature spectrum makes, and how large it may be."""

import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from pbhdask.inference.limit_curve import MASS_RANGE
from pbhdask.inference.spectrum_verdict import COUNTS, DARK_MATTER, MU, Ceiling, Trial
from pbhdask.physics.constants import Array
from pbhdask.plots import style

_TITLE_WIDTH = 75
_LABELS = {
    COUNTS: "counts of events",
    DARK_MATTER: r"$f_\mathrm{PBH} = 1$",
    MU: r"$\mu$ distortion (FIRAS)",
}


def _axes(title: str, xlabel: str, ylabel: str) -> Axes:
    axes = style.axes_or_new()
    axes.set(xscale="log", yscale="log", xlabel=xlabel, ylabel=ylabel)
    title = textwrap.fill(title[0].upper() + title[1:], _TITLE_WIDTH)
    axes.set_title(title, fontsize="small", parse_math=False)
    return axes


def _shape(ceiling: Ceiling) -> str:
    """A file's name has no place in a paper's figure."""
    spectrum = ceiling.spectrum
    return spectrum.name if spectrum.own_amplitude is None else "the given spectrum"


def _at_amplitude(trial: Trial) -> str:
    k = trial.ceiling.spectrum.k_peak
    return f"{_shape(trial.ceiling)}, at k = {k:.3g}/Mpc with A = {trial.amplitude:.3g}"


def mass_function(trial: Trial) -> Axes:
    title = f"{_at_amplitude(trial)}, by {trial.ceiling.spectrum.recipe.describe()}"
    axes = _axes(title, style.MASS_LABEL, r"$\mathrm{d}f_\mathrm{PBH}/\mathrm{d}\ln m$")
    masses, values = trial.pbhs.masses, trial.pbhs.df_dlnm
    axes.plot(masses, values, label=rf"$f_\mathrm{{PBH}}$ = {trial.pbhs.f_pbh:.3g}")
    least = 1e-5 * values.max()
    low, high = masses[values > least][[0, -1]] * [1 / 1.5, 1.5]
    label = "not tested by counts of events"
    for start, end in ((low, min(MASS_RANGE[0], high)), (max(MASS_RANGE[1], low), high)):
        if start < end:
            axes.axvspan(start, end, label=label, **style.SHADED)
            label = ""
    axes.set(xlim=(low, high), ylim=(least, 20 * values.max()))
    style.legend(axes, loc="upper left")
    return axes


def induced_waves(trial: Trial, frequencies: Array, waves: Array) -> Axes:
    axes = _axes(_at_amplitude(trial), "Frequency [Hz]", r"Induced waves, $h^2\Omega_\mathrm{GW}$")
    axes.plot(frequencies, np.where(waves > 0, waves, np.nan))
    axes.set(
        xlim=frequencies[[0, -1]], ylim=(max(waves.min() / 3, 1e-8 * waves.max()), 3 * waves.max())
    )
    return axes


def largest_amplitude(own: Ceiling, moved: Sequence[Ceiling], given: float | None) -> Axes:
    spectrum = own.spectrum
    title = f"{_shape(own)}, by {spectrum.recipe.describe()}"
    ylabel = rf"Largest allowed {spectrum.amplitude_meaning} of $\mathcal{{P}}(k)$"
    axes = _axes(title, r"Peak of the spectrum, $k$ [Mpc$^{-1}$]", ylabel)
    k, largest = np.array([(x.spectrum.k_peak, x.amplitude) for x in moved]).T
    marked = [] if given is None else [given]
    top = 3 * max([*largest, *marked])
    for index, (cause, label) in enumerate(_LABELS.items()):
        bound = np.array([x.by_cause[cause] for x in moved])
        if (bound < top).any():
            # Opaque, so that it is no darker where two bounds overlap.
            shade = None if axes.collections else "excluded"
            axes.fill_between(
                k, bound, np.maximum(bound, top), color="0.92", linewidth=0, label=shade
            )
            axes.plot(k, bound, label=label, **style.line_style(index))
    if given is not None:
        axes.plot(spectrum.k_peak, given, "*", color=style.BLACK, label="as given", clip_on=False)
    # Further down, the bound from mu would flatten all that PBHs add to it.
    axes.set(
        xlim=k[[0, -1]], ylim=(min([largest.max() / 10, own.amplitude / 2, *marked]) / 1.5, top)
    )
    style.legend(axes, loc="best", frameon=True)
    return axes
