"""What anchor regression costs on SUPPORT2, in ordinary fits of the same model."""

import statistics
import time
from functools import partial

from benchmarks.speed.measure import REPEATS, Result, show
from skicp import models
from skicp.datasets import load_support2
from skicp.robust import AnchorRegressor


def cpu_seconds(function):
    start = time.process_time()
    function()
    return time.process_time() - start


def anchor():
    support = load_support2()
    X, survival, env = support.data, support.target, support.env
    for model, y in (
        (models.CoxRegressor(), survival),
        (models.WeibullRegressor(), survival),
        (models.SmoothCoxRegressor(), survival),
        (models.BinaryRegressor(), survival["event"]),
    ):
        for gamma in (4, 100):
            anchored = AnchorRegressor(model, gamma=gamma)
            fits = partial(anchored.fit, X, y, env=env), partial(model.fit, X, y)
            rounds = [[cpu_seconds(fit) for fit in fits] for _ in range(REPEATS)]
            ours, plain = map(statistics.median, zip(*rounds, strict=True))
            yield Result(
                f"{type(model).__name__}, gamma = {gamma}",
                f"{show(ours)} against {show(plain)}",
                f"{ours / plain:.1f} fits",
            )


BENCHMARKS = {"anchor": anchor}
