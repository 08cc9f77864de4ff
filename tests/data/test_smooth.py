"""Time, and other ordered environments."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.linear_model import PoissonRegressor
from sklearn.tree import DecisionTreeRegressor

from skicp import TramICPSelector
from skicp._data import read_columns, read_environment
from skicp.exceptions import DataWarning
from skicp.inspection import ResidualDisplay, bootstrap_selection

pytestmark = pytest.mark.filterwarnings("ignore::skicp.exceptions.EmptySelectionWarning")

N = 400
# Hourly, across the night in which the clocks of Berlin show two o'clock twice.
HOURS = pd.date_range("2021-10-23", periods=N, freq="h", tz="Europe/Berlin")
DAYS = pd.date_range("2020-01-01", periods=N)


def cycles():
    rng = np.random.default_rng(0)
    parent = 1.5 * np.cos(6 * np.pi * np.arange(N) / N) + rng.normal(size=N)
    y = parent + rng.normal(size=N)
    return pd.DataFrame({"parent": parent, "child": y + 2 * rng.normal(size=N)}), y


def pvalues(env, X=None, **options):
    features, y = cycles()
    selector = TramICPSelector(**options).fit(features if X is None else X, y, env=env)
    return list(selector.set_pvalues_.values())


def environment(values, weights=None):
    weights = np.ones(len(values)) if weights is None else weights
    return read_environment(read_columns(values, "env"), "smooth", weights)


def projection(env):
    return env.basis.T @ env.basis


def test_cycles_show_that_a_trend_misses():
    X, y = cycles()
    smooth = TramICPSelector(env_type="smooth").fit(X, y, env=np.arange(N))
    assert list(smooth.get_feature_names_out()) == ["parent"]
    assert "smooth, 11 spline terms" in str(smooth.summary())
    assert pvalues(np.arange(N))[0] > 0.05


@pytest.mark.parametrize(
    "env",
    [
        DAYS,
        DAYS.date,
        DAYS.to_numpy().astype("datetime64[D]"),
        DAYS.to_period("D"),
        DAYS - DAYS[0],
        HOURS,
        pd.Series(HOURS),
        pd.Series(HOURS).astype("timestamp[us, tz=Europe/Berlin][pyarrow]"),
        pl.Series(DAYS.date.tolist()),
        pl.from_pandas(pd.Series(HOURS)),
        pa.chunked_array([pa.array(HOURS)]),
        pa.table({"day": pa.array(DAYS.date)}),
        [hour.tz_convert(["UTC", "Asia/Tokyo"][k % 2]) for k, hour in enumerate(HOURS)],
        [datetime.time(k // 60, k % 60) for k in range(N)],
    ],
    ids=lambda env: type(env).__name__,
)
def test_times_of_any_kind_are_smooth_by_default(env):
    assert_allclose(pvalues(env), pvalues(np.arange(N), env_type="smooth"), rtol=1e-8)


def test_dates_as_a_column_of_X():
    X = cycles()[0].assign(hour=HOURS)
    for table in (X, pl.from_pandas(X)):
        assert_allclose(pvalues(None, table, env_features=["hour"]), pvalues(DAYS), rtol=1e-8)


def test_a_few_ordered_levels_are_as_good_as_a_factor():
    stages = np.array(["low", "middle", "high", "highest"])
    env = pd.Categorical(stages[np.arange(N) // 100], stages, ordered=True)
    assert_allclose(pvalues(env, env_type="smooth"), pvalues(env), rtol=1e-6)


def test_labels_stay_categorical_beside_a_smooth_column():
    env = environment(pd.DataFrame({"site": ["a", "b"] * (N // 2), "week": np.arange(N)}))
    assert env.describe() == "site (2 levels), week (smooth, 11 spline terms)"
    assert len(env.basis) == 12


@pytest.mark.parametrize(
    ("env", "message"),
    [
        (["a", "b"] * 10, "needs values with an order"),
        ([*DAYS[:10], *HOURS[:10]], "time zone|tz-naive"),
        ([*DAYS[:10], *range(10)], "mixes dates without a time zone and other values"),
        (DAYS[[0] * 20], "single value"),
    ],
)
def test_refusals(env, message):
    with pytest.raises((ValueError, TypeError), match=message):
        environment(env)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.integers(2, 200))
def test_only_the_order_counts_and_weights_are_repeated_rows(seed, n_values):
    rng = np.random.default_rng(seed)
    values, counts = rng.integers(n_values, size=60), rng.integers(1, 4, size=60)
    weighted = environment(values, counts.astype(float))
    rows = np.repeat(np.arange(60), counts)
    expected = projection(weighted)[np.ix_(rows, rows)]
    assert_allclose(projection(environment(np.exp(values[rows] / 9))), expected, atol=1e-7)
    assert_allclose(projection(weighted.take(rows, np.ones(len(rows)))), expected, atol=1e-7)


@pytest.mark.parametrize(
    "options",
    [
        {"env_regressor": DecisionTreeRegressor(min_samples_leaf=50)},
        {"env_regressor": PoissonRegressor(alpha=0)},
        {"cv": 5, "random_state": 0},
        {"test": "wald"},
    ],
    ids=["tree", "Poisson", "cv", "Wald"],
)
def test_other_options_see_the_cycles(options):
    empty, parent, child, _ = pvalues(DAYS, **options)
    assert max(empty, child) < 0.001 < parent


def test_residuals_are_drawn_along_the_dates():
    plt = pytest.importorskip("matplotlib.pyplot")
    display = ResidualDisplay.from_estimator(TramICPSelector(), *cycles(), DAYS, features=[])
    assert np.array_equal(display.env, DAYS)
    display.figure_.canvas.draw()
    assert "2021" in [label.get_text() for label in display.ax_.get_xticklabels()]
    plt.close(display.figure_)


def test_the_summary_names_the_dates_that_depart():
    X, y = cycles()
    y[120:160] += 3
    summary = " ".join(str(TramICPSelector().fit(X[["parent"]], y, env=DAYS).summary()).split())
    assert "depart most in 2020-04-30 to 2020-06-08" in summary


def test_resamples_stay_smooth():
    X, y = cycles()
    by_date = bootstrap_selection(TramICPSelector(), X, y, DAYS, 10, random_state=0)
    smooth = TramICPSelector(env_type="smooth")
    assert by_date[0] > 0
    assert_allclose(bootstrap_selection(smooth, X, y, np.arange(N), 10, random_state=0), by_date)


def test_missing_dates_and_features():
    X, y = cycles()
    rest = TramICPSelector().fit(X[10:], y[10:], env=DAYS[10:]).set_pvalues_[("parent",)]
    with pytest.warns(DataWarning, match="10 "):
        assert pvalues(DAYS.where(np.arange(N) >= 10))[1] == pytest.approx(rest)
    X.loc[:9, "parent"] = np.nan
    assert pvalues(DAYS, X)[1] == pytest.approx(rest)
    assert pvalues(DAYS, X, missing="impute", random_state=0)[0] < 0.001
