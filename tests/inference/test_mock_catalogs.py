"""Coverage is measured with the mocks, so they must be calibrated themselves."""

import numpy as np
import pytest
from mock_catalogs import TRUTH, mock_with_truth
from scipy.stats import kstest

import pbhdask
from pbhdask.inference.fit.catalog import in_window
from pbhdask.observe.searches import chirp_mass

PBHS = {"pbh_mass": 20, "width": 0.4, "f_pbh": 3e-3}


def measures(x):
    detected_chirp = chirp_mass(x.m1, x.m2) * (1 + x.redshift)
    return np.array([x.m1, x.m2 / x.m1, x.redshift, x.chi_eff, detected_chirp])


@pytest.mark.parametrize("primordial", [False, True])
def test_true_values_rank_uniformly_under_the_true_population(primordial):
    model = pbhdask.RateModel("lognormal")
    pbh = (model, PBHS | {"f_pbh": 1e-2}) if primordial else None
    catalog, truth = mock_with_truth(0 if primordial else 400, pbh, runs=("O3", "O4a"), samples=256)
    assert len(catalog.names) > 250 and (truth.primordial == primordial).all()
    ranks = []
    for x, true in zip(catalog.samples, measures(truth.sources).T, strict=True):
        rate = model.density(*x[:3], **pbh[1]) if primordial else TRUTH.density(*x[:3])
        weight = x.weight * rate * in_window(x.m1, x.m2)
        ranks.append((measures(x) < true[:, None]) @ weight / weight.sum())
    assert kstest(ranks, "uniform").pvalue.min() > 1e-3


def test_counts_are_those_expected():
    model = pbhdask.RateModel("lognormal")
    _, truth = mock_with_truth(400, (model, PBHS), runs=("O3", "O4a"), samples=4)
    expected = float(model.expected_events(**PBHS).events.sel(run=["O3", "O4a"]).sum())
    assert truth.expected_primordial == pytest.approx(expected, rel=0.02)
    assert abs(truth.primordial.sum() - expected) < 3.5 * expected**0.5
    assert abs((~truth.primordial).sum() - 400) < 3.5 * 400**0.5
