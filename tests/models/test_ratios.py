"""A summary's hazard, odds and rate ratios are those of the model's predictions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

from skicp import models

from .cases import MODELS, each_model, simulate

MEASURES = {
    "hazard ratio": lambda model, X: -np.log1p(-model.predict_cdf(X, 2)),
    "odds ratio": lambda model, X: 1 / model.predict_cdf(X, 0) - 1,
    "rate ratio": lambda model, X: model.predict(X),
    "mean ratio": lambda model, X: model.predict(X),
}


@pytest.mark.parametrize(
    ("name", "ratio"),
    [
        *((name, "hazard ratio") for name in ("cox", "smooth-cox", "weibull")),
        *((name, "odds ratio") for name in ("binary", "binomial", "ordinal", "colr")),
        ("poisson", "rate ratio"),
        ("gamma", "mean ratio"),
    ],
)
def test_the_ratio_is_that_of_one_unit_more(name, ratio):
    model, kind = MODELS[name]
    model = clone(model).fit(*simulate(kind))
    table, measure = model.summary().to_frame(), MEASURES[ratio]
    assert_allclose(table[ratio], measure(model, np.eye(3)) / measure(model, np.zeros((1, 3))))
    bounds = table[["2.5%", "97.5%"]].to_numpy() * (-1 if name == "weibull" else 1)
    assert_allclose(table[["ratio 2.5%", "ratio 97.5%"]], np.sort(np.exp(bounds)))


@each_model("normal", "box-cox", "gaussian", "lehmann")
def test_other_models_have_neither_ratios_nor_events(model, kind):
    summary = clone(model).fit(*simulate(kind)).summary()
    assert list(summary.table)[-1] == "97.5%"
    assert "Events" not in summary.facts


def test_a_curve_has_no_ratio():
    X, y = simulate("survival")
    X[:, 1] = X[:, 1] > 0
    table = models.CoxRegressor(shift="spline").fit(X, y).summary().to_frame()
    assert table["hazard ratio"].isna().tolist() == [True, False, True]


def test_events_are_counted_with_their_weights():
    weights = np.arange(200) % 3
    X, y = simulate("survival")
    facts = models.CoxRegressor().fit(X, y, weights).summary().facts
    assert facts["Events"] == str(weights @ y["event"])
    facts = models.BinaryRegressor().fit(X, np.where(y["event"], "yes", "no")).summary().facts
    assert facts["Events"] == f"{y['event'].sum()} (y = yes)"
