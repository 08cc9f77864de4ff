"""Causal feature selection for scikit-learn."""

from . import _legacy as _legacy
from . import datasets, exceptions, inspection, invariance, metrics, models, robust
from ._data import censored_response
from ._selection._selector import TramICPSelector
from ._version import __version__
from .models import TransformationRegressor
from .robust._dantzig import CausalDantzigSelector

__all__ = [
    "CausalDantzigSelector",
    "TramICPSelector",
    "TransformationRegressor",
    "__version__",
    "censored_response",
    "datasets",
    "exceptions",
    "inspection",
    "invariance",
    "metrics",
    "models",
    "robust",
]
