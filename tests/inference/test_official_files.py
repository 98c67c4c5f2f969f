"""The collaborations' layouts, on files that we write from a known population."""

import shutil
import tracemalloc
from dataclasses import replace
from functools import cache

import h5py
import numpy as np
import pytest
from astropy.cosmology import Planck18
from mock_catalogs import TRUTH, expected_and_ceiling, mock_catalog, mock_with_truth
from official_files import (
    FILE_NAMES,
    LAYOUTS,
    distance_prior,
    release_columns,
    write_injections,
    write_release,
    write_samples,
)

import pbhdask
from pbhdask.errors import InputError
from pbhdask.inference.fit import injection_files, official_tables
from pbhdask.inference.fit.catalog import Catalog, in_window
from pbhdask.inference.fit.injection_files import with_injections
from pbhdask.inference.fit.posterior_files import with_official_samples

EVENT = "GW191103_012549"
NOCOSMO, COSMO, COMBINED = (name.format(EVENT) for name in FILE_NAMES.values())


def refused(words, function, *arguments, **options):
    with pytest.raises(InputError, match=words) as caught:
        function(*arguments, **options)
    assert "\n" not in str(caught.value)


def peak_bytes(function, *arguments):
    function(*arguments)  # Tables and imports are no part of it.
    tracemalloc.start()
    try:
        function(*arguments)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@cache
def far_event():
    """Where the two priors differ most."""
    return max(mock_catalog(8, samples=40_000).samples, key=lambda x: x.redshift.mean())


def listed(*names):
    names = names or (EVENT,)
    return Catalog(names, (far_event(),) * len(names), 256, ("O3",), "a list", "1 light")


@cache
def columns(kind="nocosmo", size=200):
    return release_columns(far_event(), kind, size, np.random.default_rng(0))


def write(path, *labels, size=200, **changed):
    return write_samples(path, dict.fromkeys(labels or ["C01:Mixed"], columns(size=size) | changed))


def means(x):
    values = [x.m1, x.m2, x.redshift, x.chi_eff, x.chi_eff**2]
    return np.average(values, axis=1, weights=x.weight)


@pytest.mark.parametrize(
    ("kind", "name", "prior"),
    [
        *((kind, name.format(EVENT), None) for kind, name in FILE_NAMES.items()),
        ("nocosmo", f"{EVENT}.h5", "euclidean"),
        ("cosmo", f"{EVENT}.h5", "Comoving"),
    ],
)
def test_samples_of_each_prior_give_the_same_likelihood(tmp_path, kind, name, prior):
    write_samples(tmp_path / name, {"C01:Mixed": columns(kind, 6000)})
    catalog = with_official_samples(listed(), tmp_path, prior=prior)
    (points,) = catalog.samples
    assert (len(points.m1), catalog.astrophysical_samples) == (4096, 1024)
    assert means(points)[:3] == pytest.approx(means(far_event())[:3], rel=0.012)
    assert means(points)[3:] == pytest.approx(means(far_event())[3:], abs=0.006)


@pytest.mark.parametrize("kind", FILE_NAMES)
def test_masses_and_weights_against_astropy(tmp_path, kind):
    z = np.geomspace(0.2, 2, 200)
    distance, beyond = (Planck18.luminosity_distance(x).value for x in (z, z + 1e-5))
    write(tmp_path / FILE_NAMES[kind].format(EVENT), luminosity_distance=distance)
    (points,) = with_official_samples(listed(), tmp_path).samples
    points = points.only(np.argsort(points.redshift))
    assert points.redshift == pytest.approx(z, rel=1e-5)
    assert points.m1 == pytest.approx(columns()["mass_1"] / (1 + z), rel=1e-5)
    prior = (1 + z) ** 2 * distance_prior(distance, kind) * (beyond - distance)
    volume = Planck18.differential_comoving_volume(z).value / (1 + z)
    # The releases' V(z) is of another cosmology.
    assert np.ptp(np.log(points.weight * prior / volume)) < (1e-4 if kind == "nocosmo" else 0.01)


