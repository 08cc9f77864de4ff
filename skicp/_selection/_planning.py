"""Prepare a search: the model, the candidates that stay, the test and the cache."""

import numbers
from typing import Any

from sklearn.utils import check_random_state

from .._data import Inputs, find_unclaimable
from .._execution._cache import ResultCache
from .._results._sets import SetFamily, check_number_of_sets
from .._search._evaluator import SetEvaluator
from .._search._screening import screen
from .._search._search import Search
from .._set_models._study import Learners
from ..invariance._base import InvarianceTest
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
    check_number_of_sets(len(kept), options.max_size, options.max_sets)
    inputs, family = inputs.with_candidates(kept), SetFamily(len(kept), options.max_size)

    evaluator = SetEvaluator(inputs, learners, test, len(family))
    warn_of_thin_data(evaluator, family.max_size)
    return inputs, Search(
        evaluator,
        family,
        ResultCache(options.memory, _what_decides_outcomes(options, test, evaluator, family)),
        options.alpha,
        unclaimable[kept],
        has_hidden_twins=bool(unclaimable[kept].sum() < unclaimable.sum()),
        n_jobs=options.n_jobs,
        verbose=options.verbose,
    )


def _what_decides_outcomes(
    options: Options, test: InvarianceTest, evaluator: SetEvaluator, family: SetFamily
) -> tuple[Any, ...]:
    """The key of the cache. Without alpha and the rule, so that a grid over them shares it."""
    study, candidates = evaluator.study, evaluator.candidates
    sample = study.sample
    return (
        (sample.columns, sample.response, sample.weights, study.environment.columns),
        (candidates.features, candidates.mandatory, family.max_size),
        (study.model.estimator, test, options.env_regressor),
        options.cv if isinstance(options.cv, numbers.Integral) else study.folds,
        None if options.random_state is None else evaluator.seed,  # without one, any draw will do
    )
