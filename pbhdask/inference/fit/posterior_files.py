"""Events' samples from the collaborations' data releases, which have a file for each event."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from pbhdask.errors import InputError
from pbhdask.inference.fit.catalog import Catalog, Points, in_window
from pbhdask.inference.fit.distances import distance_slope, observed_volume, redshift_at
from pbhdask.inference.fit.official_tables import Columns, chosen, effective_spin, opened
from pbhdask.inference.fit.posterior_names import PRIORS, files_of, named_prior, some_of
from pbhdask.observe.searches import chirp_mass
from pbhdask.paths import readable, user_path
from pbhdask.physics.constants import Array
from pbhdask.tables.text import printable, quoted

MOST_SAMPLES, ASTROPHYSICAL_SAMPLES, LEAST_SAMPLES = 4096, 1024, 100
_USUAL_LABELS = ("mixed", "imrphenomxphm")
_RANGES = {
    **dict.fromkeys(("mass_1", "mass_2"), (0.01, 1e5)),
    "luminosity_distance": (0.01, 1e6),
    **dict.fromkeys(("a_1", "a_2"), (0.0, 1.0)),
    **dict.fromkeys(("cos_tilt_1", "cos_tilt_2"), (-1.0, 1.0)),
}
# Factors on the median chirp mass and redshift that no change of waveform or prior explains.
_FARTHEST_FROM_LIST = (2.0, 4.0)
_LABEL_OPTION, _PRIOR_OPTION = "label= or --label", "sample_prior= or --sample-prior"


def _matches(wanted: str, labels: Sequence[str]) -> list[str]:
    """A whole label or its waveform: `mixed` is C01:Mixed, or else C01:Mixed:HighSpin."""
    found = [
        label
        for label in labels
        if wanted == label.lower()
        or any(f"{part}-".startswith(f"{wanted}-") for part in label.lower().split(":"))
    ]
    fewest = min((label.count(":") for label in found), default=0)
    return [label for label in found if label.count(":") == fewest]


def _label(path: Path, root: h5py.File, wanted: Sequence[str]) -> str:
    # LowSpin's prior stops at spins of 0.05, and our weights take it to reach 1.
    labels = [x for x in root if "lowspin" not in x.lower() and f"{x}/posterior_samples" in root]
    if not labels:
        raise InputError(f"{path} has no LABEL/posterior_samples: give a file as it was released")
    found = next(filter(None, (_matches(x, labels) for x in (*wanted, *_USUAL_LABELS))), labels)
    if len(found) > 1:
        raise InputError(
            f"{path} has several sets of samples: choose one of {printable(', '.join(found))} "
            f"with {_LABEL_OPTION}, which takes a list with commas"
        )
    return found[0]


def _subset(table: Columns, rng: np.random.Generator) -> Array:
    """In random order, since a mixed set holds one waveform's samples after another's."""
    names = list(_RANGES)
    if (count := table.length(names)) < LEAST_SAMPLES:
        raise InputError(
            f"{table.path} has {count} samples, and a fit needs {LEAST_SAMPLES}: choose another "
            f"set with {_LABEL_OPTION}"
        )
    picks = rng.choice(count, min(count, MOST_SAMPLES), replace=False)
    subset, start = np.empty((len(names), len(picks))), 0
    for rows in table.chunks(names):
        for name, (low, high) in _RANGES.items():
            if (bad := rows[name][~((rows[name] >= low) & (rows[name] <= high))]).size:
                raise InputError(
                    f"{table.path}: {name} must be from {low:g} to {high:g}, and has {bad[0]:g}"
                )
        end = start + len(rows[names[0]])
        here = (picks >= start) & (picks < end)
        subset[:, here] = list(chosen(rows, picks[here] - start, names).values())
        start = end
    return subset


def _points(subset: Array, prior: str) -> Points:
    """Both priors are uniform in the detector's masses, so that per dm1 dm2 dz

        euclidean = (1 + z)^2 d_L^2 dd_L/dz,        comoving = (1 + z)^2 V(z).

    The releases' V(z) has H0 = 67.9 and Om = 0.3065. Ours has nearly the same shape in d_L.
    """
    first, second, distance, a_1, a_2, cos_1, cos_2 = subset
    redshift = redshift_at(distance)
    weight = (1 + redshift) ** -2
    if prior == "euclidean":
        weight *= observed_volume(redshift) / ((distance / 1e3) ** 3 * distance_slope(redshift))
    m2, m1 = np.sort([first, second], axis=0) / (1 + redshift)
    return Points(m1, m2, redshift, effective_spin(first, second, a_1 * cos_1, a_2 * cos_2), weight)


def _check_against_list(path: Path, event: str, points: Points, listed: Points) -> None:
    ours, theirs = (np.median([chirp_mass(x.m1, x.m2), x.redshift], 1) for x in (points, listed))
    far = np.abs(np.log(ours / theirs)) > np.log(_FARTHEST_FROM_LIST)
    if far.any() or not in_window(points.m1, points.m2).any():
        raise InputError(
            f"{path} has a chirp mass of {ours[0]:.3g} Msun at z = {ours[1]:.2g}, and the list's "
            f"{event} has {theirs[0]:.3g} at {theirs[1]:.2g}: check that it is that event's file"
        )


def _priors(paths: Sequence[Path], prior: str | None) -> list[str]:
    """The user's prior is for the files whose names give none."""
    priors = [named_prior(path) or prior or "" for path in paths]
    if "" in priors:
        raise InputError(
            f"the name of {paths[priors.index('')]} does not tell its prior in distance: give "
            f"{_PRIOR_OPTION}, as euclidean (d_L^2) or comoving (uniform in the source's frame)"
        )
    if prior and prior not in priors:
        raise InputError(
            f"every file's name says that its prior is {priors[0]}, not {prior}: leave out "
            f"{_PRIOR_OPTION}"
        )
    return priors


