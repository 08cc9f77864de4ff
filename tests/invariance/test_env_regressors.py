"""The GCM test with other regressions of the environment than the sieve."""

import numpy as np
import pytest
from lightgbm import LGBMRegressor
from scipy import stats
from sklearn import ensemble
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression, PoissonRegressor
from sklearn.model_selection import ShuffleSplit
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from xgboost import XGBRegressor

from skicp import TramICPSelector
from skicp.exceptions import UnreliableTestWarning
from skicp.invariance import GCMTest, SieveRegressor
from skicp.models import GLMRegressor, NormalLinearRegressor
from tests.workflows.tables import planted, selected

from .test_gcm import algorithm_2

pytestmark = pytest.mark.filterwarnings("ignore::skicp.exceptions.EmptySelectionWarning")

LIGHTGBM = LGBMRegressor(n_estimators=5, n_jobs=1, verbose=-1)
XGBOOST = XGBRegressor(n_estimators=5, n_jobs=1)


def outcome(X, y, env, sample_weight=None, **options):
    """Of the set of all columns."""
    icp = TramICPSelector(mandatory=range(X.shape[1]), random_state=0, **options)
    return icp.fit(X, y, env=env, sample_weight=sample_weight).set_pvalues_._table.outcomes[0]


@pytest.mark.parametrize("regressor", [LogisticRegression(), LinearRegression()])
def test_a_small_site_without_events_is_no_evidence(regressor):
    rng = np.random.default_rng(0)
    site = np.arange(1000) < 12
    x, y = rng.normal(size=(1000, 1)), (rng.random(1000) < 0.03) & ~site
    assert outcome(x, y, site, env_regressor=regressor)["pvalue"] > 0.3
    unguarded = outcome(x, y, site, env_regressor=regressor, test=GCMTest(small_sample=False))
    assert unguarded["pvalue"] < 0.01


def test_an_effect_in_the_heavy_rows_is_seen():
    X, y, site = planted(n=300)
    weights = np.where(np.arange(300) < 15, 30, 1)
    y = y + 2 * (site - 0.5) * (weights > 1)
    forest = ensemble.RandomForestRegressor(20, min_samples_leaf=10)
    found = outcome(X[["cause"]], y, site, weights, env_regressor=forest)
    assert found["rows"] == weights.sum()
    assert found["pvalue"] < 1e-6


@pytest.mark.parametrize("test", ["gcm", "correlation"])
def test_rows_that_cv_never_holds_out_are_not_counted(test):
    X, y, site = planted(n=200)
    cv = ShuffleSplit(1, test_size=70, random_state=0)
    assert outcome(X, y, site, test=test, cv=cv)["rows"] == 70


@pytest.mark.parametrize(
    "regressor",
    [
        PoissonRegressor(),
        make_pipeline(GLMRegressor()),
        ensemble.HistGradientBoostingRegressor(loss="poisson", max_iter=5),
        TransformedTargetRegressor(func=np.log, inverse_func=np.exp),
        clone(XGBOOST).set_params(objective="count:poisson"),
        clone(LIGHTGBM).set_params(objective="tweedie"),
    ],
    ids=lambda value: type(value).__name__,
)
def test_a_model_of_positive_numbers_gets_the_environment_in_its_own_units(regressor):
    X, y, _ = planted(n=200)
    x = stats.zscore(X[["cause"]].to_numpy())
    count = 1 + np.random.default_rng(0).poisson(np.exp(1 + 0.4 * x[:, 0]))
    model = NormalLinearRegressor()
    options = {"env_type": "continuous", "test": GCMTest(small_sample=False)}
    found = outcome(x, y, count, estimator=model, env_regressor=regressor, **options)
    left = count - clone(regressor).fit(x, count).predict(x)
    expected = algorithm_2(clone(model).fit(x, y).score_residuals(x, y), left[:, None])
    assert found["statistic"][0] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    "regressor",
    [ensemble.ExtraTreesRegressor(5), KNeighborsClassifier(20, weights="distance")],
    ids=lambda value: type(value).__name__,
)
def test_a_regressor_that_memorises_the_environment_is_cross_fitted(regressor):
    X, y, site = planted()
    icp = TramICPSelector(env_regressor=regressor, alpha=0.01, random_state=0)
    assert selected(icp.fit(X[["cause", "child"]], y, env=site)) == ["cause"]
    assert not icp.failed_sets_


def test_a_regressor_that_is_merely_accurate_stays_in_sample():
    X, y, _ = planted(n=200)
    x, linear = X[["cause"]], LinearRegression()
    env = X["cause"] + 0.01 * X["noise"]
    test = GCMTest(small_sample=False)
    found = outcome(x, y, env, estimator=NormalLinearRegressor(), env_regressor=linear, test=test)
    left = [np.asarray(v - clone(linear).fit(x, v).predict(x)) for v in (y, env)]
    assert found["statistic"][0] == pytest.approx(algorithm_2(left[0], left[1][:, None]), rel=1e-5)


@pytest.mark.parametrize(
    "noisy",
    [ensemble.RandomForestRegressor(15), make_pipeline(KNeighborsRegressor(3)), XGBOOST, LIGHTGBM],
    ids=lambda value: type(value).__name__,
)
def test_two_noisy_regressions_warn_and_one_does_not(noisy):
    X, y, site = planted(n=100)
    with pytest.warns(UnreliableTestWarning, match="follow single rows"):
        outcome(X, y, site, estimator=noisy, env_regressor=noisy)
    outcome(X, y, site, estimator=noisy, env_regressor=SieveRegressor())
    outcome(X, y, site, env_regressor=noisy)


def test_the_smallest_level_that_passes_depends_on_the_test():
    X, y, _ = planted(n=200)
    outcome(X, y, np.arange(200) < 5)
    with pytest.warns(UnreliableTestWarning, match="fewer than 5 rows"):
        outcome(X, y, np.arange(200) < 4)
    for test in ("wald", GCMTest(small_sample=False)):
        with pytest.warns(UnreliableTestWarning, match="fewer than 10 rows"):
            outcome(X, y, np.arange(200) < 9, test=test)
