"""Penalised regression on splines and pairwise products, for any subset of the features.

Each penalised term is the product of two rows of the marginal basis, one of which may be the
constant. Terms come in blocks: one level of a feature's splines, or the products of two pieces.
A block is whitened, so that neither its fit nor its penalty depends on how it was coded.
"""

from dataclasses import dataclass
from itertools import combinations, product

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from .._data import Design
from .._numerics import eigen, independent_columns, row_chunks, submatrix, weighted_gram, whitener
from .._typing import Floats, Ints, Mask
from ._sieve_basis import MarginalBasis

MAX_PRODUCT_FEATURES = 30
_MAX_WIDTH = 128
_MAX_SHARED_GRAM = 4000
_PENALTIES = np.logspace(-6, 2, 25)[:, None]


@dataclass(frozen=True)
class Targets:
    """Whitened responses, and their inner products with the terms."""

    linear: Floats  # (n_linear, n_outputs)
    terms: Floats  # (n_terms, n_outputs)
    total: float  # the sum of their mean squares


@dataclass(frozen=True)
class SieveFit:
    """The prediction is the sum of coefficients[k] * basis[left[k]] * basis[right[k]]."""

    left: Ints
    right: Ints
    coefficients: Floats  # (n_terms, n_outputs)
    degrees_of_freedom: float
    penalty: float

    def predict(self, basis: Floats) -> Floats:
        result = np.empty((self.coefficients.shape[1], basis.shape[1]))
        n_plain = np.count_nonzero(self.right == 0)  # these come first
        for rows in row_chunks(basis.shape[1], len(self.left)):
            terms = basis[self.left, rows]
            terms[n_plain:] *= basis[self.right[n_plain:], rows]
            np.matmul(self.coefficients.T, terms, out=result[:, rows])
        return result


