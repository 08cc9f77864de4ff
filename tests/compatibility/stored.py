"""The objects that a release stores for later ones to open, and the answers that they must give.

On the commit of a release, ``python -m tests.compatibility.stored FOLDER`` writes them.
"""

import gzip
import json
import pickle
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.pipeline import Pipeline

import skicp
from skicp import TramICPSelector, invariance, models

TABLE = Path(__file__).with_name("table.csv")


def simulate():
    rng = np.random.default_rng(0)
    site, ward = rng.integers(2, size=200), rng.integers(3, size=200)
    dose = 2 * site + rng.normal(size=200)
    y = dose + 0.3 * ward + rng.normal(size=200)
    table = {"dose": dose, "ward": np.array(list("abc"))[ward], "site": site, "y": y}
    table |= {"marker": y - 2 * site + rng.normal(size=200), "event": rng.random(200) < 0.8}
    return pd.DataFrame(table).round(4)


def read_data():
    """X, the environment, and a response of each kind."""
    table = pd.read_csv(TABLE)
    y, time = table["y"].to_numpy(), np.exp(table["y"].to_numpy() / 2)
    grades = pd.Categorical.from_codes(np.digitize(y, [0, 2]), ["low", "mid", "high"], True)
    responses = {
        "number": y,
        "positive": time,
        "count": np.floor(time),
        "binary": (y > 1).astype(int),
        "separated": (table["dose"] > 1).to_numpy().astype(int),
        "grade": grades,
        "survival": pd.DataFrame({"event": table["event"], "time": time}),
        "interval": skicp.censored_response(np.floor(time), np.floor(time) + 1),
    }
    return table[["dose", "ward", "marker"]], table["site"].to_numpy(), responses


def selector(*arguments, **options):
    return TramICPSelector(*arguments, random_state=0, **options)


def unfitted():
    """By name, an estimator and the kind of its response."""
    linear, sieve = models.NormalLinearRegressor(), invariance.SieveRegressor()
    tests = {
        "wald": invariance.WaldTest(baseline="varying"),
        "gcm": invariance.GCMTest(adaptive_tails=False),
        "correlation": invariance.CorrelationTest(),
        "spearman": invariance.SpearmanTest(),
        "t": invariance.TTest(),
        "variance": invariance.VarianceTest(),
        "combined": invariance.CombinedTest(),
        "independence": invariance.IndependenceTest(),
        "hsic": invariance.HSICTest(),
    }
    kinds = ["number", "count", "binary", "grade", "survival", "interval", "separated"]
    named = {
        "lehmann": (models.LehmannRegressor(), "number"),
        "continuous logistic": (models.ContinuousLogisticRegressor(), "number"),
        "weibull": (models.WeibullRegressor(), "survival"),
        "log-normal": (models.LogNormalRegressor(), "positive"),
        "log-logistic": (models.LogLogisticRegressor(alpha=0.01), "survival"),
        "spline": (models.TransformationRegressor(shift="spline"), "number"),
        "poisson": (models.GLMRegressor(), "count"),
        "gamma": (models.GLMRegressor("gamma"), "positive"),
        "gaussian": (models.GLMRegressor("gaussian"), "number"),
        "binomial": (models.GLMRegressor("binomial"), "binary"),
    }
    forest = models.QuantileForestRegressor(3, max_depth=2, random_state=0)
    steps = [("icp", selector()), ("model", models.CoxRegressor())]
    return {
        **{f"default for {kind}": (selector(), kind) for kind in kinds},
        **{name: (selector(model), kind) for name, (model, kind) in named.items()},
        **{f"{name} test": (selector(linear, test=t), "number") for name, t in tests.items()},
        "roc test": (selector(test=invariance.ROCTest()), "binary"),
        "pruned": (selector(search="pruned", mandatory=["ward"]), "number"),
        "groups": (selector(feature_groups={"g": ["dose", "ward"]}, max_size=1), "number"),
        "screened": (selector(screener=2, rule="predictive"), "number"),
        "regressor": (selector(Ridge(), env_regressor=sieve, mandatory=["ward"]), "number"),
        "classifier": (selector(LogisticRegression(), env_regressor=sieve), "binary"),
        "quantile forest": (forest, "number"),
        "separated model": (models.BinaryRegressor(), "separated"),
        "ordinal model": (models.OrdinalRegressor(), "grade"),
        "pipeline": (Pipeline(steps), "survival"),
        "sieve": (sieve, "number"),
    }


def fit(estimator, X, y, env):
    name = {TramICPSelector: "env", Pipeline: "icp__env"}.get(type(estimator))
    with warnings.catch_warnings(action="ignore", category=skicp.exceptions.SkicpWarning):
        return estimator.fit(X, y, **({name: env} if name else {}))


def answers(fitted, X, y):
    """What a program could ask of a fitted object, as lists."""
    found = {}
    if isinstance(fitted, TramICPSelector):
        found = {
            "selected": fitted.get_feature_names_out(),
            "pvalues": fitted.pvalues_,
            "sets": [" ".join(key) for key in fitted.set_pvalues_],
            "set pvalues": list(fitted.set_pvalues_.values()),
            "accepted": [" ".join(key) for key in fitted.accepted_sets_],
            "failed": [" ".join(key) for key in fitted.failed_sets_],
            "defining sets": [" ".join(key) for key in fitted.defining_sets()],
            "discoveries": fitted.true_discoveries(["dose", "ward"]),
            "status": fitted.status_,
            "intervals": fitted.conf_int_,
            "summary": fitted.summary().to_frame()["p-value"],
        }
        fitted, X = fitted.estimator_, fitted.transform(X)
    found["predictions"] = fitted.predict(X)[:5]
    if hasattr(fitted, "score_residuals"):
        found["residuals"] = fitted.score_residuals(X, y)[:5]
    if hasattr(fitted, "predict_proba"):
        columns = fitted.predict_proba(X)[:5].T
        found |= {f"P({c})": p for c, p in zip(fitted.classes_, columns, strict=True)}
    if hasattr(fitted, "converged_"):
        found |= {"coef": fitted.summary().to_frame()["coef"], "converged": fitted.converged_}
    return {name: np.asarray(value).tolist() for name, value in found.items()}


def write(folder):
    if not TABLE.exists():
        simulate().to_csv(TABLE, index=False)
    X, env, responses = read_data()
    pickles, expected = {}, {}
    for name, (estimator, kind) in unfitted().items():
        fitted = fit(estimator, X, responses[kind], env)
        pickles[name] = pickle.dumps(fitted)
        expected[name] = {"response": kind, "answers": answers(fitted, X, responses[kind])}
    summary = pickle.loads(pickles["default for survival"]).summary()
    (folder / "summary.pickle").write_bytes(pickle.dumps(summary))
    (folder / "summary.txt").write_text(f"{summary}\n")
    # Each is pickled on its own, so that one which fails to open does not hide the others.
    (folder / "estimators.pickle.gz").write_bytes(gzip.compress(pickle.dumps(pickles), mtime=0))
    (folder / "answers.json").write_text(json.dumps(expected) + "\n")


if __name__ == "__main__":
    write(Path(sys.argv[1]))
