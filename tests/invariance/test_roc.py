"""The ROC test against DeLong's formulas, pair by pair."""

import numpy as np
import pytest
from scipy import stats

from skicp.models import BinaryRegressor, GLMRegressor
from tests.invariance.simulation import full_set_pvalue

N = 200
rng = np.random.default_rng(0)
ENV = np.arange(N) % 2
SMOOTH = rng.normal(size=N)
Y = (SMOOTH + ENV + rng.logistic(size=N) > 0).astype(int)


def slow_delong(y, *scores):
    wins = np.array(
        [[[(a > b) + (a == b) / 2 for b in s[y == 0]] for a in s[y == 1]] for s in scores]
    )
    covariance = sum(np.cov(means) / means.shape[1] for means in (wins.mean(1), wins.mean(2)))
    contrast = np.array([1, -1])
    z = contrast @ wins.mean(axis=(1, 2)) / np.sqrt(contrast @ covariance @ contrast)
    return 2 * stats.norm.sf(abs(z))


def risks(*columns):
    X = np.column_stack(columns)
    return BinaryRegressor().fit(X, Y).predict_proba(X)[:, 1].round(10)


@pytest.mark.parametrize("model", [BinaryRegressor(), GLMRegressor(family="binomial")])
@pytest.mark.parametrize("x", [SMOOTH, SMOOTH.round()], ids=["distinct", "tied"])
def test_equals_the_definition(x, model):
    expected = slow_delong(Y, risks(x), risks(x, ENV, x * ENV))
    assert full_set_pvalue("roc", x[:, None], Y, ENV, model) == pytest.approx(expected, rel=1e-6)


def test_weights_are_repeated_rows():
    weights = 1 + np.arange(N) % 3
    rows, X, model = np.repeat(np.arange(N), weights), SMOOTH[:, None], BinaryRegressor()
    expected = full_set_pvalue("roc", X[rows], Y[rows], ENV[rows], model)
    assert full_set_pvalue("roc", X, Y, ENV, model, weights) == pytest.approx(expected, rel=1e-6)
