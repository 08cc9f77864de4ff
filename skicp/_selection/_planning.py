"""Prepare a search: the model, the candidates that stay, the test and the cache."""

import math
import numbers
from itertools import combinations
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from .._data import Environment, Inputs, count_clusters, find_unclaimable
from .._execution._cache import ResultCache
from .._results._sets import SetFamily, check_number_of_sets
from .._search._base import Search, SearchSettings
from .._search._bounded._search import BoundedSearch
from .._search._imputation import impute
from .._search._samples import Samples
from .._search._screening import screen
from .._search._search import FamilySearch
from .._set_models._foreign import innermost
from .._set_models._study import Learners
from .._utils._warnings import warn
from ..exceptions import SkicpWarning
from ..invariance import GCMTest, OmnibusTest
from ..invariance._resolve import resolve_test
from ..models._default import default_model
from ._bounded import check_bounded_options, check_shared_rows
from ._missingness import warn_of_missingness
from ._options import Options
from ._reliability import warn_of_thin_data

# A bounded search prepares for this many, whatever its budget, which must not change any fit.
_BOUNDED_SETS = 512


def choose_learners(options: Options, inputs: Inputs) -> Learners:
    given = options.estimator
    estimator = default_model(inputs.sample.response) if given is None else given
    seed = int(check_random_state(options.random_state).randint(2**31))
    return Learners(estimator, options.env_regressor, options.cv, seed)


def plan_search(options: Options, inputs: Inputs, learners: Learners) -> tuple[Inputs, Search]:
    """The inputs that are left after screening, and the search over them."""
    test, is_bounded = resolve_test(options.test), options.search == "bound"
    if is_bounded:
        check_bounded_options(options, test)
    if options.env_regressor is not None and not isinstance(test, GCMTest | OmnibusTest):
        warn(
            f"env_regressor is not used, because {type(test).__name__} does not regress the "
            "environment. Leave it out, or use test='gcm'.",
            SkicpWarning,
        )
    n_levels = _count_exemptible_levels(inputs.environment, options.exempt_envs)
    # Before screening, which would hide a copy by keeping only its twin.
    unclaimable = find_unclaimable(inputs.design, inputs.candidates)
    kept = screen(
        options.screener,
        innermost(options.estimator) if options.model_columns() else options.estimator,
        inputs.sample.filled(),
        inputs.design,
        inputs.candidates,
        learners.seed,
    )
    inputs = inputs.with_candidates(kept)
    max_size = len(kept) if options.max_size is None else min(options.max_size, len(kept))
    if is_bounded:
        check_shared_rows(inputs)
        n_sets = min(2 ** len(kept), _BOUNDED_SETS)
    else:
        n_ways = math.comb(n_levels, options.exempt_envs)
        check_number_of_sets(len(kept), max_size, options.max_sets, n_ways)
        n_sets = len(family := SetFamily(len(kept), max_size))

    exemptions = list(combinations(range(n_levels), options.exempt_envs))
    is_imputed = options.missing == "impute" and len(inputs.incomplete)
    imputations = impute(inputs, learners.seed) if is_imputed else None
    samples = Samples(inputs, learners, test, n_sets, exemptions, imputations)
    _check_dependent_rows(inputs, samples)
    if options.tolerance and not samples.whole.test.n_statistics:
        raise ValueError(
            f"tolerance needs a test with a χ² statistic, which {type(test).__name__} lacks. Use "
            "test='gcm' or 'wald', or tolerance=0."
        )
    warn_of_thin_data(samples, max_size)
    warn_of_missingness(samples)

    cache = ResultCache(options.memory, _what_decides_outcomes(options, samples, max_size))
    settings = SearchSettings(
        options.alpha,
        float(options.tolerance),
        unclaimable[kept],
        has_hidden_twins=bool(unclaimable[kept].sum() < unclaimable.sum()),
        n_jobs=options.n_jobs,
        verbose=options.verbose,
    )
    if is_bounded:
        return inputs, BoundedSearch(samples, max_size, options.max_sets, cache, settings)
    is_pruned = options.search == "pruned" and options.rule == "intersection"
    return inputs, FamilySearch(samples, family, cache, settings, is_pruned)


def _check_dependent_rows(inputs: Inputs, samples: Samples) -> None:
    sample, groups = inputs.sample, inputs.environment.groups
    if sample.clusters is None:
        return
    if not samples.whole.test.takes_clusters:
        what, name = "clusters", type(samples.test).__name__
        if not sample.has_clusters and sample.has_sampling_weights:
            what = "sampling weights, and only whole numbers count as frequencies by default"
        raise ValueError(
            f"{name}, with this model, takes no {what}. Use test='gcm', or test='wald' with a "
            "model from skicp.models."
        )
    n_pairs = len(np.unique(sample.clusters * (groups.max() + 1) + groups))
    if inputs.environment.is_categorical and n_pairs == groups.max() + 1:
        raise ValueError(
            "The clusters coincide with the environments: each environment lies in one cluster, so "
            "a difference between environments cannot be told from one between clusters, and "
            "nothing can be tested. Pass smaller units as clusters, such as patients, or none. To "
            "allow for effects of the sites, use tolerance."
        )
    count_clusters(sample.clusters)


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


def _what_decides_outcomes(options: Options, samples: Samples, max_size: int) -> Any:
    """The key of the cache. A grid over alpha, the tolerance or the rule shares it."""
    inputs, learners = samples.inputs, samples.learners
    sample, candidates = inputs.sample, inputs.candidates
    return (
        (sample.columns, sample.response, sample.weights, inputs.environment.columns),
        (sample.clusters, sample.has_sampling_weights, bool(samples.imputations)),
        (options.env_type, samples.whole.study.environment.describe()),
        (candidates.features, candidates.mandatory, max_size, options.exempt_envs),
        (samples.whole.model.estimator, samples.test, options.env_regressor),
        options.cv if isinstance(options.cv, numbers.Integral) else samples.whole.study.folds,
        # Without a random_state any draw will do, as long as all sets share their imputations.
        None if options.random_state is None and not samples.imputations else learners.seed,
    )
