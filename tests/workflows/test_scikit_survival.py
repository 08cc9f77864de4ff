"""The selector and our models among scikit-survival's encoders, models and scorers."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from sksurv import metrics
from sksurv.ensemble import RandomSurvivalForest
from sksurv.linear_model import CoxnetSurvivalAnalysis, CoxPHSurvivalAnalysis
from sksurv.preprocessing import OneHotEncoder

from skicp import TramICPSelector
from skicp.models import CoxRegressor, SmoothCoxRegressor, WeibullRegressor
from tests.workflows.tables import clinic

TIMES = np.linspace(0.2, 2, 5)
SCORERS = [
    (metrics.as_concordance_index_ipcw_scorer, {"tau": 2}),
    (metrics.as_cumulative_dynamic_auc_scorer, {"times": TIMES}),
    (metrics.as_integrated_brier_score_scorer, {"times": TIMES}),
]


@pytest.mark.parametrize(
    "model",
    [
        CoxPHSurvivalAnalysis(),
        CoxnetSurvivalAnalysis(alphas=[0.01], fit_baseline_model=True),
        RandomSurvivalForest(3, max_depth=2, random_state=0),
    ],
    ids=lambda model: type(model).__name__,
)
@pytest.mark.parametrize("encode_first", [False, True])
def test_its_encoder_and_models_around_the_selector(model, encode_first):
    X, y, site = clinic()
    groups = {"stage": ["stage=mid", "stage=high"]} if encode_first else None
    steps = [("icp", TramICPSelector(feature_groups=groups)), ("encode", OneHotEncoder())]
    pipe = Pipeline([*(steps[::-1] if encode_first else steps), ("model", clone(model))])
    pipe.fit(X, y, icp__env=site)
    encoded = OneHotEncoder().fit_transform(X[["stage", "dose"]])
    pd.testing.assert_frame_equal(pipe[:-1].transform(X), encoded)
    assert_allclose(pipe.predict(X), model.fit(encoded, y).predict(encoded))
    assert len(pipe.predict_survival_function(X[:3])) == 3


@pytest.mark.parametrize(("wrap", "options"), SCORERS)
def test_our_models_score_like_its_cox_model(wrap, options):
    """The data follow a Weibull model, so all three of ours are right."""
    X, y, _ = clinic(n=500)
    X = OneHotEncoder().fit_transform(X[["stage", "dose"]])
    y["years"] = np.minimum(y["years"], 3)
    y["died"] &= y["years"] < 3
    expected = wrap(CoxPHSurvivalAnalysis(), **options).fit(X, y).score(X, y)
    for model, tolerance in [
        (CoxRegressor(ties="breslow"), 1e-6),
        (SmoothCoxRegressor(), 0.005),
        (WeibullRegressor(), 0.005),
    ]:
        assert wrap(model, **options).fit(X, y).score(X, y) == pytest.approx(
            expected, abs=tolerance
        )


@pytest.mark.parametrize(("wrap", "options"), SCORERS)
def test_a_grid_over_a_wrapped_pipeline(wrap, options):
    X, y, site = clinic()
    y["years"] = np.minimum(y["years"], 3)
    y["died"] &= y["years"] < 3
    pipe = Pipeline([("icp", TramICPSelector()), ("model", CoxRegressor())])
    grid = {"estimator__icp__alpha": [1e-300, 0.001]}
    search = GridSearchCV(wrap(pipe, **options), grid, cv=2, error_score="raise")
    with pytest.warns(UserWarning, match="No feature was selected"):
        search.fit(X, y, icp__env=site)
    assert search.best_params_ == {"estimator__icp__alpha": 0.001}
