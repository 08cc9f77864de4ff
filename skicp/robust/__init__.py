"""Predictors for new environments. They make no causal claim."""

from ._anchor import AnchorRegressor
from ._stabilized import StabilizedRegressor

__all__ = ["AnchorRegressor", "StabilizedRegressor"]
