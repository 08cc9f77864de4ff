"""Errors and power of screener=10 among 200 candidates: python -m benchmarks.screening"""

import argparse
import warnings

import numpy as np

from skicp import TramICPSelector
from skicp.exceptions import EmptySelectionWarning

N_ROWS, N_CANDIDATES, N_PARENTS, N_CHILDREN = 5000, 200, 3, 3


def draw(seed):
    """A logistic y with three parents and three children; four sites shift them and the rest."""
    rng = np.random.default_rng(seed)
    site = rng.integers(4, size=N_ROWS)
    X = rng.normal(size=(N_ROWS, N_CANDIDATES)) + rng.normal(0, 0.5, (4, N_CANDIDATES))[site]
    special = rng.choice(N_CANDIDATES, N_PARENTS + N_CHILDREN, replace=False)
    parents, children = special[:N_PARENTS], special[N_PARENTS:]
    y = X[:, parents] @ [1.0, -0.8, 0.6] + rng.logistic(size=N_ROWS) > 0
    X[:, children] += y[:, None]
    return X, y, site, set(parents.tolist())


def run(n_draws):
    """For each draw, the numbers of non-parents selected, parents selected and parents kept."""
    counts = []
    for seed in range(n_draws):
        X, y, site, parents = draw(seed)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", EmptySelectionWarning)
            icp = TramICPSelector(screener=10, search="pruned").fit(X, y, env=site)
        chosen = set(icp.get_support(indices=True).tolist())
        kept = set(np.flatnonzero(~np.isnan(icp.pvalues_)).tolist())
        counts.append((len(chosen - parents), len(chosen & parents), len(kept & parents)))
    return np.array(counts).T


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=100)
    false, found, kept = run(parser.parse_args().draws)
    print(f"draws with no non-parent selected: {np.sum(false == 0)} of {len(false)}")
    print(f"draws in which the screener kept all parents: {np.sum(kept == N_PARENTS)}")
    print(f"share of parents selected: {found.mean() / N_PARENTS:.3f}")
    print(f"draws with all parents selected: {np.sum(found == N_PARENTS)}")
