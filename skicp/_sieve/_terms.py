"""The sieve's penalised terms: splines and pairwise products, in whitened blocks.

Each term is the product of two rows of the marginal basis, one of which may be the constant. A
block is one level of a feature's splines, or all products of two pieces. Blocks are whitened, so
that neither their fit nor their penalty depends on how they were coded.
"""

from collections.abc import Iterator
from itertools import combinations, product

import numpy as np
from scipy import sparse

from .._utils._lanes import lane_sums
from .._utils._numerics import row_chunks, submatrix
from .._utils._typing import Floats, Ints, Mask
from ._basis import MarginalBasis

_MAX_SHARED_GRAM = 4000
_MAX_STORED_VALUES = 2**23
_CALL_OVERHEAD = 8e6  # of one set's own Gram matrix, in multiplications


class Terms:
    """All terms on the training rows; `share` is each row's weight, and sums to 1."""

    def __init__(
        self,
        marginal: MarginalBasis,
        basis: Floats,
        share: Floats,
        interactions: bool,
        max_width: float,
        n_fits: int,
    ) -> None:
        self.marginal, self.basis, self.share = marginal, basis, share
        pairs = [
            (a, b) for a, b in _pairs(marginal, interactions) if 0 < len(a) * len(b) <= max_width
        ]
        none = np.empty(0, np.intp)
        self.left = np.concatenate([none, *(a.repeat(len(b)) for a, b in pairs)])
        self.right = np.concatenate([none, *(b[None].repeat(len(a), 0).ravel() for a, b in pairs)])
        self.sizes = np.array([len(a) * len(b) for a, b in pairs], dtype=np.intp)
        self.starts = np.cumsum(self.sizes) - self.sizes
        self.block = np.repeat(np.arange(len(pairs)), self.sizes)
        self._features = marginal.feature_of[[self.left[self.starts], self.right[self.starts]]]

        n_terms, n_linear = len(self.left), marginal.n_linear
        # If there is room, the values of the linear terms and then of the terms.
        self._stored = None
        if n_fits > 1 and n_terms * len(share) <= _MAX_STORED_VALUES:
            self._stored = np.empty((n_linear + n_terms, len(share)))
            self._stored[:n_linear] = basis[:n_linear]
            for a, b, term in zip(self.left, self.right, self._stored[n_linear:], strict=True):
                np.multiply(basis[a], basis[b], out=term)

        # One Gram matrix of all terms pays when the sets would compute more of it between them.
        cost_per_fit = max_width**2 / 4 + _CALL_OVERHEAD / len(share)
        is_shared = n_terms <= _MAX_SHARED_GRAM and n_fits * cost_per_fit > n_terms**2
        raw, cross = self._all_products() if is_shared else (None, np.zeros((n_terms, n_linear)))
        self._whiten_blocks(raw, cross)
        self._gram = None if raw is None else self.whiten @ (self.whiten @ raw).T

    def values(self, terms: Ints, rows: slice) -> Floats:
        """A copy of some terms, not whitened."""
        if self._stored is not None:
            return self._stored[self.marginal.n_linear + terms, rows]
        values = self.basis[self.left[terms], rows]
        values *= self.basis[self.right[terms], rows]
        return values

    def gram(self, terms: Ints) -> Floats:
        """The Gram matrix of whole, whitened blocks."""
        if self._gram is not None:
            return submatrix(self._gram, terms)
        whiten = self.whitener(terms)
        if not len(terms):
            return whiten
        raw = sum(values @ values.T for values, _ in self._weighted_chunks(terms))
        return whiten @ raw @ whiten.T

    def whitener(self, terms: Ints) -> Floats:
        """The dense whitening matrix of whole blocks."""
        position = np.arange(len(terms))[:, None]
        padded = np.zeros((len(terms), len(terms) + self._entries.shape[1]))
        padded[position, position + self._offsets[terms]] = self._entries[terms]
        return padded[:, : len(terms)]

    def unwhiten(self, coefficients: Floats) -> Floats:
        """From the whitened terms' coefficients to the terms', in the shape of `moments`."""
        return _by_set(self._unwhiten @ np.hstack(list(coefficients)), len(coefficients))

    def moments(self, values: Floats, in_sets: Mask) -> tuple[Floats, Floats]:
        """The mean products of each set's `values` with the linear terms and the whitened terms.

        Only those of the set's own features are right. Shapes go from (n_sets, n_outputs, n_rows)
        to (n_sets, n_terms, n_outputs).
        """
        weighted, n_linear = values * self.share, self.marginal.n_linear
        if self._stored is None:
            raw = np.hstack(list(map(self._moments_by_gram, weighted, in_sets)))
        else:
            blocks = np.logical_or.reduce(self.blocks_within(in_sets))
            needed = np.append(np.ones(n_linear, dtype=bool), blocks[self.block])
            raw = lane_sums(self._stored, weighted.reshape(-1, len(self.share)).T, needed)
        return _by_set(raw[:n_linear], len(values)), _by_set(
            self.whiten @ raw[n_linear:], len(values)
        )

    def _moments_by_gram(self, weighted: Floats, in_set: Mask) -> Floats:
        """One weighted Gram matrix of the coarse pieces holds all products, and forms no term."""
        n_coarse, rows = self.marginal.n_coarse, in_set[self.marginal.feature_of].nonzero()[0]
        coarse = rows[: rows.searchsorted(n_coarse)]
        products = np.zeros((len(weighted), len(coarse), len(coarse)))
        singles = np.zeros((len(rows), len(weighted)))
        for chunk in row_chunks(len(self.share), len(rows), 1024):
            block = self.basis[rows, chunk]
            singles += block @ weighted[:, chunk].T
            for total, weights in zip(products, weighted[:, chunk], strict=True):
                total += (block[: len(coarse)] * weights) @ block[: len(coarse)].T
        moments = np.zeros((len(self.basis), n_coarse, len(weighted)))
        moments[coarse[:, None], coarse], moments[rows, 0] = products.T, singles
        return np.vstack([moments[: self.marginal.n_linear, 0], moments[self.left, self.right]])

    def products_with(self, values: Floats, terms: Ints) -> Floats:
        """The sums of products of some terms, not whitened, with each row of `values`."""
        chunks = row_chunks(len(self.share), len(terms))
        return np.sum([self.values(terms, rows) @ values[:, rows].T for rows in chunks], axis=0)

    def combine(self, linear: Ints, slopes: Floats, terms: Ints, coefficients: Floats) -> Floats:
        """A weighted sum of linear terms and terms, of shape (n_outputs, n_rows)."""
        result = np.empty((slopes.shape[1], len(self.share)))
        index = np.concatenate([linear, self.marginal.n_linear + terms])
        factors = np.concatenate([slopes, coefficients]).T
        for rows in row_chunks(len(self.share), len(index), 1024):
            if self._stored is None:
                result[:, rows] = slopes.T @ self.basis[linear, rows]
                result[:, rows] += coefficients.T @ self.values(terms, rows)
            else:
                np.matmul(factors, self._stored[index, rows], out=result[:, rows])
        return result

    def blocks_within(self, in_sets: Mask) -> Mask:
        return in_sets[:, self._features[0]] & in_sets[:, self._features[1]]

    def pairs_of(self, blocks: Ints) -> list[tuple[int, int]]:
        """The distinct pairs of features among these blocks, in their order."""
        return list(dict.fromkeys((a, b) for a, b in self._features.T[blocks].tolist() if b >= 0))

    def _weighted_chunks(self, terms: Ints) -> Iterator[tuple[Floats, Floats]]:
        """Some terms and all linear terms, a few rows at a time, times the root of the weights."""
        needed, position = np.unique([self.left[terms], self.right[terms]], return_inverse=True)
        left, right = position.reshape(2, -1)
        # Each factor carries the fourth root, which saves a pass over the many products.
        fourth_root = self.share**0.25
        for rows in row_chunks(len(fourth_root), len(needed)):
            factors = self.basis[needed, rows] * fourth_root[rows]
            linear = self.basis[: self.marginal.n_linear, rows] * fourth_root[rows] ** 2
            for part in row_chunks(factors.shape[1], len(terms), 256):
                values = factors[left, part]
                values *= factors[right, part]
                yield values, linear[:, part]

    def _all_products(self) -> tuple[Floats, Floats]:
        """The mean products of all terms with each other, and with the linear terms."""
        n_terms, linear = len(self.left), self.basis[: self.marginal.n_linear]
        if self._stored is not None and self.share.min() == self.share.max():
            stored, share = self._stored[len(linear) :], self.share[0]
            return stored @ stored.T * share, stored @ linear.T * share
        gram, cross = np.zeros((n_terms, n_terms)), np.zeros((n_terms, len(linear)))
        for values, weighted_linear in self._weighted_chunks(np.arange(n_terms)):
            gram += values @ values.T
            cross += values @ weighted_linear.T
        return gram, cross

    def _block_grams(self, terms: Ints, cross: Floats) -> Floats:
        """The Gram matrix of each row of `terms`. On the way, their rows of `cross` are filled."""
        grams = np.zeros((*terms.shape, terms.shape[1]))
        for values, linear in self._weighted_chunks(terms.ravel()):
            cross[terms.ravel()] += values @ linear.T
            stack = values.reshape(*terms.shape, -1)
            grams += stack @ stack.transpose(0, 2, 1)
        return grams

    def _whiten_blocks(self, raw: Floats | None, cross: Floats) -> None:
        """Set `whiten`, each block's `rank`, and the `cross` products with the linear terms."""
        n_terms = len(self.left)
        self.rank = np.zeros(len(self.sizes), dtype=np.intp)
        # Each term's row of the block-diagonal matrix, and the columns relative to the diagonal.
        self._entries = np.zeros((n_terms, self.sizes.max(initial=0)))
        first = self.starts[self.block] - np.arange(n_terms)
        self._offsets = first[:, None] + np.arange(self._entries.shape[1])

        for size in set(self.sizes.tolist()):  # blocks of one size are handled as one stack
            blocks = np.flatnonzero(self.sizes == size)
            terms = self.starts[blocks, None] + np.arange(size)
            gram = (
                self._block_grams(terms, cross)
                if raw is None
                else raw[terms[..., None], terms[:, None]]
            )
            means = cross[terms, 0]
            variances, vectors = np.linalg.eigh(gram - means[:, :, None] * means[:, None, :])
            kept = variances > 1e-7
            self.rank[blocks] = kept.sum(axis=1)
            scale = kept / np.sqrt(np.where(kept, variances, 1.0))
            whiten = vectors.transpose(0, 2, 1) * scale[:, :, None]
            self._entries[terms, :size] = whiten

        row, slot = np.nonzero(self._entries)
        entries = (self._entries[row, slot], (row, row + self._offsets[row, slot]))
        self.whiten = sparse.csr_array(entries, (n_terms, n_terms))
        self.cross, self._unwhiten = self.whiten @ cross, self.whiten.T


def _by_set(columns: Floats, n_sets: int) -> Floats:
    """From a column for each output of each set to the shape (n_sets, len(columns), n_outputs)."""
    return columns.reshape(len(columns), n_sets, columns.shape[1] // n_sets).swapaxes(0, 1).copy()


def _pairs(marginal: MarginalBasis, interactions: bool) -> list[tuple[Ints, Ints]]:
    linear, coarse, *_ = marginal.pieces
    constant: Ints = np.zeros(1, np.intp)
    pairs: list[tuple[Ints, Ints]] = [
        (piece, constant) for level in marginal.pieces[1:] for piece in level
    ]
    if interactions:
        for a, b in combinations(range(len(linear)), 2):
            pairs += product((linear[a], coarse[a]), (linear[b], coarse[b]))
    return pairs
