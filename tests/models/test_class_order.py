"""Scorers see sorted classes, while the model keeps the order that y declares."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.metrics import log_loss

from skicp import models

from .cases import simulate

each_classifier = pytest.mark.parametrize(
    ("model", "kind", "labels"),
    [
        (models.BinaryRegressor(), "binary", ["control", "case"]),
        (models.GLMRegressor("binomial"), "binary", ["control", "case"]),
        (models.OrdinalRegressor(), "ordinal", ["none", "mild", "severe", "fatal"]),
    ],
)


@each_classifier
def test_labels_give_the_fit_and_the_scores_of_their_codes(model, kind, labels):
    X, codes = simulate(kind)
    y = pd.Categorical.from_codes(codes, labels, ordered=True)
    named, coded = clone(model).fit(X, y), clone(model).fit(X, codes)
    assert named.classes_.tolist() == sorted(labels)
    assert named.ordered_classes_.tolist() == labels
    assert_allclose(named.coef_, coded.coef_)
    assert_allclose(named.predict_cdf(X, labels[0]), coded.predict_cdf(X, 0))
    loss = log_loss(np.asarray(y), named.predict_proba(X))
    assert loss == pytest.approx(-coded.log_likelihood_ / len(X))


@each_classifier
def test_an_old_pickle_keeps_the_probability_of_each_class(model, kind, labels):
    X, codes = simulate(kind)
    state = clone(model).fit(X, pd.Categorical.from_codes(codes, labels, True)).__getstate__()
    state |= {"classes_": state.pop("ordered_classes_"), "_format": 1}
    loaded = type(model).__new__(type(model))
    loaded.__setstate__(state)
    assert loaded.classes_.tolist() == sorted(labels)
    found = pd.DataFrame(loaded.predict_proba(X), columns=loaded.classes_)
    assert_allclose(found[labels], clone(model).fit(X, codes).predict_proba(X))
