"""The GCM test against a slow and literal version, built from public estimators."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.base import clone
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import KFold, cross_val_predict
from sklearn.svm import SVR

from skicp import TramICPSelector
from skicp.invariance import GCMTest, SieveRegressor
from skicp.models import BinaryRegressor, CoxRegressor, NormalLinearRegressor
from tests.reference import TABLE, X, response

pytestmark = pytest.mark.filterwarnings("ignore::skicp.exceptions.EmptySelectionWarning")

ENV = TABLE[["site", "dose"]]
E = pd.get_dummies(ENV, drop_first=True).to_numpy(float)
MODELS = [
    (NormalLinearRegressor(), "y_real"),
    (BinaryRegressor(), "y_binary"),
    (CoxRegressor(), "right"),
]


def algorithm_2(residuals, env):
    products = residuals[:, None] * env
    mean = products.mean(axis=0)
    return len(env) * mean @ np.linalg.solve(np.atleast_2d(np.cov(products.T, bias=True)), mean)


@pytest.mark.parametrize(("model", "y"), MODELS)
@pytest.mark.parametrize("smooth", [False, True])
def test_shared_sieve_equals_a_sieve_fitted_to_each_set(model, y, smooth):
    y = response(y)
    test = GCMTest(smooth_residuals=smooth, small_sample=False)
    icp = TramICPSelector(model, test=test).fit(X, y, env=ENV)
    for features, pvalue in icp.set_pvalues_.items():
        part = X[list(features)]
        residuals = clone(model).fit(part, y).score_residuals(part, y)
        if smooth:
            residuals = residuals - SieveRegressor(penalty=1e-3).fit(part, residuals).predict(part)
        env = E - SieveRegressor().fit(part, E).predict(part)
        assert pvalue == pytest.approx(stats.chi2.sf(algorithm_2(residuals, env), 3), rel=1e-5)


def test_small_sample_guard_follows_its_definition():
    y = TABLE["y_binary"]
    icp = TramICPSelector().fit(X, y, env=ENV)
    smaller_is_implied = []
    for features, pvalue in icp.set_pvalues_.items():
        part, n = X[list(features)], len(X)
        p = BinaryRegressor().fit(part, y).predict_proba(part)[:, 1]
        sieves = SieveRegressor(penalty=1e-3).fit(part, p - y), SieveRegressor().fit(part, E)
        residuals, env = (p - y).to_numpy() - sieves[0].predict(part), E - sieves[1].predict(part)

        variances = p * (1 - p) * np.mean(residuals**2) / np.mean(p * (1 - p))
        score = residuals @ env
        implied = score @ np.linalg.solve((env.T * variances) @ env, score)
        statistic = min(implied, algorithm_2(residuals, env))
        statistic *= 1 - min(sieve.degrees_of_freedom_ for sieve in sieves) / n
        assert pvalue == pytest.approx(stats.chi2.sf(statistic, 3), rel=1e-5)
        smaller_is_implied.append(implied < algorithm_2(residuals, env))
    assert set(smaller_is_implied) == {True, False}


def test_guard_keeps_a_small_environment_without_events_from_rejecting():
    rng = np.random.default_rng(0)
    env = np.arange(1000) < 12
    x, y = rng.normal(size=(1000, 1)), (rng.random(1000) < 0.03) & ~env  # as in 69% of samples
    guarded, plain = (
        TramICPSelector(test=GCMTest(small_sample=guard)).fit(x, y, env=env).set_pvalues_[()]
        for guard in (True, False)
    )
    assert plain < 0.01
    assert guarded > 0.3


@pytest.mark.parametrize("smooth", [False, True])
def test_cross_fitted_sieve_equals_cross_val_predict(smooth):
    y, folds = TABLE["y_real"], KFold(3, shuffle=True, random_state=0)
    test = GCMTest(smooth_residuals=smooth, small_sample=False)
    icp = TramICPSelector(NormalLinearRegressor(), test=test, cv=folds).fit(X, y, env=TABLE["dose"])

    residuals = np.empty(len(X))
    for train, held_out in folds.split(X):
        fitted = NormalLinearRegressor().fit(X.iloc[train], y.iloc[train])
        residuals[held_out] = fitted.score_residuals(X.iloc[held_out], y.iloc[held_out])
    if smooth:
        residuals = residuals - cross_val_predict(SieveRegressor(), X, residuals, cv=folds)
    env = TABLE["dose"].to_numpy() - cross_val_predict(SieveRegressor(), X, TABLE["dose"], cv=folds)
    expected = stats.chi2.sf(algorithm_2(residuals, env[:, None]), 1)
    assert icp.set_pvalues_["x1", "x2", "g"] == pytest.approx(expected, rel=1e-5)


def test_a_set_does_not_depend_on_how_many_other_features_there_are():
    rng = np.random.default_rng(0)
    wide = np.column_stack([TABLE[["x1", "x2"]], rng.normal(size=(len(X), 30))])
    few, many = (
        TramICPSelector(max_size=1, mandatory=[0]).fit(columns, TABLE["y_real"], env=ENV)
        for columns in (wide[:, :2], wide)
    )
    assert many.set_pvalues_[(1,)] == pytest.approx(few.set_pvalues_[(1,)], rel=1e-5)


@pytest.mark.parametrize(
    "regressor",
    [SVR(), LogisticRegression(), RandomForestClassifier(30, oob_score=True, random_state=0)],
)
def test_without_the_guard_other_regressors_give_algorithm_2_to_the_letter(regressor):
    part, y, arm = X[["x1", "x2"]], TABLE["y_real"], TABLE["arm"].to_numpy()
    icp = TramICPSelector(NormalLinearRegressor(), env_regressor=regressor)
    icp.set_params(test=GCMTest(small_sample=False)).fit(part, y, env=arm)

    standardized = ((part - part.mean()) / part.std(ddof=0)).to_numpy()
    fitted = clone(regressor).fit(standardized, arm)
    if hasattr(fitted, "oob_decision_function_"):
        predicted = fitted.oob_decision_function_[:, 1]
    elif hasattr(fitted, "predict_proba"):
        predicted = fitted.predict_proba(standardized)[:, 1]
    else:
        predicted = fitted.predict(standardized)
    residuals = NormalLinearRegressor().fit(part, y).score_residuals(part, y)
    expected = stats.chi2.sf(algorithm_2(residuals, (arm - predicted)[:, None]), 1)
    assert icp.set_pvalues_["x1", "x2"] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("options", "env", "message"),
    [
        ({"env_regressor": "trees"}, "site", "env_regressor must be"),
        ({"env_regressor": LinearRegression}, "site", "env_regressor must be"),
        ({"env_regressor": LogisticRegression()}, "dose", "categorical environment"),
        ({"env_regressor": LogisticRegression(), "test": GCMTest(True)}, "site", "cannot smooth"),
        ({"test": GCMTest(smooth_residuals="yes")}, "site", "smooth_residuals must be"),
    ],
)
def test_unsuitable_options_are_refused(options, env, message):
    with pytest.raises(ValueError, match=message):
        TramICPSelector(**options).fit(X, TABLE["y_real"], env=TABLE[env])


def test_a_strong_interaction_leaves_no_bias_in_many_rows():
    # Products of the coarse splines alone would put the statistic's mean near 2.3 standard errors.
    pvalues = []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        features = rng.normal(size=(20_000, 2))
        term = 2 * np.sin(features).prod(axis=1)
        env, y = 2 * term > rng.logistic(size=len(term)), term + rng.normal(size=len(term))
        icp = TramICPSelector(NormalLinearRegressor(), mandatory=[0, 1]).fit(features, y, env=env)
        pvalues.append(icp.set_pvalues_[()])
    assert stats.combine_pvalues(pvalues).pvalue > 1e-3


@pytest.mark.filterwarnings("ignore::skicp.exceptions.UnreliableTestWarning")
@pytest.mark.parametrize(
    "distort",
    [lambda x: np.r_[1e5, x[1:]], lambda x: np.r_[1e9, x[1:]], lambda x: np.exp(4 * x)],
    ids=["1e5", "1e9", "skewed"],
)
def test_extreme_values_in_a_cause_do_not_make_it_fail(distort):
    rejected = 0
    for seed in range(60):
        rng = np.random.default_rng(seed)
        env = rng.integers(2, size=600)
        cause = env + rng.normal(size=600)
        y = cause + rng.normal(size=600)
        icp = TramICPSelector(mandatory=[0]).fit(distort(cause)[:, None], y, env=env)
        rejected += icp.set_pvalues_[()] <= 0.05
    assert rejected <= stats.binom.isf(1e-3, 60, 0.05)
