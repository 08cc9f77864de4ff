import numpy as np
import pytest
import sklearn
from scipy import stats
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, cross_validate
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler

from skicp import TramICPSelector, models
from skicp.datasets import make_binary_example
from skicp.metrics import log_likelihood_scorer

from .models.cases import simulate


def test_it_is_the_mean_log_density_in_the_units_of_y():
    (X, y), (new_X, new_y) = simulate("exact"), simulate("exact", seed=1)
    line = LinearRegression().fit(X, np.log(y))
    law = stats.lognorm(np.std(np.log(y) - line.predict(X)), scale=np.exp(line.predict(new_X)))
    weights = np.arange(len(y)) % 3
    expected = np.average(law.logpdf(new_y), weights=weights)
    model = models.LogNormalRegressor()
    for estimator in (
        model,
        make_pipeline(StandardScaler(), "passthrough", make_pipeline(model)),
        GridSearchCV(model, {"alpha": [0]}, cv=2),
    ):
        score = log_likelihood_scorer(estimator.fit(X, y), new_X, new_y, weights)
        assert score == pytest.approx(expected)


def test_a_grid_finds_the_true_family():
    families = [
        models.WeibullRegressor(),
        models.LogNormalRegressor(),
        models.GLMRegressor("gamma"),
    ]
    search = GridSearchCV(
        Pipeline([("model", families[0])]), {"model": families}, scoring=log_likelihood_scorer, cv=3
    )
    assert search.fit(*simulate("exact", n=2000)).best_index_ == 1


def test_a_selector_is_scored_by_its_refitted_model():
    data = make_binary_example(2000, random_state=0)
    selector = TramICPSelector().fit(data.data, data.target, env=data.env)
    cause = data.data[:, :1]
    proba = models.BinaryRegressor().fit(cause, data.target).predict_proba(cause)
    expected = -sklearn.metrics.log_loss(data.target, proba)
    assert log_likelihood_scorer(selector, data.data, data.target) == pytest.approx(expected)


@pytest.mark.parametrize("routing", [False, True])
def test_weights_in_cross_validation(routing):
    X, y = simulate("real")
    weights, (train, test) = np.arange(200) % 3, np.split(np.arange(200), 2)
    with sklearn.config_context(enable_metadata_routing=routing):
        model = models.BoxCoxRegressor()
        if routing:
            model.set_fit_request(sample_weight=True)
        search = GridSearchCV(model, {}, scoring=log_likelihood_scorer, cv=[(train, test)])
        search.fit(X, y, sample_weight=weights)
    terms = model.fit(X[train], y[train], weights[train]).log_likelihood(X[test], y[test])
    assert search.best_score_ == pytest.approx(np.average(terms, weights=weights[test]))


@pytest.mark.parametrize(
    ("model", "message"),
    [(models.CoxRegressor(), "partial.*SmoothCoxRegressor"), (LinearRegression(), "has no log_")],
)
def test_models_without_a_full_likelihood_are_refused(model, message):
    X, y = simulate("exact")
    with pytest.raises(TypeError, match=message):
        cross_validate(
            make_pipeline(model), X, y, scoring=log_likelihood_scorer, error_score="raise"
        )


def test_weights_in_a_search_over_several_metrics():
    X, y = simulate("real")
    weights, (train, test) = np.arange(200) % 3, np.split(np.arange(200), 2)
    model, scoring = models.BoxCoxRegressor(), {"ll": log_likelihood_scorer, "r2": "r2"}
    search = GridSearchCV(model, {}, scoring=scoring, refit="ll", cv=[(train, test)])
    search.fit(X, y, sample_weight=weights)
    terms = model.fit(X[train], y[train], weights[train]).log_likelihood(X[test], y[test])
    assert search.best_score_ == pytest.approx(np.average(terms, weights=weights[test]))
