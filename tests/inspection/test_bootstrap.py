import numpy as np
import pytest
from joblib import parallel_config
from numpy.testing import assert_array_equal
from sklearn.ensemble import RandomForestRegressor
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.tree import DecisionTreeRegressor

from skicp import TramICPSelector
from skicp.exceptions import (
    DataWarning,
    FailedSetWarning,
    UnreliableTestWarning,
    UntestableSetError,
)
from skicp.inspection import bootstrap_selection
from skicp.models import CountRegressor, NormalLinearRegressor


@pytest.fixture
def fits(monkeypatch):
    """Every selector that gets fitted, with its weights."""
    seen, fit = [], TramICPSelector.fit

    def spy(self, X, y, env=None, sample_weight=None):
        seen.append((self, sample_weight))
        return fit(self, X, y, env, sample_weight)

    monkeypatch.setattr(TramICPSelector, "fit", spy)
    return seen


def test_shares_are_the_mean_support_of_the_resamples(selector, data, fits):
    selector.set_params(alpha=0.2)
    shares = bootstrap_selection(selector, data.X, data.y, data.env, 20, random_state=0)
    assert len(fits) == 20
    assert 0 < shares[0] < 1
    assert_array_equal(shares, np.mean([fit.get_support() for fit, _ in fits], axis=0))
    assert not hasattr(selector, "pvalues_")


def test_one_share_per_column_with_env_features_and_mandatory(selector, data):
    X = data.X.assign(site=data.env).iloc[:, ::-1]
    selector.set_params(env_features=["site"], mandatory=["größe"])
    shares = bootstrap_selection(selector, X, data.y, n_resamples=10, random_state=0)
    assert shares[[0, 1, 2]].tolist() == [0, 1, 0]
    assert shares[3] > 0.7


@pytest.mark.parametrize("weights", [np.ones(400), np.arange(400) % 4, np.linspace(1, 2, 400)])
@pytest.mark.filterwarnings("ignore:sample_weight is not whole numbers")
def test_environments_keep_their_size(selector, data, fits, weights):
    selector.set_params(weight_type="frequency")
    env = np.column_stack([data.env, np.linspace(0, 1, 400)])
    bootstrap_selection(selector, data.X, data.y, env, 3, sample_weight=weights, random_state=0)
    for _, drawn in fits:
        assert np.bincount(data.env, drawn) == pytest.approx(np.bincount(data.env, weights))
        assert not drawn[weights == 0].any()
        assert (drawn[weights > 0] == 0).any()


def test_continuous_environment_is_resampled_and_kinds_stay_fixed(fits):
    # 21 values are continuous and 11 are counts, but a resample loses some of the rare ones.
    rng = np.random.default_rng(0)
    env = np.append(rng.integers(5, size=184), np.arange(5, 21))
    y = np.append(np.arange(3, 11), rng.integers(3, size=192))
    with pytest.warns(DataWarning, match="env_type"):
        bootstrap_selection(TramICPSelector(), rng.normal(size=(200, 1)), y, env, 5, random_state=0)
    assert any(not drawn[-16:].all() for _, drawn in fits)
    for fit, _ in fits:
        assert "continuous" in fit.summary().facts["Environment"]
        assert isinstance(fit.estimator_, CountRegressor)


@pytest.mark.parametrize("on_empty", ["warn", "raise", "predictive", "all"])
def test_a_fallback_is_no_selection(selector, data, on_empty):
    selector.set_params(on_empty=on_empty, test=lambda residuals, env: 0.0)
    assert not bootstrap_selection(selector, data.X, data.y, data.env, 2).any()


@pytest.mark.parametrize(
    "model",
    [
        DecisionTreeRegressor(),
        KNeighborsRegressor(1),  # takes no weights
        RandomForestRegressor(5),
    ],
)
def test_no_copy_of_a_held_out_row_is_trained_on(model):
    rng = np.random.default_rng(0)
    X, y, env = rng.normal(size=(200, 1)), rng.normal(size=200), np.arange(200) % 2
    smallest = []

    def record(residuals, env):
        smallest.append(np.abs(residuals).min())
        return 1.0

    bootstrap_selection(TramICPSelector(model, test=record), X, y, env, 2, random_state=0)
    assert min(smallest) > 1e-9  # these models reproduce a row that they have seen


def test_screener_without_weights_and_listed_splits(data):
    rows = np.arange(400)
    selector = TramICPSelector(
        NormalLinearRegressor(),
        alpha=1e-5,
        screener=SelectKBest(f_regression, k=2),
        cv=[(rows[::2], rows[1::2]), (rows[1::2], rows[::2])],
    )
    shares = bootstrap_selection(selector, data.X, data.y, data.env, 4, random_state=0)
    assert shares[0] > 0.5
    assert not shares[1:].any()


def test_resampling_is_not_mistaken_for_a_frequency_table(data):
    selector = TramICPSelector(
        NormalLinearRegressor(), env_regressor=RandomForestRegressor(10), alpha=1e-5
    )
    X = (data.X[["größe"]] > 0.5).astype(int)
    assert not bootstrap_selection(selector, X, data.y, data.env, 1, random_state=0).any()


def test_depends_on_the_seed_and_not_on_n_jobs(selector, data, fits):
    def draws(**options):
        fits.clear()
        with parallel_config(backend="threading"):
            bootstrap_selection(selector, data.X, data.y, data.env, 4, **options)
        return {tuple(weights) for _, weights in fits}

    assert draws(random_state=0) == draws(random_state=0, n_jobs=2) != draws(random_state=1)


def test_each_kind_of_warning_comes_once(selector, data):
    env = np.append(data.env[3:], [9, 9, 9])
    selector.set_params(test=lambda residuals, env: np.nan if residuals[0] > 0 else 0.5)
    with pytest.warns((FailedSetWarning, UnreliableTestWarning)) as record:
        bootstrap_selection(selector, data.X, data.y, env, 12, random_state=0)
    messages = {warning.category: str(warning.message) for warning in record}
    assert len(record) == len(messages) == 2
    assert "12 of 12 resamples" in messages[UnreliableTestWarning]


def test_resample_without_events_selects_only_mandatory_columns(data):
    selector = TramICPSelector(test=lambda residuals, env: 0.0, mandatory=["größe"])
    y = np.arange(400) == data.X["größe"].argsort()[200]
    with pytest.warns(FailedSetWarning, match="y is constant"):
        shares = bootstrap_selection(selector, data.X[["größe"]], y, data.env, 20, random_state=0)
    assert shares.tolist() == [1]


def test_refusals(selector, data):
    with pytest.raises(ValueError, match="n_resamples"):
        bootstrap_selection(selector, data.X, data.y, data.env, 0)
    with pytest.raises(ValueError, match="No environment"):
        bootstrap_selection(selector, data.X, data.y)
    with pytest.raises(TypeError, match="pass the step"):
        bootstrap_selection(make_pipeline(selector), data.X, data.y, data.env)
    selector.set_params(test=lambda residuals, env: np.nan)
    with pytest.raises(UntestableSetError, match="No resample"):
        bootstrap_selection(selector, data.X, data.y, data.env, 2)