class Sieve:
    """Rows with weight zero are predicted but not fitted. `n_fits` only steers what is shared."""

    def __init__(
        self,
        matrix: Floats,
        owners: Ints,
        n_features: int,
        weights: Floats,
        *,
        interactions: bool,
        max_width: int | None,
        n_fits: int = 1,
    ) -> None:
        self.marginal = MarginalBasis(matrix, owners, n_features, weights)
        self.basis = self.marginal(matrix)
        self.n_features, self.n = n_features, float(weights.sum())
        self.share = weights / self.n
        self.max_width = (
            min(2 * np.sqrt(self.n), self.n / 5, _MAX_WIDTH) if max_width is None else max_width
        )

        linear = self.basis[: self.marginal.n_linear]
        self.linear_gram = weighted_gram(linear, self.share)
        self.has_aliases = len(independent_columns(self.linear_gram)) < len(linear)
        self._build_terms(interactions and n_features <= MAX_PRODUCT_FEATURES)

        # One Gram matrix of all terms pays when the sets would compute more of it between them.
        n_terms = len(self.left)
        is_shared = n_terms <= _MAX_SHARED_GRAM and n_fits * (self.max_width / 2) ** 2 > n_terms**2
        self._gram = self._term_gram(np.arange(n_terms)) if is_shared else None

    def targets(self, values: Floats, features: Ints) -> Targets:
        """Prepare responses of shape (n_outputs, n_rows) for fits within these features."""
        rows = np.flatnonzero(self._mask(features)[self.marginal.owners])
        coarse = rows[: np.searchsorted(rows, self.marginal.n_coarse)]
        moments = np.zeros((len(values), len(self.basis), self.marginal.n_coarse))
        for moment, weighted in zip(moments, values * self.share, strict=True):
            products, singles = np.zeros((len(coarse), len(coarse))), np.zeros(len(rows))
            for chunk in row_chunks(len(weighted), len(rows)):
                block = self.basis[rows, chunk]
                singles += block @ weighted[chunk]
                products += (block[: len(coarse)] * weighted[chunk]) @ block[: len(coarse)].T
            moment[coarse[:, None], coarse] = products
            moment[rows, 0] = singles
        raw = moments[:, self.left, self.right].T
        total = float(np.sum((values * values) @ self.share))
        return Targets(moments[:, : self.marginal.n_linear, 0].T, self._whiten @ raw, total)

    def fit(self, targets: Targets, features: Ints) -> SieveFit:
        """Least squares on the linear terms, then ridge on the blocks that stand out from noise."""
        in_set = self._mask(features)
        linear = np.flatnonzero(in_set[self.marginal.owners[: self.marginal.n_linear]])
        if self.has_aliases:
            linear = linear[independent_columns(submatrix(self.linear_gram, linear))]
        factor = lapack.dpotrf(submatrix(self.linear_gram, linear), lower=True)[0]
        slopes = lapack.dpotrs(factor, targets.linear[linear], lower=True)[0]
        unexplained = targets.total - float(np.sum(slopes * targets.linear[linear]))
        cross = self._cross.take(linear, axis=1)
        remaining = targets.terms - cross @ slopes

        terms = self._screen(remaining, in_set, unexplained, len(linear))
        if not len(terms):
            return SieveFit(linear, np.zeros_like(linear), slopes, len(linear), np.inf)

        # The ridge problem that is left once the linear terms are partialled out.
        cross = cross[terms]
        projection = lapack.dpotrs(factor, cross.T, lower=True)[0]
        gram = self._term_gram(terms) if self._gram is None else submatrix(self._gram, terms)
        ridge, degrees, penalty = _ridge_by_gcv(
            gram - cross @ projection, remaining[terms], unexplained, self.n - len(linear)
        )
        slopes = slopes - projection @ ridge
        raw = self._whitener(terms).T @ ridge
        left = np.concatenate([linear, self.left[terms]])
        right = np.concatenate([np.zeros_like(linear), self.right[terms]])
        return SieveFit(left, right, np.vstack([slopes, raw]), len(linear) + degrees, penalty)

    def _mask(self, features: Ints) -> Mask:
        mask = np.zeros(self.n_features + 1, dtype=bool)
        mask[features] = mask[-1] = True  # the constant's feature is -1
        return mask

    def _screen(self, remaining: Floats, in_set: Mask, unexplained: float, n_linear: int) -> Ints:
        """The terms of the blocks that would each lower Mallows' Cp, the best first up to the cap."""
        if unexplained < 1e-12 or self.n < n_linear + 2:
            return np.empty(0, np.intp)
        gain = np.bincount(
            self._block, np.einsum("ij,ij->i", remaining, remaining), len(self._rank)
        )
        gain -= 2 * self._rank * (unexplained / (self.n - n_linear))
        blocks = np.flatnonzero((gain > 0) & in_set[self._first] & in_set[self._second])
        room = min(self.max_width, (self.n - n_linear) / 2)
        chosen = np.zeros(len(gain), dtype=bool)
        for block in blocks[np.argsort(-gain[blocks])].tolist():
            if self._rank[block] <= room:
                chosen[block] = True
                room -= self._rank[block]
        return np.flatnonzero(chosen[self._block])

    def _build_terms(self, interactions: bool) -> None:
        pieces, constant = self.marginal.pieces, np.zeros(1, np.intp)
        pairs = [(piece, constant) for level in pieces[1:] for piece in level]
        if interactions:
            for a, b in combinations(range(self.n_features), 2):
                pairs += product((pieces[0][a], pieces[1][a]), (pieces[0][b], pieces[1][b]))
        pairs = [(a, b) for a, b in pairs if 0 < len(a) * len(b) <= self.max_width]

        sizes = np.array([len(a) * len(b) for a, b in pairs], dtype=np.intp)
        self._block = np.repeat(np.arange(len(pairs)), sizes)
        self.left = np.concatenate([constant[:0], *(np.repeat(a, len(b)) for a, b in pairs)])
        self.right = np.concatenate([constant[:0], *(np.tile(b, len(a)) for a, b in pairs)])
        starts = np.cumsum(sizes) - sizes
        self._first, self._second = (
            self.marginal.owners[side[starts]] for side in (self.left, self.right)
        )

        n_terms, linear = len(self.left), self.basis[: self.marginal.n_linear]
        cross = np.zeros((n_terms, len(linear)))
        self._rank = np.zeros(len(pairs), dtype=np.intp)
        # Each term's row of the block-diagonal whitening matrix, from the block's first term on.
        entries = np.zeros((n_terms, sizes.max(initial=0)))
        for size in np.unique(sizes).tolist():  # blocks of one size are handled as one stack
            blocks = np.flatnonzero(sizes == size)
            terms = (starts[blocks, None] + np.arange(size)).ravel()
            gram = np.zeros((len(blocks), size, size))
            for rows in row_chunks(len(self.share), len(terms)):
                values = self.basis[self.left[terms], rows] * self.basis[self.right[terms], rows]
                weighted = values * self.share[rows]
                cross[terms] += weighted @ linear[:, rows].T
                shape = (len(blocks), size, -1)
                gram += weighted.reshape(shape) @ values.reshape(shape).transpose(0, 2, 1)
            means = cross[terms, 0].reshape(len(blocks), size)
            variances, vectors = np.linalg.eigh(gram - means[:, :, None] * means[:, None, :])
            kept = variances > 1e-7
            self._rank[blocks] = kept.sum(axis=1)
            scale = kept / np.sqrt(np.where(kept, variances, 1.0))
            entries[terms, :size] = (vectors.transpose(0, 2, 1) * scale[:, :, None]).reshape(
                -1, size
            )

        row, offset = np.nonzero(entries)
        self._whiten = sparse.csr_array(
            (entries[row, offset], (row, starts[self._block[row]] + offset)), (n_terms, n_terms)
        )
        self._entries, self._starts = entries, starts[self._block]
        self._cross = self._whiten @ cross

    def _term_gram(self, terms: Ints) -> Floats:
        """The Gram matrix of whole, whitened blocks."""
        gram, root = np.zeros((len(terms), len(terms))), np.sqrt(self.share)
        for rows in row_chunks(len(root), len(terms)):
            values = self.basis[self.left[terms], rows] * self.basis[self.right[terms], rows]
            values *= root[rows]
            gram += values @ values.T
        whiten = self._whitener(terms)
        return whiten @ gram @ whiten.T

    def _whitener(self, terms: Ints) -> Floats:
        """The dense whitening matrix of whole blocks."""
        entries = self._entries[terms]
        first = np.arange(len(terms)) - (terms - self._starts[terms])
        padded = np.zeros((len(terms), len(terms) + entries.shape[1]))
        padded[np.arange(len(terms))[:, None], first[:, None] + np.arange(entries.shape[1])] = (
            entries
        )
        return padded[:, : len(terms)]


def _ridge_by_gcv(
    gram: Floats, cross: Floats, unexplained: float, n: float
) -> tuple[Floats, float, float]:
    """Ridge coefficients, degrees of freedom and penalty, by generalised cross-validation."""
    values, vectors = eigen(gram)
    values = np.maximum(values, 0.0)
    rotated = vectors.T @ cross
    inverse = 1 / (values + _PENALTIES)
    degrees = inverse @ values
    errors = unexplained - (inverse * (1 + _PENALTIES * inverse)) @ np.einsum(
        "ij,ij->i", rotated, rotated
    )
    best = np.argmin(errors / (n - degrees) ** 2)
    return (
        vectors @ (rotated * inverse[best][:, None]),
        float(degrees[best]),
        float(_PENALTIES[best, 0]),
    )


def whiten_targets(values: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """Orthonormal rows that span the centred `values`, the matrix that maps them back, and the means."""
    design = Design.standardize(values.astype(float), weights)
    whiten = whitener(design.gram)
    return whiten @ design.matrix, design.scale[:, None] * (design.gram @ whiten.T), design.center
