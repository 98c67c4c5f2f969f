"""Files in the layouts of the collaborations' releases, from a known population and selection."""

import h5py
import numpy as np
import pandas as pd
from astropy.cosmology import FlatLambdaCDM
from astropy.time import Time
from mock_catalogs import chance_found, distance_at, mock_catalog, volume_at
from scipy.stats import gamma

from pbhdask.observe.searches import RUNS, chirp_mass

SPANS = {run.name: run.gps for run in RUNS} | {
    "O2": (1164556817, 1187733618),
    "O3a": (1238166018, 1253977218),
    "O3b": (1256655618, 1269363618),
}
LAYOUTS = ("o3", "o3 mixture", "o3 mixture without times", "cartesian", "pdf", "polar", "factors")
FILE_NAMES = {
    "nocosmo": "IGWN-GWTC3p0-v2-{}_PEDataRelease_mixed_nocosmo.h5",
    "cosmo": "IGWN-GWTC3p0-v2-{}_PEDataRelease_mixed_cosmo.h5",
    "combined": "IGWN-GWTC4p0-1a206db3d_721-{}-combined_PEDataRelease.hdf5",
}
_JOINT = "lnpdraw_mass1_source_mass2_source_redshift_"


def records(columns, padding=0):
    """With so many more columns, as real files have."""
    columns = columns | {f"other_{k}": 0.0 for k in range(padding)}
    table = np.empty(len(next(iter(columns.values()))), [(name, "f8") for name in columns])
    for name, values in columns.items():
        table[name] = values
    return table


def distance_prior(distance, kind):
    """Per Mpc, in the releases' own cosmology."""
    if kind == "nocosmo":
        return distance**2
    cosmology, z = FlatLambdaCDM(67.9, 0.3065), np.geomspace(1e-4, 20, 1000)
    grid = cosmology.luminosity_distance(z).value
    volume = cosmology.differential_comoving_volume(z).value / (1 + z)
    return np.interp(distance, grid, volume / np.gradient(grid, z))


def release_columns(points, kind, size, rng):
    """Unweighted samples under a release's prior, from a mock event's weighted ones."""
    z = points.redshift
    distance = 1e3 * distance_at(z)
    slope = 1e3 * (distance_at(z * 1.01) - distance_at(z / 1.01)) / (z * 1.01 - z / 1.01)
    weight = points.weight / volume_at(z) * (1 + z) ** 2 * distance_prior(distance, kind) * slope
    rows = rng.choice(len(z), size, p=weight / weight.sum())
    m1, m2, z, chi_eff, _ = points.only(rows)
    # Unequal spins that have this chi_eff.
    shift = rng.uniform(-0.9, 0.9, size) * (1 - np.abs(chi_eff))
    columns = {
        "mass_1": m1 * (1 + z),
        "mass_2": m2 * (1 + z),
        "luminosity_distance": distance[rows],
    }
    for k, along in enumerate([chi_eff + shift * m2 / m1, chi_eff - shift], 1):
        columns[f"a_{k}"] = rng.uniform(np.abs(along), 1)
        columns[f"cos_tilt_{k}"] = along / columns[f"a_{k}"]
    return columns


def write_samples(path, sets, padding=0):
    """`sets` has the columns of each label."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with h5py.File(path, "w") as file:
        file.create_group("history")
        file["version/pesummary"] = [b"1.0"]
        for label, columns in sets.items():
            file[f"{label}/posterior_samples"] = records(columns, padding)
            file[f"{label}/priors/analytic/luminosity_distance"] = [b"PowerLaw(alpha=2)"]
    return path


def write_release(folder, events, seed=0, samples=2000):
    """The list and the files of a mock O3. Returns the list's path."""
    rng, rows = np.random.default_rng(seed), []
    catalog = mock_catalog(events, seed=seed, samples=4 * samples)
    times = np.linspace(*SPANS["O3"], len(catalog.names) + 2)[1:-1].round(1)
    for k, (points, gps) in enumerate(zip(catalog.samples, times, strict=True)):
        name, kind = Time(gps, format="gps").utc.strftime("GW%y%m%d_%H%M%S"), [*FILE_NAMES][k % 3]
        columns = release_columns(points, kind, samples, rng)
        write_samples(folder / FILE_NAMES[kind].format(name), {"C01:Mixed": columns})
        x = points.only(rng.choice(len(points.m1), samples, p=points.weight / points.weight.sum()))
        estimates = {
            "mass_1_source": x.m1,
            "mass_2_source": x.m2,
            "chirp_mass_source": chirp_mass(x.m1, x.m2),
            "luminosity_distance": 1e3 * distance_at(x.redshift),
            "chi_eff": x.chi_eff,
        }
        rows.append({"commonName": name, "GPS": gps, "far": 1e-5})
        for key, values in estimates.items():
            low, median, high = np.percentile(values, [5, 50, 95])
            rows[-1] |= {key: median, f"{key}_lower": low - median, f"{key}_upper": high - median}
    pd.DataFrame(rows).to_csv(folder / "events.csv", index=False)
    return folder / "events.csv"


