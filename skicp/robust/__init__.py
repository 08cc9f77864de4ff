"""Predictors for new environments. They make no causal claim."""

from ._anchor import AnchorRegressor

__all__ = ["AnchorRegressor"]
