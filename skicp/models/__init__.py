"""Response models: transformation models, Cox's model, GLMs and quantile forests."""

from .._likelihoods._bases import Basis
from .._likelihoods._distributions import Distribution
from ._cox import CoxRegressor
from ._glm import GLMRegressor
from ._multinomial import MultinomialClassifier
from ._named import (
    BoxCoxRegressor,
    ContinuousLogisticRegressor,
    CountRegressor,
    LehmannRegressor,
    LogLogisticRegressor,
    LogNormalRegressor,
    NormalLinearRegressor,
    SmoothCoxRegressor,
    WeibullRegressor,
)
from ._ordinal import BinaryRegressor, OrdinalRegressor
from ._quantile_forest import QuantileForestRegressor
from ._transformation import TransformationRegressor

__all__ = [
    "Basis",
    "BinaryRegressor",
    "BoxCoxRegressor",
    "ContinuousLogisticRegressor",
    "CountRegressor",
    "CoxRegressor",
    "Distribution",
    "GLMRegressor",
    "LehmannRegressor",
    "LogLogisticRegressor",
    "LogNormalRegressor",
    "MultinomialClassifier",
    "NormalLinearRegressor",
    "OrdinalRegressor",
    "QuantileForestRegressor",
    "SmoothCoxRegressor",
    "TransformationRegressor",
    "WeibullRegressor",
]
