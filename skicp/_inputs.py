"""From the selector's arguments and the user's data to what the search works on."""

import numbers
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.utils import check_scalar

from ._data import (
    Candidates,
    Design,
    Environment,
    Sample,
    as_list,
    check_aligned,
    check_length,
    column_labels,
    locate,
    read_columns,
    read_environment,
    read_sample,
    read_table,
    resolve_candidates,
)
from ._search._screening import check_screener
from ._search._sets import check_number_of_sets
from ._typing import Ints, Label
from ._validation import check_option

if TYPE_CHECKING:
    from ._selector import TramICPSelector

_HOW_TO_PASS_ENV = (
    "Use exactly one of: selector.fit(X, y, env=site); pipeline.fit(X, y, icp__env=site) for a "
    "Pipeline step named 'icp' (or env=site with metadata routing enabled); or "
    "TramICPSelector(env_features=['site']) if it is a column of X."
)


@dataclass(frozen=True)
class Inputs:
    """Checked data. The sample and the candidates hold only the input columns `positions`."""

    labels: list[Label]  # of all input columns
    positions: Ints
    sample: Sample
    design: Design
    candidates: Candidates
    environment: Environment
    n_rows: int

    def keep(self, kept: Ints) -> "Inputs":
        """These inputs with only some of the candidates."""
        if len(kept) == len(self.candidates):
            return self
        candidates = self.candidates.keep(kept.tolist())
        sample = self.sample.with_features(candidates.used)
        return replace(
            self,
            positions=self.positions[candidates.used],
            sample=sample,
            design=_design(sample, candidates.compact()),
            candidates=candidates.compact(),
        )


def check_parameters(selector: "TramICPSelector") -> None:
    if not (isinstance(selector.alpha, numbers.Real) and 0 < selector.alpha < 1):
        raise ValueError(
            f"alpha must lie strictly between 0 and 1, such as 0.05, not {selector.alpha!r}."
        )
    check_option(selector.env_type, "env_type", ("auto", "categorical", "continuous"))
    check_option(selector.search, "search", ("exhaustive", "pruned"))
    check_option(selector.rule, "rule", ("intersection", "minimal", "predictive"))
    check_option(selector.on_empty, "on_empty", ("warn", "raise", "predictive", "all"))
    check_scalar(selector.max_sets, "max_sets", numbers.Real, min_val=1)
    check_screener(selector.screener)
    if selector.max_size is not None:
        check_scalar(selector.max_size, "max_size", numbers.Integral, min_val=0)
    if isinstance(selector.cv, numbers.Integral):
        check_scalar(selector.cv, "cv", numbers.Integral, min_val=2)
    if selector.n_jobs is not None:
        check_scalar(selector.n_jobs, "n_jobs", numbers.Integral)
    if not isinstance(selector.verbose, numbers.Integral):
        check_option(selector.verbose, "verbose", ("auto", True, False))


def read_inputs(
    selector: "TramICPSelector", X: Any, y: Any, env: Any, sample_weight: Any
) -> Inputs:
    labels = column_labels(X)
    if not labels:
        raise ValueError(f"X has 0 feature(s) (shape={X.shape}) while a minimum of 1 is required.")
    env_positions = locate(selector.env_features, labels, "env_features")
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
        labels, env_positions, selector.feature_groups, selector.mandatory
    )
    if not hasattr(selector.screener, "get_support"):  # a selector's count is known only later
        n_kept = min(len(candidates), selector.screener or len(candidates))
        check_number_of_sets(n_kept, selector.max_size, selector.max_sets)

    check_aligned(X=X, y=y, env=env, sample_weight=sample_weight)
    columns, n_rows = read_table(X)
    positions = candidates.used
    categorical = None
    if as_list(selector.categorical_features) != ["from_dtype"]:
        listed = locate(selector.categorical_features, labels, "categorical_features")
        categorical = set(np.flatnonzero(np.isin(positions, listed)).tolist())
    sample = read_sample([columns[j] for j in positions], n_rows, y, sample_weight, categorical)

    env_columns = [columns[j] for j in env_positions] if env is None else read_columns(env, "env")
    for column in env_columns:
        check_length("env", len(column.values), n_rows)
    env_columns = [column.take(sample.rows) for column in env_columns]
    environment = read_environment(env_columns, selector.env_type, sample.weights)
    design = _design(sample, candidates.compact())
    return Inputs(labels, positions, sample, design, candidates.compact(), environment, n_rows)


def _design(sample: Sample, candidates: Candidates) -> Design:
    return Design.of(sample.columns, sample.weights).join_dummies(candidates.features)
