"""Harrell's concordance with frequency weights, in O(n log² n) where pairs would take O(n²)."""

import numpy as np

from ._typing import Floats, Ints, Mask


def concordance(time: Floats, event: Mask, risk: Floats, weights: Floats) -> float:
    """The share of comparable pairs whose earlier event has the higher risk; ties count half.

    An event is comparable with each later row, and with each row censored at the same time.
    """
    rank = np.unique(risk, return_inverse=True)[1]
    concordant = _pairs_with_lower_rank(time, event, rank, weights)
    discordant = _pairs_with_lower_rank(time, event, rank.max() - rank, weights)

    group = np.unique(time, return_inverse=True)[1]
    at_risk = np.cumsum(np.bincount(group, weights)[::-1])[::-1]
    dying = np.bincount(group, weights * event)
    comparable = dying @ (at_risk - dying)
    if comparable <= 1e-12 * weights.sum() ** 2:
        raise ValueError("The concordance is undefined: no event in y precedes another row.")
    return float(0.5 + (concordant - discordant) / (2 * comparable))


def _pairs_with_lower_rank(time: Floats, event: Mask, rank: Ints, weights: Floats) -> float:
    # Latest first. Tied events come by falling rank, so that they never count each other.
    order = np.lexsort((-rank, event, -time))
    rank, weights, event = rank[order], weights[order], event[order]
    total = 0.0
    # Count each pair at the highest bit in which its two ranks differ.
    for bit in range(int(rank.max()).bit_length()):
        prefix = rank >> (bit + 1)
        order = np.argsort(prefix, kind="stable")
        prefix, is_high = prefix[order], (rank[order] >> bit & 1).astype(bool)
        lower_before = np.concatenate([[0.0], np.cumsum(weights[order] * ~is_high)])
        in_group = lower_before[:-1] - lower_before[np.searchsorted(prefix, prefix)]
        total += (weights[order] * event[order] * is_high) @ in_group
    return total
