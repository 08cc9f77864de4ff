"""The likelihood of P(Y <= y | x) = F(h(y) - x'β), for exact, censored and truncated rows.

Each term depends on a position z and, for exact rows and intervals, on a width s:

    exact            log f(z) + log s          s = h'(y)
    interval         log(F(z + s) - F(z))      s = h(upper) - h(lower)
    left-censored    log F(z)
    right-censored   log(1 - F(z))
    late entry       minus a right-censored term

Only z depends on β. Working with s, not with the upper end, keeps narrow intervals accurate.
"""

import copy
from collections.abc import Callable
from typing import Self

import numpy as np

from .._solver._likelihood import Evaluation, Likelihood
from .._utils._numerics import weighted_gram
from .._utils._typing import Floats
from ._bases import Basis
from ._distributions import Distribution


class TransformationLikelihood(Likelihood):
    """Bounds are on the scale that the basis sees, log y if `log`, and infinite where censored."""

    pooled: "TransformationLikelihood | None" = None  # what `mixed` made this one from
    n_groups = 1

    def __init__(
        self,
        distribution: Distribution,
        basis: Basis,
        lower: Floats,
        upper: Floats,
        entry: Floats | None,
        weights: Floats,
        log: bool,
    ) -> None:
        has_lower, has_upper = np.isfinite(lower), np.isfinite(upper)
        exact = np.flatnonzero(lower == upper)
        interval = np.flatnonzero(has_lower & has_upper & (lower < upper))
        left = np.flatnonzero(~has_lower & has_upper)
        right = np.flatnonzero(has_lower & ~has_upper)
        late = np.empty(0, np.intp) if entry is None else np.flatnonzero(np.isfinite(entry))

        self.distribution = distribution
        self.n_rows = len(weights)
        self.rows = np.concatenate([exact, interval, left, right, late])
        ends = np.cumsum([len(exact), len(interval), len(left)]).tolist()
        self.exact, self.interval = slice(0, ends[0]), slice(ends[0], ends[1])
        self.left, self.right = slice(ends[1], ends[2]), slice(ends[2], len(self.rows))
        self.log_jacobian = -lower[exact] if log else 0.0
        self.sign = np.ones(len(self.rows))
        self.sign[len(self.rows) - len(late) :] = -1.0
        self.weights = weights[self.rows] * self.sign

        at = [lower[exact], lower[interval], upper[left], lower[right]]
        positions = _columns(
            basis.evaluate, np.concatenate(at + ([] if entry is None else [entry[late]]))
        )
        self.baseline = np.vstack([np.ones(len(self.rows)), positions])
        self.bounded = np.arange(len(self.baseline)) > 0
        # How s depends on the bounded parameters, for the exact rows and then the intervals.
        self.widths = np.hstack(
            [
                _columns(basis.derivative, lower[exact]),
                _columns(basis.evaluate, upper[interval]) - positions[:, self.interval],
            ]
        )
        if not (np.isfinite(positions).all() and self.widths.min(initial=0.0) > -1e-12):
            raise ValueError(f"The basis {basis!r} must be finite and non-decreasing on y.")

    def start(self) -> Floats:
        """Give each basis function an equal share of the spread of F, tamed for outliers."""
        if self.pooled is not None:
            pooled = self.pooled.start()
            return np.concatenate([pooled[:1], np.tile(pooled[1:], self.n_groups)])
        share = np.maximum(self.weights, 0) / np.maximum(self.weights, 0).sum()
        columns = self.baseline[1:]
        means = columns @ share
        centered = columns - means[:, None]
        spread = np.maximum(
            np.sqrt((centered * centered) @ share), np.abs(centered).max(axis=1, initial=0) / 8
        )
        low, median, high = self.distribution.ppf(np.array([0.16, 0.5, 0.84]))
        theta = (high - low) / 2 / np.where(spread > 1e-12, spread, 1.0) / max(len(columns), 1)
        return np.concatenate([[median - theta @ means], theta])

    def mixed(self, mixture: Floats) -> Self:
        """The likelihood with slopes θ_g for each group, and Σ_g mixture[g, i] θ_g for row i."""
        mixed = copy.copy(self)
        shares = mixture[:, None, self.rows]
        slopes = (shares * self.baseline[1:]).reshape(-1, len(self.rows))
        mixed.baseline = np.vstack([self.baseline[:1], slopes])
        mixed.bounded = np.arange(len(mixed.baseline)) > 0
        n_wide = self.widths.shape[1]
        mixed.n_groups, mixed.pooled = len(mixture), self
        mixed.widths = (shares[..., :n_wide] * self.widths).reshape(len(slopes), n_wide)
        return mixed

    def evaluate(self, matrix: Floats, parameters: Floats) -> "TransformationEvaluation":
        return TransformationEvaluation(self, matrix, parameters)


