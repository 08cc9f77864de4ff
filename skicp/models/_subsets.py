"""A response model as the search sees it: something to fit to subsets of the columns."""

import warnings
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data import Design, Response
from .._typing import Floats, Ints, Mask
from ..exceptions import ConvergenceWarning, UntestableSetError
from ._base import ShiftModel
from ._fitter import Fitter
from ._newton import Status
from ._problem import Fit

SEPARATED_SETS = f"In some sets, {Status.SEPARATED.value}."


@dataclass(frozen=True)
class Subset:
    """One set: its features, the design columns that they span, and its seed."""

    features: Ints
    columns: Ints
    root_seed: int

    @property
    def seed(self) -> int:
        sequence = np.random.SeedSequence(self.root_seed, spawn_key=self.features.tolist())
        return int(sequence.generate_state(1)[0] >> 1)


@dataclass(frozen=True)
class Residuals:
    """Score residuals of shape (n_outputs, n_rows); NaN for rows that were never held out."""

    values: Floats
    variances: Floats | None = None  # of each row's residual under the model, if it says


@dataclass(frozen=True)
class Estimates:
    """For each of some sets, how well it predicts, and a coefficient for each design column.

    An absent column has the coefficient and the standard error 0; an unknown error is infinite.
    """

    loss: Floats
    coefficients: Floats
    errors: Floats

    @classmethod
    def unknown(cls, columns: Mask) -> "Estimates":
        return cls(
            np.full(len(columns), np.inf), np.zeros(columns.shape), np.where(columns, np.inf, 0.0)
        )


class SubsetModel(ABC):
    estimator: Any
    is_black_box = False
    has_standard_errors = False
    holds_rows_out = False
    has_continuous_response: bool
    n_residuals = 1

    def expect(self, n_fits: int) -> None:  # noqa: B027
        """Do now whatever pays off over this many fits."""

    @abstractmethod
    def residuals(self, subset: Subset) -> Residuals:
        """Fit the subset and return its score residuals, or raise UntestableSetError."""

    @abstractmethod
    def estimate(self, subset: Subset) -> tuple[float, Floats, Floats]:
        """The BIC or held-out loss, and coefficients and standard errors for `subset.columns`."""

    def estimate_many(self, columns: Mask) -> Estimates | None:
        """`estimate` for many sets at once, where there is a closed form."""
        return None


class NativeModel(SubsetModel):
    """One of our models, with y and the design prepared once."""

    def __init__(self, estimator: ShiftModel, response: Response, fitter: Fitter) -> None:
        self.estimator, self.fitter = estimator, fitter
        self.has_standard_errors = not estimator.alpha
        self.has_continuous_response = estimator._is_continuous and bool(response.exact.all())

    def expect(self, n_fits: int) -> None:
        self.fitter.expect(n_fits)

    def residuals(self, subset: Subset) -> Residuals:
        point = usable_fit(self.fitter, subset.columns).point
        return Residuals(point.residuals()[None], point.variances())

    def estimate(self, subset: Subset) -> tuple[float, Floats, Floats]:
        fit = usable_fit(self.fitter, subset.columns)
        coefficients, errors = np.zeros(len(subset.columns)), np.full(len(subset.columns), np.inf)
        beta, covariance = self.fitter.coefficients(fit)
        kept = np.searchsorted(subset.columns, fit.columns)
        coefficients[kept] = self.estimator._sign * beta
        errors[kept] = np.sqrt(covariance.diagonal())
        errors[confounded(self.fitter.design, subset.columns, fit.columns)] = np.inf
        n = float(self.fitter.design.weights.sum())
        return bic(fit.point.log_likelihood(), fit.degrees_of_freedom, n), coefficients, errors


def bic(log_likelihood: Any, degrees_of_freedom: Any, n: float) -> Any:
    return degrees_of_freedom * np.log(n) - 2 * log_likelihood


def confounded(design: Design, columns: Ints, kept: Ints) -> Mask:
    """Which of `columns` take part in an aliasing, and so have no coefficient of their own."""
    result = ~np.isin(columns, kept)
    if result.any() and len(kept):
        gram = design.gram[kept]
        weights = np.linalg.solve(gram[:, kept], gram[:, columns[result]])
        result[~result] = np.abs(weights).max(axis=1) > 1e-6
    return result


def usable_fit(fitter: Fitter, columns: Ints) -> Fit:
    """A fit whose residuals and Wald statistics mean something, or UntestableSetError."""
    fit = fitter.fit(columns)
    check_usable(fit.status, fit.point.is_perfect())
    return fit


def check_usable(status: Status, is_perfect: bool) -> None:
    if is_perfect:
        raise UntestableSetError(
            "the features predict y perfectly (separation), so no residual is left"
        )
    if status is Status.SEPARATED:
        # The residuals have a finite limit, and the fit has reached it.
        warnings.warn(SEPARATED_SETS, ConvergenceWarning, stacklevel=2)
    elif status is not Status.CONVERGED:
        raise UntestableSetError(f"the model did not converge: {status.value}")
