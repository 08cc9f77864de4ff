"""Standard errors and Wald tests for rows that depend on each other."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, stats
from sklearn import config_context
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skicp import censored_response, models
from skicp._data import Design, read_response
from skicp._data._clusters import read_clusters
from skicp._set_models._base import Subset
from skicp._utils._sandwich import cluster_totals, hotelling_to_chi2
from skicp.exceptions import UnreliableTestWarning, UntestableSetError

from .cases import each_model, simulate
from .clustered import MODELS, prepared, simulate_clusters, wald_pvalue

DAYS = [datetime.date(2020, 1, day) for day in (9, 2, 9, 5)]


@pytest.mark.parametrize(
    "labels",
    [
        [9, 2, 9, 5],
        list("zazm"),
        pd.Series(list("zazm"), dtype=pd.CategoricalDtype(list("abmz"))),
        pl.Series(list("zazm")),
        pd.DataFrame({"id": [9.5, 2, 9.5, 5]}),
        DAYS,
        pl.Series(DAYS),
        pd.Series([(2, 1), (1, 1), (2, 1), (1, 2)]),
    ],
)
def test_any_labels_are_numbered_in_sorted_order(labels):
    assert_array_equal(read_clusters(labels, 4), [2, 0, 2, 1])


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ([1, None, 2, 2], "1 missing"),
        (pd.to_datetime([*DAYS[:3], None]), "1 missing"),
        ([1, 2], "4 rows, but clusters has 2"),
        (np.ones((4, 2)), "one column"),
        ("patient", "column itself"),
    ],
)
def test_bad_labels_are_refused(labels, message):
    with pytest.raises((ValueError, TypeError), match=message):
        read_clusters(labels, 4)


def fit_of(model, X, y, weights):
    design = Design.standardize(X.T.copy(), weights)
    fitter = clone(model)._fitter(read_response(y), design)
    return fitter.fit(np.arange(X.shape[1])), design


@each_model(without=["cox"])  # with Efron's rule, weights do not act row by row
def test_a_rows_score_is_the_derivative_of_the_gradient_in_its_weight(model, kind):
    X, y = simulate(kind, n=60)
    fit, _ = fit_of(model, X, y, np.ones(60))
    likelihood, scores = fit.point.likelihood, fit.point.scores()
    assert_allclose(scores.sum(axis=1), -fit.point.gradient(), atol=1e-8)
    for row in range(0, 60, 7):
        weights = np.ones(60) + 1e-6 * (np.arange(60) == row)
        if isinstance(model, models.CoxRegressor):
            likelihood = clone(model)._build_likelihood(read_response(y), weights)
        else:
            likelihood.weights = weights[likelihood.rows] * getattr(likelihood, "sign", 1)
        moved = likelihood.evaluate(fit.point.matrix, fit.parameters).gradient()
        assert_allclose(-(moved + scores.sum(axis=1)) / 1e-6, scores[:, row], atol=1e-4, rtol=1e-4)


def test_least_squares_gets_the_errors_of_bell_and_mccaffrey():
    X, y, _, _ = simulate_clusters("normal", 40, rng := np.random.default_rng(0))
    clusters = rng.choice(35, size=len(y), p=np.arange(5, 40) / 770)
    Z = sm.add_constant(X)
    bread, residuals = np.linalg.inv(Z.T @ Z), sm.OLS(y, Z).fit().resid
    totals = []
    for rows in (clusters == g for g in np.unique(clusters)):
        rest = np.eye(rows.sum()) - Z[rows] @ bread @ Z[rows].T
        totals.append(bread @ Z[rows].T @ np.linalg.solve(linalg.sqrtm(rest), residuals[rows]))
    model = models.GLMRegressor("gaussian").fit(X, y, clusters=clusters)
    assert_allclose(model.covariance_, (np.transpose(totals) @ totals)[1:, 1:], rtol=1e-6)


def test_logistic_errors_are_near_those_of_statsmodels():
    X, y, _, clusters = simulate_clusters("binary", 400, np.random.default_rng(0))
    expected = sm.Logit(y, sm.add_constant(X)).fit(
        disp=0, cov_type="cluster", cov_kwds={"groups": clusters}
    )
    model = models.BinaryRegressor().fit(X, y, clusters=clusters)
    assert_allclose(model.standard_errors_, expected.bse[1:], rtol=0.01)
    assert "400 clusters" in str(model.summary())


def test_cox_errors_are_near_those_of_statsmodels():
    X, y, _, clusters = simulate_clusters("cox", 300, np.random.default_rng(0))
    reference = sm.PHReg(y["time"], X, y["event"])
    fitted = reference.fit()
    totals = cluster_totals(np.nan_to_num(reference.score_residuals(fitted.params)).T, clusters)
    influence = fitted.cov_params() @ totals
    model = models.CoxRegressor().fit(X, y, clusters=clusters)
    assert_allclose(model.standard_errors_, np.sqrt((influence**2).sum(axis=1)), rtol=0.02)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_splitting_follow_up_into_start_stop_rows_changes_nothing(ties):
    X, y = simulate("tied", n=300)
    whole = models.CoxRegressor(ties).fit(X, y, clusters=np.arange(300))
    late = np.flatnonzero(y["time"] > 3)
    patient = np.concatenate([np.arange(300), late])
    stop = np.concatenate([np.minimum(y["time"], 3), y["time"][late]])
    event = np.concatenate([y["event"] & (y["time"] <= 3), y["event"][late]])
    start = np.repeat([0, 3], [300, len(late)])
    rows = censored_response(stop, np.where(event, stop, np.inf), start)
    split = models.CoxRegressor(ties).fit(X[patient], rows, clusters=patient)
    assert_allclose(split.coef_, whole.coef_, rtol=1e-6)
    assert_allclose(split.standard_errors_, whole.standard_errors_, rtol=1e-3)


@each_model("normal", "ordinal", "smooth-cox", "cox-breslow", "poisson")
def test_weights_count_as_repeated_rows_of_the_cluster_at_any_scale(model, kind):
    X, y = simulate(kind)
    weights, clusters = np.arange(200) % 3, np.arange(200) // 4
    rows = np.repeat(np.arange(200), weights)
    repeated = clone(model).fit(X[rows], y[rows], clusters=clusters[rows]).summary().to_frame()
    for scale in (1, 0.1):
        weighted = clone(model).fit(X, y, scale * weights, clusters=clusters)
        assert_allclose(weighted.summary().to_frame(), repeated, rtol=1e-4)


def test_few_clusters_warn_and_one_is_refused():
    X, y = simulate("binary")
    with pytest.warns(UnreliableTestWarning, match="only 10 clusters"):
        models.BinaryRegressor().fit(X, y, clusters=np.arange(200) % 10)
    with pytest.raises(ValueError, match="only one label"):
        models.BinaryRegressor().fit(X, y, clusters=np.ones(200))


def test_the_effect_of_a_single_cluster_is_not_taken_for_certain():
    X, y, _, clusters = simulate_clusters("normal", 50, np.random.default_rng(0))
    X = np.column_stack([X, clusters == 0])
    model = models.GLMRegressor("gaussian").fit(X, y, clusters=clusters)
    assert model.standard_errors_[-1] > np.sqrt(0.7)  # the spread of a cluster's own effect


def test_routing_hands_clusters_on_by_default():
    X, y, _, clusters = simulate_clusters("binary", 40, np.random.default_rng(0))
    with config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(StandardScaler(), models.BinaryRegressor())
        pipeline.fit(X, y, clusters=clusters)
    direct = models.BinaryRegressor().fit(pipeline[0].transform(X), y, clusters=clusters)
    assert_allclose(pipeline[-1].covariance_, direct.covariance_)


@pytest.mark.parametrize("kind", MODELS)
def test_the_search_gets_the_intervals_of_the_model(kind):
    X, y, _, clusters = simulate_clusters(kind, 40, np.random.default_rng(0))
    native, _ = prepared(MODELS[kind], X, y, clusters)
    assert native.estimate_many(np.ones((1, 3), dtype=bool)) is None
    _, coef, errors = native.estimate(Subset(np.arange(3), np.arange(3), 0))
    table = clone(MODELS[kind]).fit(X, y, clusters=clusters).summary().to_frame()
    assert_allclose(coef + stats.norm.ppf(0.975) * errors, table["97.5%"], rtol=1e-5)


def test_hotellings_statistic_becomes_a_chi_squared_one():
    found = stats.chi2.sf(hotelling_to_chi2(25.0, 6, 29), 6)
    assert found == pytest.approx(stats.f.sf(25 * 24 / (6 * 29), 6, 24))
    far = [hotelling_to_chi2(statistic, 6, 5000) for statistic in np.logspace(3, 5, 30)]
    assert np.all(np.diff(far) > 0)


@pytest.mark.parametrize("n_clusters", [3, 8])
def test_too_few_clusters_for_the_tested_terms(n_clusters):
    data = simulate_clusters("normal", n_clusters, np.random.default_rng(0), size=30)
    with pytest.raises(UntestableSetError, match="too few clusters for the 8"):
        wald_pvalue(MODELS["normal"], *data)


def rejections(kind, n_clusters, runs, **options):
    rng = np.random.default_rng(0)
    data = (simulate_clusters(kind, n_clusters, rng, **options) for _ in range(runs))
    return np.mean([wald_pvalue(MODELS[kind], *each) < 0.05 for each in data])


def test_the_wald_test_keeps_the_parents_and_sees_a_shift():
    assert rejections("normal", 45, 100) <= 0.075
    assert rejections("normal", 150, 10, shift=0.6) >= 0.9


@pytest.mark.simulation
@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize("n_clusters", [30, 100, 300, 1000])
def test_the_level_of_the_wald_test(kind, n_clusters):
    assert rejections(kind, n_clusters, 1000) <= 0.075
