"""A small study with a known answer, for every kind of response."""

import numpy as np
import pandas as pd
from sksurv.util import Surv


def planted(kind="continuous", n=600, seed=0):
    """X, y and the site, where site -> cause -> y -> child <- site, beside a noise column."""
    rng = np.random.default_rng(seed)
    site = rng.integers(2, size=n)
    cause = 1.5 * site + rng.normal(size=n)
    if kind == "survival":
        time, censoring = rng.exponential(np.exp(cause)), rng.exponential(20, size=n)
        y = Surv.from_arrays(time <= censoring, np.minimum(time, censoring))
        signal = np.log(time)
    elif kind == "continuous":
        y = signal = cause + rng.normal(size=n)
    else:
        cuts = {"binary": [1.5], "classes": [0.0, 3.0]}[kind]
        y = np.digitize(2 * cause + rng.logistic(size=n), cuts)
        signal = 2.0 * y
    child = signal - 2 * site + rng.normal(size=n)
    return pd.DataFrame({"cause": cause, "child": child, "noise": rng.normal(size=n)}), y, site


def clinic(n=900, seed=0):
    """Survival that depends on a factor and a number, both of which differ between sites."""
    rng = np.random.default_rng(seed)
    site = rng.integers(3, size=n)
    stage = np.digitize(1.5 * (site == 1) + rng.normal(size=n), [0, 1])
    dose = 1.5 * (site == 2) + rng.normal(size=n)
    time, censoring = rng.exponential(np.exp(0.8 * dose - stage)), rng.exponential(10, size=n)
    X = pd.DataFrame(
        {
            "stage": pd.Categorical.from_codes(stage, ["low", "mid", "high"]),
            "marker": np.log(time) + site + rng.normal(size=n),
            "dose": dose,
        },
        index=np.arange(n)[::-1] * 2,
    )
    y = Surv.from_arrays(time <= censoring, np.minimum(time, censoring), "died", "years")
    return X, y, site


def selected(selector):
    return selector.get_feature_names_out().tolist()


def set_pvalues(selector):
    return np.array(list(selector.set_pvalues_.values()))
