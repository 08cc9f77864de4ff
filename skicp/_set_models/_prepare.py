"""Turn the user's estimator into something that the search can fit to subsets."""

from collections.abc import Callable
from typing import Any

from sklearn.base import clone, is_classifier

from .._data import Design, Response, Sample
from ..models._base import ShiftModel
from ..models._quantile_forest import QuantileForestRegressor
from ._adapters import Adapter
from ._base import SetModel
from ._black_boxes import (
    ClassifierAdapter,
    QuantileForestAdapter,
    RegressorAdapter,
    SurvivalAdapter,
)
from ._held_out import Folds, last_step, weights_for
from ._least_squares import LeastSquares, LeastSquaresModel, normal_response
from ._native import NativeModel
from ._own_residuals import CrossFittedAdapter, ScoreResidualAdapter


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
) -> SetModel:
    if is_native(estimator) and folds is None:
        return _prepare_native(clone(estimator), sample.response, design)
    adapter, weights = _adapter_for(estimator), weights_for(estimator, sample, "estimator")
    matrix = sample.encode()
    return adapter(estimator, sample.response, matrix, weights, folds, folds or spare_folds())


def _prepare_native(estimator: ShiftModel, response: Response, design: Design) -> NativeModel:
    fitter = estimator._fitter(response, design)
    y = normal_response(estimator, response, fitter)
    if y is not None and (problem := LeastSquares.if_regular(design, y)):
        return LeastSquaresModel(estimator, response, fitter, problem)
    return NativeModel(estimator, response, fitter)


def _adapter_for(estimator: Any) -> type[Adapter]:
    if isinstance(estimator, type) or not hasattr(estimator, "fit"):
        raise TypeError(f"estimator must be an instance with a fit method, not {estimator!r}.")
    if type(estimator) is QuantileForestRegressor:
        return QuantileForestAdapter
    if isinstance(last_step(estimator), QuantileForestRegressor):
        return CrossFittedAdapter
    if hasattr(last_step(estimator), "score_residuals"):
        return ScoreResidualAdapter
    if hasattr(estimator, "predict_cumulative_hazard_function"):
        return SurvivalAdapter
    if type(last_step(estimator)).__module__.startswith("sksurv"):
        raise TypeError(
            f"{type(last_step(estimator)).__name__} predicts no cumulative hazard, so it has no "
            "martingale residuals. Use CoxRegressor or RandomSurvivalForest."
        )
    if hasattr(estimator, "predict_proba") or (
        hasattr(estimator, "__sklearn_tags__") and is_classifier(estimator)
    ):
        return ClassifierAdapter
    if hasattr(estimator, "predict"):
        return RegressorAdapter
    raise TypeError(
        f"The estimator {type(estimator).__name__} has neither score_residuals nor predict."
    )
