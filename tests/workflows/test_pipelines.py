"""The selector in Pipeline, GridSearchCV and cross_validate."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.compose import make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, KFold, LeaveOneGroupOut, cross_validate
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler

from skicp import TramICPSelector, models
from skicp.datasets import load_support2
from skicp.exceptions import DataWarning
from skicp.invariance import WaldTest
from tests.workflows.tables import clinic, planted, selected, set_pvalues

may_be_empty = pytest.mark.filterwarnings("ignore::skicp.exceptions.EmptySelectionWarning")
WAYS = ["step parameter", "routed", "column"]


def pipeline(model, *before, **options):
    steps = [(f"step{k}", step) for k, step in enumerate(before)]
    return Pipeline([*steps, ("icp", TramICPSelector(**options)), ("model", model)])


def fit_with_env(way, estimator, X, y, env):
    """Fit a pipeline, or a search over one, passing the environment in one of the three ways."""
    if way == "step parameter":
        return estimator.fit(X, y, icp__env=env)
    if way == "routed":
        with config_context(enable_metadata_routing=True):
            return estimator.fit(X, y, env=env)
    getattr(estimator, "estimator", estimator).set_params(icp__env_features=["site"])
    return estimator.fit(X.assign(site=env), y)


@pytest.mark.parametrize("way", WAYS)
def test_a_pipeline_predicts_without_the_environment(way):
    X, y, site = planted()
    pipe = fit_with_env(way, pipeline(LinearRegression()), X, y, site)
    assert_array_equal(set_pvalues(pipe["icp"]), set_pvalues(TramICPSelector().fit(X, y, site)))
    assert_allclose(pipe.predict(X), LinearRegression().fit(X[["cause"]], y).predict(X[["cause"]]))


@pytest.mark.parametrize("routed", [False, True])
@pytest.mark.parametrize("estimator", [None, make_pipeline(StandardScaler(), LinearRegression())])
@pytest.mark.filterwarnings("ignore:sample_weight is not whole numbers")
def test_weights_pass_through_fit_transform_and_score(routed, estimator):
    X, y, site = planted()
    options = {"estimator": estimator, "env_regressor": LinearRegression(), "random_state": 0}
    weights = np.random.default_rng(1).uniform(0.5, 1.5, size=600)
    alone = TramICPSelector(**options).fit(X, y, env=site, sample_weight=weights)
    model = models.BoxCoxRegressor().fit(alone.transform(X), y, sample_weight=weights)

    pipe = pipeline(models.BoxCoxRegressor(), **options)
    with config_context(enable_metadata_routing=routed):
        if routed:
            pipe["icp"].set_fit_request(sample_weight=True)
            pipe["model"].set_fit_request(sample_weight=True).set_score_request(sample_weight=True)
            pipe.fit(X, y, env=site, sample_weight=weights)
        else:
            pipe.fit(X, y, icp__env=site, icp__sample_weight=weights, model__sample_weight=weights)
        score = pipe.score(X, y, sample_weight=weights)
    assert_array_equal(set_pvalues(pipe["icp"]), set_pvalues(alone))
    assert score == pytest.approx(model.score(alone.transform(X), y, sample_weight=weights))


@pytest.mark.parametrize(("output", "kind"), [("pandas", pd.DataFrame), ("polars", pl.DataFrame)])
@pytest.mark.parametrize("way", WAYS)
def test_after_an_imputer_and_a_column_transformer(output, kind, way):
    X, y, site = planted()
    X.loc[::10, "noise"] = np.nan
    scale = make_column_transformer(
        (StandardScaler(), ["child", "cause"]),
        remainder="passthrough",
        verbose_feature_names_out=False,
    )
    pipe = pipeline(LinearRegression(), SimpleImputer(), scale).set_output(transform=output)
    with pytest.warns(DataWarning, match="imputer after the selector"):
        fit_with_env(way, pipe, X, y, site)
    out = pipe[:-1].transform(X.assign(site=site) if way == "column" else X)
    assert isinstance(out, kind)
    assert list(out.columns) == pipe[:-1].get_feature_names_out().tolist() == ["cause"]
    assert_allclose(out["cause"], (X["cause"] - X["cause"].mean()) / X["cause"].std(ddof=0))


@pytest.mark.parametrize("output", ["pandas", "polars"])
@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas], ids=["pandas", "polars"])
def test_set_output_keeps_numbers_and_factors_apart(output, convert):
    X, y, site = clinic()
    pipe = pipeline(models.CoxRegressor()).set_output(transform=output)
    pipe.fit(convert(X), y, icp__env=site)
    assert type(pipe[:-1].transform(convert(X))).__module__.startswith(output)
    expected = models.CoxRegressor().fit(X[["stage", "dose"]], y).log_likelihood_
    assert pipe["model"].log_likelihood_ == pytest.approx(expected)


@pytest.mark.parametrize("output", ["pandas", "polars"])
def test_a_global_output_setting_does_not_disturb_the_inner_fits(output):
    X, y, site = clinic()
    inner = Pipeline([("scale", StandardScaler()), ("model", models.CoxRegressor())])
    plain = TramICPSelector(inner).fit(X, y, env=site)
    with config_context(transform_output=output):
        icp = TramICPSelector(inner).fit(X, y, env=site)
        risk = icp.estimator_.predict(icp.transform(X))
    assert_allclose(set_pvalues(icp), set_pvalues(plain))
    assert_allclose(risk, plain.estimator_.predict(plain.transform(X)))


@may_be_empty
def test_a_grid_over_models_tests_and_nested_parameters():
    X, y, site = planted(n=300)
    grid = [
        {"icp__estimator": [models.BoxCoxRegressor()], "icp__estimator__order": [2, 5]},
        {"icp__test": [WaldTest()], "icp__test__interactions": [True, False]},
        {"icp__test": ["gcm", "t"], "icp__alpha": [0.01, 1e-300]},
    ]
    scores = []
    for n_jobs in (None, 2):
        pipe = pipeline(models.NormalLinearRegressor(), n_jobs=n_jobs)
        search = GridSearchCV(pipe, grid, cv=2, error_score="raise", n_jobs=n_jobs)
        scores.append(search.fit(X, y, icp__env=site).cv_results_["mean_test_score"])
        assert selected(search.best_estimator_["icp"]) == ["cause"]
    assert_allclose(*scores)
    assert np.all(scores[0][-2:] < 0.05)  # nothing is rejected, so the model gets no column


@may_be_empty
@pytest.mark.parametrize("routed", [False, True])
@pytest.mark.parametrize(
    ("model", "on_empty"),
    [(models.NormalLinearRegressor(), "warn"), (LinearRegression(), "predictive")],
)
def test_leaving_out_environments_survives_an_empty_selection(routed, model, on_empty):
    rng = np.random.default_rng(0)
    site = np.repeat(["a", "b", "c"], 200)
    cause = 2 * (site == "c") + rng.normal(size=600)
    X, y = pd.DataFrame({"cause": cause}), cause + rng.normal(size=600)
    passing = {"params": {"icp__env": site}, "groups": site}
    with config_context(enable_metadata_routing=routed):
        result = cross_validate(
            pipeline(model, on_empty=on_empty, alpha=0.001),
            X,
            y,
            cv=LeaveOneGroupOut(),
            error_score="raise",
            return_estimator=True,
            **({"params": {"env": site, "groups": site}} if routed else passing),
        )
    statuses = [pipe["icp"].status_ for pipe in result["estimator"]]
    assert statuses == ["identified", "identified", "empty_set_invariant"]
    assert np.isfinite(result["test_score"]).all()


def test_a_grid_over_survival_models_on_support2():
    data = load_support2()
    X = data.data[["ca", "age", "diabetes", "sex"]]
    families = [
        models.CoxRegressor(),
        models.WeibullRegressor(),
        models.LogNormalRegressor(),
        models.LogLogisticRegressor(),
    ]
    grid = [{"icp__estimator": [family], "model": [family]} for family in families]
    scores = []
    for way in WAYS:
        pipe = pipeline(models.CoxRegressor(), mandatory=["ca", "age", "diabetes"])
        cv = KFold(2, shuffle=True, random_state=0)
        search = GridSearchCV(pipe, grid, cv=cv, error_score="raise", refit=False)
        fit_with_env(way, search, X, data.target, data.env)
        scores.append(search.cv_results_["mean_test_score"])
    assert_array_equal(scores[1:], [scores[0]] * 2)
    assert np.all(scores[0] > 0.52)
