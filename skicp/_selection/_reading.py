"""From the user's X, y, env and weights to checked inputs."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._data import (
    Inputs,
    as_list,
    check_aligned,
    check_label_or_position,
    check_length,
    column_labels,
    integer_labels,
    locate,
    read_columns,
    read_environment,
    read_sample,
    read_table,
    resolve_candidates,
)
from ._options import DataOptions

_HOW_TO_PASS_ENV = (
    "Use exactly one of: selector.fit(X, y, env=site); pipeline.fit(X, y, icp__env=site) for a "
    "Pipeline step named 'icp' (or env=site with metadata routing enabled); or "
    "TramICPSelector(env_features=['site']) if it is a column of X."
)


def read_inputs(options: DataOptions, X: Any, y: Any, env: Any, sample_weight: Any) -> Inputs:
    labels = column_labels(X)
    if not labels:
        raise ValueError(f"X has 0 feature(s) (shape={X.shape}) while a minimum of 1 is required.")
    _check_integer_labels(options, integer_labels(X))
    env_positions = locate(options.env_features, labels, "env_features")
    if env is None and not env_positions:
        raise ValueError(
            f"No environment was given: neither env nor env_features. {_HOW_TO_PASS_ENV}"
        )
    if env is not None and env_positions:
        raise ValueError(
            f"The environment was given both as env and as env_features. {_HOW_TO_PASS_ENV}"
        )
    if isinstance(env, str):
        raise TypeError(
            f"env must hold one value per row, not the name {env!r}. {_HOW_TO_PASS_ENV}"
        )

    candidates = resolve_candidates(
        labels, env_positions, options.feature_groups, options.mandatory, options.model_columns()
    )
    options.check_number_of_candidates(len(candidates))

    check_aligned(X=X, y=y, env=env, sample_weight=sample_weight)
    columns, n_rows = read_table(X)
    positions = candidates.used
    categorical, listed = None, []
    if as_list(options.categorical_features) != ["from_dtype"]:
        listed = locate(options.categorical_features, labels, "categorical_features")
        categorical = set(np.flatnonzero(np.isin(positions, listed)).tolist())
    sample = read_sample([columns[j] for j in positions], n_rows, y, sample_weight, categorical)

    env_columns = [columns[j] for j in env_positions] if env is None else read_columns(env, "env")
    for column in env_columns:
        check_length("env", len(column.values), n_rows)
    env_columns = [column.take(sample.rows) for column in env_columns]
    declared = [k for k, j in enumerate(env_positions) if j in listed]
    environment = read_environment(env_columns, options.env_type, sample.weights, declared)
    return Inputs(labels, positions, sample, candidates.compact(), environment, n_rows)


def _check_integer_labels(options: DataOptions, labels: list[int]) -> None:
    if not labels:
        return
    for argument in ("env_features", "mandatory", "categorical_features"):
        check_label_or_position(getattr(options, argument), labels, argument)
    check_label_or_position(options.model_columns(), labels, "The estimator")
    if isinstance(options.feature_groups, Mapping):
        for name, features in options.feature_groups.items():
            check_label_or_position(features, labels, f"feature_groups[{name!r}]")
