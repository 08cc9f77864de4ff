import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression

from skicp._sieve._ridge import PENALTIES, RidgeProblem, solve_ridges
from skicp.invariance import SieveRegressor

seeds = st.integers(0, 2**32 - 1)


def mixed_table(seed, n=400):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"a": rng.normal(size=n), "b": rng.exponential(size=n)})
    X["g"] = rng.choice(list("pqr"), n)
    signal = np.abs(X["a"]) * X["b"] + (X["g"] == "q") * X["a"]
    level = np.digitize(signal + rng.normal(size=n), [0, 1])
    return X, np.eye(3)[level], rng


@given(seeds, st.integers(1, 12), st.integers(1, 3))
def test_ridge_equals_a_search_with_explicit_hat_matrices(seed, k, n_outputs):
    rng, n = np.random.default_rng(seed), 40
    X = rng.normal(size=(n, k))
    Y = 0.3 * X @ rng.normal(size=(k, n_outputs)) + rng.normal(size=(n, n_outputs))

    hats = [X @ np.linalg.solve(X.T @ X + n * penalty * np.eye(k), X.T) for penalty in PENALTIES]
    best = np.argmin([np.sum((Y - hat @ Y) ** 2) / (n - np.trace(hat)) ** 2 for hat in hats])

    problem = RidgeProblem(X.T @ X / n, X.T @ Y / n, np.sum(Y**2) / n, n)
    other = RidgeProblem(np.eye(3) + 1, np.ones((3, n_outputs)), 9.0, n)
    coefficients, degrees, penalty = solve_ridges([other, problem, other], None)[1]
    assert penalty == PENALTIES[best]
    assert degrees == pytest.approx(np.trace(hats[best]))
    assert_allclose(X @ coefficients, hats[best] @ Y, atol=1e-10)
    ((coefficients, degrees, _),) = solve_ridges([problem], PENALTIES[12])
    assert degrees == pytest.approx(np.trace(hats[12]))
    assert_allclose(X @ coefficients, hats[12] @ Y, atol=1e-10)


@given(seeds)
def test_fit_ignores_coding_order_and_units(seed):
    X, Y, rng = mixed_table(seed)
    expected = SieveRegressor().fit(X, Y[:, 1:]).predict(X)

    recoded = pd.DataFrame(
        {"g": X["g"].map({"p": "z", "q": "a", "r": "m"}), "b": -1e9 * X["b"], "a": X["a"] + 2e4}
    )
    rows = rng.permutation(len(X))
    other = SieveRegressor().fit(recoded.iloc[rows], Y[rows, :2]).predict(recoded)
    assert_allclose(np.column_stack([other[:, 1], 1 - other.sum(axis=1)]), expected, atol=1e-7)


@given(seeds)
def test_weights_equal_repeated_rows(seed):
    X, Y, rng = mixed_table(seed, n=200)
    weights = rng.integers(0, 4, len(X))
    rows = np.repeat(np.arange(len(X)), weights)
    weighted = SieveRegressor().fit(X, Y, sample_weight=weights)
    assert_allclose(
        weighted.predict(X), SieveRegressor().fit(X.iloc[rows], Y[rows]).predict(X), atol=1e-8
    )


def test_without_room_for_terms_it_is_least_squares():
    X, Y, _ = mixed_table(0)
    dummies = pd.get_dummies(X, drop_first=True)
    expected = LinearRegression().fit(dummies, Y).predict(dummies)
    assert_allclose(SieveRegressor(max_width=0).fit(X, Y).predict(X), expected, atol=1e-10)


@pytest.mark.parametrize(
    "function",
    [
        lambda X: np.sin(2 * X[:, 3]),
        lambda X: X[:, 2] * X[:, 6],
        lambda X: np.abs(X[:, 7]) * X[:, 0],
        lambda X: 2 * np.tanh(X[:, 1]) * np.cos(X[:, 5]),
    ],
)
def test_finds_a_curve_or_a_pair_among_eight_features(function):
    rng = np.random.default_rng(0)
    X, new = rng.normal(size=(2, 5000, 8))
    fitted = SieveRegressor().fit(X, function(X) + rng.normal(size=len(X)))
    assert fitted.score(new, function(new)) > 0.9


def test_width_grows_with_the_rows_up_to_the_cap():
    rng = np.random.default_rng(0)
    degrees = []
    for n in (100, 1000, 20_000):
        X = rng.normal(size=(n, 6))
        degrees.append(SieveRegressor().fit(X, np.tanh(3 * X.sum(axis=1)) ** 2).degrees_of_freedom_)
    assert degrees[0] < degrees[1] < degrees[2] <= 7 + 128


def test_constant_targets_and_zero_columns_give_the_mean():
    X, Y, _ = mixed_table(0)
    assert_allclose(SieveRegressor().fit(X, np.full(len(X), 3.0)).predict(X), 3.0)
    nothing = np.empty((len(X), 0))
    assert_allclose(SieveRegressor().fit(nothing, Y).predict(nothing)[0], Y.mean(axis=0))