def test_the_first_samples_are_a_fair_and_repeatable_subset(tmp_path):
    ordered = np.sort(columns(size=70_000)["luminosity_distance"])
    write(tmp_path / NOCOSMO, size=70_000, luminosity_distance=ordered)
    first, again = (with_official_samples(listed(), tmp_path).samples[0] for _ in range(2))
    assert np.array_equal(first, again)
    assert len(np.unique(first.chi_eff + first.redshift)) == 4096
    write(tmp_path / NOCOSMO, size=70_000)
    unordered = with_official_samples(listed(), tmp_path).samples[0]
    assert first.redshift[:1024].mean() == pytest.approx(unordered.redshift.mean(), rel=0.03)


def test_files_are_found_by_short_names_in_any_case_and_folder(tmp_path):
    files = {
        "GW190521": "a/IGWN-GWTC2p1-v2-GW190521_030229_PEDataRelease_mixed_cosmo.h5",
        "GW190521_074359": "a/b/igwn-gwtc2p1-v2-gw190521_074359_pedatarelease_mixed_COSMO.H5",
        "GW190412": "GW190412_cosmo.hdf5",
    }
    folder = tmp_path / "samples"
    for k, name in enumerate(files.values()):
        spins = {"a_1": k / 4, "a_2": k / 4, "cos_tilt_1": 1, "cos_tilt_2": 1}
        write(folder / name, **spins)
    (folder / "a").rename(tmp_path / "disk")
    (folder / "a").symlink_to(tmp_path / "disk")
    (tmp_path / "disk/back").symlink_to(folder)
    shutil.copy(folder / files["GW190412"], folder / "a")
    for other in ("._GW190412_cosmo.hdf5", "GW190412_skymap.fits", "GW150914_095045_cosmo.h5"):
        (folder / other).write_text("not read")
    catalog = with_official_samples(listed(*files), folder)
    assert [x.chi_eff[0] for x in catalog.samples] == pytest.approx([0, 0.25, 0.5])
    assert catalog.left_out == "1 light; the files of 1 other events (GW150914_095045)"
    (folder / files["GW190521"]).unlink()
    refused(r"1 of the 3 events \(GW190521\)", with_official_samples, listed(*files), folder)


def test_two_files_of_one_event(tmp_path):
    write(tmp_path / COSMO)
    write(tmp_path / NOCOSMO)
    assert "1 euclidean" in with_official_samples(listed(), tmp_path).source
    assert "1 comoving" in with_official_samples(listed(), tmp_path, prior="comoving").source
    write(tmp_path / NOCOSMO.replace("v2", "v1"))
    refused("has 2 files.*keep only one", with_official_samples, listed(), tmp_path)


def test_priors_that_are_unknown_or_contradicted(tmp_path):
    path = write(tmp_path / f"{EVENT}.h5")
    refused("does not tell.*--sample-prior", with_official_samples, listed(), tmp_path)
    refused("euclidean or comoving", with_official_samples, listed(), tmp_path, prior="flat")
    path.rename(tmp_path / COSMO)
    refused("is comoving, not", with_official_samples, listed(), tmp_path, prior="euclidean")


@pytest.mark.parametrize(
    ("labels", "label", "taken"),
    [
        ("C01:IMRPhenomXPHM C01:Mixed C01:SEOBNRv4PHM", None, 1),
        ("C00:Mixed+XO4a C00:Mixed", None, 1),
        ("C01:Mixed:LowSpin C01:Mixed:NSBH:HighSpin C01:Mixed:HighSpin", None, 2),
        ("C00:NRSur7dq4 C00:IMRPhenomXPHM-SpinTaylor", None, 1),
        ("C00:NRSur7dq4", None, 0),
        ("C00:Mixed C00:NRSur7dq4", "nrsur7dq4", 1),
        ("C00:Mixed C01:Mixed", "C01:Mixed", 1),
    ],
)
def test_the_label_that_is_taken(tmp_path, labels, label, taken):
    labels = labels.split()
    write_samples(tmp_path / COMBINED, {x: columns(size=200 + k) for k, x in enumerate(labels)})
    catalog = with_official_samples(listed(), tmp_path, label)
    assert len(catalog.samples[0].m1) == 200 + taken
    assert f"1 {labels[taken]};" in catalog.source


