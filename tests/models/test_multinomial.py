"""The model for unordered classes, on its own and in a selector."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.linear_model import LogisticRegression

from skicp import TramICPSelector
from skicp.inspection import ModelDisplay
from skicp.models import BinaryRegressor, MultinomialClassifier, OrdinalRegressor

LABELS = np.array(["bus", "car", "foot", "rail"])


def study(n=800, seed=0):
    rng = np.random.default_rng(seed)
    site = rng.integers(2, size=n)
    cause = 1.5 * site + rng.normal(size=n)
    codes = (np.outer(cause - 0.7, [0, 1, -1, 0.5]) + rng.gumbel(size=(n, 4))).argmax(axis=1)
    child = (codes == 1) + 2 * site + rng.normal(size=n)
    return pd.DataFrame({"cause": cause, "child": child}), LABELS[codes], site


def test_it_equals_statsmodels():
    X, y, _ = study()
    expected = sm.MNLogit(LABELS.searchsorted(y), sm.add_constant(X.to_numpy())).fit(disp=0)
    model = MultinomialClassifier().fit(X, y)
    assert_allclose(np.vstack([model.intercept_, model.coef_.T]), expected.params, atol=1e-6)
    slopes = np.arange(9) % 3 > 0
    assert_allclose(model.covariance_, expected.cov_params()[slopes][:, slopes], atol=1e-7)
    assert_allclose(model.predict_proba(X), expected.predict(), atol=1e-6)
    assert model.log_likelihood(X, y).sum() == pytest.approx(expected.llf)
    residuals = expected.predict() - (y[:, None] == LABELS)
    assert_allclose(model.score_residuals(X, y), residuals[:, 1:], atol=1e-6)
    row = model.summary().to_frame().loc["foot: cause"]
    assert_allclose(row[["coef", "std. error"]], [expected.params[1, 1], expected.bse[1, 1]], 1e-5)


def test_clustered_errors_are_near_those_of_statsmodels():
    X, y, _ = study()
    X, codes, clusters = (
        X.to_numpy().repeat(2, 0),
        LABELS.searchsorted(y).repeat(2),
        np.arange(1600) // 2,
    )
    expected = sm.MNLogit(codes, sm.add_constant(X)).fit(
        disp=0, cov_type="cluster", cov_kwds={"groups": clusters}
    )
    model = MultinomialClassifier().fit(X, codes, clusters=clusters)
    assert_allclose(model.standard_errors_, expected.bse[1:].T, rtol=0.015)


def test_two_classes_give_logistic_regression():
    X, y, _ = study()
    ours, binary = (
        model.fit(X, y == "car", 1 + np.arange(800) % 3, clusters=np.arange(800) // 20).summary()
        for model in (MultinomialClassifier(), BinaryRegressor())
    )
    assert_allclose(ours.to_frame(), binary.to_frame(), rtol=1e-4)


def test_the_ridge_penalty_is_that_of_scikit_learn():
    X, y, _ = study()
    expected = LogisticRegression(C=1 / (0.1 * len(X)), tol=1e-10).fit(X, y)
    model = MultinomialClassifier(alpha=0.1).fit(X, y)
    assert_allclose(model.predict_proba(X), expected.predict_proba(X), atol=1e-6)


def test_smooth_effects_follow_a_curve_whichever_class_is_first():
    rng = np.random.default_rng(0)
    X = rng.uniform(-2, 2, (1500, 1))
    odds = np.exp(np.column_stack([0 * X, X**2 - 1, np.sin(2 * X)]))
    y = LABELS[(np.log(odds) + rng.gumbel(size=odds.shape)).argmax(axis=1)]
    model = MultinomialClassifier(shift="spline").fit(X, y)
    assert np.abs(model.predict_proba(X) - odds / odds.sum(1, keepdims=True)).mean() < 0.03
    assert model.log_likelihood(X, y).sum() == pytest.approx(model.log_likelihood_)
    other = MultinomialClassifier(shift="spline").fit(X, pd.Categorical(y, LABELS[2::-1]))
    assert_allclose(other.predict_proba(X), model.predict_proba(X), atol=1e-6)
    display = ModelDisplay.from_estimator(model, ax=Figure().subplots())
    assert list(display.curves) == ["car: x0", "foot: x0"]


@pytest.mark.parametrize("options", [{"test": "gcm"}, {"test": "wald"}, {"cv": 3}], ids=str)
def test_it_is_the_selectors_default_whichever_class_is_first(options):
    X, y, site = study(1500)
    first, second = (
        TramICPSelector(random_state=0, **options).fit(X, labels, env=site)
        for labels in (y, pd.Categorical(y, LABELS[[2, 0, 3, 1]]))
    )
    assert isinstance(first.estimator_, MultinomialClassifier)
    assert first.get_feature_names_out().tolist() == ["cause"]
    if "cv" not in options:  # the folds are drawn class by class
        assert_allclose(list(second.set_pvalues_.values()), list(first.set_pvalues_.values()), 1e-4)
    assert np.isnan(first.conf_int_).all()


def test_cross_fitted_sets_are_compared_by_their_likelihood():
    X, y, _ = study()
    X, y, noise = X[y != "rail"], y[y != "rail"], np.arange(np.sum(y != "rail")) % 2
    selector = TramICPSelector(cv=3, rule="predictive", random_state=0).fit(X, y, env=noise)
    assert selector.get_support().all()


def test_the_wald_test_is_that_of_statsmodels():
    X, y, site = study()
    terms = np.column_stack([np.ones(800), X["cause"], site, site * X["cause"]])
    fitted, tested = sm.MNLogit(LABELS.searchsorted(y), terms).fit(disp=0), np.arange(12) % 4 > 1
    effects = fitted.params.T.ravel()[tested]
    statistic = effects @ np.linalg.solve(fitted.cov_params()[tested][:, tested], effects)
    found = TramICPSelector(test="wald", on_empty="all").fit(X, y, env=site).set_pvalues_
    assert found[("cause",)] == pytest.approx(stats.chi2.sf(statistic, 6), rel=1e-4)


def test_what_does_not_suit_is_refused():
    X, y, site = study()
    with pytest.raises(ValueError, match=r"ordered=True.*MultinomialClassifier"):
        OrdinalRegressor().fit(X, y)
    with pytest.raises(ValueError, match="y is continuous"):
        MultinomialClassifier().fit(X, X["child"])
    with pytest.raises(ValueError, match="unordered classes has none"):
        TramICPSelector(screener=1).fit(X, y, env=site)


@pytest.mark.simulation
@pytest.mark.parametrize("test", ["gcm", "wald"])
def test_the_level(test):
    selector, pvalues = TramICPSelector(test=test, on_empty="all"), []
    for X, y, site in (study(500, seed) for seed in range(500)):
        pvalues.append(selector.fit(X[["cause"]], y, env=site).set_pvalues_[("cause",)])
    assert np.mean(np.array(pvalues) < 0.05) <= 0.075
