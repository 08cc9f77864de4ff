"""The GCM test's choice between its two tails."""

import numpy as np
import pytest
from scipy import stats

from benchmarks.evidence.scenarios import uneven_noise
from skicp import TramICPSelector
from skicp.invariance import GCMTest, SieveRegressor
from skicp.models import BinaryRegressor, NormalLinearRegressor

pytestmark = pytest.mark.filterwarnings("ignore::skicp.exceptions.EmptySelectionWarning")


def distant_environments(seed, shift=0.0, curve=0.0, n=400):
    """The feature nearly tells the environments apart, so E[E | x] is far from linear."""
    rng = np.random.default_rng(seed)
    env = rng.integers(2, size=n)
    x = 4 * env - 2 + rng.normal(size=n)
    return x[:, None], 0.3 * x + shift * env + curve * np.tanh(2 * x) + rng.normal(size=n), env


def pvalue(X, y, env, model=None, adaptive=True, weights=None, **options):
    model = model or NormalLinearRegressor()
    test = GCMTest(adaptive_tails=adaptive)
    selector = TramICPSelector(model, test=test, mandatory=list(range(X.shape[1])), **options)
    return selector.fit(X, y, env=env, sample_weight=weights).set_pvalues_[()]


def test_pvalue_follows_its_definition():
    shares = []
    for seed in range(30):
        X, y, env = distant_environments(seed, shift=0.1 * (seed % 10), curve=seed // 20 * 3)
        y = (y > 0).astype(int) ^ (np.arange(len(y)) % 7 == 0)
        p = BinaryRegressor().fit(X, y).predict_proba(X)[:, 1]
        residuals = p - y
        smoothed = residuals - SieveRegressor(penalty=1e-3).fit(X, residuals).predict(X)
        left = env - SieveRegressor().fit(X, env).predict(X)

        others, root = np.column_stack([np.ones(len(y)), X, left]), abs(smoothed) / smoothed.std()
        curved = env - others @ np.linalg.lstsq(others * root[:, None], env * root, rcond=None)[0]
        score = residuals @ curved / (smoothed.std() * np.linalg.norm(root * curved))
        ratio = np.linalg.norm(root * curved) / np.linalg.norm(root * left)
        fade = np.clip((7 - abs(score / ratio)) / 2, 0, 1)
        upper = 0.5 + fade * np.clip(np.tanh(2.5 * score * ratio) / 2, -0.4, 0.4)

        two_sided = pvalue(X, y, env, BinaryRegressor(), adaptive=False)
        z = np.sign(smoothed @ left) * stats.norm.isf(two_sided / 2)
        expected = min(stats.norm.sf(z) / upper, stats.norm.cdf(z) / (1 - upper))
        assert pvalue(X, y, env, BinaryRegressor()) == pytest.approx(expected, rel=1e-4)
        shares.append(upper)
    assert min(shares) < 0.2 < 0.8 < max(shares)


@pytest.mark.parametrize("curve", [pytest.param(0.0, marks=pytest.mark.simulation), 0.4])
def test_pvalues_stay_uniform_under_a_right_or_faintly_wrong_model(curve):
    pvalues = np.array([pvalue(*distant_environments(seed, curve=curve)) for seed in range(300)])
    assert stats.kstest(pvalues, "uniform").pvalue > 1e-3
    assert (pvalues <= 0.05).sum() <= stats.binom.isf(1e-3, len(pvalues), 0.05)


@pytest.mark.simulation
def test_uneven_noise_does_not_favour_the_tail_that_the_statistic_is_in():
    lowered = raised = 0
    for run in range(800):
        X, env, y, _ = uneven_noise(300, np.random.default_rng(run))
        if (equal := pvalue(X, y, env, adaptive=False)) < 0.3:
            adaptive = pvalue(X, y, env)
            lowered, raised = lowered + (adaptive < equal), raised + (adaptive > equal)
    assert stats.binomtest(lowered, lowered + raised, alternative="greater").pvalue > 1e-3


def test_a_borderline_shift_is_found_more_often():
    samples = [distant_environments(seed, shift=0.7) for seed in range(100)]
    adaptive, equal = (
        np.array([pvalue(*sample, adaptive=adaptive) for sample in samples]) <= 0.05
        for adaptive in (True, False)
    )
    gained, lost = (adaptive & ~equal).sum(), (equal & ~adaptive).sum()
    assert stats.binomtest(gained, gained + lost, alternative="greater").pvalue < 0.01


def test_an_obviously_wrong_model_gets_equal_tails():
    sample = distant_environments(0, curve=3)
    assert pvalue(*sample) == pvalue(*sample, adaptive=False)


def test_signs_units_and_repeated_rows_do_not_matter():
    X, y, env = distant_environments(0, shift=0.7)
    expected = pytest.approx(pvalue(X, y, env), rel=1e-6)
    assert pvalue(X, y, env, adaptive=False) != expected
    assert pvalue(-7 * X, y, env) == expected
    assert pvalue(X, 100 - 3 * y, env) == expected
    assert pvalue(X, y, 1 - env) == expected

    weights = 1 + np.arange(len(y)) % 3
    rows = np.repeat(np.arange(len(y)), weights)
    repeated = pvalue(X[rows], y[rows], env[rows])
    assert pvalue(X, y, env, weights=weights) == pytest.approx(repeated, rel=1e-6)


def test_other_statistics_are_left_alone():
    X, y, env = distant_environments(0, shift=0.7)
    three = env + (env & (np.arange(len(y)) % 2))
    assert pvalue(X, y, three) == pvalue(X, y, three, adaptive=False)
    for options in ({"cv": 3, "random_state": 0}, {"env_regressor": SieveRegressor(max_width=0)}):
        assert pvalue(X, y, env, **options) == pvalue(X, y, env, adaptive=False, **options)
