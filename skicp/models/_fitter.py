"""Fit one likelihood to many subsets of one design."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.linalg import lapack

from .._data import Design
from .._numerics import submatrix
from .._typing import Floats, Ints, Mask
from ._likelihood import Evaluation, Likelihood
from ._newton import Penalty, Solution, Status, minimize, newton_step, positive_definite
from ._splines import MIN_DISTINCT, Wiggles

# Rows times squared parameters, from which a Hessian costs more than the iterations that it saves.
_COSTLY_HESSIAN = 200_000
_MAX_ANCHOR_WIDTH = 300
_MAX_SMOOTHING_ROUNDS = 50


@dataclass(frozen=True)
class Settings:
    alpha: float = 0.0
    l1_ratio: float = 0.0
    smooth: bool = False
    max_iter: int = 100
    tol: float = 1e-7


@dataclass(frozen=True)
class Fit:
    """One fitted subset, on the standardised scale.

    The parameters are the baseline's, then one for each of `columns`, then the spline terms'.
    """

    columns: Ints  # those that are not aliased
    index: Ints  # of the parameters, among all of the fitter's
    parameters: Floats
    point: Evaluation
    status: Status
    n_iter: int
    linear: slice
    penalty: Penalty | None

    @cached_property
    def information(self) -> Floats:
        return self.point.hessian()

    @cached_property
    def inverse_information(self) -> Floats:
        """With the ridge and smoothness penalties, and without the bounds."""
        if not len(self.parameters):
            return self.information
        ridge = 0.0 if self.penalty is None else np.diag(self.penalty.l2)
        factor = positive_definite(self.information + ridge)[1]
        return lapack.dpotrs(factor, np.eye(len(factor)), lower=True)[0]

    @property
    def dispersion(self) -> float:
        return self.point.dispersion(len(self.parameters))

    @property
    def degrees_of_freedom(self) -> float:
        if self.penalty is None:
            return len(self.parameters)
        kept = 1 - self.penalty.l2 * self.inverse_information.diagonal()
        return float(kept[(self.parameters != 0) | (self.penalty.l1 == 0)].sum())


class Fitter:
    """Prepares the design once, in the likelihood's order of terms."""

    def __init__(
        self, likelihood: Likelihood, design: Design, settings: Settings, n_fits: int = 1
    ) -> None:
        self.likelihood, self.design, self.settings = likelihood, design, settings
        self.n_baseline = len(likelihood.baseline)
        self.wiggles = {
            j: Wiggles(column, design.weights)
            for j, column in enumerate(design.matrix if settings.smooth else ())
            if len(np.unique(column)) >= MIN_DISTINCT
        }
        curves = [basis(design.matrix[j]) for j, basis in self.wiggles.items()]
        self._matrix = likelihood.stack(
            np.vstack([design.matrix, *curves]) if curves else design.matrix
        )
        ends = self.n_baseline + len(design.matrix) + np.cumsum([0, *map(len, curves)])
        self.wiggle_index = {j: np.arange(*ends[k : k + 2]) for k, j in enumerate(self.wiggles)}

        self._bounded = np.zeros(len(self._matrix), dtype=bool)
        self._bounded[: self.n_baseline] = likelihood.bounded
        self._cold = np.zeros(len(self._matrix))
        self._cold[: self.n_baseline] = likelihood.start()
        self._anchor: tuple[Floats, Floats, Floats, Mask] | None = None
        self._cold_loss = np.inf
        self.expect(n_fits)

    def expect(self, n_fits: int) -> None:
        """Before many fits, fit all columns once, and start from that fit's quadratic approximation.

        A start that depends on the subset alone keeps results independent of the order of fits.
        """
        is_worthwhile = n_fits >= 8 and len(self._matrix) <= _MAX_ANCHOR_WIDTH
        if not is_worthwhile or self.settings.alpha or self.wiggles:
            return
        null = self.fit(np.empty(0, np.intp))
        if null.status is not Status.CONVERGED:
            return
        self._cold[: self.n_baseline], self._cold_loss = null.parameters, null.point.loss
        full = self.fit(np.arange(len(self.design.matrix)))
        if full.status is Status.CONVERGED:
            optimum, pull = np.zeros((2, len(self._matrix)))
            hessian, fitted = np.zeros((len(optimum),) * 2), np.zeros(len(optimum), dtype=bool)
            optimum[full.index], fitted[full.index] = full.parameters, True
            hessian[np.ix_(full.index, full.index)] = full.information
            pull[full.index] = full.information @ full.parameters - full.point.gradient()
            self._anchor = optimum, hessian, pull, fitted

    def fit(self, columns: Ints) -> Fit:
        if not self.settings.alpha:  # a penalty shares an effect out among aliased columns
            columns = self.design.drop_aliased(columns)
        curved = [j for j in columns.tolist() if j in self.wiggles] if self.wiggles else []
        index = np.concatenate(
            [
                np.arange(self.n_baseline),
                self.n_baseline + columns,
                *(self.wiggle_index[j] for j in curved),
            ]
        )
        linear = slice(self.n_baseline, self.n_baseline + len(columns))
        penalty = self._elastic_net(columns, len(index), linear)
        matrix = (
            self._matrix if len(index) == len(self._matrix) else self._matrix.take(index, axis=0)
        )

        # Trial steps overflow; the line search sees the infinite loss and steps back.
        with np.errstate(all="ignore"):
            if curved:
                return self._fit_smooth(columns, index, linear, matrix, penalty, curved)
            solution = self._solve(matrix, index, penalty)
        return Fit(
            columns,
            index,
            solution.x,
            solution.point,
            solution.status,
            solution.n_iter,
            linear,
            penalty,
        )

    def coefficients(self, fit: Fit) -> tuple[Floats, Floats]:
        """β and its covariance in the user's units, for `fit.columns`."""
        factor = self.likelihood.unit / self.design.scale[fit.columns]
        covariance = fit.inverse_information[fit.linear, fit.linear] * fit.dispersion
        return fit.parameters[fit.linear] * factor, covariance * np.outer(factor, factor)

    def _solve(
        self, matrix: Floats, index: Ints, penalty: Penalty | None, start: Floats | None = None
    ) -> Solution[Evaluation]:
        evaluate = partial(self.likelihood.evaluate, matrix)
        bounded = self._bounded[index] if self.likelihood.bounded.any() else None
        thrifty = matrix.size * len(matrix) > _COSTLY_HESSIAN

        point, guess = None, None
        if self._anchor is not None and self._anchor[3][index].all():
            optimum, hessian, pull, _ = self._anchor
            guess, x = submatrix(hessian, index), optimum[index]
            x = x + newton_step(guess, guess @ x - pull[index], x, bounded, None)[0]
            point = evaluate(x)
        if point is None or not point.loss <= self._cold_loss:
            x, guess = self._cold[index] if start is None else start, None
            point = evaluate(x)
        if not np.isfinite(point.loss):
            raise ValueError("The likelihood is zero at the start: the basis is flat at some y.")
        return minimize(
            evaluate,
            x,
            point,
            bounded=bounded,
            penalty=penalty,
            max_iter=self.settings.max_iter,
            tol=self.settings.tol,
            thrifty=thrifty,
            hessian=guess if thrifty else None,
        )

    def _elastic_net(self, columns: Ints, size: int, linear: slice) -> Penalty | None:
        """ElasticNet's penalty on β in the user's units, against a summed standardised loss."""
        if not self.settings.alpha:
            return None
        strength, scale = (
            self.settings.alpha * self.design.weights.sum(),
            self.design.scale[columns],
        )
        l1, l2 = np.zeros((2, size))
        l1[linear] = strength * self.settings.l1_ratio / (scale * self.likelihood.unit)
        l2[linear] = strength * (1 - self.settings.l1_ratio) / scale**2
        return Penalty(l1, l2)

    def _fit_smooth(
        self,
        columns: Ints,
        index: Ints,
        linear: slice,
        matrix: Floats,
        elastic_net: Penalty | None,
        curved: list[int],
    ) -> Fit:
        """Choose each curve's smoothness by the Fellner-Schall iteration.

        It climbs the Laplace approximation of the marginal likelihood (Wood and Fasiolo, 2017).
        """
        roughness = np.concatenate([self.wiggles[j].roughness for j in curved])
        curve = np.repeat(np.arange(len(curved)), [len(self.wiggle_index[j]) for j in curved])
        spline, total = slice(linear.stop, None), self.design.weights.sum()
        l1, l2 = (
            np.zeros((2, len(index))) if elastic_net is None else (elastic_net.l1, elastic_net.l2)
        )
        smoothness = np.full(len(curved), 1e-3 * total)
        start, last_degrees, n_iter = None, np.inf, 0
        for _ in range(_MAX_SMOOTHING_ROUNDS):
            penalty = Penalty(
                l1, np.concatenate([l2[: linear.stop], smoothness[curve] * roughness])
            )
            solution = self._solve(matrix, index, penalty, start)
            start, n_iter = solution.x, n_iter + solution.n_iter
            fit = Fit(
                columns, index, start, solution.point, solution.status, n_iter, linear, penalty
            )
            if fit.status is not Status.CONVERGED:
                break
            shrinkage = (penalty.l2 * fit.inverse_information.diagonal())[spline]
            degrees = np.maximum(np.bincount(curve, 1 - shrinkage), 1e-10)
            if np.abs(degrees - last_degrees).max() < 0.01 or not np.isfinite(fit.dispersion):
                break
            energy = np.bincount(curve, roughness * start[spline] ** 2)
            smoothness = np.clip(fit.dispersion * degrees / energy, 1e-9 * total, 1e4 * total)
            last_degrees = degrees
        return fit

    def entry_order(self, units: list[Ints], count: int) -> list[int]:
        """The first `count` units to enter the L1 path; columns outside every unit are free.

        The penalty is on the standardised columns, so that units of measurement do not matter.
        """
        owner = np.full(len(self._matrix), -1)
        for unit, columns in enumerate(units):
            owner[self.n_baseline + columns] = unit
        penalised = owner >= 0
        x, index = self._cold.copy(), np.flatnonzero(~penalised)
        entered: list[int] = []
        strength = np.inf
        with np.errstate(all="ignore"):
            for _ in range(400):
                l1 = np.where(penalised[index], strength, 0.0)
                penalty = Penalty(l1, np.zeros(len(index)))
                x[index] = self._solve(self._matrix[index], index, penalty, x[index]).x
                pull = np.abs(self.likelihood.evaluate(self._matrix, x).gradient()) * penalised
                if np.any(
                    waiting := (pull > strength * (1 + 1e-6)) & ~np.isin(np.arange(len(x)), index)
                ):
                    index = np.union1d(index, np.flatnonzero(waiting))
                    continue
                active = [j for j in np.argsort(-np.abs(x), kind="stable") if x[j] and penalised[j]]
                entered = list(dict.fromkeys(entered + owner[active].tolist()))
                outside = pull[penalised & ~np.isin(owner, entered)]
                if len(entered) >= count or outside.max(initial=0.0) < 1e-8:
                    break
                # Step to just below where the next column would enter if the others stood still.
                strength = 0.98 * max(min(outside.max(), strength), 0.7 * min(strength, pull.max()))
        return entered[:count]