def _columns(function: Callable[[Floats], Floats], y: Floats) -> Floats:
    return np.asarray(function(y), dtype=float).T


class TransformationEvaluation(Evaluation):
    """Holds each term's value and its derivatives: `dz` is ∂/∂z, `dzs` is ∂²/∂z∂s, and so on."""

    def __init__(
        self, likelihood: TransformationLikelihood, matrix: Floats, parameters: Floats
    ) -> None:
        self.likelihood, self.matrix = likelihood, matrix
        self.slopes = slice(1, len(likelihood.baseline))
        F = likelihood.distribution
        z = parameters @ matrix
        s = parameters[self.slopes] @ likelihood.widths
        self.value, self.dz, self.dzz = np.empty((3, len(z)))
        self.ds, self.dss = np.empty((2, len(s)))

        for part, terms in (
            (likelihood.exact, F._density_terms),
            (likelihood.left, F._cdf_terms),
            (likelihood.right, F._survival_terms),
        ):
            if part.stop > part.start:
                self.value[part], self.dz[part], self.dzz[part] = terms(z[part])
        if (exact := likelihood.exact).stop:
            self.value[exact] += np.log(s[exact]) + likelihood.log_jacobian
            self.ds[exact] = 1 / s[exact]
            self.dss[exact] = -(self.ds[exact] ** 2)
        if (interval := likelihood.interval).stop > interval.start:
            in_z, in_s = F._interval_terms(z[interval], s[interval])
            self.value[interval], self.dz[interval], self.dzz[interval] = in_z
            self.ds[interval], self.dss[interval], self.dzs = in_s
        self.loss = -float(likelihood.weights @ self.value)

    def gradient(self) -> Floats:
        weights = self.likelihood.weights
        gradient = self.matrix @ (weights * self.dz)
        gradient[self.slopes] += self.likelihood.widths @ (weights[: len(self.ds)] * self.ds)
        return -gradient

    def hessian(self) -> Floats:
        weights, widths = self.likelihood.weights, self.likelihood.widths
        hessian = weighted_gram(self.matrix, weights * self.dzz)
        hessian[self.slopes, self.slopes] += weighted_gram(
            widths, weights[: len(self.ds)] * self.dss
        )
        if (part := self.likelihood.interval).stop > part.start:
            cross = (widths[:, part] * (weights[part] * self.dzs)) @ self.matrix[:, part].T
            hessian[self.slopes] += cross
            hessian[:, self.slopes] += cross.T
        return -hessian

    def scores(self) -> Floats:
        scores = self.matrix * self.dz
        scores[self.slopes, : len(self.ds)] += self.likelihood.widths * self.ds
        return self.likelihood.each_per_row(scores * self.likelihood.sign)

    def information_roots(self) -> Floats:
        likelihood = self.likelihood
        # How each term's z moves, with the part of an interval's width that goes along with it.
        moves = self.matrix * (likelihood.sign > 0)
        if (part := likelihood.interval).stop > part.start:
            along = self.dzs / np.minimum(self.dzz[part], -1e-300)
            moves[self.slopes, part] += likelihood.widths[:, part] * np.clip(along, -1e3, 1e3)
        return (likelihood.each_per_row(moves) * np.sqrt(self.variances()))[..., None]

    def is_perfect(self) -> bool:
        return not self.likelihood.exact.stop and super().is_perfect()  # a density can pass 1

    def log_likelihoods(self) -> Floats:
        return self._per_row(self.value)

    def residuals(self) -> Floats:
        return self._per_row(self.dz)

    def variances(self) -> Floats:
        return np.maximum(-self._per_row(self.dzz), 0.0)

    def _per_row(self, values: Floats) -> Floats:
        return self.likelihood.per_row(self.likelihood.sign * values)
