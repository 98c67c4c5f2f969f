"""The verdict on a spectrum as text: for the terminal, and as CSV files."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from pbhdask.inference.limit_cautions import CAUTIONS
from pbhdask.inference.limit_curve import MASS_RANGE, PRIMORDIAL
from pbhdask.inference.limit_report import aligned, cell, write_columns
from pbhdask.inference.spectrum_verdict import (
    COUNTS,
    DARK_MATTER,
    MU,
    NEGLIGIBLE,
    Ceiling,
    Trial,
    agreed,
)
from pbhdask.physics.constants import Array
from pbhdask.physics.distortion import FIRAS_LIMIT
from pbhdask.version import __version__

_LEAST_SHARE = 0.005
_LEFT_OUT = (
    "Left out: non-Gaussianity, which moves the amplitude by a factor of 0.6 or 1.7 for a local "
    "f_NL of +1 or -1; the threshold's dependence on the shape; and all other bounds, such as "
    "lensing, accretion and pulsar timing."
)


def _small(value: float) -> str:
    return f"{value:.2e}" if value > NEGLIGIBLE / 2 else f"< {NEGLIGIBLE:g}"


def _model(ceiling: Ceiling) -> list[str]:
    spectrum, (rate, counts, primordial) = ceiling.spectrum, ceiling.counting
    parts = {
        "Spectrum": f"{spectrum.name}, at k = {spectrum.k_peak:.4g}/Mpc",
        "Table": spectrum.account,
        "Recipe": spectrum.recipe.describe(),
        "Rate": rate.describe(),
        "Data": f"{ceiling.curve.attrs['data']}; {PRIMORDIAL[primordial]}",
        "Events left out": counts.left_out,
        "Caution on the data": counts.caution,
    }
    return [f"{name}: {' '.join(text.split())}" for name, text in parts.items() if text]


def _untested(trial: Trial) -> str:
    parts = [
        f"{share:.0%} of the mass is in PBHs {side} {edge:g} Msun"
        for share, side, edge in zip(
            trial.untested_shares, ("under", "over"), MASS_RANGE, strict=True
        )
        if share > _LEAST_SHARE
    ]
    tested = f"counts of events reach only from {MASS_RANGE[0]:g} to {MASS_RANGE[1]:g} Msun"
    outside = f"{', and '.join(parts)}, as {tested}" if parts else ""
    if trial.ceiling.f_pbh < 1:
        return outside or f"under 1% of the mass, as {tested}"
    return "; ".join(filter(None, ["these PBHs, as counts of events give no limit", outside]))


def _findings(trial: Trial, is_given: bool) -> list[str]:
    ceiling, function = trial.ceiling, trial.pbhs.function
    below = np.append(0, function.mass_fractions.cumsum())
    low, high = np.interp([0.05, 0.95], below, function.edges)
    f_pbh = _small(trial.pbhs.f_pbh)
    if trial.overfills:
        f_pbh += (
            ", which is above 1: the amplitude is too high, as "
            f"{ceiling.by_cause[DARK_MATTER]:.4g} already makes all of the dark matter"
        )
    parts = {
        "Amplitude": f"{trial.amplitude:.4g} (the {ceiling.spectrum.amplitude_meaning} of P)"
        + ", the largest allowed" * (not is_given),
        "f_PBH": f_pbh,
        "Masses": f"a mean of {function.mean:.3g} Msun by number; 90% of the mass from {low:.3g} "
        f"to {high:.3g} Msun; a spread of {function.log_width:.2f} in ln m",
        "Limit from events": f"f_PBH < {ceiling.f_pbh:.2e} at 90%" if ceiling.f_pbh < 1 else "none",
        "Largest allowed amplitude": f"{ceiling.amplitude:.4g}, set by {ceiling.cause}, for "
        + ceiling.spectrum.recipe.describe(),
        "mu distortion": f"{_small(trial.mu)}, where FIRAS allows up to {FIRAS_LIMIT:g}",
        "Not tested": _untested(trial),
    }
    if trial.is_barren:
        parts["Masses"] = "none, as next to no PBHs form"
        parts["Not tested"] = f"PBHs outside {MASS_RANGE[0]:g} to {MASS_RANGE[1]:g} Msun"
    return [f"{name}: {text}" for name, text in parts.items()]


def _by_recipe(found: Sequence[Trial], is_given: bool) -> list[str]:
    columns = {
        "recipe": [x.label for x in found],
        "amplitude": [f"{x.amplitude:.4g}" for x in found],
        "f_PBH": [_small(x.pbhs.f_pbh) for x in found],
        "limit": [cell(x.ceiling.f_pbh, ".2e") for x in found],
        "largest amplitude": [f"{x.ceiling.amplitude:.4g}" for x in found],
        "set by": [x.ceiling.cause for x in found],
    }
    if is_given:
        return aligned(columns | {"verdict": [x.verdict.word for x in found]})
    return aligned({name: x for name, x in columns.items() if name != "amplitude"})


def report(found: Sequence[Trial], is_given: bool) -> str:
    """Without a given amplitude or f_PBH, there is nothing to judge but the largest allowed."""
    own, attrs = found[0], found[0].ceiling.curve.attrs
    cautions = [f"Caution: {text}." for text in own.pbhs.cautions if not own.is_barren]
    cautions += [f"{x.title}: {attrs[name]}." for name, x in CAUTIONS.items() if name in attrs]
    amplitudes = [x.ceiling.amplitude for x in found]
    low, high = (f"{end(amplitudes):.3g}" for end in (min, max))
    last = f"No amplitude was given to judge. The largest allowed is {own.amplitude:.3g}" + (
        f", and from {low} to {high} across the recipes" * (low != high)
    )
    if own.ceiling.cause == DARK_MATTER:
        last += "; but counts of events give no limit, so these PBHs are untested"
    blocks = [
        [f"pbhdask {__version__}: from a curvature spectrum to PBHs", *_model(own.ceiling)],
        _findings(own, is_given),
        _by_recipe(found, is_given),
        [*cautions, _LEFT_OUT],
        [f"Verdict: {agreed(found)}." if is_given else f"{last}."],
    ]
    return "\n\n".join("\n".join(lines) for lines in blocks)


def _origin(trial: Trial) -> str:
    about = f"{trial.ceiling.spectrum.describe()} at an amplitude of {trial.amplitude:.6g}"
    return f"pbhdask {__version__}: from {' '.join(about.split())}"


def write_mass_function(trial: Trial, path: Path) -> None:
    columns = {"mass [Msun]": trial.pbhs.masses, "df_PBH/dlnM": trial.pbhs.df_dlnm}
    write_columns(path, True, [_origin(trial)], list(columns.items()))


def write_waves(trial: Trial, frequencies: Array, waves: Array, path: Path) -> None:
    columns = [("frequency [Hz]", frequencies), ("h^2 Omega", waves)]
    write_columns(path, True, [_origin(trial)], columns)


def write_ceilings(own: Ceiling, moved: Sequence[Ceiling], path: Path) -> None:
    names = {COUNTS: "by_events", DARK_MATTER: "by_dark_matter", MU: "by_mu"}
    columns = {
        "k_peak [1/Mpc]": [x.spectrum.k_peak for x in moved],
        "amplitude": [x.amplitude for x in moved],
        **{f"amplitude_{name}": [x.by_cause[key] for x in moved] for key, name in names.items()},
        "f_pbh_limit": [x.f_pbh for x in moved],
        "mean_mass [Msun]": [x.curve.columns["mean_mass"][0] for x in moved],
    }
    title = f"the largest allowed {own.spectrum.amplitude_meaning} of P as the shape moves in k"
    comments = [f"pbhdask {__version__}: {title}", *_model(own)]
    comments.append("The mean mass is at f_pbh_limit, or at an f_PBH of 1 where there is none.")
    write_columns(path, True, comments, [(name, np.array(x)) for name, x in columns.items()])
