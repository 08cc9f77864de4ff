"""How often the GCM test rejects the true parent when other libraries' models do the fitting."""

import warnings

import numpy as np
from lightgbm import LGBMRegressor
from sklearn.ensemble import ExtraTreesRegressor, RandomForestRegressor
from sklearn.linear_model import LogisticRegression

from benchmarks.evidence import report
from benchmarks.evidence.plan import ALPHA
from benchmarks.evidence.runner import Cell, Experiment, seeded
from skicp import TramICPSelector
from skicp.exceptions import UnreliableTestWarning
from skicp.invariance import GCMTest, SieveRegressor


def rare_events(rng):
    """Draw about 6% of events, in three sites of which one has a tenth of the rows."""
    site = rng.choice(3, size=500, p=[0.6, 0.3, 0.1])
    x = rng.normal(size=500) - 0.5 * site
    return x, (x + rng.logistic(size=500) > 3).astype(int), site, None


def linear(rng):
    site = rng.integers(2, size=300)
    x = site + rng.normal(size=300)
    return x, x + rng.normal(size=300), site, None


def heavy_rows(rng):
    """Draw single rows, and count the equal ones in four cells that hold half of the weight."""
    x = np.r_[rng.normal(size=300), np.zeros(300)]
    site, y = (x + rng.logistic(size=(2, 600)) > 0).astype(int)
    cells, counts = np.unique(np.column_stack([x, y, site]), axis=0, return_counts=True)
    return cells[:, 0], cells[:, 1].astype(int), cells[:, 2].astype(int), counts


def pair(estimator, env_regressor):
    return {"estimator": estimator, "env_regressor": env_regressor}


LOGISTIC = {"env_regressor": LogisticRegression()}
SMALL_LEAVES = RandomForestRegressor(30)
LARGE_LEAVES = RandomForestRegressor(30, min_samples_leaf=10)
BOOSTED = LGBMRegressor(
    n_estimators=30, learning_rate=0.4, min_child_samples=3, verbose=-1, n_jobs=1
)

SETTINGS = {
    ("rare events", "logistic regression"): (rare_events, LOGISTIC, 1000),
    ("rare events", "the same without the guard"): (
        rare_events,
        LOGISTIC | {"test": GCMTest(small_sample=False)},
        1000,
    ),
    ("heavy rows", "a forest for the environment"): (heavy_rows, pair(None, LARGE_LEAVES), 200),
    ("linear", "interpolating trees for the environment"): (
        linear,
        pair(None, ExtraTreesRegressor(10)),
        200,
    ),
    ("linear", "two forests with leaves of 1"): (linear, pair(SMALL_LEAVES, SMALL_LEAVES), 300),
    ("linear", "two forests with leaves of 10"): (linear, pair(LARGE_LEAVES, LARGE_LEAVES), 300),
    ("linear", "leaves of 1 and the default forest"): (linear, pair(SMALL_LEAVES, None), 300),
    ("linear", "leaves of 1 and the sieve"): (linear, pair(SMALL_LEAVES, SieveRegressor()), 300),
    ("linear", "two boosted models with cv=3"): (linear, pair(BOOSTED, BOOSTED) | {"cv": 3}, 300),
    ("linear", "a boosted model and the sieve"): (linear, pair(BOOSTED, SieveRegressor()), 300),
}


def black_box(run, data, regressions):
    draw, options, _ = SETTINGS[data, regressions]
    x, y, site, weights = draw(seeded(data, run))
    selector = TramICPSelector(mandatory=[0], verbose=False, random_state=run, **options)
    with warnings.catch_warnings(record=True, action="always") as caught:
        selector.fit(x[:, None], y, env=site, sample_weight=weights)
    return {
        "rejected": bool(selector.set_pvalues_[()] <= ALPHA),
        "warned": any(issubclass(w.category, UnreliableTestWarning) for w in caught),
    }


def report_black_boxes(runs, stem):
    groups = runs.groupby(["data", "regressions"], sort=False)
    table = groups[["rejected", "warned"]].mean().rename(columns=str.capitalize)
    report.write_table(table.assign(Runs=groups.size()), stem)


CELLS = [
    Cell(black_box, {"data": data, "regressions": regressions}, runs)
    for (data, regressions), (_, _, runs) in SETTINGS.items()
]
EXPERIMENTS = {"black_boxes": Experiment(CELLS, report_black_boxes)}
