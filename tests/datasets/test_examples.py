import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit, logit
from sklearn.linear_model import LinearRegression, LogisticRegression

from skicp.datasets import (
    make_binary_example,
    make_nonlinear_example,
    make_penalized_example,
    make_survival_forest_example,
)

N = 50_000


def slopes(y, *columns):
    return LinearRegression().fit(np.column_stack(columns), y).coef_


@pytest.mark.parametrize(
    ("make", "shape"),
    [
        (make_binary_example, (500, 2)),
        (make_nonlinear_example, (300, 3)),
        (make_penalized_example, (300, 12)),
        (make_survival_forest_example, (80, 3)),
    ],
)
def test_examples_have_the_papers_size_and_follow_their_seed(make, shape):
    sample = make(random_state=0)
    assert sample.data.shape == (len(sample.target), len(sample.feature_names)) == shape
    assert_array_equal(sample.data, make(random_state=0).data)
    assert not np.allclose(sample.data, make(random_state=1).data)


def test_binary_example_follows_its_equations():
    sample = make_binary_example(N, random_state=0)
    x1, x2 = sample.data.T
    model = LogisticRegression().fit(np.column_stack([x1, sample.env]), sample.target)
    assert_allclose(model.coef_[0], [0.5, 0], atol=0.08)
    assert_allclose(slopes(x1, sample.env), [-1], atol=0.04)
    assert_allclose(slopes(x2, sample.target, sample.env, x1), [1, 0.8, 0], atol=0.04)


def test_nonlinear_example_follows_its_equations():
    sample = make_nonlinear_example(N, random_state=0)
    x1, x2, x3 = sample.data.T
    wave = np.sin(np.pi * x1) * np.exp(-(x1**2) / 2)
    assert_allclose(slopes(sample.target, x1, wave, x2, sample.env), [0.5, 1, 0.5, 0], atol=0.04)
    assert_allclose(slopes(x3, sample.target, sample.env), [1, -1], atol=0.04)


def test_penalized_example_is_linear_in_two_of_its_features():
    sample = make_penalized_example(N, random_state=0)
    found = slopes(sample.target, np.delete(sample.data, 2, axis=1), sample.env)
    assert_allclose(found, [0.5, 0.5] + [0] * 10, atol=0.04)


def test_survival_example_follows_its_equations():
    sample = make_survival_forest_example(N, random_state=0)
    x1, x2, x3 = sample.data.T
    event, time = sample.target["event"], sample.target["time"]
    assert_array_equal(event, time < 4)
    assert time.max() == 4
    assert_allclose(slopes(x3[event], sample.env[event], time[event]), [-6, 2], atol=0.04)
    # Where the signal is this low, censoring cuts off almost none of the noise.
    low = expit(1.5 + 3 * x1 + 3 * x2) < 0.3
    assert_allclose(slopes(logit(np.cbrt(time[low]) - 1), x1[low], x2[low]), [3, 3], atol=0.06)
