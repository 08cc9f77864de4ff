"""How often parents are rejected that violate invariance by exactly the tolerance."""

from functools import cache
from itertools import product

import numpy as np

from benchmarks.evidence import plan, report, scenarios
from benchmarks.evidence.measures import fit_selector, score_set
from benchmarks.evidence.runner import Cell, Experiment, seeded
from skicp.models import OrdinalRegressor


def ordinal_response(shift, rng):
    return np.digitize(shift + rng.logistic(size=len(shift)), [-1, 0, 1]), OrdinalRegressor()


RESPONSES = {**scenarios.RESPONSES, "ordinal": ordinal_response}
# The spread of the sites' direct effects; each gives a violation of about 0.1.
SITE_EFFECT = {"normal": 0.1, "binary": 0.22, "survival": 0.12, "ordinal": 0.19}


def draw(response, environments, n, rng, odd_site=False):
    """The sites act on y directly. An odd one comes on top, with other slopes and a large shift."""
    env = np.arange(n) % (environments + odd_site)
    is_odd = env == environments
    X = (env / (environments - 1) - 0.5)[:, None] + rng.normal(size=(n, 2))
    effects = np.cos(2.0 * np.arange(environments + 1))
    effects = (effects - effects[:-1].mean()) / effects[:-1].std() * SITE_EFFECT[response]
    shift = np.where(is_odd, 4 - X[:, 0], X @ scenarios.SLOPES + effects[env])
    return X, env.astype(str), *RESPONSES[response](shift, rng)


@cache
def true_violation(response, environments, test):
    """From the statistics of many large samples that no run sees."""
    excess = []
    for part in range(plan.VIOLATION_SAMPLES):
        rng = seeded("violation", response, environments, part)
        X, env, y, model = draw(response, environments, 100_000, rng)
        selector = fit_selector(X, y, env, estimator=model, test=test, mandatory=[0, 1])
        (found,) = selector.set_pvalues_.to_frame().itertuples()
        excess.append((found.statistic - found.df) / found.rows)
    return float(np.sqrt(np.mean(excess)))


def violated_parents(run, response, environments, n, test, exempt):
    rng = seeded("tolerance", response, environments, n, exempt, run)
    X, env, y, model = draw(response, environments, n, rng, odd_site=bool(exempt))
    tolerance = true_violation(response, environments, test)
    options = {"estimator": model, "test": test, "tolerance": tolerance, "exempt_envs": exempt}
    return score_set(X, y, env, **options)


def experiment(tests, environments, runs, exempt=0):
    cells = [
        Cell(
            violated_parents,
            {"response": response, "environments": k, "n": n, "test": test, "exempt": exempt},
            count,
        )
        for test, response, k, (n, count) in product(tests, RESPONSES, environments, runs.items())
    ]
    return Experiment(cells, report_rates)


def report_rates(runs, stem):
    rows = ["response", "environments"]
    report.write_table(report.tabulate(runs, rows, "n", {"rejected": "n = {:,}"}), stem)


EXPERIMENTS = {
    "tolerance": experiment(["gcm"], (2, 8, 30), plan.TOLERANCE_RUNS),
    "tolerance_wald": experiment(["wald"], (2, 8, 30), plan.TOLERANCE_WALD_RUNS),
    "exempt_envs": experiment(["gcm"], (2, 8, 30), plan.EXEMPT_RUNS, exempt=1),
}
