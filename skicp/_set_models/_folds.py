"""The folds for cross-fitting."""

import copy
import numbers
from typing import Any

import numpy as np
from sklearn.model_selection import KFold, StratifiedKFold, check_cv

from .._data import Environment, Sample
from .._utils._typing import Ints
from ._held_out import Folds

DEFAULT_N_FOLDS = 5
_MAX_CLASSES = 10
# An alignment of a inflates the GCM statistic by up to (1 + a)^4. This one turns 5% into 6%.
_MAX_ALIGNMENT = 0.02


def make_folds(
    cv: Any, sample: Sample, environment: Environment, n_input_rows: int, seed: int
) -> Folds:
    """Folds over the sample's rows; a splitter or a list of splits refers to the input's."""
    strata = _strata(sample, environment)
    if isinstance(cv, numbers.Integral):
        can_stratify = np.bincount(strata).min() >= cv
        splitter = (StratifiedKFold if can_stratify else KFold)(cv, shuffle=True, random_state=seed)
        return list(splitter.split(strata, strata))

    labels, position = np.zeros(n_input_rows, dtype=np.intp), np.full(n_input_rows, -1)
    labels[sample.rows], position[sample.rows] = strata, np.arange(len(strata))
    splitter = copy.copy(check_cv(cv))
    if getattr(splitter, "random_state", seed) is None:
        splitter.random_state = seed
    try:
        splits = list(splitter.split(labels[:, None], labels))
    except ValueError as error:
        if "groups" not in str(error):
            raise
        raise ValueError(
            f"cv={cv!r} needs groups. Pass cv=list(splitter.split(X, y, groups)), with groups such "
            "as patients; never the environments, each of which must be in every training fold."
        ) from error

    folds = []
    for train, test in splits:
        try:
            train, test = position[train], position[test]
        except IndexError as error:
            raise ValueError(
                f"The splits in cv do not fit the {n_input_rows} rows of X."
            ) from error
        if np.any(test >= 0):
            folds.append((train[train >= 0], test[test >= 0]))
    _check_folds(folds, environment)
    return folds


def _check_folds(folds: Folds, environment: Environment) -> None:
    """Refuse folds with which the true causes would be rejected too often."""
    if not folds or not all(len(train) for train, _ in folds):
        raise ValueError("cv must give at least one split, and each needs training rows.")
    if any(np.isin(test, train).any() for train, test in folds):
        raise ValueError("cv has a split whose test rows are among its training rows.")

    remedy = "Shuffle the rows, as with cv=5 or KFold(shuffle=True)."
    groups = environment.groups
    if any(
        np.isin(groups[test], groups[train]).mean() < 0.5 for train, test in folds if len(test) > 10
    ):
        raise ValueError(
            "cv holds out whole environments, so the environment cannot be predicted in them and "
            f"the test would not be valid. {remedy}"
        )
    weights = environment.weights
    n_effective = weights.sum() ** 2 / (weights @ weights)
    by_chance = 6 * (len(environment.basis) + 2) / n_effective
    if _alignment(folds, environment) > _MAX_ALIGNMENT + by_chance:
        raise ValueError(
            "The folds of cv follow the environment, as when the rows are sorted by it, so the "
            f"test would reject the true causes too often. {remedy}"
        )


def _alignment(folds: Folds, environment: Environment) -> float:
    """The share of the environment's variance that the training means predict, in either direction.

    A fold's noise enters the other folds' fits with the opposite sign. Where the folds differ in
    their environments, that echo looks like an effect of the environment.
    """
    basis, weights = environment.basis, environment.weights
    covariance, total = 0.0, 0.0
    for train, test in folds:
        train_mean = np.average(basis[:, train], axis=1, weights=weights[train])
        covariance += float(train_mean @ basis[:, test] @ weights[test])
        total += float(weights[test].sum())
    return abs(covariance) / total


def _strata(sample: Sample, environment: Environment) -> Ints:
    """The classes of y if it has a few, else the environment's levels."""
    classes = np.unique(sample.response.upper, return_inverse=True)[1]
    return classes if classes.max() < _MAX_CLASSES else environment.groups
