"""The Wald test against refitting with explicit interactions."""

import numpy as np
import pytest
from scipy import linalg, stats

from skicp import TramICPSelector
from skicp._set_models._least_squares import LeastSquares
from skicp.exceptions import UntestableSetError
from skicp.invariance import WaldTest
from skicp.models import (
    BinaryRegressor,
    BoxCoxRegressor,
    CoxRegressor,
    GLMRegressor,
    NormalLinearRegressor,
    OrdinalRegressor,
    WeibullRegressor,
)
from tests.invariance.simulation import full_set_pvalue

N = 240
rng = np.random.default_rng(0)
ENV = np.arange(N) % 3
X = rng.normal(size=(N, 2)) + 0.5 * ENV[:, None]
Y = 0.7 * X[:, 0] + 0.2 * ENV + rng.normal(size=N)
SURVIVAL = np.array(
    list(zip(rng.random(N) < 0.8, np.exp(Y), strict=True)), dtype=[("event", "?"), ("time", "f8")]
)
DUMMIES = np.eye(3)[ENV, 1:]
WEIGHTS = rng.integers(1, 4, size=N)
CONTINUOUS = rng.normal(size=N)


def products(X, env):
    return np.column_stack([env, *(env * column[:, None] for column in X.T)])


def chi_square(estimate, covariance):
    return stats.chi2.sf(estimate @ np.linalg.solve(covariance, estimate), len(estimate))


def refitted(model, X, added, y):
    fit, tested = model.fit(np.column_stack([X, added]), y), slice(X.shape[1], None)
    return chi_square(fit.coef_[tested], fit.covariance_[tested, tested])


@pytest.mark.parametrize("interactions", [True, False])
@pytest.mark.parametrize(
    ("env", "columns"), [(ENV, DUMMIES), (CONTINUOUS, CONTINUOUS[:, None])], ids=["levels", "real"]
)
@pytest.mark.parametrize(
    ("model", "y"),
    [
        (NormalLinearRegressor, Y),
        (BoxCoxRegressor, Y),
        (BinaryRegressor, Y > 0.5),
        (OrdinalRegressor, np.digitize(Y, [0, 1])),
        (GLMRegressor, np.floor(np.exp(Y / 2))),
        (CoxRegressor, SURVIVAL),
        (WeibullRegressor, SURVIVAL),
    ],
)
def test_equals_a_refit_with_explicit_columns(model, y, env, columns, interactions):
    added = products(X, columns) if interactions else columns
    pvalue = full_set_pvalue(WaldTest(interactions), X, y, env, model())
    assert pvalue == pytest.approx(refitted(model(), X, added, y), rel=1e-4)


@pytest.mark.filterwarnings("ignore:sample_weight is not whole numbers")
@pytest.mark.parametrize("weights", [None, WEIGHTS / 2])
def test_the_closed_form_equals_the_general_path(weights, monkeypatch):
    icp = TramICPSelector(NormalLinearRegressor(), test="wald", on_empty="all")
    closed = dict(icp.fit(X, Y, ENV, weights).set_pvalues_)
    monkeypatch.setattr(LeastSquares, "if_regular", lambda *arguments: None)
    general = dict(icp.fit(X, Y, ENV, weights).set_pvalues_)
    assert closed == pytest.approx(general, rel=1e-4, abs=0)


def test_a_subclass_is_tested_through_its_own_fit():
    class Doubtful(NormalLinearRegressor):
        def fit(self, X, y, sample_weight=None):
            super().fit(X, y, sample_weight)
            self.covariance_ = 2 * self.covariance_
            return self

    expected = refitted(Doubtful(), X, products(X, DUMMIES), Y)
    assert full_set_pvalue("wald", X, Y, ENV, Doubtful()) == pytest.approx(expected, rel=1e-4)


def test_mandatory_features_get_interactions_too():
    icp = TramICPSelector(NormalLinearRegressor(), test="wald", mandatory=[1]).fit(X, Y, ENV)
    assert icp.set_pvalues_[(0,)] == pytest.approx(full_set_pvalue("wald", X, Y, ENV))


@pytest.mark.parametrize(("model", "y"), [(NormalLinearRegressor, Y), (BinaryRegressor, Y > 0.5)])
def test_an_empty_cell_costs_a_degree_of_freedom(model, y):
    treated = ((X[:, 1] > 0) & (ENV != 2))[:, None].astype(float)
    added = products(treated, DUMMIES)[:, :3]  # the fourth column would be all zero
    pvalue = full_set_pvalue("wald", treated, y, ENV, model())
    assert pvalue == pytest.approx(refitted(model(), treated, added, y), rel=1e-4)


@pytest.mark.parametrize("baseline", ["fixed", "varying"])
def test_weights_are_repeated_rows(baseline):
    test, rows = WaldTest(baseline=baseline), np.repeat(np.arange(N), WEIGHTS)
    expected = full_set_pvalue(test, X[rows], Y[rows], ENV[rows])
    assert full_set_pvalue(test, X, Y, ENV, weights=WEIGHTS) == pytest.approx(expected, rel=1e-4)


def test_a_varying_baseline_compares_separate_fits():
    """With everything free to differ, each environment has its own least-squares fit."""
    estimates, covariances = [], []
    for level in range(3):
        design, y = np.column_stack([np.ones(N), X])[level == ENV], Y[level == ENV]
        slopes, (squares,), *_ = np.linalg.lstsq(design, y)
        sigma = np.sqrt(squares / len(y))
        estimates.append(np.append(slopes, 1) / sigma)
        # The log-likelihood of (b, t) is n log t - |t y - design b|² / 2.
        stacked = np.column_stack([design, -y])
        information = stacked.T @ stacked + np.diag([0, 0, 0, len(y) * sigma**2])
        covariances.append(np.linalg.inv(information))
    contrast = np.kron([[-1, 1, 0], [-1, 0, 1]], np.eye(4))
    expected = chi_square(
        contrast @ np.concatenate(estimates),
        contrast @ linalg.block_diag(*covariances) @ contrast.T,
    )
    pvalue = full_set_pvalue(WaldTest(baseline="varying"), X, Y, ENV)
    assert pvalue == pytest.approx(expected, rel=1e-4)


def test_a_binary_response_has_no_baseline_to_vary():
    fixed, varying = (
        full_set_pvalue(WaldTest(baseline=baseline), X, Y > 0.5, ENV, BinaryRegressor())
        for baseline in ("fixed", "varying")
    )
    assert varying == pytest.approx(fixed, rel=1e-4)


def test_more_columns_than_rows_cannot_be_tested():
    with pytest.raises(UntestableSetError, match="more columns than rows"):
        full_set_pvalue("wald", X[:9], Y[:9], ENV[:9])
