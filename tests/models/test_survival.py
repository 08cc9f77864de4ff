"""Agreement with scikit-survival, and life inside its tools."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sksurv import datasets, metrics
from sksurv.linear_model import CoxPHSurvivalAnalysis
from sksurv.preprocessing import OneHotEncoder

from skicp import censored_response
from skicp._utils._concordance import concordance
from skicp.models import (
    CoxRegressor,
    LogLogisticRegressor,
    LogNormalRegressor,
    SmoothCoxRegressor,
    WeibullRegressor,
)

from .cases import simulate

each_survival_model = pytest.mark.parametrize(
    "Model",
    [CoxRegressor, SmoothCoxRegressor, WeibullRegressor, LogNormalRegressor, LogLogisticRegressor],
)


@pytest.mark.parametrize("name", ["whas500", "gbsg2", "veterans_lung_cancer"])
@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_cox_agrees_with_scikit_survival(name, ties):
    X, y = getattr(datasets, f"load_{name}")()
    dummies = OneHotEncoder().fit_transform(X)
    theirs = CoxPHSurvivalAnalysis(ties=ties, tol=1e-13).fit(dummies, y)
    ours = CoxRegressor(ties).fit(X, y)

    assert_array_equal(ours.design_names_, dummies.columns)
    assert_allclose(ours.coef_, theirs.coef_, rtol=1e-5)
    assert_allclose(ours.predict(X), theirs.predict(dummies), atol=1e-5)
    assert ours.score(X, y) == pytest.approx(theirs.score(dummies, y))
    assert_array_equal(ours.unique_times_, theirs.unique_times_)
    for method in ("predict_survival_function", "predict_cumulative_hazard_function"):
        curves = getattr(ours, method)(X[:9]), getattr(theirs, method)(dummies[:9])
        times = np.linspace(*ours.unique_times_[[0, -1]], 50)
        assert_allclose(*([curve(times) for curve in part] for part in curves), rtol=1e-4)


def test_ridge_cox_agrees_with_scikit_survival():
    X, y = simulate("tied")
    theirs = CoxPHSurvivalAnalysis(alpha=0.2 * len(X), ties="efron", tol=1e-13).fit(5 * X, y)
    assert_allclose(CoxRegressor(alpha=0.2).fit(5 * X, y).coef_, theirs.coef_, atol=1e-7)


def test_splitting_follow_up_at_a_late_entry_changes_nothing():
    X, y = simulate("tied")
    time, upper = y["time"], np.where(y["event"], y["time"], np.inf)
    long = time > 3
    cut = np.full(long.sum(), 3.0)
    pieces = censored_response(
        np.r_[time, cut], np.r_[upper, cut + np.inf], np.r_[3.0 * long, 0 * cut]
    )
    for model in (CoxRegressor(), WeibullRegressor(), SmoothCoxRegressor()):
        whole, split = clone(model).fit(X, y), clone(model).fit(np.r_[X, X[long]], pieces)
        assert_allclose(split.coef_, whole.coef_, atol=1e-6)
        residuals = split.score_residuals(np.r_[X, X[long]], pieces)
        summed = np.bincount(np.r_[np.arange(len(X)), np.flatnonzero(long)], residuals)
        assert_allclose(summed, whole.score_residuals(X, y), atol=1e-5)


@each_survival_model
def test_curves_agree_with_the_cdf_and_the_risk_score(Model):
    X, y = simulate("survival")
    model = Model().fit(X, y)
    survival = model.predict_survival_function(X, return_array=True)
    assert_allclose(survival, 1 - model.predict_cdf(X, model.unique_times_), atol=1e-12)
    assert_array_equal(np.argsort(model.predict(X)), np.argsort(-survival[:, 100]))
    expected = metrics.concordance_index_censored(y["event"], y["time"], model.predict(X))[0]
    assert model.score(X, y) == pytest.approx(expected)
    assert expected > 0.7


@each_survival_model
@pytest.mark.parametrize(
    ("wrapper", "options"),
    [
        (metrics.as_concordance_index_ipcw_scorer, {"tau": 1.5}),
        (metrics.as_cumulative_dynamic_auc_scorer, {"times": [0.6, 1.0, 1.4]}),
        (metrics.as_integrated_brier_score_scorer, {"times": [0.6, 1.0, 1.4]}),
    ],
)
def test_scorer_wrappers(Model, wrapper, options):
    X, y = simulate("survival", n=300)
    # The study ends at time 2, so that both folds have the same follow-up.
    y["event"], y["time"] = y["event"] & (y["time"] < 2), np.minimum(y["time"], 2)
    split = [(np.arange(200), np.arange(200, 300))]
    search = GridSearchCV(
        wrapper(Model(), **options), {"estimator__alpha": [0, 0.01]}, cv=split, error_score="raise"
    ).fit(X, y)
    theirs = wrapper(CoxPHSurvivalAnalysis(), **options).fit(X[:200], y[:200])
    assert search.best_score_ == pytest.approx(theirs.score(X[200:], y[200:]), abs=0.02)


@given(
    st.lists(
        st.tuples(st.integers(0, 5), st.booleans(), st.integers(-9, 9), st.integers(0, 3)),
        min_size=5,
        max_size=60,
    )
)
def test_weighted_concordance_is_scikit_survivals_on_repeated_rows(rows):
    time, event, risk, weights = map(np.array, zip(*rows, strict=True))
    t, e, r = (np.repeat(values, weights) for values in (time, event, risk))
    assume(e.any() and t[e].min() < t.max())
    expected = metrics.concordance_index_censored(e, t, r)[0]
    assert concordance(time, event, risk, weights.astype(float)) == pytest.approx(expected)


def test_concordance_without_a_comparable_pair_is_refused():
    with pytest.raises(ValueError, match="undefined"):
        concordance(np.array([1.0, 2.0]), np.array([False, True]), np.zeros(2), np.ones(2))


def test_a_new_time_that_differs_by_rounding_meets_the_fitted_one():
    rng = np.random.default_rng(0)
    X, time = rng.normal(size=(200, 1)), rng.integers(1, 9, 200) / 10
    model = CoxRegressor().fit(X, time)
    noisy = model.score_residuals(X, time * (1 - 1e-13))
    np.testing.assert_allclose(noisy, model.score_residuals(X, time))
