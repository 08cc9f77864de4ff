"""The causal Dantzig: its estimates, its confidence set, and when it claims nothing."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

from benchmarks.evidence.dantzig import EFFECTS, SCENARIOS, confounded
from skicp import CausalDantzigSelector, censored_response
from skicp._data import Column, Design, Environment
from skicp.exceptions import EmptySelectionWarning
from skicp.robust._moments import Moments, infer


def draw(seed=0, n=3000, **options):
    return confounded(np.random.default_rng(seed), n, **options)


def moments_of(X, y, env):
    u = Design.standardize(np.vstack([y, X.T]), np.ones(len(y)))
    environment = Environment((Column(0, env).as_factor(),), u.weights)
    return Moments.of(u.matrix, environment), u.scale[0] / u.scale[1:]


def statistic(moments, beta):
    b = np.append(1, -beta)
    return b @ moments.between @ b / (b @ moments.spread @ b)


def test_it_agrees_with_the_papers_formula_where_least_squares_is_biased():
    X, y, env = draw(n=50_000, n_envs=2)
    first, second = (np.cov(np.column_stack([X, y])[env == e].T) for e in (0, 1))
    difference = first - second
    fitted = CausalDantzigSelector().fit(X, y, env=env)
    expected = np.linalg.solve(difference[:4, :4], difference[:4, 4])
    np.testing.assert_allclose(fitted.coef_, expected, atol=0.02)
    np.testing.assert_allclose(fitted.coef_, EFFECTS, atol=0.03)
    assert np.abs(np.linalg.lstsq(X - X.mean(axis=0), y)[0] - EFFECTS).max() > 0.1
    assert fitted.get_support().tolist() == [True, False, False, False]


def test_the_statistic_is_calibrated_without_confounding():
    rng, pvalues = np.random.default_rng(0), []
    env = np.arange(600) % 3
    for _ in range(400):
        X = (1 + env[:, None]) * rng.normal(size=(600, 2))
        moments, unit = moments_of(X, X[:, 0] + rng.normal(size=600), env)
        pvalues.append(stats.chi2.sf(moments.df * statistic(moments, [1, 0] / unit), moments.df))
    assert stats.kstest(pvalues, "uniform").pvalue > 0.001


def test_intervals_are_the_projections_of_the_confidence_set():
    moments = moments_of(*draw())[0]
    found = infer(moments, 0.05, np.inf)
    least = statistic(moments, found.coefficients)
    margin = stats.chi2.isf(0.05 / 4, 1)
    expected = max(stats.chi2.isf(0.05, moments.df), moments.df * least + margin)

    def profile(j, value):
        others = np.delete(found.coefficients, j)
        return optimize.minimize(lambda b: statistic(moments, np.insert(b, j, value)), others).fun

    for j, ends in enumerate(found.intervals):
        np.testing.assert_allclose([moments.df * profile(j, end) for end in ends], expected, 1e-5)


@pytest.mark.simulation
@pytest.mark.filterwarnings("ignore::skicp.exceptions.EmptySelectionWarning")
@pytest.mark.parametrize("scenario", [name for name in SCENARIOS if "broken" not in name])
def test_intervals_cover_and_agree_with_the_selection(scenario):
    misses = 0
    for seed in range(30):
        fitted = CausalDantzigSelector(0.1).fit(*draw(seed, 600, **SCENARIOS[scenario]))
        lower, upper = fitted.conf_int_.T
        misses += not np.all((lower <= EFFECTS) & (upper >= EFFECTS))
        assert fitted.get_support().tolist() == ((lower > 0) | (upper < 0)).tolist()
    assert misses <= stats.binom.isf(1e-3, 30, 0.1)


def test_an_unshifted_feature_is_not_identified_and_the_others_need_the_noise_bound():
    X, y, env = draw(strength=[1, 1, 1, 0])
    fitted = CausalDantzigSelector().fit(X, y + X[:, 3], env=env)
    assert fitted.get_support().tolist() == [True, False, False, False]
    assert np.isinf(fitted.conf_int_).all(axis=1).tolist() == [False, False, False, True]
    assert np.isnan(fitted.coef_[3])
    assert "max_noise" in str(fitted.summary())
    with pytest.warns(EmptySelectionWarning, match="too weak to identify"):
        fitted.set_params(max_noise=np.inf).fit(X, y, env=env)
    assert np.isinf(fitted.conf_int_).all()


def test_a_shift_that_only_passes_through_y_identifies_nothing():
    """Both y - x0 and y - 2 x2 are then invariant."""
    with pytest.warns(EmptySelectionWarning):
        fitted = CausalDantzigSelector().fit(*draw(n=20_000, strength=[1, 0, 0, 0]))
    assert np.isinf(fitted.conf_int_).all()


def test_a_shifted_y_rejects_the_model():
    X, y, env = draw()
    with pytest.warns(EmptySelectionWarning, match="reject the model"):
        fitted = CausalDantzigSelector().fit(X, y + env, env=env)
    assert np.isnan(fitted.conf_int_).all()
    assert fitted.pvalues_.tolist() == [1] * 4


def test_tiny_environments_are_compared_by_their_means_alone():
    X, y, env = draw()
    env[:20] = 3 + np.arange(20) // 2
    fitted = CausalDantzigSelector().fit(X, y, env=env)
    assert fitted.get_support().tolist() == [True, False, False, False]
    assert "20 rows are in environments too small" in " ".join(fitted.summary().notes)


@settings(max_examples=10)
@given(seed=st.integers(0, 99), unit=st.floats(1e-6, 1e6), strength=st.sampled_from([0, 1]))
def test_units_origins_and_orders_do_not_matter(seed, unit, strength):
    X, y, env = draw(seed, strength=[1, 1, 1, strength])
    rows, selector = np.random.default_rng(seed).permutation(len(y)), CausalDantzigSelector(1e-3)
    expected = selector.fit(X, y, env=env).conf_int_
    found = selector.fit(unit * (X[rows, ::-1] + 5), 3 - y[rows], env=(env[rows] + 1) % 3).conf_int_
    np.testing.assert_allclose(-unit * found[::-1, ::-1], expected, atol=1e-6)


def test_factors_copies_constants_and_a_continuous_environment():
    rng = np.random.default_rng(0)
    dose, hidden = rng.uniform(size=20_000), rng.normal(size=20_000)
    treated = rng.uniform(size=len(dose)) < dose**3
    marker = hidden + (1 + 3 * dose) * rng.normal(size=len(dose))
    X = pd.DataFrame({"dose": dose, "arm": np.where(treated, "new", "control"), "marker": marker})
    y = 2 * treated + marker + hidden + rng.normal(size=len(dose))
    fitted = CausalDantzigSelector(env_features=["dose"]).fit(X.assign(copy=marker, one=1), y)
    assert fitted.get_feature_names_out().tolist() == ["arm"]
    assert fitted.design_names_.tolist() == ["arm=new", "marker", "copy", "one"]
    assert fitted.conf_int_[0, 0] < 2 < fitted.conf_int_[0, 1]
    assert np.isinf(fitted.conf_int_[1:]).all()
    assert np.isnan(fitted.pvalues_).tolist() == [True, False, False, False, False]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda X, y: y > 0, "has only 2 values"),
        (lambda X, y: np.digitize(y, [-1, 0, 1]), "has only 4 values"),
        (lambda X, y: np.where(y > 0, "high", "low"), "holds classes"),
        (lambda X, y: censored_response(y, y + 1), "is censored"),
        (lambda X, y: X.sum(axis=1), "reproduce y exactly"),
    ],
)
def test_an_unsuitable_response_is_refused(change, message):
    X, y, env = draw(n=100)
    with pytest.raises(ValueError, match=message):
        CausalDantzigSelector().fit(X, change(X, y), env=env)


@pytest.mark.parametrize("option", [{"alpha": 5}, {"max_noise": 0.5}, {"max_noise": np.nan}])
def test_bad_options_are_refused(option):
    with pytest.raises(ValueError, match=f"{next(iter(option))} must"):
        CausalDantzigSelector(**option).fit(*draw(n=100))