def _drawn(rng, size, masses):
    """Sources, the ln of each factor of their density, and their spins' azimuths."""
    low, high = masses
    m1 = low * (high / low) ** rng.random(size)
    m2 = rng.uniform(low, m1)
    # Light pairs are found only nearby.
    redshifts = gamma(3, scale=0.015 * m1**0.7)
    columns = {"mass1_source": m1, "mass2_source": m2, "z": redshifts.rvs(size, random_state=rng)}
    logs = {
        "mass1_source": -np.log(m1 * np.log(high / low)),
        "mass2_source_GIVEN_mass1_source": -np.log(m1 - low),
        "z": redshifts.logpdf(columns["z"]),
    }
    for k in "12":
        # Neither uniform nor isotropic: p(a) = (1 + 2 a) / 2 and p(cos) = (2 + cos) / 4.
        a, cos = (np.sqrt(1 + 8 * rng.random(size)) - 1) / 2, np.sqrt(1 + 8 * rng.random(size)) - 2
        columns |= {
            f"spin{k}_magnitude": a,
            f"spin{k}_polar_angle": np.arccos(cos),
            f"spin{k}_azimuthal_angle": rng.uniform(0, 2 * np.pi, size),
        }
        logs |= {
            f"spin{k}_magnitude": np.log(0.5 + a),
            f"spin{k}_polar_angle": np.log((2 + cos) / 4 * np.sqrt(1 - cos**2)),
            f"spin{k}_azimuthal_angle": np.full(size, -np.log(2 * np.pi)),
        }
    return columns, logs


def _in_layout(layout, columns, logs):
    if layout == "factors":
        return columns | {f"lnpdraw_{name}": values for name, values in logs.items()}
    columns["redshift"], log_density = columns.pop("z"), sum(logs.values())
    polar = [name for name in columns if name.startswith("spin")]
    if layout == "polar":
        return columns | {_JOINT + "_".join(polar): log_density}
    for k in "12":
        a, tilt, azimuth = (columns.pop(name) for name in polar if name[4] == k)
        columns[f"spin{k}x"] = a * np.sin(tilt) * np.cos(azimuth)
        columns[f"spin{k}y"] = a * np.sin(tilt) * np.sin(azimuth)
        columns[f"spin{k}z"] = a * np.cos(tilt)
        log_density = log_density - np.log(a**2 * np.sin(tilt))
    if layout == "cartesian":
        return columns | {_JOINT + "spin1x_spin1y_spin1z_spin2x_spin2y_spin2z": log_density}
    return columns | {"sampling_pdf": np.exp(log_density)}


def write_injections(path, layout, spans=("O3",), size=40_000, seed=0, masses=(2, 120), padding=0):
    """Found as the mock events are. Spans have equal numbers of rows, so their weights differ."""
    rng = np.random.default_rng(seed)
    columns, logs = _drawn(rng, size, masses)
    spans = [part for name in spans for part in (["O3a", "O3b"] if name == "O3" else [name])]
    span = np.arange(size) * len(spans) // size
    start, end = np.array([SPANS[name] for name in spans]).T
    seconds = (end - start).sum()
    times, weights = rng.uniform(start[span], end[span]), (end - start)[span] / seconds * len(spans)
    sources = [columns[name] for name in ("mass1_source", "mass2_source", "z")]
    runs = [name if name.startswith("O4") else "O3" for name in spans]
    chance = np.choose(span, [chance_found(*sources, [run]) for run in runs])
    found = rng.random(size) < chance
    # One search finds each. The others miss it, or did not run.
    searches = ("cwb", "gstlal", "mbta", "pycbc_bbh", "pycbc_hyperbank")
    rates = rng.choice([1.01, 50, np.inf], (len(searches), size))
    rates[rng.integers(len(searches), size=size), np.arange(size)] = np.where(found, 0.99, 1.01)
    columns = _in_layout(layout, columns, logs)
    # Real files leave out the hopeless draws, and count them.
    stored, generated = found | (rng.random(size) < 0.5), size + 0.25 * ("mixture" in layout)
    with h5py.File(path, "w") as file:
        if layout.startswith("o3"):
            columns |= {
                "mixture_weight": weights,
                "gps_time": times,
                "optimal_snr_net": 12 * chance,
            }
            for search, rate in zip(searches, rates, strict=True):
                columns |= {f"far_{search}": rate, f"ifar_{search}": 1 / rate}
            if "mixture" in layout:
                columns["name"] = np.array([name[:2].lower() for name in spans], "S2")[span]
                # Nothing is promised of the times of O1 and O2.
                times[columns["name"] != b"o3"] = SPANS["O3"][0]
            if "without times" in layout:
                del columns["gps_time"]
            for name, values in columns.items():
                file[f"injections/{name}"] = values[stored]
            file["injections"].attrs.update(total_generated=generated, analysis_time_s=seconds)
        else:
            searches = [f"o4a_{search}".replace("_bbh", "-bbh") for search in searches]
            columns |= {"weights": weights, "time_geocenter": times}
            columns |= {f"{search}_far": rate for search, rate in zip(searches, rates, strict=True)}
            file["events"] = records({k: values[stored] for k, values in columns.items()}, padding)
            time = "analysis_time" if layout == "pdf" else "total_analysis_time"
            file.attrs.update({"total_generated": generated, time: seconds, "searches": searches})
    return path
