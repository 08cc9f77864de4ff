"""Penalised regression on splines and products, for any subset of the features."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from .._data import Design
from .._utils._numerics import independent_columns, submatrix, weighted_gram, whitener
from .._utils._typing import Floats, Ints, Mask
from ._basis import MarginalBasis
from ._ridge import ridge_by_gcv, ridge_with_penalty
from ._terms import Terms
from ._triples import Triple, Triples

MAX_PRODUCT_FEATURES = 30
_MAX_WIDTH = 128
# Coarse products miss about 1% of a smooth interaction. Beyond this χ², that 1% begins to matter.
_STRONG = 1000
_MAX_TRIPLES = 4


@dataclass(frozen=True)
class Targets:
    """The mean products of some responses with the terms."""

    linear: Floats  # (n_linear, n_outputs)
    terms: Floats  # (n_terms, n_outputs)
    total: float  # the sum of their mean squares


@dataclass(frozen=True)
class SieveFit:
    """Slopes for some rows of the marginal basis, and coefficients for some terms."""

    linear: Ints
    slopes: Floats
    terms: Ints
    coefficients: Floats
    degrees_of_freedom: float
    penalty: float
    strong_pairs: list[tuple[int, int]]  # features whose products explain very much
    triples: tuple[Triple, ...] = ()
    triple_coefficients: Floats | None = None


class Sieve:
    """Rows with weight zero are predicted but not fitted. `n_fits` only steers what is shared."""

    def __init__(
        self,
        matrix: Floats,
        feature_of: Ints,
        n_features: int,
        weights: Floats,
        *,
        interactions: bool,
        max_width: int | None,
        n_fits: int = 1,
    ) -> None:
        self.marginal = MarginalBasis(matrix, feature_of, n_features, weights)
        self.basis = self.marginal(matrix)
        self.n_features, self.n = n_features, float(weights.sum())
        self.share = weights / self.n
        automatic = min(2 * self.n**0.5, self.n / 5, _MAX_WIDTH)
        self.max_width = automatic if max_width is None else max_width

        self._feature_of_linear = self.marginal.feature_of[: self.marginal.n_linear]
        self._gram = weighted_gram(self.basis[: self.marginal.n_linear], self.share)
        self._has_aliases = len(independent_columns(self._gram)) < len(self._gram)
        interactions = interactions and n_features <= MAX_PRODUCT_FEATURES
        self.terms = Terms(
            self.marginal, self.basis, self.share, interactions, self.max_width, n_fits
        )
        self.triples = Triples(self.marginal, self.basis, weights, self._gram, interactions, n_fits)

    def targets(self, values: Floats, features: Ints) -> Targets:
        """Prepare responses of shape (n_outputs, n_rows) for fits within these features."""
        total = float(((values * values) @ self.share).sum())
        return Targets(*self.terms.moments(values, self._mask(features)), total)

    def fit(self, targets: Targets, features: Ints, penalty: float | None) -> SieveFit:
        """Least squares on the linear terms, then ridge on the blocks that stand out from noise.

        Without a `penalty`, generalised cross-validation chooses one.
        """
        in_set = self._mask(features)
        linear = in_set[self._feature_of_linear].nonzero()[0]
        if self._has_aliases:
            linear = linear[independent_columns(submatrix(self._gram, linear))]
        moments = targets.linear.take(linear, axis=0)
        factor, slopes, _ = lapack.dposv(submatrix(self._gram, linear), moments)
        unexplained = targets.total - float(np.vdot(slopes, moments))
        all_slopes = np.zeros(targets.linear.shape)
        all_slopes[linear] = slopes
        remaining = targets.terms - self.terms.cross @ all_slopes

        terms, strong = self._screen(remaining, in_set, unexplained, self.n - len(linear))
        if not len(terms):
            return SieveFit(linear, slopes, terms, slopes[:0], len(linear), np.inf, [])

        # The ridge problem that is left once the linear terms are partialled out.
        cross = self.terms.cross.take(terms, axis=0).take(linear, axis=1)
        projection = lapack.dpotrs(factor, cross.T)[0]
        gram = self.terms.gram(terms) - cross @ projection
        if penalty is None:
            n_free = self.n - len(linear)
            ridge, degrees, penalty = ridge_by_gcv(gram, remaining[terms], unexplained, n_free)
        else:
            ridge, degrees = ridge_with_penalty(gram, remaining[terms], penalty)
        coefficients = self.terms.whitener(terms).T @ ridge
        slopes = slopes - projection @ ridge
        return SieveFit(linear, slopes, terms, coefficients, len(linear) + degrees, penalty, strong)

    def fitted_values(self, fit: SieveFit) -> Floats:
        """The predictions for the sieve's own rows, of shape (n_outputs, n_rows)."""
        fitted = self.terms.combine(fit.linear, fit.slopes, fit.terms, fit.coefficients)
        if fit.triple_coefficients is not None:
            fitted += fit.triple_coefficients.T @ np.vstack([t(self.basis) for t in fit.triples])
        return fitted

    def with_triples(
        self, fit: SieveFit, values: Floats, features: Ints
    ) -> tuple[SieveFit, Floats]:
        """The fit with the products of three that its values call for, and what it then leaves."""
        unexplained: Floats = values - self.fitted_values(fit)
        wider, left = fit, unexplained
        room = min(self.max_width, self.n / 4 - fit.degrees_of_freedom)
        added: Floats = np.empty((0, len(self.share)))
        for block, hurdle in self._strong_triples(fit, unexplained, features):
            products = self.triples.products(block)
            _, trial = self._widen(fit, unexplained, np.vstack([added, products]))
            if self._improvement(left, trial) <= hurdle:
                continue
            triple = self.triples.as_feature(block)
            if len(added := np.vstack([added, triple(self.basis)])) > room:
                break
            triples = (*wider.triples, triple)
            wider, left = self._widen(fit, unexplained, added)
            wider = replace(wider, triples=triples)
        return wider, left

    def _strong_triples(
        self, fit: SieveFit, unexplained: Floats, features: Ints
    ) -> list[tuple[int, float]]:
        """The blocks that would each clear their hurdle if added alone, the best first."""
        if not (blocks := self.triples.candidates(unexplained, self._mask(features))):
            return []
        products = [self.triples.products(block) for block in blocks]
        _, gram = self._partial_out(fit, np.vstack(products))
        weighted, hurdles = unexplained * self.share, self.triples.hurdles(len(unexplained))
        noise = np.vdot(weighted, unexplained) / len(unexplained) / self.n
        ratios, start = {}, 0
        for block, rows in zip(blocks, products, strict=True):
            own = slice(start, start := start + len(rows))
            scores = whitener(gram[own, own], 1e-7) @ (rows @ weighted.T)
            ratios[block] = np.vdot(scores, scores) / noise / hurdles[block]
        best = sorted(blocks, key=lambda block: -ratios[block])[:_MAX_TRIPLES]
        return [(block, hurdles[block]) for block in best if ratios[block] > 1]

    def _partial_out(self, fit: SieveFit, added: Floats) -> tuple[Floats, Floats]:
        """Further terms' coefficients on those of the fit, and the Gram matrix of what is left."""
        weighted, whiten = added * self.share, self.terms.whitener(fit.terms)
        cross = self.terms.cross[fit.terms][:, fit.linear]
        ridged = self.terms.gram(fit.terms) + np.diag(np.full(len(fit.terms), fit.penalty))
        gram = np.block([[submatrix(self._gram, fit.linear), cross.T], [cross, ridged]])
        linear = (self.basis[: self.marginal.n_linear] @ weighted.T)[fit.linear]
        moments = np.vstack([linear, whiten @ self.terms.products_with(weighted, fit.terms)])
        shared = lapack.dposv(gram, moments)[1]
        return shared, added @ weighted.T - moments.T @ shared

    def _widen(self, fit: SieveFit, unexplained: Floats, added: Floats) -> tuple[SieveFit, Floats]:
        """Refit with further terms, which are unpenalised."""
        shared, gram = self._partial_out(fit, added)
        own = whitener(gram, 1e-7)
        coefficients = own.T @ (own @ (added @ (unexplained * self.share).T))
        slopes, ridge = np.split(shared @ coefficients, [len(fit.linear)])
        ridge = self.terms.whitener(fit.terms).T @ ridge
        change = coefficients.T @ added - self.terms.combine(fit.linear, slopes, fit.terms, ridge)
        wider = replace(
            fit,
            slopes=fit.slopes - slopes,
            coefficients=fit.coefficients - ridge,
            degrees_of_freedom=fit.degrees_of_freedom + len(own),
            triple_coefficients=coefficients,
        )
        return wider, unexplained - change

    def _improvement(self, before: Floats, after: Floats) -> float:
        """The χ² of a change in the fit, against the noise overall or else where it changed."""
        change, noise = ((before - after) ** 2).sum(axis=0), (after**2).mean(axis=0)
        if (size := change @ self.share) <= 1e-12:
            return 0.0
        return self.n * size / max(noise @ self.share, (change * noise) @ self.share / size, 1e-12)

    def _mask(self, features: Ints) -> Mask:
        mask = np.zeros(self.n_features + 1, dtype=bool)
        mask[features] = mask[-1] = True  # the constant's feature is -1
        return mask

    def _screen(
        self, remaining: Floats, in_set: Mask, unexplained: float, n_free: float
    ) -> tuple[Ints, list[tuple[int, int]]]:
        """The terms of the blocks that would each lower Mallows' Cp, best first up to the cap.

        With them come the strong pairs, the strongest first.
        """
        terms = self.terms
        if unexplained <= 1e-12 or n_free < 2 or not len(terms.rank):
            return np.empty(0, np.intp), []
        squares = (remaining * remaining).ravel()
        gain = np.add.reduceat(squares, terms.starts * remaining.shape[1])
        gain -= terms.rank * (2 * unexplained / n_free)
        chosen = (gain > 0) & terms.blocks_within(in_set)

        room = min(self.max_width, n_free / 2)
        if terms.rank @ chosen > room:
            blocks = chosen.nonzero()[0]
            blocks = blocks[(-gain[blocks]).argsort()]
            for block, rank in zip(blocks.tolist(), terms.rank[blocks].tolist(), strict=True):
                if rank <= room:
                    room -= rank
                else:
                    chosen[block] = False
        strong = (chosen & (gain > _STRONG * unexplained / n_free)).nonzero()[0]
        pairs = terms.pairs_of(strong[(-gain[strong]).argsort()]) if len(strong) else []
        return chosen[terms.block].nonzero()[0], pairs


def whiten_targets(values: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """Orthonormal rows that span the centred `values`, the map back to them, and their means."""
    design = Design.standardize(values.astype(float), weights)
    whiten = whitener(design.gram)
    if not len(whiten):  # all are constant
        whiten = np.zeros((1, len(values)))
    return whiten @ design.matrix, design.scale[:, None] * (design.gram @ whiten.T), design.center
