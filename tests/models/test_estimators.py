"""The models as users meet them: choice, extension, refusals, non-convergence and summaries."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression
from sksurv.util import Surv

from skicp import censored_response, models
from skicp._data import read_response
from skicp.exceptions import ConvergenceWarning
from skicp.models._default import default_model

from .cases import caught, each_model, messages, simulate

inf = np.inf


@pytest.mark.parametrize(
    ("y", "expected"),
    [
        (Surv.from_arrays([True, False], [1, 2]), "Cox"),
        (pd.DataFrame({"t": [1.5, 2], "dead": [1, 0]}), "Cox"),
        (censored_response([1, 2], [1, inf], entry=[0, 1]), "Cox"),
        (censored_response([-inf, 2], [1, 2]), "SmoothCox"),
        (censored_response([0, 2], [1, 3]), "SmoothCox"),
        (censored_response([-1, 2], [1, 3]), "BoxCox"),
        (censored_response([-1, 2], [-1, inf]), "BoxCox"),
        ([0.5, 7.25], "Binary"),
        (["no", "yes"], "Binary"),
        ([True, False], "Binary"),
        (pd.Categorical(["a", "b"], categories=["a", "unused", "b"]), "Binary"),
        (pd.Categorical(list("abcdefghijkl"), ordered=True), "Ordinal"),
        (np.arange(-3, 7), "Ordinal"),
        (np.arange(10.0), "Ordinal"),
        (np.arange(11), "Count"),
        (np.arange(-1, 10), "BoxCox"),
        ([0.5, 1, 2], "BoxCox"),
    ],
)
def test_default_model(y, expected):
    assert type(default_model(read_response(y))).__name__ == f"{expected}Regressor"


class WideNormal(models.Distribution):
    """The normal distribution with standard deviation 2."""

    def logpdf(self, z):
        return stats.norm.logpdf(z, scale=2)

    def dlogpdf(self, z):
        return -z / 4

    def d2logpdf(self, z):
        return np.full_like(z, -1 / 4)

    def logcdf(self, z):
        return special.log_ndtr(z / 2)

    def logsf(self, z):
        return special.log_ndtr(-z / 2)

    def ppf(self, p):
        return 2 * special.ndtri(p)


class Arcsinh(models.Basis):
    def evaluate(self, y):
        return np.arcsinh(y)[:, None]

    def derivative(self, y):
        return 1 / np.hypot(1, y)[:, None]


@pytest.mark.parametrize("kind", ["real", "mixed", "late_entry"])
def test_a_users_distribution(kind):
    X, y = simulate(kind)
    own = clone(models.TransformationRegressor(WideNormal())).fit(X, y)
    built_in = models.BoxCoxRegressor().fit(X, y)
    assert_allclose(own.coef_, 2 * built_in.coef_, atol=1e-6)
    assert_allclose(own.log_likelihood(X, y), built_in.log_likelihood(X, y), atol=1e-6)
    assert_allclose(own.predict_quantile(X, 0.3), built_in.predict_quantile(X, 0.3), atol=1e-6)


def test_a_users_basis():
    X, latent = simulate("real")
    basis = Arcsinh()
    own = models.TransformationRegressor(basis=basis).fit(X, np.sinh(latent))
    line = LinearRegression().fit(X, latent)
    assert_allclose(own.coef_, line.coef_ / np.std(latent - line.predict(X)), atol=1e-6)
    assert_allclose(own.predict(X), np.sinh(line.predict(X)), atol=1e-6)
    assert vars(basis) == {}


def test_a_decreasing_basis_is_refused():
    class Falling(Arcsinh):
        def derivative(self, y):
            return -super().derivative(y)

    with pytest.raises(ValueError, match=r"Falling.*non-decreasing"):
        models.TransformationRegressor(basis=Falling()).fit(*simulate("real"))


@each_model("box-cox", "weibull", "ordinal", "cox", "poisson")
def test_running_out_of_iterations_warns_once(model, kind):
    with caught() as record:
        model = clone(model).set_params(max_iter=1).fit(*simulate(kind))
    assert len(record) == len(messages(record, ConvergenceWarning)) == 1
    assert record[0].filename == __file__
    assert (model.converged_, model.n_iter_) == (False, 1)
    assert "did not converge" in str(model.summary())


@pytest.mark.parametrize(
    ("name", "y", "message"),
    [
        ("Binary", [0, 1, 2, 1], "3 values.*OrdinalRegressor"),
        ("Binary", [0.5, 1.5, 2.5, 1], "continuous.*BoxCoxRegressor"),
        ("Ordinal", [0.5, 1.5, 2.5, 1], "continuous.*BoxCoxRegressor"),
        ("Ordinal", Surv.from_arrays([1, 0, 1, 1], [1, 2, 3, 4]), "censored.*CoxRegressor"),
        ("Count", [0, 1.5, 2, 3], "1.5.*BoxCoxRegressor"),
        ("Count", [0, -1, 2, 3], "-1.*BoxCoxRegressor"),
        ("Weibull", [1, -2, 3, 4], "negative.*BoxCoxRegressor"),
        ("BoxCox", ["a", "b", "a", "b"], "labels.*BinaryRegressor"),
        ("Cox", censored_response([1, 2, 3, 4], [2, 2, 3, 4]), "interval.*SmoothCoxRegressor"),
        ("Cox", [1, -2, 3, 4], "negative.*BoxCoxRegressor"),
        ("GLM", [1, -2, 3, 4], "poisson.*gaussian"),
        ("GLM", Surv.from_arrays([1, 0, 1, 1], [1, 2, 3, 4]), "censored.*CoxRegressor"),
        ("QuantileForest", ["a", "b", "a", "b"], "RandomForestClassifier"),
    ],
)
def test_an_unsuitable_y_names_a_model_that_suits(name, y, message):
    with pytest.raises(ValueError, match=message):
        getattr(models, f"{name}Regressor")().fit(np.arange(4.0)[:, None], y)


@pytest.mark.parametrize(
    "option",
    [
        {"distribution": "cauchy"},
        {"basis": "spline"},
        {"order": 0},
        {"support": (2, 1)},
        {"support": (0, 1), "log_response": True},
        {"support": "ab"},
        {"log_response": "yes"},
        {"shift": "smooth"},
        {"alpha": -1},
        {"alpha": np.nan},
        {"alpha": inf},
        {"l1_ratio": 2},
        {"l1_ratio": np.nan},
        {"max_iter": 0},
        {"tol": np.nan},
    ],
    ids=str,
)
def test_a_bad_parameter_is_named(option):
    with pytest.raises((ValueError, TypeError), match=next(iter(option))):
        models.TransformationRegressor(**option).fit(*simulate("exact"))


@each_model("box-cox", "binomial", "cox")
def test_a_failed_refit_does_not_leave_half_a_model(model, kind):
    X, y = simulate(kind)
    model = clone(model).fit(X, y)
    with pytest.raises(ValueError, match="y "):
        model.fit(X, np.resize(["a", "b", "c"], len(X)))
    with pytest.raises(NotFittedError):
        model.predict(X)


@each_model()
def test_no_columns_give_the_marginal_model(model, kind):
    X, y = simulate(kind)
    for empty in (X[:, :0], pd.DataFrame(X).iloc[:, :0]):
        fitted = clone(model).fit(empty, y)
        assert fitted.coef_.shape == (0,)
        assert len(set(fitted.predict(empty))) == 1
        assert np.isfinite(fitted.score(empty, y))
        assert fitted.score_residuals(empty, y).sum() == pytest.approx(0, abs=1e-5)
        assert "Log-likelihood" in str(fitted.summary())


@each_model()
def test_score_takes_frequency_weights(model, kind):
    X, y = simulate(kind)
    weights = np.arange(len(X)) % 3
    rows, model = np.repeat(np.arange(len(X)), weights), clone(model).fit(X, y)
    assert model.score(X, y, sample_weight=weights) == pytest.approx(model.score(X[rows], y[rows]))
    assert model.score(X, y, sample_weight=weights) != model.score(X, y)


@each_model("box-cox", "count", "ordinal", "binary", "gaussian")
def test_a_pickle_holds_no_rows(model, kind):
    X, y = simulate(kind, n=5000)
    model = clone(model).fit(X, y)
    pickled = pickle.dumps(model)
    assert len(pickled) < 5000
    assert_array_equal(pickle.loads(pickled).predict(X[:9]), model.predict(X[:9]))


@each_model("box-cox", "count", "cox", "gamma")
def test_scalars_grids_and_values_per_row(model, kind):
    X, y = simulate(kind)
    model, X = clone(model).fit(X, y), X[:2]
    for predict, values in ((model.predict_cdf, [2, 4]), (model.predict_quantile, [0.2, 0.6])):
        grid = predict(X, values)
        assert_allclose(predict(X, values[1]), grid[:, 1])
        assert_allclose(predict(X, np.c_[values]), np.c_[grid.diagonal()])
        with pytest.raises(ValueError, match="shape"):
            predict(X, np.zeros((3, 1)))
        for missing in ([np.nan], [None]):
            with pytest.raises(ValueError, match="NaN"):
                predict(X, missing)
    with pytest.raises(ValueError, match="probabilities"):
        model.predict_quantile(X, 50)


def test_ordered_labels_keep_their_order():
    X, y = simulate("ordinal")
    labels = np.array(["none", "mild", "severe", "fatal"], dtype=object)
    named = models.OrdinalRegressor().fit(X, pd.Categorical(labels[y], labels, ordered=True))
    coded = models.OrdinalRegressor().fit(X, y)
    assert_array_equal(named.ordered_classes_, labels)
    assert_array_equal(named.predict(X), labels[coded.predict(X)])
    assert_array_equal(named.predict_quantile(X, 0.7), labels[coded.predict_quantile(X, 0.7)])
    assert_allclose(named.predict_cdf(X, labels), coded.predict_proba(X).cumsum(axis=1))
    assert named.score(X, labels[y]) == coded.score(X, y)


def test_summary_of_a_logistic_model_on_a_two_by_two_table():
    X, y = pd.DataFrame({"arm": list("aabb")}), [0, 1, 0, 1]
    model = models.BinaryRegressor().fit(X, y, sample_weight=[30, 10, 15, 25])
    log_odds_ratio, error = np.log(5), np.sqrt(1 / 30 + 1 / 10 + 1 / 15 + 1 / 25)
    z, interval = log_odds_ratio / error, stats.norm.interval(0.95, log_odds_ratio, error)
    expected = [log_odds_ratio, error, z, 2 * stats.norm.sf(z), *interval, 5, *np.exp(interval)]
    assert_allclose(model.summary().to_frame().loc["arm=b"], expected, rtol=1e-5)
