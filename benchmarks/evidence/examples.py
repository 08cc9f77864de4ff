"""The paper's small examples: a non-linear effect, a penalty, and survival forests."""

import numpy as np
from sklearn.ensemble import RandomForestRegressor
from sksurv.ensemble import RandomSurvivalForest

from benchmarks.evidence import in_sample, plan, report
from benchmarks.evidence.measures import score_selection, score_set
from benchmarks.evidence.runner import Cell, Experiment, seeded
from skicp import datasets
from skicp.models import CoxRegressor, TransformationRegressor

N_SAMPLES = 300
ALL_BUT_X3 = [0, 1, *range(3, 12)]

# The generator, the invariant set that is tested, and the ridge penalty. The paper's penalty
# is 10, without saying whether it is added to the summed or to the mean log-likelihood.
EXAMPLES = {
    "non-linear": (datasets.make_nonlinear_example, [0], 0.0),
    "penalty 10 on the sum": (datasets.make_penalized_example, ALL_BUT_X3, 10 / N_SAMPLES),
    "penalty 10 on the mean": (datasets.make_penalized_example, ALL_BUT_X3, 10.0),
}
TESTS = {"GCM": "gcm", "Wald": "wald", "correlation": "correlation"}

SURVIVAL_METHODS = {
    ("Cox", "skicp"): {"estimator": CoxRegressor()},
    ("Cox", "paper"): {"estimator": CoxRegressor(), "env_regressor": in_sample.FOREST},
    ("survival forest", "skicp"): {"estimator": RandomSurvivalForest(plan.TREES)},
    ("survival forest", "paper"): {
        "estimator": in_sample.SURVIVAL_FOREST,
        "env_regressor": in_sample.FOREST,
    },
    ("nonparametric", "skicp"): {
        "estimator": RandomForestRegressor(plan.TREES, min_samples_leaf=5)
    },
    ("nonparametric", "paper"): {"estimator": in_sample.FOREST, "env_regressor": in_sample.FOREST},
}

# The paper has only figures for these; this is what its text concludes from them.
PAPER_NONLINEAR = "GCM is level, Wald is not, correlation is conservative"
PAPER_PENALIZED = "GCM is level, Wald and correlation are not"
PAPER_SURVIVAL = {
    "Cox": "level, with less power",
    "survival forest": "level, with the most power",
    "nonparametric": "not level",
}


def invariant_set(run, example, method):
    make, columns, penalty = EXAMPLES[example]
    sample = make(N_SAMPLES, random_state=seeded(make.__name__, run))
    model = TransformationRegressor(basis="linear", alpha=penalty)
    X = sample.data[:, columns]
    return score_set(X, sample.target, sample.env, estimator=model, test=TESTS[method])


def survival_forest(run, method, settings):
    sample = datasets.make_survival_forest_example(random_state=seeded("survival forest", run))
    if method == "nonparametric":
        sample.target = sample.target["time"]  # as in the paper, it ignores the censoring
    return score_selection(sample, random_state=run, **SURVIVAL_METHODS[method, settings])


def report_examples(runs, stem):
    table = report.tabulate(runs, ["example"], "method", {"rejected": "Rejected: {}"})
    table["Paper"] = np.where(table.index == "non-linear", PAPER_NONLINEAR, PAPER_PENALIZED)
    report.write_table(table, stem)


def report_survival_forest(runs, stem):
    groups = runs.groupby(["method", "settings"], sort=False)
    outcomes = {"non_parent": "Non-parent", "jaccard": "Jaccard"}
    table = groups[list(outcomes)].mean().rename(columns=outcomes)
    table["Its standard error"] = groups["jaccard"].sem()
    table["Runs"] = groups.size()
    table["The paper finds"] = table.index.get_level_values("method").map(PAPER_SURVIVAL)
    report.write_table(table, stem)


INVARIANT_SETS = Experiment(
    [
        Cell(invariant_set, {"example": example, "method": method}, plan.EXAMPLE_RUNS)
        for example in EXAMPLES
        for method in TESTS
        if method != "Wald" or not EXAMPLES[example][2]  # which refuses a penalised model
    ],
    report_examples,
)

SURVIVAL_FOREST = Experiment(
    [
        Cell(survival_forest, {"method": method, "settings": settings}, plan.SURVIVAL_FOREST_RUNS)
        for method, settings in SURVIVAL_METHODS
    ],
    report_survival_forest,
)

EXPERIMENTS = {
    "examples": INVARIANT_SETS,
    "survival_forest": SURVIVAL_FOREST,
}
