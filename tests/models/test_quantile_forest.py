import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skicp.models import QuantileForestRegressor

from .cases import simulate


def slow_weights(model, X, queries, out_of_bag=False):
    """How much each training row counts in the distribution at each query."""
    forest, result = model.forest_, np.zeros((len(queries), len(X)))
    for tree, bag in zip(forest.estimators_, forest.estimators_samples_, strict=True):
        leaves, in_bag = tree.apply(model._features(X)), np.isin(np.arange(len(X)), bag)
        for i, leaf in enumerate(tree.apply(model._features(queries))):
            if not (out_of_bag and in_bag[i]):
                neighbours = in_bag & (leaves == leaf)
                result[i] += neighbours / neighbours.sum()
    return result / result.sum(axis=1, keepdims=True)


@pytest.fixture(params=["real", "count"])
def data(request):
    X, y = simulate(request.param, n=300)
    order = np.lexsort([*X.T, y])  # the order in which the forest sees the rows
    return X[order], y[order].astype(float)


def test_predictions_equal_the_slow_version(data):
    X, y = data
    model = QuantileForestRegressor(7, random_state=0).fit(X, y)
    queries, values = X + 0.1, np.unique(y)
    weights = slow_weights(model, X, queries)
    cdf = weights @ (y[:, None] <= values)
    assert_allclose(model.predict_cdf(queries, values), cdf, atol=1e-12)
    for q in (0.123, 0.5, 1):
        expected = values[np.argmax(cdf >= q - 1e-12, axis=1)]
        assert_array_equal(model.predict_quantile(queries, q), expected)
    residuals = np.sum(weights * np.sign(y - y[:, None]), axis=1)
    assert_allclose(model.score_residuals(queries, y), residuals, atol=1e-12)


def test_out_of_bag_residuals_equal_the_slow_version(data):
    X, y = data
    model = QuantileForestRegressor(30, random_state=0)
    residuals, means = model._fit_out_of_bag(X, y, np.ones(len(y))).T
    weights = slow_weights(model, X, X, out_of_bag=True)
    assert_allclose(residuals, np.sum(weights * np.sign(y - y[:, None]), axis=1), atol=1e-12)
    assert_allclose(means, weights @ y, atol=1e-12)


def test_intervals_follow_a_changing_spread():
    rng = np.random.default_rng(0)
    X = rng.uniform(0.2, 3, size=(4000, 1))
    y = X[:, 0] * rng.normal(size=4000)
    model = QuantileForestRegressor(10, min_samples_leaf=100, random_state=0).fit(X, y)
    assert_allclose(model.predict_quantile([[0.5], [2.5]], 0.841), [0.5, 2.5], rtol=0.35)


def test_without_columns_it_is_the_marginal_distribution():
    X, y = simulate("real")
    model = QuantileForestRegressor(50, random_state=0).fit(X[:, :0], y)
    assert_allclose(model.predict_cdf(X[:2, :0], 0.5), np.mean(y <= 0.5), atol=0.02)


def test_one_huge_value_does_not_blind_the_trees():
    X, y = simulate("real", n=400)
    X[0, 0] = y[1] = 1e9
    model = QuantileForestRegressor(20, random_state=0).fit(X, y)
    assert np.corrcoef(model.predict(X[2:]), X[2:, :2] @ [0.8, -0.5])[0, 1] > 0.8


def test_misaligned_rows_are_refused_in_residuals():
    X, y = simulate("real")
    model = QuantileForestRegressor(2).fit(pd.DataFrame(X), y)
    with pytest.raises(ValueError, match="different orders"):
        model.score_residuals(pd.DataFrame(X), pd.Series(y)[::-1])
