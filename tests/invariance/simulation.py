"""Run one test on one set, and judge many p-values."""

import numpy as np
from scipy import stats

from skicp import TramICPSelector
from skicp._inputs import read_inputs
from skicp._planning import prepare_study
from skicp.invariance._resolve import resolve_test
from skicp.models import NormalLinearRegressor
from skicp.models._subsets import Subset


def full_set_pvalue(test, X, y, env, model=None, weights=None, **options):
    """The p-value of the set of all columns, without the cost of a search."""
    selector = TramICPSelector(model or NormalLinearRegressor(), **options)
    study = prepare_study(selector, read_inputs(selector, X, y, env, weights), 1, 0)
    prepared = resolve_test(test)._prepare(study)
    columns = np.arange(len(study.design.matrix))
    at_once = prepared.pvalue_many(np.ones((1, len(columns)), dtype=bool))
    if at_once is not None:
        return at_once[0]
    return prepared.pvalue(Subset(np.arange(X.shape[1]), columns, 0))


def simulate(draw, n_runs):
    rng = np.random.default_rng(0)
    return np.array([draw(rng) for _ in range(n_runs)])


def rejection_rate(pvalues):
    return np.mean(pvalues <= 0.05)


def most_rejections(n_runs):
    """A test of level 0.05 exceeds this rate once in a thousand simulations."""
    return stats.binom.ppf(0.999, n_runs, 0.05) / n_runs


def assert_uniform(pvalues):
    """Bounds that uniform p-values each miss once in a thousand simulations.

    The mean is what shows a wrong degree of freedom: one more or less than 4 moves it by 0.11.
    """
    n = len(pvalues)
    assert stats.binom.ppf(0.001, n, 0.05) / n <= rejection_rate(pvalues) <= most_rejections(n)
    assert abs(pvalues.mean() - 0.5) <= 3.3 / np.sqrt(12 * n)
