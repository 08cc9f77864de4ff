"""Turn the user's estimator into something that the search can fit to subsets."""

from collections.abc import Callable
from typing import Any

from sklearn.base import clone

from .._data import Design, Encoding, Response, Sample
from ._adapters import adapter_for
from ._base import ShiftModel
from ._held_out import Folds, require_weights
from ._least_squares import LeastSquares, LeastSquaresModel, normal_response
from ._subsets import NativeModel, SubsetModel


def is_native(estimator: Any) -> bool:
    """Whether it is one of our models, with `fit` and `score_residuals` as we wrote them."""
    return isinstance(estimator, ShiftModel) and all(
        getattr(type(estimator), name) is getattr(ShiftModel, name) and name not in vars(estimator)
        for name in ("fit", "score_residuals")
    )


def prepare_model(
    estimator: Any,
    sample: Sample,
    design: Design,
    folds: Folds | None,
    spare_folds: Callable[[], Folds],
) -> SubsetModel:
    if is_native(estimator) and folds is None:
        return _prepare_native(clone(estimator), sample.response, design)
    adapter = adapter_for(estimator)
    if sample.is_weighted:
        require_weights(estimator, "estimator")
    matrix = Encoding.of(sample.columns).encode(sample.columns, len(sample.weights))
    weights = sample.weights if sample.is_weighted else None
    return adapter(estimator, sample.response, matrix, weights, folds, folds or spare_folds())


def _prepare_native(estimator: ShiftModel, response: Response, design: Design) -> NativeModel:
    fitter = estimator._fitter(response, design)
    y = normal_response(estimator, response, fitter)
    if y is not None and (problem := LeastSquares.if_regular(design, y)):
        return LeastSquaresModel(estimator, response, fitter, problem)
    return NativeModel(estimator, response, fitter)
