"""Time as the environment: a parent that follows cycles, and noise that depends on its past."""

import numpy as np
from scipy import signal

from benchmarks.evidence import report
from benchmarks.evidence.measures import fit_selector
from benchmarks.evidence.plan import ALPHA
from benchmarks.evidence.runner import Cell, Experiment, seeded
from skicp.models import NormalLinearRegressor

RUNS = 300
ROWS = 2000
AUTOCORRELATIONS = (0.0, 0.7)
# The env_type, and the number of blocks of time that are passed as clusters.
METHODS = {
    "trend": ("continuous", None),
    "smooth": ("smooth", None),
    "smooth, 40 blocks": ("smooth", 40),
    "smooth, 100 blocks": ("smooth", 100),
}


def time_series(autocorrelation, rng):
    """The first column is the parent, with two to five cycles; the second is a child."""
    time = np.arange(ROWS)
    shocks = rng.normal(size=(3, ROWS)) * np.sqrt(1 - autocorrelation**2)
    noise = signal.lfilter([1], [1, -autocorrelation], shocks)
    parent = np.cos(2 * np.pi * rng.integers(2, 6) * time / ROWS) + noise[0]
    y = parent + noise[1]
    return np.column_stack([parent, y + 2 * noise[2]]), y, time


def cycles(run, autocorrelation, method):
    X, y, time = time_series(autocorrelation, seeded("cycles", run))
    env_type, n_blocks = METHODS[method]
    blocks = None if n_blocks is None else time * n_blocks // ROWS
    selector = fit_selector(
        X, y, time, clusters=blocks, estimator=NormalLinearRegressor(), env_type=env_type
    )
    found, false = selector.get_support().tolist()
    return {
        "rejected": bool(selector.set_pvalues_[(0,)] <= ALPHA),
        "found": found,
        "non_parent": false,
        "untested": len(selector.failed_sets_) > 0,
    }


def report_cycles(runs, stem):
    outcomes = {"rejected": "Parent's set rejected: {}", "found": "Parent selected: {}"}
    runs["noise"] = np.where(runs["autocorrelation"], "dependent", "independent")
    report.write_table(report.tabulate(runs, ["method"], "noise", outcomes), stem)


EXPERIMENTS = {
    "smooth_environment": Experiment(
        [
            Cell(cycles, {"autocorrelation": autocorrelation, "method": method}, RUNS)
            for autocorrelation in AUTOCORRELATIONS
            for method in METHODS
        ],
        report_cycles,
    )
}
