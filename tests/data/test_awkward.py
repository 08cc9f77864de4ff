"""Inputs that must finish, with a sound answer."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sksurv.util import Surv

from skicp import TramICPSelector, censored_response, models
from skicp.exceptions import (
    ConvergenceWarning,
    DataWarning,
    FailedSetWarning,
    UnreliableTestWarning,
)

from ..models.cases import caught, each_model, messages, simulate
from .tables import all_three, both, fit, study


def claimed(selector):
    return [] if selector.fallback_ else selector.get_feature_names_out().tolist()


@all_three
@pytest.mark.parametrize("value", [0, 0.1, "same"])
def test_a_constant_column(via, value):
    X, y, env = study()
    with pytest.warns(DataWarning, match="constant.*'flat'"):
        fitted = fit(via, X.assign(flat=value), y, env)
    if via == "model":
        assert_allclose(fitted.coef_[:4], fit(via, X, y, env).coef_)
    else:
        assert claimed(fitted) == ["dose"]


@all_three
@pytest.mark.parametrize("factor", [1, -2.54])
def test_identical_columns(via, factor):
    X, y, env = study()
    with pytest.warns(DataWarning, match="identical.*'dose', 'copy'"):
        fitted = fit(via, X.assign(copy=factor * X.dose), y, env)
    if via == "model":
        assert_allclose(fitted.coef_, [*fit(via, X, y, env).coef_, 0])
    else:
        assert claimed(fitted) == []


def test_empty_cells_lower_the_degrees_of_freedom():
    X, y, env = study()
    X.loc[(env == "west") & (X.arm == "c"), "arm"] = "a"
    selector = fit(
        "wald", X[["dose", "arm"]], y, env, estimator=models.GLMRegressor("gaussian"), mandatory=0
    )
    small = np.c_[X.dose, pd.get_dummies(X.arm)]
    large = np.hstack([small * (env == site)[:, None] for site in np.unique(env)])
    (rss_small, rank_small), (rss_large, rank_large) = (
        (np.sum((y - A @ np.linalg.lstsq(A, y)[0]) ** 2), np.linalg.matrix_rank(A))
        for A in (small, large)
    )
    assert rank_large - rank_small == 7  # of 8 columns
    statistic = (rss_small - rss_large) / (rss_large / (len(y) - rank_large))
    assert selector.set_pvalues_[("arm",)] == pytest.approx(stats.chi2.sf(statistic, 7), abs=0.01)


@each_model("binary", "binomial", "ordinal", "normal", "box-cox", "cox")
def test_a_model_of_a_y_that_a_feature_reproduces(model, kind):
    X, y, env = study(kind)
    if kind == "tied":
        y = Surv.from_arrays(y["event"], np.arange(len(y)))
    X["copy"] = y["time"] if kind == "tied" else y
    with caught() as record:
        fitted = fit("model", X, y, env, estimator=model)
    assert len(record) == len(messages(record, ConvergenceWarning)) == 1
    assert not fitted.converged_
    assert np.isfinite(fitted.score_residuals(X, y)).all()
    assert "did not converge" in str(fitted.summary())


@pytest.mark.parametrize("via", ["gcm", "wald"])
def test_perfect_separation_rejects_nothing(via):
    X, y, env = study("binary")
    with caught() as record:
        selector = fit(via, X.assign(copy=y + X.dose / 100), y, env)
    assert [w.category for w in record] == [FailedSetWarning]
    assert all(np.isnan(p) == ("copy" in key) for key, p in selector.set_pvalues_.items())
    assert claimed(selector) == []


@all_three
@pytest.mark.parametrize("kind", ["binary", "tied"])
def test_a_level_without_events(via, kind):
    X, y, env = study(kind)
    (y["event"] if kind == "tied" else y)[X.arm == "c"] = 0
    with caught() as record:
        fitted = fit(via, X, y, env)
    assert len(record) == 1
    if via == "model":
        assert not fitted.converged_
        assert_allclose(fitted.score_residuals(X, y)[X.arm == "c"], 0, atol=1e-6)
    else:
        assert not fitted.set_pvalues_["dose", "arm"] <= 0.05


@pytest.mark.parametrize("via", ["gcm", "wald"])
@pytest.mark.parametrize("coding", ["text", "numbers", "continuous"])
def test_a_copy_of_the_environment(via, coding):
    X, y, env = study()
    leak = env if coding == "text" else np.unique(env, return_inverse=True)[1]
    if coding == "continuous":
        env = leak + np.random.default_rng(1).normal(size=len(y))
        leak = 1.8 * env + 32
    with caught() as record:
        selector = fit(via, X.assign(leak=leak), y, env)
    assert "'leak'" in messages(record, DataWarning)[0]
    assert all(np.isnan(p) == ("leak" in key) for key, p in selector.set_pvalues_.items())
    assert claimed(selector) == []


def test_thin_environments():
    X, y, env = study()
    with pytest.warns(UnreliableTestWarning, match="'tiny'"):
        fit("gcm", X, y, np.where(np.arange(len(y)) < 3, "tiny", env))
    with pytest.warns(UnreliableTestWarning, match="50 levels"):
        fit("gcm", X, y, np.minimum(np.arange(len(y)) // 4, 49), env_type="categorical")


def test_a_column_that_one_row_dominates():
    X, y, env = study()
    with pytest.warns(UnreliableTestWarning, match="One row.*'dose'"):
        fit("gcm", X.assign(dose=np.r_[99_999, X.dose[1:]]), y, env)


def test_wald_with_few_rows_for_each_added_coefficient():
    rng = np.random.default_rng(0)
    X, env = rng.normal(size=(100, 4)), np.arange(100) % 4
    y = X[:, 0] + rng.normal(size=100)
    with pytest.warns(UnreliableTestWarning, match="15 coefficients"):
        TramICPSelector(test="wald", on_empty="all").fit(X, y, env=env)
    # Warnings are errors: 9 coefficients, or the default test, are within bounds.
    TramICPSelector(test="wald", on_empty="all", max_size=2).fit(X, y, env=env)
    TramICPSelector(on_empty="all").fit(X, y, env=env)


@all_three
@pytest.mark.parametrize("tail", ["log-normal", "outlier", "zeros", "large counts"])
def test_heavy_tails(via, tail):
    X, latent, env = study(n=600)
    y = {
        "log-normal": np.exp(2 * latent),
        "outlier": np.where(latent == latent.max(), 1e9, latent),
        "zeros": np.floor(np.exp(2 * latent) / np.quantile(np.exp(2 * latent), 0.9)),
        "large counts": np.floor(1e6 * np.exp(2 * (latent - latent.max()))),
    }[tail]
    fitted = fit(via, X[["dose"]], y, env)
    if via != "model":
        assert not fitted.failed_sets_
        assert claimed(fitted) in (["dose"], [])
        return
    assert fitted.converged_
    assert np.isfinite(fitted.score_residuals(X[["dose"]], y)).all()
    assert fitted.coef_[0] > 4 * fitted.standard_errors_[0]


def test_memory_does_not_grow_with_the_largest_count():
    X, y = simulate("count")
    tracemalloc.start()
    try:
        model = models.CountRegressor().fit(X, y * 10**9)
        model.predict(X), model.predict_survival_function(X, return_array=True)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 5e6


@pytest.mark.parametrize("distribution", ["normal", "logistic", "min_extreme", "max_extreme"])
def test_far_tail_censoring(distribution):
    X, y = simulate("real", n=2000)
    lower, upper = y.copy(), y.copy()
    lower[:4], upper[:4] = [60, -np.inf, 60, -61], [np.inf, -60, 61, -60]
    y = censored_response(lower, upper)
    model = models.TransformationRegressor(distribution, "linear").fit(X, y)
    assert model.converged_
    assert np.isfinite(model.log_likelihood(X, y)).all()
    assert np.sign(model.score_residuals(X, y)[:4]).tolist() == [-1, 1, -1, 1]


@both
def test_time_zero(via):
    X, y, env = study("tied")
    first = y["time"] == 1
    early = y.copy()
    early["time"][first] = 0
    attribute = "coef_" if via == "model" else "pvalues_"
    assert_allclose(*(getattr(fit(via, X, v, env), attribute) for v in (early, y)), atol=1e-7)
    weibull = models.WeibullRegressor()
    with pytest.raises(ValueError, match=f"{y['event'][first].sum()} events at time 0.*CoxRegr"):
        fit(via, X, early, env, estimator=weibull)

    early["event"][first] = False  # censored at 0, a row says nothing
    fitted = fit(via, X, early, env, estimator=weibull)
    if via == "model":
        dropped = fit(via, X[~first], y[~first], env, estimator=weibull)
        assert_allclose(fitted.coef_, dropped.coef_, atol=1e-7)
    else:
        assert not fitted.failed_sets_


def test_one_candidate_and_none():
    X, y, env = study()
    everything = fit("gcm", X, y, env).set_pvalues_
    assert claimed(fit("gcm", X[["dose"]], y, env)) == ["dose"]
    selector = fit("gcm", X[["dose", "arm"]], y, env, mandatory=["dose", "arm"])
    assert dict(selector.set_pvalues_) == {(): pytest.approx(everything["dose", "arm"], abs=1e-5)}
    assert selector.get_support().all()


@pytest.mark.parametrize("via", ["gcm", "wald"])
@pytest.mark.parametrize("kind", ["real", "binary", "survival"])
def test_more_columns_than_rows(via, kind):
    X, y = simulate(kind, n=40, n_features=51)
    with caught() as record:
        selector = fit(via, X, y, np.arange(40) % 2, feature_groups={"wide": range(1, 51)})
    assert len(messages(record, FailedSetWarning)) == 1
    assert set(selector.failed_sets_) == {("wide",), (0, "wide")}


@both
def test_levels_that_differ_in_case_or_spaces(via):
    X, y, env = study()
    with pytest.warns(DataWarning, match="'arm'.*case or spaces.*'Male', 'male '"):
        fit(via, X.replace({"a": "Male", "b": "male "}), y, env)


@both
@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ([f"{i},5" for i in range(30)] * 10, "numbers as text"),
        ([f"{i % 100}" for i in range(300)], "numbers as text"),
        ([f"{i % 100} kg" for i in range(300)], "numbers as text"),
        ([f"P{i}" for i in range(300)], "identifier"),
        (pd.date_range("2020", periods=300), "dates"),
        (pd.date_range("2020", periods=300).date, "dates"),
        (pd.date_range("2020", periods=300, tz="UTC"), "dates"),
        (pd.period_range("2020", periods=300, freq="D"), "dates"),
        (pd.to_timedelta(np.arange(300), "D"), "durations"),
        ([f"{day:02}/01/2024" for day in range(1, 31)] * 10, "dates"),
    ],
)
def test_columns_that_are_no_factors(via, values, cause):
    X, y, env = study()
    with pytest.raises((ValueError, TypeError), match=f"'odd'.*{cause}"):
        fit(via, X.assign(odd=values), y, env)


def test_a_factor_with_many_levels_is_never_silent():
    X, y, env = study()
    with pytest.warns(DataWarning, match="'ward'.*60 levels"):
        fit("model", X.assign(ward=[f"w{i % 60}" for i in range(300)]), y, env)


def test_transform_only_picks_columns():
    X, y, env = study()
    selector = fit("gcm", X, y, env, mandatory="arm")
    new = X[:3].assign(dose=[np.nan, 1, np.inf], arm=["new", None, "a"], marker=np.nan)
    pd.testing.assert_frame_equal(selector.transform(new), new[["dose", "arm"]])
    with pytest.raises(ValueError, match="NaN"):
        fit("gcm", X[["dose"]].to_numpy(), y, env, missing="raise").transform([[np.nan]])


def test_a_model_names_what_it_cannot_predict_from():
    X, y, env = study()
    model = fit("model", X, y, env)
    for change, message in [
        ({"arm": "new"}, "'arm'.*did not see: 'new'"),
        ({"dose": np.nan}, "missing.*'dose'"),
        ({"dose": "high"}, "'dose'.*text"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.predict(X.assign(**change))
