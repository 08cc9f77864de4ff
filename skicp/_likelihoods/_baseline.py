"""The baseline transformation h: a basis on the scale that suits the kind of y."""

import copy
from abc import ABC, abstractmethod

import numpy as np

from .._data import Response, alike_levels, name_columns, recode
from .._utils._typing import Array, Floats
from ._bases import Basis, StepBasis
from ._distributions import Distribution
from ._transformation import TransformationLikelihood

_MAX_CLASSES = 500


class Baseline(ABC):
    """Maps y to the scale of the basis and back. It holds no rows."""

    basis: Basis
    log = False
    theta: Floats  # the intercept, then the basis's coefficients; set after the fit
    span: tuple[float, float]

    @abstractmethod
    def to_scale(self, y: Floats) -> Floats:
        """Where the basis is evaluated to give P(Y <= y); infinite where that is 0 or 1."""

    @abstractmethod
    def from_scale(self, position: Floats) -> Array:
        """The smallest y that reaches each position."""

    @abstractmethod
    def _below(self, y: Floats) -> Floats:
        """The lower bound that stands for the exact value y."""

    def numeric(self, response: Response) -> Response:
        """Check that the response suits the model, and return it as numbers."""
        require_numbers(response)
        return response

    def likelihood(
        self, F: Distribution, response: Response, weights: Floats
    ) -> TransformationLikelihood:
        return TransformationLikelihood(F, self.basis, *self._bounds(response), weights, self.log)

    def __call__(self, y: Floats) -> Floats:
        position = self.to_scale(y).ravel()
        finite = np.isfinite(position)
        h = position.astype(float)
        h[finite] = self.theta[0] + self.basis.evaluate(position[finite]) @ self.theta[1:]
        return h.reshape(y.shape)

    def invert(self, h: Floats) -> Array:
        position = h.astype(float).ravel()
        finite = np.isfinite(position)
        position[finite] = self.basis._invert(
            position[finite] - self.theta[0], self.theta[1:], self.span
        )
        return self.from_scale(position.reshape(h.shape))

    def _bounds(self, response: Response) -> tuple[Floats, Floats, Floats | None]:
        response = self.numeric(response)
        lower = np.where(response.exact, self._below(response.lower), response.lower)
        entry = None if response.entry is None else self.to_scale(response.entry)
        return self.to_scale(lower), self.to_scale(response.upper), entry

    def _fit_basis(self, basis: Basis, response: Response, weights: Floats) -> None:
        """Show the basis where the events are: right-censored rows say little about h."""
        lower, upper, _ = self._bounds(response)
        seen = np.isfinite(upper)
        lower, upper = lower[seen], upper[seen]
        values = np.where(np.isfinite(lower), (lower + upper) / 2, upper)
        self.basis = copy.deepcopy(basis)
        self.basis.fit(values, weights[seen])
        center = float(np.average(values, weights=weights[seen]))
        self.span = center, center + (float(np.ptp(values)) or 1.0)


class ContinuousBaseline(Baseline):
    def __init__(self, basis: Basis, log: bool, response: Response, weights: Floats) -> None:
        self.log = log
        self._fit_basis(basis, response, weights)

    def numeric(self, response: Response) -> Response:
        require_numbers(response)
        if self.log and response.smallest < 0:
            raise ValueError(
                f"y has negative values (down to {response.smallest:g}), but this model takes "
                "their logarithm. Use BoxCoxRegressor, or log_response=False."
            )
        if self.log and (zeros := np.count_nonzero(response.upper == 0)):
            raise ValueError(
                f"y has {zeros} events at time 0, but this model takes the logarithm of y. Use "
                "CoxRegressor, or give those rows as left-censored with skicp.censored_response."
            )
        return response

    def to_scale(self, y: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(y, 0)) if self.log else y

    def from_scale(self, position: Floats) -> Array:
        with np.errstate(over="ignore"):
            return np.exp(position) if self.log else position

    def _below(self, y: Floats) -> Floats:
        return y


