import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import linear_model
from sklearn.base import clone

from skicp import TramICPSelector
from skicp.datasets import make_nonlinear_example
from skicp.models import BinaryRegressor, GLMRegressor, NormalLinearRegressor

from .cases import each_model, respond, simulate

UNITS = np.array([1, 5, 0.3, 1, 2])


@pytest.mark.parametrize("l1_ratio", [0.1, 0.5, 1.0])
def test_elastic_net(l1_ratio):
    X, y = simulate("real", n_features=5)
    X, y, weights = X * UNITS, 3 * y + 7, np.arange(200) % 3 + 1
    options = {"alpha": 0.4, "l1_ratio": l1_ratio}
    theirs = linear_model.ElasticNet(**options, tol=1e-13).fit(X, y, sample_weight=weights)
    ours = GLMRegressor("gaussian", **options).fit(X, y, sample_weight=weights)
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-7)
    assert_array_equal(ours.coef_ == 0, theirs.coef_ == 0)
    assert ours.intercept_ == pytest.approx(theirs.intercept_)
    assert np.isnan(ours.standard_errors_).all()


def test_lasso_with_more_columns_than_rows():
    X, y = simulate("real", n=30, n_features=60)
    theirs = linear_model.Lasso(0.1, tol=1e-13, max_iter=100_000).fit(X, y)
    ours = GLMRegressor("gaussian", alpha=0.1, l1_ratio=1).fit(X, y)
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-6)


@pytest.mark.parametrize(
    ("family", "kind", "Theirs"),
    [
        ("poisson", "count", linear_model.PoissonRegressor),
        ("gamma", "exact", linear_model.GammaRegressor),
    ],
)
def test_ridge_glm(family, kind, Theirs):
    X, y = simulate(kind, n_features=5)
    theirs = Theirs(alpha=0.5, solver="newton-cholesky", tol=1e-11).fit(X * UNITS, y)
    ours = GLMRegressor(family, alpha=0.5).fit(X * UNITS, y)
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-7)
    assert_allclose(ours.predict(X), theirs.predict(X), rtol=1e-6)


@pytest.mark.parametrize("model", [BinaryRegressor(), GLMRegressor("binomial")])
def test_ridge_logistic(model):
    X, y = simulate("binary", n_features=5)
    theirs = linear_model.LogisticRegression(C=1 / (0.1 * 200), solver="newton-cholesky", tol=1e-11)
    ours = clone(model).set_params(alpha=0.1).fit(X * UNITS, y)
    assert_allclose(ours.predict_proba(X), theirs.fit(X * UNITS, y).predict_proba(X), atol=1e-7)


@each_model("box-cox", "weibull", "count", "ordinal", "binary", "cox", "poisson")
def test_lasso_meets_its_optimality_conditions(model, kind):
    X, y = simulate(kind, n_features=5)
    X = X * UNITS
    model = clone(model).set_params(alpha=0.05, l1_ratio=1).fit(X, y)
    pull, active = np.abs(model.score_residuals(X, y) @ X) / len(X), model.coef_ != 0
    assert 0 < active.sum() < 5
    assert_allclose(pull[active], 0.05, rtol=1e-4)
    assert np.all(pull[~active] < 0.05)


def wave(x):
    return 0.5 * x + np.sin(np.pi * x) * np.exp(-(x**2) / 2)


def test_spline_recovers_the_curve_and_leaves_the_line_straight():
    data = make_nonlinear_example(3000, random_state=0)
    model = NormalLinearRegressor(shift="spline").fit(data.data[:, :2], data.target)
    grid, zeros = np.linspace(-1.5, 2.5, 50), np.zeros(50)
    # The noise has variance 1, so an average over 150 rows is good to 0.08.
    assert_allclose(model.predict(np.c_[grid, zeros]), wave(grid), atol=0.25)
    assert np.std(model.predict(np.c_[zeros, grid]) - 0.5 * grid) < 0.05


@each_model("box-cox", "smooth-cox", "count", "ordinal", "binary", "cox", "poisson", "gamma")
def test_spline_recovers_the_shape_in_other_models(model, kind):
    rng = np.random.default_rng(0)
    X = rng.uniform(-2, 2, size=(5000, 1))
    model = clone(model).set_params(shift="spline").fit(X, respond(kind, wave(X[:, 0]), rng))
    assert np.corrcoef(X[:, 0], wave(X[:, 0]))[0, 1] < 0.9
    assert np.corrcoef(model.predict_shift(X), wave(X[:, 0]))[0, 1] > 0.98


@pytest.mark.simulation
def test_gcm_with_splines_holds_its_level_on_the_true_parents():
    selector = TramICPSelector(NormalLinearRegressor(shift="spline"), mandatory=[0, 1])
    pvalues = []
    for seed in range(300):
        data = make_nonlinear_example(random_state=seed)
        pvalues.append(selector.fit(data.data[:, :2], data.target, env=data.env).set_pvalues_[()])
    assert np.isfinite(pvalues).all()
    assert np.mean(np.array(pvalues) <= 0.05) <= 0.08
