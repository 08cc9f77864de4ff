"""Anchor regression, against ivmodels and against its objective written out."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from ivmodels.models.anchor_regression import AnchorRegression
from scipy import optimize
from sklearn.base import clone
from sklearn.ensemble import RandomForestRegressor

from skicp import models
from skicp._data import Design, read_response
from skicp.exceptions import ConvergenceWarning
from skicp.robust import AnchorRegressor
from skicp.robust._anchor_objective import AnchorObjective
from tests.models.cases import MODELS, each_model, respond

ALL_MODELS = MODELS | {"multinomial": (models.MultinomialClassifier(), "ordinal")}
every_model = pytest.mark.parametrize(("model", "kind"), ALL_MODELS.values(), ids=ALL_MODELS)


def confounded(kind, n=300, seed=0):
    rng = np.random.default_rng(seed)
    site, hidden = np.arange(n) % 3, rng.normal(size=n)
    X = np.column_stack([site + hidden, site == 1]) + rng.normal(size=(n, 2))
    return X, respond(kind, X @ [0.3, -0.4] + hidden - 0.3, rng), site


def between_sites(residuals, site):
    """‖P r‖², from the means of the sites."""
    residuals = pd.DataFrame(residuals)
    return ((residuals.groupby(site).transform("mean") - residuals.mean()) ** 2).to_numpy().sum()


@pytest.mark.parametrize("model", [models.NormalLinearRegressor(), models.GLMRegressor("gaussian")])
@settings(max_examples=10)
@given(gamma=st.floats(0.1, 1e4), seed=st.integers(0, 99), is_continuous=st.booleans())
def test_linear_slopes_are_those_of_ivmodels(model, gamma, seed, is_continuous):
    X, y, site = confounded("real", 90, seed)
    env = site + np.sin(np.arange(90)) if is_continuous else site
    Z = env[:, None] if is_continuous else np.eye(3)[site][:, 1:]
    expected = AnchorRegression(gamma=gamma).fit(X, y, Z=Z)
    anchor = AnchorRegressor(model, gamma=gamma).fit(X, y, env=env)
    np.testing.assert_allclose(anchor.predict(X), expected.predict(X), atol=1e-5)


@every_model
def test_derivatives_match_numerical_ones(model, kind):
    X, y, site = confounded(kind, 120)
    weights = np.ones(len(X))
    fitter = clone(model)._fitter(read_response(y), Design.standardize(X.T.copy(), weights))
    fit = fitter.fit(np.arange(2))
    basis = Design.standardize(np.eye(3)[site].T[1:].copy(), weights).matrix
    objective = AnchorObjective.of(fitter.likelihood, fit.point.matrix, basis, 1.5)
    at = fit.parameters + 0.02

    def slope(function):
        steps = 1e-6 * np.eye(len(at))
        return np.array([(function(at + step) - function(at - step)) / 2e-6 for step in steps])

    point = objective(at)
    np.testing.assert_allclose(point.gradient(), slope(lambda x: objective(x).loss), atol=1e-5)
    np.testing.assert_allclose(point.hessian(), slope(lambda x: objective(x).gradient()), atol=1e-2)


@each_model(without=("gamma", "gaussian"))
def test_each_gamma_has_the_best_fit_by_its_own_objective(model, kind):
    X, y, site = confounded(kind)
    gammas = np.array([1, 2, 3, 8, 40])
    fits = [AnchorRegressor(model, gamma=gamma).fit(X, y, env=site) for gamma in gammas]
    loss = np.array([-fit.estimator_.log_likelihood_ for fit in fits])
    gaps = np.array([between_sites(fit.score_residuals(X, y), site) for fit in fits])
    objectives = loss + (gammas[:, None] - 1) / 2 * gaps
    assert objectives.argmin(axis=1).tolist() == list(range(len(gammas)))
    np.testing.assert_allclose(fits[0].coef_, clone(model).fit(X, y).coef_)


def test_penalised_poisson_with_an_offset_matches_a_general_optimiser():
    X, y, site = confounded("count")
    offset = np.cos(np.arange(len(y))) / 3

    def objective(b):
        eta = b[0] + X @ b[1:] + offset
        gaps = between_sites(np.exp(eta) - y, site)
        return (np.sum(np.exp(eta) - y * eta) + 1.5 * gaps) / len(y) + 0.2 * b[1:] @ b[1:] / 2

    expected = optimize.minimize(objective, [1, 0, 0], tol=1e-9).x
    anchor = AnchorRegressor(models.GLMRegressor(offset=3, alpha=0.2), env_features=[0])
    anchor.fit(np.column_stack([site, X, offset]), y)
    np.testing.assert_allclose([anchor.estimator_.intercept_, *anchor.coef_], expected, atol=1e-5)


def test_stratified_cox_matches_a_general_optimiser():
    X, y, site = confounded("survival", 120)
    ward = np.arange(len(y)) % 2
    event, time = y["event"], y["time"]
    at_risk = (time >= time[event, None]) & (ward == ward[event, None])

    def objective(b):
        risk = np.exp(X @ b)
        martingale = event - risk * (1 / (at_risk @ risk) @ at_risk)
        return np.log(at_risk @ risk / risk[event]).sum() + 4.5 * between_sites(martingale, site)

    frame = pd.DataFrame({"ward": ward, "a": X[:, 0], "b": X[:, 1]})
    anchor = AnchorRegressor(models.CoxRegressor(strata="ward"), gamma=10).fit(frame, y, env=site)
    np.testing.assert_allclose(anchor.coef_, optimize.minimize(objective, [0, 0]).x, atol=1e-4)
    with pytest.raises(ValueError, match="strata determine the environment"):
        anchor.fit(frame, y, env=ward)


def test_unordered_classes_extend_two_and_ignore_their_order():
    X, y, site = confounded("binary")
    two, many = (
        AnchorRegressor(model, gamma=20).fit(X, y, env=site).predict_proba(X)
        for model in (models.BinaryRegressor(), models.MultinomialClassifier())
    )
    np.testing.assert_allclose(two, many, atol=1e-6)
    X, y, site = confounded("ordinal")
    anchor, order = (
        AnchorRegressor(models.MultinomialClassifier(), gamma=20),
        np.array([2, 0, 3, 1]),
    )
    first = anchor.fit(X, y, env=site).predict_proba(X)
    np.testing.assert_allclose(
        anchor.fit(X, order[y], site).predict_proba(X)[:, order], first, 1e-5
    )


@pytest.mark.parametrize("options", [{"shift": "spline"}, {"alpha": 0.02, "l1_ratio": 1.0}])
def test_curves_and_the_lasso_keep_the_baseline_monotone(options):
    X, y, site = confounded("real")
    model = models.BoxCoxRegressor(order=12, **options)
    anchor = AnchorRegressor(model, gamma=50).fit(X, y, env=site)
    before = between_sites(model.fit(X, y).score_residuals(X, y), site)
    assert between_sites(anchor.score_residuals(X, y), site) < before / 10
    assert np.diff(anchor.baseline_transformation(np.linspace(y.min(), y.max(), 999))).min() >= 0


@every_model
def test_it_offers_just_the_methods_of_its_model(model, kind):
    X, y, site = confounded(kind, 90)
    plain, anchor = clone(model).fit(X, y), AnchorRegressor(model, gamma=1).fit(X, y, env=site)
    calls = {
        **dict.fromkeys(["predict", "predict_proba", "predict_shift"], ()),
        **dict.fromkeys(["score", "log_likelihood", "score_residuals"], (y,)),
        **dict.fromkeys(["predict_cdf", "sample", "predict_survival_function"], (1,)),
        "predict_cumulative_hazard_function": (True,),
        "predict_quantile": ([0.2, 0.7],),
    }
    for name, arguments in calls.items():
        assert (
            hasattr(anchor, name) == hasattr(AnchorRegressor(model), name) == hasattr(plain, name)
        )
        if hasattr(plain, name):
            found, expected = (getattr(m, name)(X, *arguments) for m in (anchor, plain))
            np.testing.assert_allclose(found, expected)
    assert np.isnan(anchor.estimator_.standard_errors_).all()


def test_it_warns_when_the_path_does_not_converge():
    X, y, site = confounded("count")
    with pytest.warns(ConvergenceWarning, match="did not converge at gamma=0"):
        anchor = AnchorRegressor(models.GLMRegressor(), gamma=0).fit(X, y, env=site)
    assert not anchor.converged_
    assert "do not rely" in str(anchor.summary())


def test_the_summary_shows_both_fits_and_claims_nothing():
    X, y, site = confounded("binary")
    summary = AnchorRegressor().fit(X, y, env=site).summary()
    plain = models.BinaryRegressor().fit(X, y)
    np.testing.assert_allclose(summary.to_frame()["ordinary coef"], plain.coef_)
    assert "no causal claim" in " ".join(summary.notes)


@pytest.mark.parametrize("gamma", [-1, np.nan, np.inf, "4", True])
def test_a_bad_gamma_is_refused(gamma):
    with pytest.raises(ValueError, match="gamma must be a finite number"):
        AnchorRegressor(gamma=gamma).fit(*confounded("real"))


@pytest.mark.parametrize("model", [RandomForestRegressor(), models.QuantileForestRegressor()])
def test_a_model_without_a_likelihood_is_refused(model):
    with pytest.raises(TypeError, match="StabilizedRegressor"):
        AnchorRegressor(model).fit(*confounded("real"))