class CountBaseline(Baseline):
    """A count y is the interval (y - 1, y]; the logarithm is that of 1 + y."""

    def __init__(self, basis: Basis, log: bool, response: Response, weights: Floats) -> None:
        self.log = log
        self._fit_basis(basis, response, weights)

    def numeric(self, response: Response) -> Response:
        require_numbers(response)
        values = response.upper[np.isfinite(response.upper)]
        if len(wrong := values[(values < 0) | (values != np.floor(values))]):
            raise ValueError(
                f"y must hold counts 0, 1, 2, ..., but holds {wrong[0]:g}. "
                "Use BoxCoxRegressor for other numbers."
            )
        return response

    def to_scale(self, y: Floats) -> Floats:
        count = np.floor(np.maximum(y, 0))
        return np.where(y < 0, -np.inf, np.log1p(count) if self.log else count)

    def from_scale(self, position: Floats) -> Array:
        with np.errstate(over="ignore"):
            count = np.expm1(position) if self.log else position
        # The slack keeps the quantile at P(Y <= y) from being rounded up to y + 1.
        return np.maximum(np.ceil(count * (1 - 1e-12) - 1e-9), 0.0)

    def _below(self, y: Floats) -> Floats:
        return y - 1


class DiscreteBaseline(Baseline):
    """A free value of h at each class but the last, where it is infinite."""

    def __init__(self, response: Response) -> None:
        column = response.column
        self.has_labels = response.has_labels
        if column is None:
            self.classes = self.values = np.unique(response.upper[np.isfinite(response.upper)])
        else:
            self.classes = column.distinct()
            ranks = np.arange(len(self.classes), dtype=float)
            self.values = ranks if self.has_labels else self.classes.astype(float)
            if self.has_labels and len(self.classes) > 2 and not column.ordered:
                if alike := alike_levels(self.classes):
                    raise ValueError(
                        f"Column {column.label!r} of y has labels that look alike, as by case or "
                        f"spaces: {name_columns(alike)}. Make them equal."
                    )
                raise ValueError(
                    f"y holds the unordered labels {name_columns(self.classes)}. If they have an "
                    "order, declare it: pandas.Categorical(y, categories=[lowest, ..., highest], "
                    "ordered=True) or polars.Enum. If not, use MultinomialClassifier."
                )
        if len(self.classes) > _MAX_CLASSES:
            raise ValueError(
                f"y has {len(self.classes)} different values, too many for one parameter each. "
                "Use BoxCoxRegressor or CountRegressor."
            )
        outlives = column is None and np.any(~response.exact & (response.lower >= self.values[-1]))
        self.n_cuts = len(self.classes) - (not outlives)
        if not self.n_cuts:
            raise ValueError("y is constant: every row is consistent with one value.")
        self.basis = StepBasis(self.n_cuts - 1)

    def numeric(self, response: Response) -> Response:
        if response.column is None:
            return response
        values = self.values[recode(response.column, self.classes, "y")].astype(float)
        return Response("plain", values, values)

    def to_scale(self, y: Floats) -> Floats:
        rank = np.searchsorted(self.values, y, side="right") - 1.0
        return np.where(
            rank < 0, -np.inf, np.where((rank >= self.n_cuts) | (y == np.inf), np.inf, rank)
        )

    def from_scale(self, position: Floats) -> Array:
        beyond = self.n_cuts == len(self.classes)
        return (np.append(self.classes, np.inf) if beyond else self.classes)[
            position.astype(np.intp)
        ]

    def invert(self, h: Floats) -> Array:
        return self.from_scale(np.searchsorted(np.cumsum(self.theta), h - 1e-12).astype(float))

    def _below(self, y: Floats) -> Floats:
        return np.nextafter(y, -np.inf)


def require_numbers(response: Response) -> None:
    if response.has_labels:
        assert response.column is not None
        raise ValueError(
            f"y holds labels such as {name_columns(response.column.original()[:1])}, but this "
            "model needs numbers. Convert y, or use BinaryRegressor, OrdinalRegressor or "
            "MultinomialClassifier."
        )
