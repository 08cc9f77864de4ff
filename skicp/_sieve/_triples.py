"""Products of three features, for the few fits that leave much along one.

They are too many to screen by Mallows' Cp: some would always enter by chance. If two fits leave χ²
of a and b along one product, it biases the GCM's normal statistic by √(ab / n). So a product enters
when its χ² is beyond chance and above √n / 2, and one that both fits lack does little harm.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, product
from math import prod

import numpy as np
from scipy import special

from .._data import Design
from .._utils._numerics import row_chunks, submatrix
from .._utils._typing import Floats, Ints, Mask
from ._basis import MarginalBasis

_CHANCE = 1e-6
_MAX_BLOCK = 4
_MAX_STORED_VALUES = 2**22
_MAX_CANDIDATES = 16


@dataclass(frozen=True)
class Triple:
    """A product as a feature of its own: its splines follow a response that levels off."""

    factors: Ints  # rows of the marginal basis, of shape (3, n_products)
    center: Floats
    scale: Floats
    marginal: MarginalBasis

    def __call__(self, basis: Floats) -> Floats:
        products = _multiply(basis, self.factors)
        return self.marginal((products - self.center[:, None]) / self.scale[:, None])[1:]


class Triples:
    """For each three features, a block of the products of their linear terms, if those are few."""

    def __init__(
        self,
        marginal: MarginalBasis,
        basis: Floats,
        weights: Floats,
        gram: Floats,
        offered: bool,
        n_fits: int,
    ) -> None:
        self.basis, self.weights, self.n = basis, weights, float(weights.sum())
        self._share = (weights / self.n).astype(np.float32)
        pieces = [piece.tolist() for piece in marginal.pieces[0]] if offered else []
        trios = [t for t in combinations(pieces, 3) if 0 < prod(map(len, t)) <= _MAX_BLOCK]
        blocks = [list(product(*trio)) for trio in trios]
        self._factors = np.array([f for block in blocks for f in block], np.intp).reshape(-1, 3).T
        self._sizes = np.array([len(block) for block in blocks], np.intp)
        self._block = np.repeat(np.arange(len(blocks)), self._sizes)
        self._features = marginal.feature_of[self._factors]
        self._fitted: dict[int, Triple] = {}
        self._hurdles: dict[int, Floats] = {}

        # Of a product of correlated features, the splines and pairs may leave as little as this.
        volumes = np.array([np.linalg.det(submatrix(gram, np.concatenate(t))) for t in trios])
        self._least_variance = 0.75 * np.maximum(volumes, 0.01) ** 2
        is_stored = n_fits > 1 and len(self._block) * len(weights) <= _MAX_STORED_VALUES
        self._rough = basis[: marginal.n_linear].astype(np.float32)  # enough for the quick look
        self._stored = _multiply(self._rough, self._factors) if is_stored else None

    def hurdles(self, n_outputs: int) -> Floats:
        """The χ² above which each block enters."""
        if n_outputs not in self._hurdles:
            beyond_chance = special.chdtri(self._sizes * n_outputs, _CHANCE)
            self._hurdles[n_outputs] = np.maximum(beyond_chance, self.n**0.5 / 2)
        return self._hurdles[n_outputs]

    def candidates(self, unexplained: Floats, in_sets: Mask) -> list[list[int]]:
        """For each set, its blocks that may clear their hurdle, at a quick look at what it left."""
        (n_sets, n_outputs, n_rows), within = unexplained.shape, in_sets[:, self._features].all(1)
        terms = np.flatnonzero(within.any(axis=0))
        if not len(terms):
            return [[] for _ in in_sets]
        rough = unexplained.astype(np.float32).reshape(-1, n_rows)
        weighted = rough * self._share
        noise = np.vecdot(weighted, rough).reshape(n_sets, n_outputs).mean(axis=1)[:, None]
        scores = sum(values @ weighted[:, rows].T for values, rows in self._chunks(terms))
        squares = np.zeros(within.shape)
        squares[:, terms] = np.square(scores).reshape(-1, n_sets, n_outputs).sum(axis=2).T
        sizes = np.add.reduceat(squares * within, np.cumsum(self._sizes) - self._sizes, axis=1)
        ratios = self.n * sizes / (self._least_variance * self.hurdles(n_outputs))
        passed = (ratios > noise) & (noise > 1e-12)
        return [
            sorted(own.nonzero()[0].tolist(), key=ratio.item, reverse=True)[:_MAX_CANDIDATES]
            for own, ratio in zip(passed, ratios, strict=True)
        ]

    def products(self, block: int) -> Floats:
        return _multiply(self.basis, self._factors[:, self._block == block])

    def as_feature(self, block: int) -> Triple:
        if block not in self._fitted:
            design = Design.standardize(self.products(block), self.weights)
            own = np.zeros(len(design.matrix), np.intp)
            marginal = MarginalBasis(design.matrix, own, 1, self.weights)
            factors = self._factors[:, self._block == block]
            self._fitted[block] = Triple(factors, design.center, design.scale, marginal)
        return self._fitted[block]

    def _chunks(self, terms: Ints) -> Iterator[tuple[Floats, slice]]:
        if self._stored is not None:
            yield self._stored.take(terms, axis=0), slice(None)
            return
        for rows in row_chunks(len(self.weights), len(terms), 256):
            yield _multiply(self._rough[:, rows], self._factors[:, terms]), rows


def _multiply(basis: Floats, factors: Ints) -> Floats:
    products = basis[factors[0]]
    products *= basis[factors[1]]
    products *= basis[factors[2]]
    return products
