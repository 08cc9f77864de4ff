"""The response model, fitted once more on the selected columns."""

from functools import partial
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer

from ._data import Encoding, Sample, read_table, take_rows
from ._typing import Floats
from .models._adapters import Adapter
from .models._base import ShiftModel
from .models._held_out import fit_clone, last_step
from .models._prepare import is_native
from .models._quantile_forest import QuantileForestRegressor
from .models._subsets import SubsetModel

# These read the user's own tables and labels.
_OURS = (ShiftModel, QuantileForestRegressor)


def refit(model: SubsetModel, X: Any, y: Any, sample: Sample, seed: int) -> Any:
    """An estimator fitted to the selector's output, which X and `sample` hold."""
    estimator = model.estimator
    if is_native(estimator):
        return clone(estimator)._fit_sample(X, sample)

    assert isinstance(model, Adapter)
    X = take_rows(X, sample.rows)
    encoding = Encoding.of(sample.columns)
    factors = [column for column in sample.columns if column.is_factor]
    target = (
        take_rows(y, sample.rows) if isinstance(last_step(estimator), _OURS) else model.y.copy()
    )
    if isinstance(estimator, _OURS) and not any(column.is_numeric for column in factors):
        return fit_clone(estimator, X, target, model.weights, seed)
    if len(encoding.owners) and not factors:
        return fit_clone(estimator, X, target, model.weights, seed)

    last = estimator if len(encoding.owners) else model.stand_in()
    encoder = FunctionTransformer(partial(_encode, encoding)).set_output(transform="default")
    return fit_clone(
        Pipeline([("encode", encoder), ("model", last)]), X, target, model.weights, seed
    )


def _encode(encoding: Encoding, X: Any) -> Floats:
    """Numbers and dummies; one constant column if there are none, which any estimator takes."""
    matrix = encoding.encode_new(*read_table(X)).T
    return matrix if matrix.shape[1] else np.zeros((len(matrix), 1))
