"""How often the true parent is rejected when tied times differ by rounding noise.

The times are exit age minus entry age. The size of the noise follows the age, which follows the
site, so a Cox model that took the noise for an order would see the site in its residuals.
"""

import numpy as np
import pandas as pd

from benchmarks.evidence import report
from benchmarks.evidence.measures import score_set
from benchmarks.evidence.runner import Cell, Experiment, seeded

RUNS = 300
ROWS = 3000


def tied_times(run, times, n):
    rng = seeded("tied times", n, run)
    site = rng.integers(3, size=n)
    parent = site + rng.normal(size=n)
    failure = rng.exponential(10, size=n) * np.exp(-0.8 * parent)
    end = rng.exponential(15, size=n)
    time = np.ceil(np.minimum(failure, end) / 2) / 10
    entry_age = np.round(40 + 15 * site + rng.normal(0, 10, n), 1)
    if times == "noisy":
        time = (entry_age + time) - entry_age
    y = pd.DataFrame({"event": failure <= end, "time": time})
    return score_set(parent[:, None], y, site)


def report_tied_times(runs, stem):
    report.write_table(report.tabulate(runs, ["times"], "n", {"rejected": "n = {:,}"}), stem)


EXPERIMENTS = {
    "tied_times": Experiment(
        [Cell(tied_times, {"times": times, "n": ROWS}, RUNS) for times in ("clean", "noisy")],
        report_tied_times,
    )
}
