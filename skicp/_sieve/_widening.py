"""Add products of three features to a fit of the sieve."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import lapack

from .._utils._numerics import row_chunks, submatrix, whitener
from .._utils._typing import Floats, Ints
from ._sieve import Sieve, SieveFit

_MAX_TRIPLES = 4


def with_triples(
    sieve: Sieve, fits: Sequence[SieveFit], values: Sequence[Floats], sets: Sequence[Ints]
) -> Iterator[tuple[SieveFit, Floats]]:
    """Each set's fit with the products of three that its values call for, and what it leaves."""
    in_sets = sieve.masks(sets)
    for some in row_chunks(len(fits), values[0].size, 1):  # as many as stay in the cache
        unexplained = np.empty((len(fits[some]), *values[0].shape))
        for fit, own, left in zip(fits[some], values[some], unexplained, strict=True):
            np.subtract(own, sieve.fitted_values(fit), out=left)
        candidates = sieve.triples.candidates(unexplained, in_sets[some])
        for fit, left, blocks in zip(fits[some], unexplained, candidates, strict=True):
            yield _add_triples(sieve, fit, left, blocks) if blocks else (fit, left)


def _add_triples(
    sieve: Sieve, fit: SieveFit, unexplained: Floats, candidates: list[int]
) -> tuple[SieveFit, Floats]:
    wider, left = fit, unexplained
    room = min(sieve.max_width, sieve.n / 4 - fit.degrees_of_freedom)
    added: Floats = np.empty((0, len(sieve.share)))
    for block, hurdle in _strong_triples(sieve, fit, unexplained, candidates):
        products = sieve.triples.products(block)
        _, trial = _widen(sieve, fit, unexplained, np.vstack([added, products]))
        if _improvement(sieve, left, trial) <= hurdle:
            continue
        triple = sieve.triples.as_feature(block)
        if len(added := np.vstack([added, triple(sieve.basis)])) > room:
            break
        triples = (*wider.triples, triple)
        wider, left = _widen(sieve, fit, unexplained, added)
        wider = replace(wider, triples=triples)
    return wider, left


def _strong_triples(
    sieve: Sieve, fit: SieveFit, unexplained: Floats, blocks: list[int]
) -> list[tuple[int, float]]:
    """The blocks that would each clear their hurdle if added alone, the best first."""
    products = [sieve.triples.products(block) for block in blocks]
    _, gram = _partial_out(sieve, fit, np.vstack(products))
    weighted, hurdles = unexplained * sieve.share, sieve.triples.hurdles(len(unexplained))
    noise = np.vdot(weighted, unexplained) / len(unexplained) / sieve.n
    ratios, start = {}, 0
    for block, rows in zip(blocks, products, strict=True):
        own = slice(start, start := start + len(rows))
        scores = whitener(gram[own, own], 1e-7) @ (rows @ weighted.T)
        ratios[block] = np.vdot(scores, scores) / noise / hurdles[block]
    best = sorted(blocks, key=lambda block: -ratios[block])[:_MAX_TRIPLES]
    return [(block, hurdles[block]) for block in best if ratios[block] > 1]


def _partial_out(sieve: Sieve, fit: SieveFit, added: Floats) -> tuple[Floats, Floats]:
    """Further terms' coefficients on those of the fit, and the Gram matrix of what is left."""
    weighted, whiten = added * sieve.share, sieve.terms.whitener(fit.terms)
    cross = sieve.terms.cross[fit.terms][:, fit.linear]
    ridged = sieve.terms.gram(fit.terms) + np.diag(np.full(len(fit.terms), fit.penalty))
    gram = np.block([[submatrix(sieve.gram, fit.linear), cross.T], [cross, ridged]])
    linear = (sieve.basis[: sieve.marginal.n_linear] @ weighted.T)[fit.linear]
    moments = np.vstack([linear, whiten @ sieve.terms.products_with(weighted, fit.terms)])
    shared = lapack.dposv(gram, moments)[1]
    return shared, added @ weighted.T - moments.T @ shared


def _widen(
    sieve: Sieve, fit: SieveFit, unexplained: Floats, added: Floats
) -> tuple[SieveFit, Floats]:
    """Refit with further terms, which are unpenalised."""
    shared, gram = _partial_out(sieve, fit, added)
    own = whitener(gram, 1e-7)
    coefficients = own.T @ (own @ (added @ (unexplained * sieve.share).T))
    slopes, whitened = np.split(shared @ coefficients, [len(fit.linear)])
    ridge = sieve.terms.whitener(fit.terms).T @ whitened
    change = coefficients.T @ added - sieve.terms.combine(fit.linear, slopes, fit.terms, ridge)
    wider = replace(
        fit,
        slopes=fit.slopes - slopes,
        coefficients=fit.coefficients - ridge,
        degrees_of_freedom=fit.degrees_of_freedom + len(own),
        triple_coefficients=coefficients,
    )
    return wider, unexplained - change


def _improvement(sieve: Sieve, before: Floats, after: Floats) -> float:
    """The χ² of a change in the fit, against the noise overall or else where it changed."""
    change, noise = ((before - after) ** 2).sum(axis=0), (after**2).mean(axis=0)
    if (size := change @ sieve.share) <= 1e-12:
        return 0.0
    return sieve.n * size / max(noise @ sieve.share, (change * noise) @ sieve.share / size, 1e-12)
