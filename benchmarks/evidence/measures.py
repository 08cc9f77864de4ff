"""What one fit of the selector is asked, and how its answer is scored."""

import warnings

import numpy as np

from benchmarks.evidence.plan import ALPHA
from skicp import TramICPSelector
from skicp.exceptions import SkicpWarning, UntestableSetError


def fit_selector(X, y, env, sample_weight=None, clusters=None, **options):
    """Fit the selector without its warnings; return None if it can test no set."""
    selector = TramICPSelector(alpha=ALPHA, verbose=False, **options)
    with warnings.catch_warnings(action="ignore", category=SkicpWarning):
        try:
            return selector.fit(X, y, env, sample_weight, clusters=clusters)
        except UntestableSetError:
            return None


def score_selection(sample, **options):
    """Select features from a simulated sample, and compare them with its true parents."""
    selector = fit_selector(sample.data, sample.target, sample.env, search="pruned", **options)
    selected = set() if selector is None else set(np.flatnonzero(selector.get_support()))
    parents = set(sample.parents)
    return {
        "non_parent": not selected <= parents,
        "jaccard": jaccard(selected, parents),
        "oracle_jaccard": jaccard(set(sample.oracle), parents),
        "untested": selector is None or len(selector.failed_sets_) > 0,
    }


def score_set(X, y, env, **options):
    """Test the one set that holds every column of X. Without a p-value it is not rejected."""
    selector = fit_selector(X, y, env, mandatory=list(range(X.shape[1])), **options)
    pvalue = np.nan if selector is None else float(selector.set_pvalues_[()])
    return {"pvalue": pvalue, "rejected": pvalue <= ALPHA, "untested": bool(np.isnan(pvalue))}


def jaccard(a, b):
    """Return the share of the union that two sets have in common: 1 if both are empty."""
    return len(a & b) / len(a | b) if a | b else 1.0
