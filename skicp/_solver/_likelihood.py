"""What the fitter needs from a likelihood. Likelihoods see arrays only."""

from abc import ABC, abstractmethod

import numpy as np

from .._utils._typing import Floats, Ints, Mask


class Likelihood(ABC):
    """A log-likelihood in which row i depends on x only through z_i = h_i - x_i'β.

    It is built once from y and the weights, and then evaluated for many designs. The parameters
    are those of the baseline h, then β. Internally it has its own list of terms, sorted as suits
    it: `rows` gives the input row of each.

    If z has several outputs, each design column has a parameter for each, one after another, and
    the stacked matrix repeats it as often. Residuals and variances then have a row for each.
    """

    n_rows: int
    rows: Ints
    weights: Floats  # of the terms
    baseline: Floats  # (n_baseline, n_terms): how each term's z depends on the baseline parameters
    bounded: Mask  # the baseline parameters that must not be negative
    # Rows times squared parameters, from which a Hessian costs more than the steps that it saves.
    costly_hessian = 3_000_000
    unit: float = 1.0  # the size, on the user's scale, of a unit step of z
    n_outputs = 1
    has_gradients = False  # at many points for less than they cost one by one
    strata: Ints | None = None  # of the input rows; adding a constant to z within one does nothing

    @property
    def reported(self) -> Floats:
        """The matrix that turns one column's parameters into the effects that users see."""
        return np.eye(self.n_outputs)

    def stack(self, design: Floats) -> Floats:
        """The matrix M with z = parameters @ M, for a design of shape (n_columns, n_rows)."""
        if self.n_outputs > 1:
            design = np.repeat(design, self.n_outputs, axis=0)
        matrix = np.empty((len(self.baseline) + len(design), len(self.rows)))
        matrix[: len(self.baseline)] = self.baseline
        for target, column in zip(matrix[len(self.baseline) :], design, strict=True):
            np.negative(column.take(self.rows), out=target)
        return matrix

    def per_row(self, values: Floats) -> Floats:
        """Sum a value per term to a value per input row."""
        return np.asarray(np.bincount(self.rows, values, self.n_rows), dtype=float)

    def each_per_row(self, matrix: Floats) -> Floats:
        """`per_row` for each row of a matrix."""
        return np.array([self.per_row(values) for values in matrix]).reshape(-1, self.n_rows)

    @abstractmethod
    def start(self) -> Floats:
        """Baseline parameters with a finite likelihood at β = 0."""

    @abstractmethod
    def evaluate(self, matrix: Floats, parameters: Floats) -> "Evaluation":
        """The likelihood for (some rows of) a stacked matrix."""

    def gradients(self, matrix: Floats, parameters: Floats) -> Floats:
        """The loss's gradient for each column of `parameters`, if it `has_gradients`.

        Not even its rounding may depend on the other columns.
        """
        raise NotImplementedError


class Evaluation(ABC):
    """The negative log-likelihood at one parameter vector."""

    loss: float
    matrix: Floats

    @abstractmethod
    def gradient(self) -> Floats: ...

    @abstractmethod
    def hessian(self) -> Floats: ...

    @abstractmethod
    def residuals(self) -> Floats:
        """Each input row's derivative of its log-likelihood in z, without its weight."""

    @abstractmethod
    def variances(self) -> Floats:
        """Each input row's information on z; an estimate of the residual's variance."""

    @abstractmethod
    def scores(self) -> Floats:
        """Shape (n_parameters, n_rows): their weighted sum is minus the gradient."""

    @abstractmethod
    def information_roots(self) -> Floats:
        """Shape (n_parameters, n_rows, k): R R' is the part of the Hessian that a row's z gives.

        It serves for leverages, and leaves out the weights.
        """

    def log_likelihood(self) -> float:
        return -self.loss

    def dispersion(self, n_parameters: int) -> float:
        """The factor that turns the inverse Hessian into a covariance."""
        return 1.0

    def is_perfect(self) -> bool:
        """Whether every row is predicted with certainty, so that the loss has vanished."""
        return 0 <= self.loss < 1e-6

    def largest_move(self, step: Floats) -> float:
        return float(np.abs(step @ self.matrix).max())
