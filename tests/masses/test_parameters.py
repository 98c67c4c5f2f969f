"""Any parameter of a family, or of a user's function, can be given in any call."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import CubicSpline

from pbhdask import InputError, Physics, RateModel, load_study
from pbhdask.masses.sources import mass_functions_of


def bell(mass, peak=30, width=0.6, *, label="bell"):
    return np.exp(-0.5 * (np.log(mass / peak) / width) ** 2) / mass


@pytest.mark.parametrize(
    "result",
    [
        lambda model, **given: model.rate(0, 5, **given),
        lambda model, **given: model.density(9, 7, 0, 5, **given),
        lambda model, **given: model.expected_events(5, **given).events,
        lambda model, **given: model.limit(5, **given).f_pbh,
        lambda model, **given: model.background(25, pbh_mass=5, **given),
    ],
)
def test_a_parameter_in_a_call_is_that_of_the_model(result):
    expected = result(RateModel("power_law", slope=-1, span=5))
    assert_array_equal(result(RateModel("power_law"), slope=-1, span=5), expected)
    assert_array_equal(result(RateModel("power_law", slope=2, span=5), slope=-1), expected)
    assert not np.allclose(result(RateModel("power_law")), expected, atol=0, rtol=0.01)


def test_a_functions_keywords_are_its_parameters_and_broadcast():
    peaks, widths = np.array([[5.0], [50.0]]), [0.2, 0.7]
    expected = RateModel("lognormal").rate(1, peaks, widths)
    assert_allclose(RateModel(bell).rate(1, peak=peaks, width=widths), expected, rtol=1e-3)
    moved = RateModel(bell).rate(1, 5 * np.exp(-0.02), 0.2, peak=77)
    assert_allclose(moved, expected[0, 0], rtol=1e-3)
    limit = RateModel(bell).limit(10, peak=3)
    assert limit.attrs["mass_function"] == "the function bell of peak 3 and width 0.6"


def test_a_parameter_without_a_default_must_be_given():
    model = RateModel(lambda mass, peak: bell(mass, peak))
    assert_allclose(model.rate(peak=12), RateModel("lognormal").rate(0, 12), rtol=1e-3)
    with pytest.raises(InputError, match="needs a value for its parameter peak"):
        model.rate()


def test_an_infinite_default_and_a_vectorized_function_have_parameters_too():
    model = RateModel(
        np.vectorize(lambda mass, top=np.inf: float(5 < mass < top) / mass**2), truncate=(5, 50)
    )
    assert_allclose(
        model.rate(top=20), RateModel("power_law").rate(0, 5, slope=-2, span=4), rtol=1e-3
    )


def test_a_spline_is_called_with_the_mass_alone():
    masses = np.linspace(5, 150, 400)
    spline = RateModel(CubicSpline(masses, bell(masses)), truncate=(5, 150))
    assert_allclose(spline.rate(), RateModel("lognormal", truncate=(5, 150)).rate(), rtol=1e-3)


def test_an_argument_that_can_never_reach_a_function_is_warned_of():
    with pytest.warns(UserWarning, match="never given its argument f_pbh"):
        RateModel(lambda mass, f_pbh=0.1: bell(mass))


def test_a_model_of_a_function_or_a_table_can_be_pickled(tmp_path):
    (tmp_path / "psi.csv").write_text("mass,psi\n5,0\n20,1\n60,0\n")
    for model in (RateModel(bell), RateModel(tmp_path / "psi.csv"), RateModel("lognormal")):
        assert pickle.loads(pickle.dumps(model)).rate() == model.rate()


def test_a_study_hands_its_parameters_to_a_function():
    study = load_study({"pbh": {"parameters": {"peak": 8, "width": 0.3}}})
    (function,) = mass_functions_of(study.pbh, Physics(mass_function=bell), [1.0]).values()
    assert_allclose(function.mean, 8 * np.exp(-(0.3**2) / 2), rtol=1e-4)
    assert load_study(study.model_dump()) == study


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: RateModel("power_law").rate(slop=1), "no parameter slop: it has slope, span"),
        (lambda: RateModel("lognormal").limit(slope=1), "no parameter slope: it has width"),
        (lambda: RateModel("power_law").rate(slope=11), "slope must be from -10 to 10"),
        (lambda: RateModel("power_law").limit(slope=[1, 2]), "slope must be one number"),
        (lambda: RateModel(bell).rate(peak="high"), "peak must be a number"),
        (lambda: RateModel().limit(pbh_mass=3), "pbh_mass as masses"),
        (lambda: load_study({"pbh": {"parameters": 3}}), "a table of numbers"),
        (lambda: load_study({"pbh": {"parameters": {"a": "b"}}}), "a table of numbers"),
        (lambda: load_study({"pbh": {"suppression": 2}}), '"none", "s1" or "s1s2"'),
        (
            lambda: load_study("lognormal", {"pbh.parameters": {"width": 1}}),
            "give width as pbh.width",
        ),
        (
            lambda: mass_functions_of(
                load_study({"pbh.parameters": {"a": 1}}).pbh, Physics(), [1.0]
            ),
            "monochromatic has no parameter a",
        ),
    ],
)
def test_bad_parameters_are_refused_with_their_cause(call, words):
    with pytest.raises(InputError, match=words):
        call()
