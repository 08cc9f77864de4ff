"""Whole searches, against one Cox fit of scikit-survival and against causalicp."""

from functools import cache, partial

import numpy as np
import pandas as pd
from sksurv.linear_model import CoxPHSurvivalAnalysis
from threadpoolctl import threadpool_limits

from benchmarks.speed.data import table
from benchmarks.speed.measure import Result, medians, show
from skicp import TramICPSelector, models
from skicp.datasets import load_support2
from skicp.invariance import WaldTest

study = cache(load_support2)

FAMILIES = [
    (models.NormalLinearRegressor, "normal"),
    (models.BoxCoxRegressor, "normal"),
    (models.ContinuousLogisticRegressor, "normal"),
    (models.LehmannRegressor, "normal"),
    (models.CoxRegressor, "survival"),
    (models.SmoothCoxRegressor, "survival"),
    (models.WeibullRegressor, "survival"),
    (models.LogNormalRegressor, "survival"),
    (models.LogLogisticRegressor, "survival"),
    (models.CountRegressor, "count"),
    (models.GLMRegressor, "count"),
    (models.OrdinalRegressor, "ordinal"),
    (models.BinaryRegressor, "binary"),
]


@cache
def yardstick():
    """One fit of the full Cox model to SUPPORT2 by scikit-survival."""
    X = pd.get_dummies(study().data, drop_first=True).astype(float)
    return partial(CoxPHSurvivalAnalysis(ties="efron").fit, X, study().target)


def against_yardstick(work, repeats, **options):
    selector = TramICPSelector(verbose=False, random_state=0, **options)
    search = partial(selector.fit, study().data, study().target, env=study().env)
    with threadpool_limits(options.get("n_jobs", 1)):
        ours, theirs = medians(search, yardstick(), repeats=repeats)
    selected = list(selector.get_feature_names_out())
    return Result(
        work,
        f"{show(ours)}, selecting {' and '.join(selected)}; one Cox fit {show(theirs)}",
        f"{ours / theirs:.3g} fits",
    )


def support2():
    yield against_yardstick("SUPPORT2, 256 sets, defaults", 9)
    yield against_yardstick("SUPPORT2, Wald main effects", 9, test=WaldTest(interactions=False))


def cox_sets():
    X, y, env = table(2000, 12, "survival")
    search = partial(TramICPSelector(verbose=False).fit, X, y, env=env)
    with threadpool_limits(1):
        ours, theirs = medians(search, yardstick(), repeats=3)
    yield Result(
        "Cox, 12 features (4,096 sets), 2,000 rows, defaults",
        f"{show(ours)}; one Cox fit of SUPPORT2 {show(theirs)}",
        f"{ours / theirs:.3g} fits",
    )


def forest():
    yield against_yardstick("SUPPORT2, forest, n_jobs=2", 1, env_regressor="forest", n_jobs=2)


def linear():
    import causalicp

    X, y, env = table(2100, 12, "normal")
    by_environment = [np.column_stack([X, y])[env == level] for level in range(3)]
    rows = [("Wald", "wald", 1), ("GCM", "gcm", 1), ("GCM, n_jobs=2", "gcm", 2)]
    selectors = [
        TramICPSelector(models.NormalLinearRegressor(), test=test, n_jobs=n_jobs, verbose=False)
        for _, test, n_jobs in rows
    ]
    searches = [partial(selector.fit, X, y, env=env) for selector in selectors]
    *times, theirs = medians(*searches, partial(causalicp.fit, by_environment, 12), repeats=3)
    for (name, _, _), ours in zip(rows, times, strict=True):
        yield Result(
            f"Linear model, 12 features, 2,100 rows, {name}",
            f"{show(ours)}; causalicp {show(theirs)}",
            f"{theirs / ours:.3g} times faster",
        )


def families():
    searches = []
    for model, response in FAMILIES:
        X, y, env = table(1000, 5, response)
        searches.append(partial(TramICPSelector(model(), verbose=False).fit, X, y, env=env))
    *times, theirs = medians(*searches, yardstick())
    for (model, _), ours in zip(FAMILIES, times, strict=True):
        work = f"{model.__name__}, 5 features, 1,000 rows"
        yield Result(work, show(ours), f"{ours / theirs:.3f} fits")


BENCHMARKS = {
    "support2": support2,
    "cox_sets": cox_sets,
    "linear": linear,
    "families": families,
    "forest": forest,
}
