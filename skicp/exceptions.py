"""The warnings and errors of skicp."""

from sklearn import exceptions

__all__ = [
    "ConvergenceWarning",
    "DataWarning",
    "EmptySelectionWarning",
    "FailedSetWarning",
    "SkicpWarning",
    "UnreliableTestWarning",
    "UntestableSetError",
]


class SkicpWarning(UserWarning):
    """Base class of every warning that skicp raises."""


class ConvergenceWarning(SkicpWarning, exceptions.ConvergenceWarning):
    """A fit stopped short of a finite optimum."""


class DataWarning(SkicpWarning):
    """A column is constant, repeats another, determines the environment or looks mistyped."""


class EmptySelectionWarning(SkicpWarning):
    """The selector keeps no column."""


class FailedSetWarning(SkicpWarning):
    """Some sets could not be tested, and count as not rejected."""


class UnreliableTestWarning(SkicpWarning):
    """The data are too thin for the p-values to be trusted."""


class UntestableSetError(ValueError):
    """A set has no p-value.

    An invariance test raises this to put the set into ``failed_sets_``. The selector
    lets it through only when every set fails.
    """
