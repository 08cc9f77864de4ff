"""What missing values cost, in a search of SUPPORT2."""

from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.speed.measure import Result, medians, show
from skicp import TramICPSelector
from skicp.datasets import load_support2


def missing():
    study, rng = load_support2(), np.random.default_rng(0)
    X = study.data
    gaps = X.assign(**{c: X[c].mask(rng.random(len(X)) < 0.1) for c in ("age", "ca", "race")})
    fit = partial(TramICPSelector(verbose=False).fit, y=study.target, env=study.env)
    with threadpool_limits(1):
        ours, complete = medians(partial(fit, gaps), partial(fit, X), repeats=3)
    yield Result(
        "SUPPORT2, with 10% of the cells of three columns missing",
        f"{show(ours)}; complete {show(complete)}",
        f"{ours / complete:.2g} times",
    )


BENCHMARKS = {"missing": missing}
