"""How often a test rejects the true parent set.

ICP as a whole is conservative, so its error rate can hide a bad test. This rate cannot.
"""

from itertools import product

from sklearn.linear_model import LinearRegression

from benchmarks.evidence import plan, report, scenarios
from benchmarks.evidence.measures import score_set
from benchmarks.evidence.runner import Cell, Experiment, seeded

METHODS = {
    "GCM": {},
    "Wald": {"test": "wald"},
    "GCM with linear regression": {"env_regressor": LinearRegression()},
}

# The sizes of the environments, given that of the smallest.
LAYOUTS = {
    "one beside two of 150": lambda rows: [150, 150, rows],
    "5 equal": lambda rows: [rows] * 5,
    "20 equal": lambda rows: [rows] * 20,
}
SMALLEST = (5, 10, 20, 50)


def parent_set(run, scenario, n, method="GCM"):
    X, env, y, model = scenarios.SCENARIOS[scenario](n, seeded(scenario, n, run))
    return score_set(X, y, env, estimator=model, **METHODS[method])


def small_environments(run, response, environments, rows, method):
    rng = seeded(response, environments, rows, run)
    X, env, y, model = scenarios.environments_of_sizes(LAYOUTS[environments](rows), response, rng)
    return score_set(X, y, env, estimator=model, **METHODS[method])


def grid(names, runs, method):
    return [
        Cell(parent_set, {"scenario": scenario, "n": n, "method": method}, count)
        for scenario in names
        for n, count in runs.items()
    ]


def report_level(runs, stem):
    report.write_table(report.tabulate(runs, ["scenario"], "n", {"rejected": "n = {:,}"}), stem)


def report_small_environments(runs, stem):
    rows = ["response", "environments", "method"]
    report.write_table(report.tabulate(runs, rows, "rows", {"rejected": "{} rows"}), stem)


LEVEL = Experiment(grid(scenarios.SCENARIOS, plan.LEVEL_RUNS, "GCM"), report_level)

# The control: a smoother that cannot see the interactions must fail on them.
LINEAR_SMOOTHER = Experiment(
    grid(scenarios.INTERACTION_SCENARIOS, plan.LINEAR_SMOOTHER_RUNS, "GCM with linear regression"),
    report_level,
)

SMALL_ENVIRONMENTS = Experiment(
    [
        Cell(
            small_environments,
            {"response": response, "environments": layout, "rows": rows, "method": method},
            plan.SMALL_ENVIRONMENT_RUNS,
        )
        for response, layout, rows, method in product(
            scenarios.RESPONSES, LAYOUTS, SMALLEST, ["GCM", "Wald"]
        )
    ],
    report_small_environments,
)

EXPERIMENTS = {
    "level": LEVEL,
    "linear_smoother": LINEAR_SMOOTHER,
    "small_environments": SMALL_ENVIRONMENTS,
}