def test_a_label_settles_only_the_files_that_have_it(tmp_path):
    both = listed(EVENT, "GW200112_155838")
    write(tmp_path / COMBINED, "C00:NRSur7dq4", "C00:SEOBNRv5PHM")
    write(tmp_path / "GW200112_155838_cosmo.h5")
    refused("C00:NRSur7dq4, C00:SEOBNRv5PHM.*--label", with_official_samples, both, tmp_path)
    source = with_official_samples(both, tmp_path, "SEOBNRv5PHM").source
    assert "1 C00:SEOBNRv5PHM, 1 C01:Mixed" in source
    refused("'mixd', which no event", with_official_samples, both, tmp_path, "Mixd, NRSur7dq4")


def test_damaged_samples(tmp_path):
    def check(words):
        refused(words, with_official_samples, listed(), tmp_path)

    refused("does not exist", with_official_samples, listed(), tmp_path / "none")
    path = write(tmp_path / COSMO)
    refused("is not a folder", with_official_samples, listed(), path)
    for content in (path.read_bytes()[:-2000], b"<html>Too many requests</html>", b""):
        path.write_bytes(content)
        check("download it again")
    write_samples(path, {})
    check("no LABEL/posterior_samples")
    write_samples(path, {"C01:Mixed": {"mass_1": np.ones(200)}})
    check("lacks mass_2, luminosity_distance")
    write(path, size=20)
    check("has 20 samples")
    write(path, a_1=np.nan)
    check("a_1 must be from 0 to 1, and has nan")
    write(path, luminosity_distance=columns()["luminosity_distance"] / 1e3)
    check("that event's file")


def of_runs(*runs):
    return replace(listed(), runs=runs)


def smooth(m1, m2, z):
    return (1 + z) ** 2 * m2 / m1**5


@cache
def by_quadrature(density, runs):
    return expected_and_ceiling(density, runs)[0]


def check_sums(catalog):
    found = catalog.injections
    assert in_window(found.m1, found.m2).all()
    for density, precision in ((TRUTH.density, 0.05), (smooth, 0.025)):
        terms = found.weight.astype(float) * density(*found[:3])
        error = np.linalg.norm(terms)
        assert error < precision * terms.sum()
        assert terms.sum() == pytest.approx(by_quadrature(density, catalog.runs), abs=3.5 * error)
    # Isotropic spins, each with a mean square of 1/9 along the axis.
    q = found.m2 / found.m1
    scaled = found.chi_eff * 3 * (1 + q) / np.sqrt(1 + q**2)
    assert np.average([scaled, scaled**2], 1, terms) == pytest.approx([0, 1], abs=0.07)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_injections_sum_to_the_known_selection(tmp_path, layout):
    spans = ("O3",) if layout == "o3" else ("O2", "O3") if "o3" in layout else ("O3", "O4a", "O4b")
    path = write_injections(tmp_path / "x.hdf", layout, spans, 80_000 * len(spans))
    check_sums(with_injections(of_runs("O3"), [path]))
    if "O4b" in spans:
        check_sums(with_injections(of_runs("O4a", "O4b"), path))


def test_files_of_several_runs_are_joined_and_shuffled(tmp_path):
    layouts = {"O3a": "o3", "O3b": "o3", "O4a": "factors", "O4b": "polar"}
    paths = [
        write_injections(tmp_path / f"{span}.hdf", layout, [span], seed=k)
        for k, (span, layout) in enumerate(layouts.items())
    ]
    catalog = with_injections(of_runs("O3", "O4a"), paths)
    assert catalog.sensitivity.endswith("found injections of O3a.hdf, O3b.hdf, O4a.hdf")
    found = catalog.injections
    assert np.array_equal(found, with_injections(catalog, paths[::-1]).injections)
    halves = [part.mean() for part in np.array_split(found.redshift, 2)]
    assert halves[0] == pytest.approx(halves[1], rel=0.03)
    whole = by_quadrature(smooth, ("O3", "O4a"))
    assert found.weight @ smooth(*found[:3]) == pytest.approx(whole, rel=0.04)


