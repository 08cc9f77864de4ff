"""Prepare a search: the model, the candidates that stay, the test and the cache."""

import numbers
from functools import partial
from typing import TYPE_CHECKING, Any

from ._data import EnvironmentLeak, find_unclaimable
from ._inputs import Inputs
from ._search._cache import Journal
from ._search._folds import DEFAULT_N_FOLDS, make_folds
from ._search._screening import screen
from ._search._search import Search
from ._search._sets import SetFamily, check_number_of_sets
from ._search._task import Task
from ._search._thin_data import warn_of_thin_data
from .invariance._base import InvarianceTest, Study
from .invariance._resolve import resolve_test
from .models._default import default_model
from .models._prepare import prepare_model

if TYPE_CHECKING:
    from ._selector import TramICPSelector


def plan_search(selector: "TramICPSelector", inputs: Inputs, seed: int) -> tuple[Inputs, Search]:
    """The inputs that are left after screening, and the search over them."""
    test = resolve_test(selector.test)
    # Before screening, which would hide a copy by keeping only its twin.
    unclaimable = find_unclaimable(inputs.design, inputs.candidates)
    kept = screen(
        selector.screener, selector.estimator, inputs.sample, inputs.design, inputs.candidates, seed
    )
    check_number_of_sets(len(kept), selector.max_size, selector.max_sets)
    inputs, family = inputs.keep(kept), SetFamily(len(kept), selector.max_size)

    study = prepare_study(selector, inputs, len(family), seed)
    leak = EnvironmentLeak(inputs.sample.columns, inputs.design, inputs.environment)
    task = Task(study, test._prepare(study), inputs.candidates, family, leak, seed)
    warn_of_thin_data(study, task)

    journal = Journal(selector.memory, _what_decides_pvalues(selector, test, study, task))
    return inputs, Search(
        task,
        journal,
        selector.alpha,
        unclaimable[kept],
        has_hidden_twins=bool(unclaimable[kept].sum() < unclaimable.sum()),
        n_jobs=selector.n_jobs,
        verbose=selector.verbose,
    )


def prepare_study(selector: "TramICPSelector", inputs: Inputs, n_sets: int, seed: int) -> Study:
    sample, environment = inputs.sample, inputs.environment
    estimator = default_model(sample.response) if selector.estimator is None else selector.estimator
    split = partial(
        make_folds, sample=sample, environment=environment, n_input_rows=inputs.n_rows, seed=seed
    )
    folds = None if selector.cv is None else split(selector.cv)
    model = prepare_model(estimator, sample, inputs.design, folds, partial(split, DEFAULT_N_FOLDS))
    return Study(sample, inputs.design, environment, model, selector.env_regressor, folds, n_sets)


def _what_decides_pvalues(
    selector: "TramICPSelector", test: InvarianceTest, study: Study, task: Task
) -> tuple[Any, ...]:
    """The key of the cache. Without alpha and the rule, so that a grid over them shares it."""
    sample, candidates = study.sample, task.candidates
    return (
        (sample.columns, sample.response, sample.weights, study.environment.columns),
        (candidates.features, candidates.mandatory, task.family.max_size),
        (study.model.estimator, test, selector.env_regressor),
        selector.cv if isinstance(selector.cv, numbers.Integral) else study.folds,
        None if selector.random_state is None else task.seed,  # without one, any draw will do
    )
