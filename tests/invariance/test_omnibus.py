"""The omnibus test: its scores, its parts, and what each of them sees."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.linear_model import LinearRegression, LogisticRegression
from sksurv.util import Surv

from skicp import TramICPSelector, censored_response, models
from skicp._data import (
    Design,
    read_columns,
    read_environment,
    read_response,
    read_sample,
    read_table,
)
from skicp._likelihoods._further_scores import TimeWeights, level_and_spread_scores
from skicp._set_models._native import fitter_for
from skicp.invariance import GCMTest, OmnibusTest, SieveRegressor
from skicp.invariance._omnibus._follow_up import equal_follow_up

pytestmark = pytest.mark.filterwarnings("ignore::skicp.exceptions.SkicpWarning")


def fit(X, y, env, parts=("mean", "slope", "spread"), sample_weight=None, **options):
    selector = TramICPSelector(**{"test": OmnibusTest(parts), "random_state": 0} | options)
    return selector.fit(X, y, env=env, sample_weight=sample_weight)


def pvalue(X, y, env, *parts, **options):
    """Of the set of all columns."""
    mandatory = list(range(X.shape[1]))
    return fit(X, y, env, *filter(None, [parts]), mandatory=mandatory, **options).set_pvalues_[()]


def sites(n=600, seed=0):
    rng = np.random.default_rng(seed)
    env = rng.integers(3, size=n)
    return rng.normal(size=(n, 2)) + env[:, None] / 2, env, rng


def right_censored(latent, limit):
    return Surv.from_arrays(latent <= limit, np.exp(np.minimum(latent, limit)))


RESPONSES = {
    "normal": lambda latent: (latent, models.NormalLinearRegressor()),
    "black box": lambda latent: (latent, LinearRegression()),
    "ordinal": lambda latent: (np.digitize(latent, [-1, 0, 1, 2]), models.OrdinalRegressor()),
    "Cox": lambda latent: (right_censored(latent, 2), models.CoxRegressor()),
    "log-normal": lambda latent: (right_censored(latent, 2), models.LogNormalRegressor()),
}


def scores_of(model, X, y, over_time=None):
    sample = read_sample(*read_table(X), y, None)
    fitter = fitter_for(model, sample, Design.of(sample.columns, sample.weights))
    return level_and_spread_scores(fitter.fit(np.arange(X.shape[1])), over_time)


def test_the_spread_score_is_the_derivative_in_the_scale_for_every_kind_of_row():
    X, env, rng = sites(200)
    y, kind = X[:, 0] + rng.normal(size=200), rng.integers(4, size=200)
    lower = np.choose(kind, [y, np.floor(y), -np.inf, y - 0.5])
    upper = np.choose(kind, [y, np.floor(y) + 1, y + 0.5, np.inf])
    entry = np.where(env == 0, lower - 1, -np.inf)
    response = censored_response(lower, upper, entry=entry)
    model = models.NormalLinearRegressor().fit(X, response)
    center = model.predict(X)
    scale = (model.predict(X + np.eye(2)[0]) - center)[0] / model.coef_[0]

    def log_likelihoods(factor):
        law = stats.norm(center, scale / factor)
        return np.log(np.where(kind, law.cdf(upper) - law.cdf(lower), law.pdf(y)) / law.sf(entry))

    expected = (log_likelihoods(1 + 1e-6) - log_likelihoods(1 - 1e-6)) / 2e-6
    assert_allclose(scores_of(models.NormalLinearRegressor(), X, response)[1], expected, atol=1e-4)


def test_the_cox_score_integrates_the_rank_of_time_over_the_martingale():
    X, env, rng = sites(150)
    time, event = np.ceil(10 * rng.exponential(np.exp(X[:, 0] / 2))), rng.random(150) < 0.7
    y, model = Surv.from_arrays(event, time), models.CoxRegressor(ties="breslow")
    risk, expected = np.exp(model.fit(X, y).predict(X)), np.zeros((2, 150))
    weights, end = rng.random((3, 2)), np.flatnonzero(event)[:1]
    for t in np.unique(time[event]):
        dies, at_risk = event & (time == t), risk * (time >= t)
        rank = np.mean(time[event] < t) + np.mean(time[event] == t) / 2
        step = weights[env, int(t > time[end[0]])] * (dies - dies.sum() * at_risk / at_risk.sum())
        expected += np.outer([1, rank - 0.5], step)
    over_time = TimeWeights(weights, env, end, time, None)
    assert_allclose(scores_of(model, X, y, over_time), expected, atol=1e-6)


def test_weighted_weibull_scores_are_integrals_over_the_time_at_risk():
    X, env, rng = sites(100)
    time, event = rng.exponential(np.exp(X[:, 0] / 2)), rng.random(100) < 0.7
    entry = time * rng.random(100)
    y = censored_response(time, np.where(event, time, np.inf), entry=entry)
    ends = np.flatnonzero(event)[np.argsort(time[event])][[20, 40]]
    weights, edges = rng.random((3, 3)), [0, *time[ends], np.inf]
    model = models.WeibullRegressor().fit(X, y)

    def hazard(times):
        return -np.log1p(-model.predict_cdf(X, times).diagonal())

    expected = weights[env, np.searchsorted(time[ends], time)] * event * [[1], [1]]
    expected[1] *= 1 + np.log(hazard(time))
    for period in range(3):
        for sign, edge in ((1, edges[period]), (-1, edges[period + 1])):
            H = hazard(np.clip(edge, entry, time))
            expected += sign * weights[env, period] * [H, H * np.log(H)]
    over_time = TimeWeights(weights, env, ends, time, entry)
    assert_allclose(scores_of(models.WeibullRegressor(), X, y, over_time), expected, atol=1e-5)


@pytest.mark.parametrize("late", [False, True])
def test_the_weights_even_out_the_chances_of_being_uncensored(late):
    rng = np.random.default_rng(0)
    env = rng.integers(2, size=40_000)
    time, limit = rng.uniform(0, 2, len(env)), rng.exponential(np.where(env, 1, 2))
    entry = rng.uniform(-0.5, 0.5, len(env)) if late else np.full(len(env), -1.0)
    seen, rows = np.minimum(time, limit), np.minimum(time, limit) > entry
    y = censored_response(seen[rows], np.where(time < limit, time, np.inf)[rows], entry[rows])
    environment = read_environment(read_columns(env[rows], "env"), "auto", np.ones(rows.sum()))
    over_time = equal_follow_up(read_response(y), environment)
    edges = np.array([0, *over_time.time[over_time.ends], 2])
    middles = (edges[1:] + edges[:-1]) / 2
    assert_allclose(over_time.weights, [np.exp(-middles / 2), np.ones(16)], atol=0.03)


@pytest.mark.parametrize("model", [models.CoxRegressor(), models.WeibullRegressor()])
def test_unequal_follow_up_does_not_expose_a_model_of_the_wrong_shape(model):
    X, env, rng = sites(6000)
    latent = X[:, 0] + rng.normal(size=len(X))
    y = right_censored(latent, np.log(np.where(env, 40, 2) * rng.random(len(X))))
    assert pvalue(X, y, env, "slope", "spread", estimator=model) > 0.01


@pytest.mark.parametrize("response", RESPONSES)
def test_each_part_sees_its_own_kind_of_change(response):
    X, env, rng = sites(1500)
    options = {"env_regressor": SieveRegressor()}  # a black box would get a slow forest
    noise, odd = rng.normal(size=len(X)), env == 1
    changed = {
        "mean": 0.4 * odd + noise,
        "slope": 0.5 * odd * (X[:, 0] - 0.5) + noise,
        "spread": (1 + 0.6 * odd) * noise,
    }
    for part, rest in changed.items():
        y, model = RESPONSES[response](X[:, 1] + rest)
        assert pvalue(X, y, env, part, estimator=model, **options) < 1e-3
    y, model = RESPONSES[response](X[:, 1] + noise)
    assert pvalue(X, y, env, estimator=model, **options) > 0.01


def test_the_parts_combine_by_bonferroni_and_the_first_is_the_gcm():
    X, env, rng = sites()
    y = X[:, 0] + (1 + env / 10) * rng.normal(size=len(X))
    each = [pvalue(X, y, env, part) for part in ("mean", "slope", "spread")]
    assert pvalue(X, y, env) == pytest.approx(3 * min(each))
    assert each[0] == pytest.approx(pvalue(X, y, env, test=GCMTest(adaptive_tails=False)))


def test_a_cause_whose_spread_differs_is_found():
    rng = np.random.default_rng(0)
    env = rng.integers(3, size=900)
    cause = (1 + env) * rng.normal(size=900)
    y = cause + rng.normal(size=900)
    X = pd.DataFrame({"cause": cause, "effect": y + (1 + env) * rng.normal(size=900)})
    assert list(fit(X, y, env, test="omnibus").get_feature_names_out()) == ["cause"]
    assert not fit(X, y, env, test="gcm").get_support().any()


def test_noise_may_depend_on_the_causes():
    rejected = 0
    for seed in range(40):
        X, env, rng = sites(seed=seed)
        y = X[:, 0] + (0.3 + np.abs(X[:, 0])) * np.exp(X[:, 1] / 2) * rng.normal(size=len(X))
        rejected += pvalue(X, y, env, "spread", estimator=models.NormalLinearRegressor()) < 0.05
    assert rejected <= stats.binom.ppf(0.999, 40, 0.05)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.sampled_from(["normal", "ordinal", "log-normal"]))
def test_weights_are_repeated_rows_in_any_order_and_units(seed, response):
    X, env, rng = sites(200, seed)
    y, model = RESPONSES[response](X[:, 0] + rng.normal(size=200))
    counts = rng.integers(1, 3, size=200)
    rows = rng.permutation(np.repeat(np.arange(200), counts))
    weighted = pvalue(X, y, env, estimator=model, sample_weight=counts)
    repeated = pvalue(5 - 100 * X[rows], y[rows], 2 - env[rows], estimator=model)
    assert weighted == pytest.approx(repeated, rel=1e-3)


@pytest.mark.parametrize(
    ("response", "options"),
    [
        (lambda latent: latent > 0, {}),
        (lambda latent: np.array(list("abc"))[np.digitize(latent, [0, 1])], {}),
        (lambda latent: np.floor(np.exp(latent / 2)), {"estimator": models.GLMRegressor()}),
        (lambda latent: right_censored(latent, 2), {"cv": 3}),
        (lambda latent: latent, {"env_regressor": LogisticRegression()}),
    ],
    ids=["binary", "multinomial", "Poisson", "censored with cv", "classifier"],
)
def test_a_spread_that_cannot_be_tested_is_left_out(response, options):
    X, env, rng = sites(300)
    y = response(X[:, 0] + rng.normal(size=300))
    selector = fit(X, y, env, **options)
    assert "omnibus (mean, slope)" in str(selector.summary())
    assert not selector.failed_sets_
    with pytest.raises(ValueError, match="spread cannot be tested"):
        fit(X, y, env, ["spread"], **options)


def test_too_many_slopes_are_left_out():
    X, _, rng = sites(100)
    X, env = np.column_stack([X, rng.normal(size=100)]), np.arange(100) % 10
    y = X[:, 0] + rng.normal(size=100)
    assert pvalue(X, y, env, "mean", "slope") == pvalue(X, y, env, "mean")


@pytest.mark.parametrize("parts", ["mean", (), ["mean", "scale"], None, ["slope"]])
def test_bad_parts_are_refused(parts):
    X, env, rng = sites(100)
    with pytest.raises(ValueError, match="parts"):
        fit(X, rng.normal(size=100), env, parts)


def test_clusters_missing_values_and_tolerance():
    X, env, rng = sites(400)
    y = X[:, 0] + (1 + env / 4) * rng.normal(size=400)
    single = fit(X, y, env)
    assert "spread" in str(single.summary()).split("Sets")[1]
    assert single.set_pvalues_[(0,)] < 0.001 < fit(X, y, env, tolerance=0.2).set_pvalues_[(0,)]

    # Copies of a row add nothing once they are known to be one cluster.
    rows = np.arange(400).repeat(3)
    selector = TramICPSelector(test="omnibus").fit(X[rows], y[rows], env[rows], clusters=rows)
    assert selector.set_pvalues_[(0,)] == pytest.approx(single.set_pvalues_[(0,)], abs=1e-3)
    assert selector.set_pvalues_[(0,)] > 1e6 * fit(X[rows], y[rows], env[rows]).set_pvalues_[(0,)]

    gappy = np.where((np.arange(400) < 40)[:, None] & [True, False], np.nan, X)
    complete = fit(X[40:], y[40:], env[40:]).set_pvalues_[(0,)]
    assert fit(gappy, y, env).set_pvalues_[(0,)] == pytest.approx(complete, rel=1e-6)
    assert fit(gappy, y, env, missing="impute").set_pvalues_[(0,)] < 0.01


@pytest.mark.parametrize("response", ["normal", "Cox"])
def test_a_set_has_the_same_pvalue_in_a_search_as_alone(response):
    X, env, rng = sites(300)
    X = np.column_stack([X, rng.normal(size=(300, 2))])
    y, model = RESPONSES[response](X[:, 0] + rng.normal(size=300))
    searched = fit(X, y, env, estimator=model).set_pvalues_[(0, 2)]
    assert searched == pytest.approx(pvalue(X[:, [0, 2]], y, env, estimator=model), rel=1e-3)
