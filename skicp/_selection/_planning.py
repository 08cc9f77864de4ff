"""Prepare a search: the model, the candidates that stay, the test and the cache."""

import math
import numbers
from itertools import combinations
from typing import Any

from sklearn.utils import check_random_state

from .._data import Environment, Inputs, find_unclaimable
from .._execution._cache import ResultCache
from .._results._sets import SetFamily, check_number_of_sets
from .._search._samples import Samples
from .._search._screening import screen
from .._search._search import Search, SearchSettings
from .._set_models._study import Learners
from ..invariance._resolve import resolve_test
from ..models._default import default_model
from ._options import Options
from ._reliability import warn_of_thin_data


def choose_learners(options: Options, inputs: Inputs) -> Learners:
    given = options.estimator
    estimator = default_model(inputs.sample.response) if given is None else given
    seed = int(check_random_state(options.random_state).randint(2**31))
    return Learners(estimator, options.env_regressor, options.cv, seed)


def plan_search(options: Options, inputs: Inputs, learners: Learners) -> tuple[Inputs, Search]:
    """The inputs that are left after screening, and the search over them."""
    test = resolve_test(options.test)
    n_levels = _count_exemptible_levels(inputs.environment, options.exempt_envs)
    # Before screening, which would hide a copy by keeping only its twin.
    unclaimable = find_unclaimable(inputs.design, inputs.candidates)
    kept = screen(
        options.screener,
        options.estimator,
        inputs.sample,
        inputs.design,
        inputs.candidates,
        learners.seed,
    )
    n_ways = math.comb(n_levels, options.exempt_envs)
    check_number_of_sets(len(kept), options.max_size, options.max_sets, n_ways)
    inputs, family = inputs.with_candidates(kept), SetFamily(len(kept), options.max_size)

    exemptions = list(combinations(range(n_levels), options.exempt_envs))
    samples = Samples(inputs, learners, test, len(family), exemptions)
    if options.tolerance and not samples.whole.test.n_statistics:
        raise ValueError(
            f"tolerance needs a test with a χ² statistic, which {type(test).__name__} lacks. Use "
            "test='gcm' or 'wald', or tolerance=0."
        )
    warn_of_thin_data(samples.whole, family.max_size)

    cache = ResultCache(options.memory, _what_decides_outcomes(options, samples, family))
    settings = SearchSettings(
        options.alpha,
        float(options.tolerance),
        unclaimable[kept],
        has_hidden_twins=bool(unclaimable[kept].sum() < unclaimable.sum()),
        n_jobs=options.n_jobs,
        verbose=options.verbose,
    )
    return inputs, Search(samples, family, cache, settings)


def _count_exemptible_levels(environment: Environment, n_exempt: int) -> int:
    if not n_exempt:
        return 0
    if not environment.is_categorical:
        raise ValueError(
            "exempt_envs leaves out levels of a categorical environment, but env is "
            f"{environment.describe()}. Pass env_type='categorical' if its values are codes, or "
            "cut it into bins, or use tolerance."
        )
    n_levels = int(environment.groups.max()) + 1
    if n_levels - n_exempt < 2:
        raise ValueError(
            f"exempt_envs={n_exempt} would leave fewer than two of the environment's {n_levels} "
            "levels, and so nothing to compare. Lower it, or use tolerance."
        )
    return n_levels


def _what_decides_outcomes(options: Options, samples: Samples, family: SetFamily) -> Any:
    """The key of the cache. A grid over alpha, the tolerance or the rule shares it."""
    inputs, learners = samples.inputs, samples.learners
    sample, candidates = inputs.sample, inputs.candidates
    return (
        (sample.columns, sample.response, sample.weights, inputs.environment.columns),
        (candidates.features, candidates.mandatory, family.max_size, options.exempt_envs),
        (samples.whole.model.estimator, samples.test, options.env_regressor),
        options.cv if isinstance(options.cv, numbers.Integral) else samples.whole.study.folds,
        None if options.random_state is None else learners.seed,  # without one, any draw will do
    )