def _counted(values: Sequence[str]) -> str:
    return ", ".join(f"{count} {printable(x)}" for x, count in Counter(values).most_common())


def with_official_samples(
    listed: Catalog,
    folder: str | os.PathLike,
    label: str | None = None,
    prior: str | None = None,
    seed: int = 0,
) -> Catalog:
    """`label` lists, with commas, the sets to prefer. A file with none of them takes the usual."""
    if prior is not None and (prior := str(prior).strip().lower()) not in PRIORS:
        raise InputError(f"{_PRIOR_OPTION} takes {' or '.join(PRIORS)}, not {quoted(prior)}")
    wanted = [] if label is None else [part.strip() for part in str(label).lower().split(",")]
    folder = user_path(folder, "samples")
    paths, others = files_of(listed.names, folder, prior)
    priors, labels, samples = _priors(paths, prior), [], []
    for event, path, own, rebuilt in zip(listed.names, paths, priors, listed.samples, strict=True):
        with opened(path) as root:
            labels.append(_label(path, root, wanted))
            table = Columns(path, root[labels[-1]]["posterior_samples"])
            # An event keeps its samples, whichever others are in the catalog.
            samples.append(
                _points(_subset(table, np.random.default_rng([seed, *map(ord, event)])), own)
            )
        _check_against_list(path, event, samples[-1], rebuilt)
    if unused := [part for part in wanted if not _matches(part, labels)]:
        raise InputError(
            f"{_LABEL_OPTION} names {quoted(unused[0])}, which no event has or takes: they take "
            f"{_counted(labels)}"
        )
    passed = f"the files of {len(others)} other events ({some_of(others)})" if others else ""
    return replace(
        listed,
        samples=tuple(samples),
        doubt_of_spins="",
        astrophysical_samples=ASTROPHYSICAL_SAMPLES,
        source=f"{listed.source}, with the samples in {readable(folder.resolve().name)} "
        f"(labels: {_counted(labels)}; priors: {_counted(priors)})",
        left_out="; ".join(filter(None, [listed.left_out, passed])),
    )