def test_runs_must_be_covered_once_and_whole(tmp_path):
    o3, o3a, mixture = (
        write_injections(tmp_path / f"{k}.hdf", "cartesian", spans, 8000)
        for k, spans in enumerate([["O3"], ["O3a"], ["O3", "O4a"]])
    )
    refused("no injections cover O4a.*--runs", with_injections, of_runs("O3", "O4a"), [o3])
    refused("no injections cover O3", with_injections, of_runs("O3"), [])
    refused("both cover O3", with_injections, of_runs("O3", "O4a"), [o3, mixture])
    refused("both cover O3", with_injections, of_runs("O3"), [o3, o3])
    refused("miss 178 days of O3", with_injections, of_runs("O3"), [o3a])
    for masses in [(1, 2.5), (2, 40), (20, 600)]:
        write_injections(o3, "o3", size=8000, masses=masses)
        refused("do not span 3 to 100 Msun", with_injections, of_runs("O3"), [o3])


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("total_generated", None, "no positive total_generated"),
        ("analysis_time_s", 0, "no positive analysis_time_s"),
        ("spin1x", None, "no density of the draw"),
        ("gps_time", None, "lacks gps_time"),
        ("redshift", [1.0], "not lists of one length"),
        ("sampling_pdf", 0.0, "impossible"),
        ("mixture_weight", -1.0, "impossible"),
        ("mass2_source", np.nan, "impossible"),
    ],
)
def test_damaged_injections(tmp_path, name, value, words):
    path = write_injections(tmp_path / "x.hdf", "o3", size=4000)
    with h5py.File(path, "r+") as file:
        group = file["injections"]
        holder = group if name in group else group.attrs
        old = holder.pop(name)
        if value is not None:
            holder[name] = np.full(old.shape, value) if np.isscalar(value) else value
    refused(words, with_injections, of_runs("O3"), [path])


def test_other_files_and_limits_of_size(tmp_path, monkeypatch):
    def check(words, path):
        refused(words, with_injections, of_runs("O3"), [path])

    check("is not a file", tmp_path)
    check("does not exist", tmp_path / "none.hdf")
    check("neither `injections` nor `events`", write(tmp_path / COSMO))
    path = write_injections(tmp_path / "x.hdf", "polar", size=4000)
    monkeypatch.setattr(injection_files, "MOST_FOUND", 100)
    check("past the limit, 100", path)
    monkeypatch.setattr(official_tables, "MOST_ROWS", 1000)
    check("rows, and the limit is 1,000", path)


def test_memory_is_far_below_the_size_of_a_file(tmp_path):
    samples = write_samples(tmp_path / COSMO, {"C01:Mixed": columns(size=200_000)}, padding=40)
    assert peak_bytes(with_official_samples, listed(), tmp_path) < samples.stat().st_size / 12
    path = write_injections(tmp_path / "x.hdf", "factors", size=400_000, padding=30)
    assert peak_bytes(with_injections, of_runs("O3"), [path]) < path.stat().st_size / 4


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*known events of O3")
def test_a_fit_recovers_the_population_from_the_files(tmp_path, client):
    events = write_release(tmp_path, 150)
    injections = write_injections(tmp_path / "injections.hdf", "o3", size=500_000)
    files = {"events": events, "samples": tmp_path, "injections": [injections]}
    result = pbhdask.fit(None, runs=["O3"], client=client, quiet=True, **files)
    truths = {name: getattr(TRUTH, name) for name in ("kappa", "beta", "mu_1", "mu_2")}
    truths["rate"] = mock_with_truth(150, samples=2)[1].rate
    # Between quartiles, and at most half of what the prior alone would give.
    widest = {"kappa": 16 / 6, "beta": 9 / 6, "mu_1": 15 / 4, "mu_2": 35 / 6, "rate": 30}
    for name, truth in truths.items():
        low, first, third, high = np.percentile(result[name], [0.5, 25, 75, 99.5])
        assert low < truth < high, name
        assert third - first < widest[name], name
