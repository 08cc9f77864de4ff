"""The SUPPORT2 study, and simulated data whose causes are known."""

from ._examples import (
    make_binary_example,
    make_nonlinear_example,
    make_penalized_example,
    make_survival_forest_example,
)
from ._random_dag import make_causal_data
from ._support2 import load_support2

__all__ = [
    "load_support2",
    "make_binary_example",
    "make_causal_data",
    "make_nonlinear_example",
    "make_penalized_example",
    "make_survival_forest_example",
]
