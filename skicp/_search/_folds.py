"""The folds for cross-fitting."""

import numbers
from typing import Any

import numpy as np
from sklearn.model_selection import KFold, StratifiedKFold, check_cv

from .._data import Environment, Sample
from .._typing import Ints
from ..models._held_out import Folds

DEFAULT_N_FOLDS = 5
_MAX_CLASSES = 10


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
    try:
        splits = list(check_cv(cv).split(labels[:, None], labels))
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
    if not folds or not all(len(train) for train, _ in folds):
        raise ValueError("cv must give at least one split, and each needs training rows.")
    groups = environment.groups
    if any(
        np.isin(groups[test], groups[train]).mean() < 0.5 for train, test in folds if len(test) > 10
    ):
        raise ValueError(
            "cv holds out whole environments, so the environment cannot be predicted in them and "
            "the test would not be valid. Shuffle the rows, as with cv=5 or KFold(shuffle=True)."
        )
    return folds


def _strata(sample: Sample, environment: Environment) -> Ints:
    """The classes of y if it has a few, else the environment's levels."""
    classes = np.unique(sample.response.upper, return_inverse=True)[1]
    return classes if classes.max() < _MAX_CLASSES else environment.groups
