"""One model on 100,000 rows and 20 features, against the fastest peer that has it."""

from functools import partial

import pandas as pd

from benchmarks.speed.data import table
from benchmarks.speed.measure import Result, medians, seconds, show
from skicp import models


def contests():
    import lifelines
    import statsmodels.api as sm
    from sksurv.linear_model import CoxPHSurvivalAnalysis
    from statsmodels.miscmodels.ordinal_model import OrderedModel

    X, survival, _ = table(100_000, 20, "survival")
    frame = pd.DataFrame(X).add_prefix("x").assign(time=survival["time"], event=survival["event"])
    cox = {
        "scikit-survival": partial(CoxPHSurvivalAnalysis(ties="efron").fit, X, survival),
        "lifelines": lambda: lifelines.CoxPHFitter().fit(frame, "time", "event"),
        "statsmodels": lambda: sm.PHReg(survival["time"], X, survival["event"], ties="efron").fit(),
    }
    yield models.CoxRegressor(), X, survival, cox
    weibull = {"lifelines": lambda: lifelines.WeibullAFTFitter().fit(frame, "time", "event")}
    yield models.WeibullRegressor(), X, survival, weibull

    X, y, _ = table(100_000, 20, "ordinal")
    ordinal = {"statsmodels": lambda: OrderedModel(y, X, distr="logit").fit(method="lbfgs", disp=0)}
    yield models.OrdinalRegressor(), X, y, ordinal

    X, y, _ = table(100_000, 20, "binary")
    with_intercept = sm.add_constant(X)
    logistic = {
        "statsmodels Logit": lambda: sm.Logit(y, with_intercept).fit(disp=0),
        "statsmodels GLM": lambda: sm.GLM(y, with_intercept, sm.families.Binomial()).fit(),
    }
    yield models.BinaryRegressor(), X, y, logistic


def single_fits():
    for model, X, y, peers in contests():
        fastest = min(peers, key=lambda name: seconds(peers[name]))
        ours, theirs = medians(partial(model.fit, X, y), peers[fastest], repeats=3)
        yield Result(
            f"One {type(model).__name__} fit, 100,000 rows, 20 features",
            f"{show(ours)}; {fastest} {show(theirs)}",
            f"{theirs / ours:.3g} times faster",
        )


BENCHMARKS = {"single_fits": single_fits}
