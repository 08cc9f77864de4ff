"""Warn of data on which the tests' large-sample approximations fail."""

import warnings

import numpy as np

from .._data import name_columns
from ..exceptions import UnreliableTestWarning
from ..invariance._base import Study

# From the simulation of small environments in the manual's evidence.
MIN_ROWS_PER_LEVEL = 10


def warn_of_thin_data(study: Study, holds_rows_out: bool) -> None:
    weights = study.sample.weights
    for column in study.environment.columns:
        if column.levels is None:
            continue
        if len(small := column.levels[np.bincount(column.values, weights) < MIN_ROWS_PER_LEVEL]):
            _warn(
                f"{len(small)} of the environment's {len(column.levels)} levels have fewer than "
                f"{MIN_ROWS_PER_LEVEL} rows: {name_columns(small)}. The p-values are unreliable. "
                "Merge small levels, or pass env_type='continuous' if they are numbers on a scale."
            )
    if holds_rows_out and weights.mean() > 1 and study.design.matrix.size:
        n_patterns = np.unique(study.design.matrix, axis=1).shape[1]
        if n_patterns < len(weights) / 2:
            _warn(
                "The rows look like the cells of a frequency table. Holding out a whole cell "
                "biases out-of-bag and cross-fitted predictions, so the p-values are unreliable. "
                "Repeat the rows in place of passing sample_weight."
            )


def _warn(message: str) -> None:
    warnings.warn(message, UnreliableTestWarning, stacklevel=2)
