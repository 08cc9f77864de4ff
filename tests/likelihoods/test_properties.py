"""What must hold for every distribution, basis and kind of censoring."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import clone

from skicp import censored_response
from skicp._data import Design, read_response
from skicp.exceptions import ConvergenceWarning
from skicp.models import CoxRegressor, GLMRegressor, TransformationRegressor
from tests.models.cases import (
    CENSORING,
    DISTRIBUTIONS,
    caught,
    censor,
    each_model,
    messages,
    simulate,
)

BASES = ["linear", "log-linear", "bernstein", "discrete"]
LAWS = {
    "normal": stats.norm,
    "logistic": stats.logistic,
    "min_extreme": stats.gumbel_l,
    "max_extreme": stats.gumbel_r,
}

seeds = st.integers(0, 2**32 - 1)
# The grid is exhaustive, so a few examples in each cell make many in all.
few = settings(max_examples=2)
each_distribution = pytest.mark.parametrize("distribution", DISTRIBUTIONS)
each_basis = pytest.mark.parametrize("basis", BASES)
each_censoring = pytest.mark.parametrize("censoring", CENSORING)


def draw(basis, censoring, seed, n=150):
    X, y = simulate(censoring, n, seed, n_features=2)
    return X, coarsen(y) if basis == "discrete" else y


def coarsen(y):
    """The same information about the class 1, ..., 4 that each value falls into."""
    cuts = [0.7, 1.0, 1.5]

    def up(values):
        return np.digitize(values, cuts) + 1.0

    if not y.dtype.names:
        return up(y)
    exact = y["lower"] == y["upper"]
    upper = np.where(np.isinf(y["upper"]), np.inf, up(y["upper"]))
    below = np.where(up(y["lower"]) == 1, -np.inf, up(y["lower"]) - 1)
    lower = np.where(exact, upper, np.where(np.isinf(upper), np.maximum(below, 1), below))
    if "entry" not in y.dtype.names:
        return censored_response(lower, upper)
    return censored_response(lower, upper, np.where((y["entry"] > 0.7) & (lower > 1), 1, -np.inf))


def bounds(y):
    if not y.dtype.names:
        return y, y, np.full(len(y), -np.inf)
    return y["lower"], y["upper"], y["entry"] if "entry" in y.dtype.names else bounds(y["lower"])[2]


def assert_derivatives_are_numerical(model, X, y, rng):
    weights = rng.uniform(0.5, 2, len(X))
    design = Design.standardize(X.T.copy(), weights)
    likelihood = clone(model)._build_likelihood(read_response(y), weights)
    matrix, start = likelihood.stack(design.matrix), likelihood.start()
    x = np.concatenate([start * rng.uniform(0.7, 1.3, len(start)), rng.normal(0, 0.3, X.shape[1])])
    point, step = likelihood.evaluate(matrix, x), 1e-5
    pairs = [
        (likelihood.evaluate(matrix, x + move), likelihood.evaluate(matrix, x - move))
        for move in step * np.eye(len(x))
    ]
    gradient = np.array([a.loss - b.loss for a, b in pairs]) / (2 * step)
    hessian = np.array([a.gradient() - b.gradient() for a, b in pairs]) / (2 * step)
    assert_allclose(point.gradient(), gradient, atol=1e-6 * np.abs(gradient).max())
    assert_allclose(point.hessian(), hessian, atol=1e-6 * np.abs(hessian).max())


@each_distribution
@each_basis
@each_censoring
class TestEveryTransformationModel:
    @few
    @given(seed=seeds)
    def test_derivatives_equal_numerical_ones(self, distribution, basis, censoring, seed):
        model = TransformationRegressor(distribution, basis)
        X, y = draw(basis, censoring, seed)
        assert_derivatives_are_numerical(model, X, y, np.random.default_rng(seed))

    @few
    @given(seed=seeds)
    def test_likelihood_and_residuals_follow_the_definition(
        self, distribution, basis, censoring, seed
    ):
        X, y = draw(basis, censoring, seed)
        model = TransformationRegressor(distribution, basis, order=3).fit(X, y)
        law, h, shift = LAWS[distribution], model.baseline_transformation, model.predict_shift(X)
        lower, upper, entry = bounds(y)
        exact = lower == upper
        if basis == "discrete":
            lower, exact = lower - exact, np.zeros_like(exact)
        slope = (h(upper[exact] + 1e-6) - h(upper[exact] - 1e-6)) / 2e-6

        def by_definition(a):
            low, high, late = (h(values) + a - shift for values in (lower, upper, entry))
            mass = np.where(low > 0, law.sf(low) - law.sf(high), law.cdf(high) - law.cdf(low))
            mass[exact] = law.pdf(high[exact]) * slope
            return np.log(mass / law.sf(late))

        residuals = model.score_residuals(X, y)
        assert_allclose(model.log_likelihood(X, y), by_definition(0), atol=1e-5)
        assert_allclose(model.log_likelihood_, by_definition(0).sum(), atol=1e-5)
        assert_allclose(residuals, (by_definition(1e-5) - by_definition(-1e-5)) / 2e-5, atol=1e-5)
        assert_allclose([residuals.sum(), *residuals @ X], 0, atol=1e-5)

    @few
    @given(seed=seeds, exponent=st.integers(-9, 9))
    def test_weights_repeat_rows_and_units_change_one_coefficient(
        self, distribution, basis, censoring, seed, exponent
    ):
        X, y = draw(basis, censoring, seed)
        weights = np.random.default_rng(seed).integers(4, size=len(X))
        rows, units = np.repeat(np.arange(len(X)), weights), np.array([10.0**exponent, 1])
        model = TransformationRegressor(distribution, basis, order=3)
        with caught() as record:
            repeated = clone(model).fit(X[rows], y[rows])
        assume(not messages(record, ConvergenceWarning))
        weighted = model.fit(X * units, y, sample_weight=weights)
        assert_allclose(weighted.coef_ * units, repeated.coef_, atol=1e-6)
        assert_allclose(weighted.standard_errors_ * units, repeated.standard_errors_, rtol=1e-5)
        assert_allclose(weighted.log_likelihood_, repeated.log_likelihood_)


@each_distribution
@each_basis
@settings(max_examples=4)
@given(seed=seeds, censoring=st.sampled_from(CENSORING))
def test_cdf_is_monotone_and_the_quantile_inverts_it(distribution, basis, seed, censoring):
    X, y = draw(basis, censoring, seed)
    model = TransformationRegressor(distribution, basis).fit(X, y)
    X = X[:10]
    cdf = model.predict_cdf(X, np.concatenate([[-np.inf], np.linspace(-5, 20, 200), [np.inf]]))
    assert np.diff(cdf).min() >= -1e-15
    assert_allclose(cdf[:, [0, -1]], [[0, 1]] * 10)

    q = np.array([0.001, 0.2, 0.5, 0.9, 0.999])
    quantiles = model.predict_quantile(X, q)
    if basis == "discrete":
        assert np.all(model.predict_cdf(X, quantiles) >= q)
        assert np.all(model.predict_cdf(X, np.minimum(quantiles - 1, 4)) < q)
    else:
        # Where the fitted h is flat beyond the data, the mass that is left lies at infinity.
        finite = np.isfinite(quantiles)
        assert_allclose((model.predict_cdf(X, quantiles) - q)[finite], 0, atol=1e-9)
        far = model.predict_cdf(X, np.sign(quantiles) * 1e6)
        assert np.all((np.sign(quantiles) * (q - far))[~finite] > 0)


@each_distribution
@each_basis
@settings(max_examples=3)
@given(seed=seeds, censoring=st.sampled_from(["exact", "left", "right", "interval", "mixed"]))
def test_samples_give_back_the_parameters(distribution, basis, seed, censoring):
    rng = np.random.default_rng(seed)
    model = TransformationRegressor(distribution, basis, order=3, support=(0.5, 2))
    truth = clone(model).fit(*draw(basis, "exact", seed, n=500))
    X = rng.normal(size=(3000, 2))
    y = truth.sample(X, random_state=rng)
    assume(np.isfinite(y).all())
    model.fit(X, y if basis == "discrete" else censor(censoring, y, rng))
    assert np.all(np.abs(model.coef_ - truth.coef_) < 4.5 * model.standard_errors_)
    at = [1, 2, 3] if basis == "discrete" else [0.7, 1, 1.5]
    assert_allclose(model.predict_cdf([[0, 0]], at), truth.predict_cdf([[0, 0]], at), atol=0.07)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("kind", ["survival", "tied", "late_entry"])
@settings(max_examples=5)
@given(seed=seeds)
def test_cox_derivatives_equal_numerical_ones(ties, kind, seed):
    X, y = simulate(kind, 60, seed)
    assert_derivatives_are_numerical(CoxRegressor(ties), X, y, np.random.default_rng(seed))


@each_model("poisson", "gamma", "gaussian", "binomial")
@settings(max_examples=5)
@given(seed=seeds)
def test_glm_derivatives_equal_numerical_ones(model, kind, seed):
    X, y = simulate(kind, 60, seed)
    assert_derivatives_are_numerical(model, X, y, np.random.default_rng(seed))


@each_model()
def test_residuals_are_orthogonal_to_the_design(model, kind):
    X, y = simulate(kind)
    residuals = clone(model).fit(X, y).score_residuals(X, y)
    assert residuals.std() > 0.1
    assert_allclose([residuals.sum(), *residuals @ X], 0, atol=1e-5)


@each_model(without=["cox-late"])
def test_named_models_give_back_their_parameters(model, kind):
    truth = clone(model).fit(*simulate(kind, n=1000))
    X = np.random.default_rng(1).normal(size=(2000, 3))
    y = truth.sample(X, random_state=2)
    if np.isinf(y).any():  # Cox's model says nothing beyond the last event
        y = censored_response(np.minimum(y, y[np.isfinite(y)].max()), y)
    refit = clone(model).fit(X, y)
    if isinstance(model, CoxRegressor):
        # Heavy ties pull both rules towards zero, so only the direction comes back.
        assert_allclose(refit.coef_ / refit.coef_[0], truth.coef_ / truth.coef_[0], atol=0.15)
    else:
        assert np.all(np.abs(refit.coef_ - truth.coef_) < 4.5 * refit.standard_errors_)


@each_model("count", "ordinal", "poisson", "binomial", "cox")
def test_discrete_quantile_is_the_smallest_value_that_reaches_q(model, kind):
    X, y = simulate(kind)
    model = clone(model).fit(X, y)
    values = np.arange(3 if kind == "tied" else 0, 2 if kind == "binary" else 6)[:3]
    cdf = model.predict_cdf(X[:20], values)
    inside = cdf < 1 - 1e-6
    assert np.all((model.predict_quantile(X[:20], cdf) == values)[inside])
    assert np.all((model.predict_quantile(X[:20], np.minimum(cdf + 1e-7, 1)) > values)[inside])


def test_glm_distributions_are_scipys():
    X, y = simulate("exact")
    model = GLMRegressor("gamma").fit(X, y)
    law = stats.gamma(1 / model.dispersion_, scale=model.predict(X) * model.dispersion_)
    assert_allclose(law.mean(), np.exp(model.intercept_ + X @ model.coef_))
    assert_allclose(model.predict_cdf(X, y[:, None])[:, 0], law.cdf(y))
    assert_allclose(model.predict_quantile(X, 0.3), law.ppf(0.3))
    assert_allclose(model.log_likelihood(X, y), law.logpdf(y))
