"""A run whose effect of halos rests on few events has honest errors, or warns."""

import json
import warnings

import numpy as np
import pytest

import pbhdask
from pbhdask.rates.in_halos import effective_events

FEW = "too few rare events"
ONE_SHELL = {
    "population": {"size": 1000},
    "halos": {"masses": [1e9], "shells": 1},
    "encounters": {"model": "kicks"},
    "rates": {"accounting": "conserved"},
}


def in_halos(cube):
    return cube.squeeze().sel(redshift=slice(0, 12))


def warned(run, remedy, overrides=None, study=ONE_SHELL, **options):
    with pytest.warns(pbhdask.RangeWarning, match=f"{FEW}.*{remedy}") as caught:
        cube = run(overrides, study, **options)
    assert str(caught[-1].message) == json.loads(cube.caveats)[-1]
    return in_halos(cube)


@pytest.mark.unit
def test_like_events_count_as_one_each_whatever_their_sign():
    parts = np.array([[0, 0, 0, 0], [2, -2, 2, 0], [1e6, 1, 1, 1]]).T
    np.testing.assert_allclose(effective_events(parts), [0, 3, 1], atol=1e-4)


def test_a_sample_with_no_event_has_an_error_and_warns_again_when_reused(run, tmp_path):
    for _ in range(2):
        cube = warned(run, "as low as 0,.*raise population.size", out=tmp_path)
        np.testing.assert_allclose(cube.enhancement, 1)
        assert (cube.enhancement_error > 0.1).all() and (cube.accounted_error > 0).all()


def test_the_errors_of_a_few_events_cover_a_well_sampled_run(run):
    weighted = {"population.sampling": "weighted", "population.size": 2**18}
    reference = in_halos(run(weighted, ONE_SHELL))
    for seed in (1, 2):
        cube = warned(run, "weighted", {"population.size": 30_000, "seed": seed})
        for name in ("rate_total", "enhancement"):
            assert (abs(cube[name] - reference[name]) < 3 * cube[f"{name}_error"]).all()


def test_a_target_is_not_met_by_the_scatter_of_a_few_events(run):
    study = ONE_SHELL | {"population": {"target_error": 0.1}}
    cube = warned(run, "lower population.target_error", study=study)
    assert cube.binaries_sampled > 2**18
    assert (cube.rate_total_error <= 0.1 * cube.rate_total).all()


@pytest.mark.parametrize(
    ("model", "sampling"), [("drift", "plain"), ("drift", "weighted"), ("kicks", "weighted")]
)
def test_every_model_and_sampling_warns(run, model, sampling):
    keys = {"encounters.model": model, "population.sampling": sampling}
    cube = warned(run, "raise population.size", keys)
    assert (cube.enhancement_error > 0).all() and (cube.rate_total_error > 0).all()


def test_an_imported_sample_counts_one_more_merger_of_its_own_weight(run, tmp_path):
    def error(weight, **options):
        table, source = tmp_path / f"{weight}.csv", tmp_path / f"{weight}.zarr"
        table.write_text("a [pc],j,weight\n" + f"1e-4,0.9,{weight}\n" * 50)
        pbhdask.import_population(table, source, **options)
        study = ONE_SHELL | {"population": {"source": str(source)}}
        with pytest.warns(pbhdask.RangeWarning, match=f"{FEW}.*import more binaries"):
            cube = in_halos(run(study=study))
        return np.sqrt(cube.rate_total_error**2 - cube.rate_isolated_error**2).values

    whole = error(1)
    assert (whole > 0).all()
    np.testing.assert_allclose(error(1000, fraction=0.25), whole / 4, rtol=1e-6)


@pytest.mark.parametrize(
    "keys",
    [
        {"encounters.enabled": False},
        {"halos.masses": [1e4], "halos.shells": 6, "population.size": 80_000},
    ],
)
@pytest.mark.slow
def test_a_run_that_lacks_no_events_is_silent_and_quotes_its_scatter(run, keys):
    with warnings.catch_warnings():
        warnings.filterwarnings("error", FEW)
        cube = in_halos(run(keys, ONE_SHELL))
    assert FEW not in cube.caveats and (cube.enhancement_error < 1).all()
