"""The SUPPORT2 study, and simulated data whose causes are known."""

from skicp.datasets._examples import (
    make_binary_example,
    make_nonlinear_example,
    make_penalized_example,
    make_survival_forest_example,
)
from skicp.datasets._random_dag import make_causal_data
from skicp.datasets._support2 import load_support2

__all__ = [
    "load_support2",
    "make_binary_example",
    "make_causal_data",
    "make_nonlinear_example",
    "make_penalized_example",
    "make_survival_forest_example",
]
