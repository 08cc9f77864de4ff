"""Many sets, many rows, two workers, and the law that the cost follows."""

import statistics
from functools import partial

import numpy as np
from scipy.optimize import nnls

from benchmarks.speed.data import table
from benchmarks.speed.measure import Result, in_fresh_process, medians, show
from skicp import TramICPSelector
from skicp.models import NormalLinearRegressor


def search(n_rows, n_features, response, options=()):
    X, y, env = table(n_rows, n_features, response)
    return partial(TramICPSelector(verbose=False, **dict(options)).fit, X, y, env=env)


def median_in_fresh_processes(*arguments, repeats=3):
    runs = [in_fresh_process(search, *arguments) for _ in range(repeats)]
    return map(statistics.median, zip(*runs, strict=True))


def million_sets():
    options = {"estimator": NormalLinearRegressor(), "test": "wald"}
    time, peak = median_in_fresh_processes(2000, 20, "normal", options)
    yield Result(
        "20 features (1,048,576 sets), 2,000 rows, linear model, Wald",
        f"{show(time)}, {peak:.2f} GB",
        f"{1e6 * time / 2**20:.0f} µs a set",
    )


def million_rows():
    for name, response in (("Cox", "survival"), ("logistic", "binary")):
        small_time, small_peak = median_in_fresh_processes(100_000, 8, response)
        time, peak = in_fresh_process(search, 1_000_000, 8, response)
        yield Result(
            f"1,000,000 rows against 100,000, 8 features, {name}",
            f"{show(time)}, {peak:.2f} GB; against {show(small_time)}, {small_peak:.2f} GB",
            f"{time / small_time:.1f} times the time, {peak / small_peak:.1f} the memory",
        )


def two_workers():
    for shape, repeats in (((10_000, 11), 3), ((1000, 5), 15)):
        searches = [search(*shape, "survival", {"n_jobs": n_jobs}) for n_jobs in (1, 2)]
        one, two = medians(*searches, repeats=repeats)
        yield Result(
            f"n_jobs=2 against 1, Cox, {shape[1]} features, {shape[0]:,} rows",
            f"{show(two)} against {show(one)}",
            f"{one / two:.2f} times faster",
        )


def cost_law():
    """Fit seconds = 2^d (a + b n d) to default Cox searches, by relative error."""
    shapes = np.array([(1000, 8), (1000, 12), (10_000, 7), (10_000, 10), (100_000, 7)])
    times = np.array(medians(*(search(n, d, "survival") for n, d in shapes), repeats=1))
    n, d = shapes.T
    terms = 2.0 ** d[:, None] * np.column_stack([np.ones(len(n)), n * d])
    a, b = nnls(terms / times[:, None], np.ones(len(n)))[0]
    error = np.abs(terms @ (a, b) / times - 1).max()
    law = f"2^d ({1e3 * a:.2f} ms + {1e9 * b:.0f} ns n d)"
    yield Result("Cost of a default Cox search", law, f"fits within {error:.0%}")
    for d in (20, 25, 30):
        hours = 2**d * (a + b * 2000 * d) / 3600
        yield Result(f"Estimate for {d} features, 2,000 rows", f"{hours:,.1f} core-hours")


BENCHMARKS = {
    "million_sets": million_sets,
    "million_rows": million_rows,
    "two_workers": two_workers,
    "cost_law": cost_law,
}
