"""Level and power where y and the environment both depend on x1·x2·x3, which the model lacks."""

from itertools import product

import numpy as np

from benchmarks.evidence import report, scenarios
from benchmarks.evidence.measures import fit_selector
from benchmarks.evidence.plan import ALPHA
from benchmarks.evidence.runner import Cell, Experiment, seeded

RUNS = {600: 1000, 5000: 400}
# The response, and the correlation of the features.
CASES = [("normal", 0.0), ("normal", 0.5), ("binary", 0.0)]


def triple(run, response, features, correlation, n):
    """The parents are in every set. The one candidate is a child of y and the environment."""
    rng = seeded("triple", response, features, correlation, n, run)
    own, common = rng.normal(size=(n, features)), rng.normal(size=(n, 1))
    X = np.sqrt(1 - correlation) * own + np.sqrt(correlation) * common
    term = X[:, :3].prod(axis=1)
    env = (2 * term > rng.logistic(size=n)).astype(int)
    y, model = scenarios.RESPONSES[response](0.5 * X.sum(axis=1) + term, rng)
    child = y - env + rng.normal(size=n)
    X = np.column_stack([X[:, rng.permutation(features)], child])
    selector = fit_selector(X, y, env, estimator=model, mandatory=list(range(features)))
    pvalues = list(selector.set_pvalues_.values())
    return {
        "parents_rejected": pvalues[0] <= ALPHA,
        "child_claimed": bool(selector.get_support()[-1]),
        "wrong_set_rejected": pvalues[1] <= ALPHA,
        "untested": len(selector.failed_sets_) > 0,
    }


def report_triples(runs, stem):
    outcomes = {
        "parents_rejected": "Parents rejected, n = {:,}",
        "child_claimed": "Child claimed, n = {:,}",
        "wrong_set_rejected": "Set with the child rejected, n = {:,}",
    }
    rows = ["response", "correlation", "features"]
    report.write_table(report.tabulate(runs, rows, "n", outcomes), stem)


EXPERIMENTS = {
    "triples": Experiment(
        [
            Cell(
                triple,
                {"response": response, "features": features, "correlation": correlation, "n": n},
                RUNS[n],
            )
            for (response, correlation), features, n in product(CASES, (3, 8), RUNS)
        ],
        report_triples,
    )
}
