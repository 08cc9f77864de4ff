"""The paper's experiments on random graphs: false selections, and the share of parents found."""

from functools import partial

from sklearn.base import clone
from sklearn.ensemble import RandomForestRegressor

from benchmarks.evidence import in_sample, plan, report
from benchmarks.evidence.measures import score_selection
from benchmarks.evidence.runner import Cell, Experiment, seeded
from skicp import models
from skicp.datasets import make_causal_data
from skicp.invariance import GCMTest, SieveRegressor

MODELS = {
    "normal": models.NormalLinearRegressor,
    "boxcox": models.BoxCoxRegressor,
    "continuous_logistic": models.ContinuousLogisticRegressor,
    "cox": models.SmoothCoxRegressor,
    "weibull": models.WeibullRegressor,
    "count": models.CountRegressor,
    "ordinal": models.OrdinalRegressor,
    "binary": models.BinaryRegressor,
}

# The paper's choice of a wrong error distribution, each with the right baseline.
WRONG_MODELS = {
    "normal": models.TransformationRegressor(distribution="logistic", basis="linear"),
    "boxcox": models.ContinuousLogisticRegressor(),
    "continuous_logistic": models.TransformationRegressor(distribution="min_extreme"),
    "cox": models.TransformationRegressor(distribution="logistic", log_response=True),
    "weibull": models.LogLogisticRegressor(),
    "count": models.CountRegressor(distribution="normal"),
    "ordinal": models.OrdinalRegressor(distribution="normal"),
    "binary": models.BinaryRegressor(distribution="normal"),
}

METHODS = {
    "GCM": {},
    "Wald": {"test": "wald"},
    "ROC": {"test": "roc"},
    "GCM with forest": {"env_regressor": "forest"},
    "GCM with in-sample forest": {"env_regressor": in_sample.FOREST},
    "GCM with equal tails": {"test": GCMTest(adaptive_tails=False)},
    "GCM without splines": {"env_regressor": SieveRegressor(max_width=0)},
    "nonparametric": {
        "estimator": RandomForestRegressor(plan.TREES, min_samples_leaf=5),
        "env_regressor": "forest",
    },
}

VARIANTS = {
    "correct": {},
    "wrong distribution": {},
    "hidden parent": {"hidden_parent": True},
    "strong hidden parent": {"hidden_parent": True, "hidden_strength": 2.5},
}


def random_graph(run, family, n, method, variant="correct"):
    """Run one method on one sample. The sample does not depend on the method."""
    sample = make_causal_data(
        n,
        family=family,
        graph_state=seeded("graph", family, run % plan.GRAPHS),
        random_state=seeded("sample", family, n, run),
        **VARIANTS[variant],
    )
    model = clone(WRONG_MODELS[family]) if variant == "wrong distribution" else MODELS[family]()
    if sample.support:
        model.set_params(support=sample.support)
    return score_selection(sample, **{"estimator": model, "random_state": run} | METHODS[method])


def grid(methods, runs, variant="correct", families=MODELS):
    return [
        Cell(random_graph, {"family": family, "n": n, "method": method, "variant": variant}, count)
        for family in families
        for n, count in runs.items()
        for method in methods
    ]


def tabulate_selections(runs, rows):
    outcomes = {"non_parent": "Non-parent: {}", "jaccard": "Jaccard: {}"}
    table = report.tabulate(runs, rows, "method", outcomes)
    oracle = runs.drop_duplicates(["family", "n", "run"]).groupby(rows)["oracle_jaccard"].mean()
    table.insert(table.columns.get_loc("Runs"), "Jaccard: oracle", oracle)
    return table


def draw_selections(runs, stem):
    figure, stacks = report.panels(list(runs["family"].unique()), rows_each=2)
    for family, part in runs.groupby("family"):
        found, false = stacks[family]
        report.draw_means(found, part, "n", "jaccard", "Jaccard similarity")
        oracle = part.drop_duplicates(["n", "run"]).groupby("n")["oracle_jaccard"].mean()
        found.plot(oracle, "k--", label="oracle")
        found.set_ylim(-0.03, 1.03)
        report.draw_error_rate(false, part, "n", "non_parent", "Share with a non-parent")
    report.save_figure(figure, stem)


def report_by_size(runs, stem):
    report.write_table(tabulate_selections(runs, ["family", "n"]), stem)


def report_with_figure(runs, stem):
    report_by_size(runs, stem)
    draw_selections(runs, stem)


def report_paired(rival, runs, stem, rows):
    """Compare the default with a rival, on the samples that all methods have finished."""
    samples = ["family", "n", "run"]
    runs = runs[runs.groupby(samples)["method"].transform("size") == runs["method"].nunique()]
    if runs.empty or not {"GCM", rival} <= set(runs["method"]):
        return
    jaccard = runs.pivot(index=samples, columns="method", values="jaccard")
    gains = (jaccard["GCM"] - jaccard[rival]).groupby(rows)
    table = tabulate_selections(runs, rows)
    table.insert(0, f"Jaccard gain over {rival}", gains.mean())
    table.insert(1, "Its standard error", gains.sem())
    # The table is wider than a page, so what it is about comes first.
    table = table[sorted(table, key=lambda heading: heading.startswith("Non-parent"))]
    report.write_table(table, stem)


def misspecified(variant, write=report_with_figure):
    return Experiment(grid(["GCM", "Wald"], plan.MISSPECIFIED_RUNS, variant), write)


FAMILIES = Experiment(grid(["GCM", "Wald"], plan.FAMILY_RUNS), report_with_figure)
ROC = Experiment(
    grid(["GCM", "Wald", "ROC"], plan.ROC_RUNS, families=["binary"])
    + grid(["GCM with in-sample forest"], plan.IN_SAMPLE_FOREST_RUNS, families=["binary"]),
    report_by_size,
)
HIDDEN_PARENT = misspecified("hidden parent")
HIDDEN_PARENT_MANY_ROWS = Experiment(
    grid(["GCM", "Wald"], plan.MANY_ROWS_RUNS, "hidden parent", ["normal"]), report_by_size
)
STRONG_HIDDEN_PARENT = misspecified("strong hidden parent", report_by_size)
WRONG_DISTRIBUTION = misspecified("wrong distribution")
POWER = Experiment(
    grid(
        ["GCM", "GCM with forest", "GCM with equal tails", "GCM without splines", "Wald"],
        plan.FOREST_RUNS,
    ),
    partial(report_paired, "GCM with forest", rows=["family"]),
)
NONPARAMETRIC = Experiment(
    grid(["GCM", "Wald", "nonparametric"], plan.NONPARAMETRIC_RUNS),
    partial(report_paired, "nonparametric", rows=["n"]),
)

EXPERIMENTS = {
    "families": FAMILIES,
    "hidden_parent": HIDDEN_PARENT,
    "hidden_parent_many_rows": HIDDEN_PARENT_MANY_ROWS,
    "strong_hidden_parent": STRONG_HIDDEN_PARENT,
    "wrong_distribution": WRONG_DISTRIBUTION,
    "roc": ROC,
    "power": POWER,
    "nonparametric": NONPARAMETRIC,
}
