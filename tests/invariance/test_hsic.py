"""HSIC against its definition, with whole kernel matrices."""

import tracemalloc

import numpy as np
import pytest
from scipy import stats

from skicp.invariance import HSICTest, _hsic

N = 90
rng = np.random.default_rng(0)
LEVELS, NUMBERS = np.arange(N) % 3, rng.normal(size=N)
RESIDUALS = rng.normal(size=N) + 0.2 * LEVELS + 0.2 * NUMBERS


def gaussian(values):
    squares = (values[:, None] - values) ** 2
    pairs = np.sort(squares[np.triu_indices(len(values), 1)])
    return np.exp(-squares / pairs[len(pairs) // 2])


def delta(values):
    return (values[:, None] == values).astype(float)


def slow_hsic(K, L):
    n = len(K)
    H = np.eye(n) - 1 / n
    K, L = H @ K @ H, H @ L @ H
    mean = np.trace(K) * np.trace(L) / n**3
    variance = 2 * (n - 4) * (n - 5) / (n * (n - 1) * (n - 2) * (n - 3))
    variance *= np.mean(K**2) * np.mean(L**2)
    return stats.gamma.sf(np.trace(K @ L) / n**2, mean**2 / variance, scale=variance / mean)


ENVIRONMENTS = {
    "levels": (LEVELS, delta(LEVELS)),
    "numbers": (NUMBERS, gaussian(NUMBERS)),
    "both": (np.column_stack([LEVELS, NUMBERS]), delta(LEVELS) * gaussian(NUMBERS)),
}


@pytest.mark.parametrize("name", ENVIRONMENTS)
def test_equals_the_definition(name):
    env, kernel = ENVIRONMENTS[name]
    expected = slow_hsic(gaussian(RESIDUALS), kernel)
    assert HSICTest().pvalue(RESIDUALS, env) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("name", ["levels", "numbers"])
def test_a_low_rank_is_close_and_ignores_the_order_of_rows(name, monkeypatch):
    monkeypatch.setattr(_hsic, "_MAX_EXACT_ROWS", 0)
    (env, kernel), test = ENVIRONMENTS[name], HSICTest(max_rank=12)
    pvalue = test.pvalue(RESIDUALS, env)
    assert pvalue == pytest.approx(slow_hsic(gaussian(RESIDUALS), kernel), rel=0.02)
    assert test.pvalue(RESIDUALS[::-1], env[::-1]) == pytest.approx(pvalue, rel=1e-8)


def test_memory_is_linear_in_the_rows():
    n = 20_000
    residuals, env = np.random.default_rng(0).normal(size=(2, n))
    tracemalloc.start()
    try:
        pvalue = HSICTest().pvalue(residuals * (1 + 0.2 * (env > 0)), env)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert pvalue < 1e-6
    assert peak < 8 * n * 500  # one whole kernel matrix would take 40 times this


def test_five_rows_have_no_pvalue():
    assert np.isnan(HSICTest().pvalue(RESIDUALS[:5], LEVELS[:5]))
