"""The omnibus test: how often it rejects the true parents, and what it finds that others miss."""

import numpy as np
from sklearn.utils import Bunch
from sksurv.util import Surv

from benchmarks.evidence import graphs, plan, report, scenarios
from benchmarks.evidence.measures import jaccard, score_selection, score_set
from benchmarks.evidence.runner import Cell, Experiment, seeded
from skicp import censored_response, models
from skicp.datasets import make_causal_data
from skicp.invariance import SieveRegressor

LEVEL_RUNS = 500
FAMILY_RUNS = 300
GRAPH_RUNS = 300

FAMILY_ROWS = 1000
# The shares of rows that are censored in the two environments.
CENSORING = {"none": (0.0, 0.0), "10% and 60%": (0.1, 0.6)}
FAMILIES = {name: (name, model) for name, model in graphs.MODELS.items()} | {
    "cox, partial likelihood": ("cox", models.CoxRegressor),
    # With unequal censoring, a wrong shape can look like a difference in spread.
    "weibull, fitted as log-normal": ("weibull", models.LogNormalRegressor),
    "log-normal, fitted as Cox": ("normal", models.CoxRegressor),
}
DISCRETE = ("count", "ordinal", "binary")

# The standard deviations of a site's change to a mean, to the log of a noise scale, and to slopes.
CHANGES = {
    "means": (1, 0, 0),
    "noise scales, mildly": (0, 0.5, 0),
    "noise scales, strongly": (0, 1, 0),
    "noise scales, very strongly": (0, 1.5, 0),
    "slopes": (0, 0, 0.5),
    "all three": (1, 0.5, 0.5),
}
TESTS = {
    "omnibus": {"test": "omnibus"},
    "omnibus without splines": {"test": "omnibus", "env_regressor": SieveRegressor(max_width=0)},
    "GCM": {},
    "Wald": {"test": "wald"},
}


def omnibus_parent_set(run, scenario, n):
    X, env, y, model = scenarios.SCENARIOS[scenario](n, seeded(scenario, n, run))
    return score_set(X, y, env, estimator=model, test="omnibus")


def omnibus_family(run, family, censoring):
    name, make_model = FAMILIES[family]
    rng = seeded("omnibus", name, run)
    sample = make_causal_data(FAMILY_ROWS, family=name, edge_probability=1.0, random_state=rng)
    y, model = sample.target, make_model()
    if sample.support and "support" in model.get_params():
        model.set_params(support=sample.support)
    is_cox = isinstance(model, models.CoxRegressor)
    if is_cox and name == "normal":
        y = np.exp(y)
    if censoring != "none" or is_cox:
        share = np.array(CENSORING[censoring])[sample.env]
        y = censor(y, share, rng, is_time=is_cox or name in ("cox", "weibull"))
    return score_set(sample.data[:, sample.parents], y, sample.env, estimator=model, test="omnibus")


def censor(y, share, rng, is_time):
    """The U^k quantile of y lies below an independent y with probability k / (k + 1)."""
    limit = np.quantile(y, rng.random(len(y)) ** (share / (1 - share)))
    event, seen = y <= limit, np.minimum(y, limit)
    if is_time:
        return Surv.from_arrays(event, seen)
    return censored_response(seen, np.where(event, seen, np.inf))


def changing_sites(change, rng, n=900, n_features=6, n_sites=3):
    """A random linear graph in which y has a parent, and the sites change all equations but y's."""
    n_nodes, target = n_features + 1, rng.integers(2, n_features)
    edges = np.triu(rng.random((n_nodes, n_nodes)) < 0.5, k=1)
    edges[rng.integers(target), target] = True
    slopes = edges * rng.uniform(0.5, 1, edges.shape) * rng.choice([-1, 1], edges.shape)
    env, values = np.arange(n) % n_sites, np.zeros((n, n_nodes))
    sizes = np.array(CHANGES[change])[:, None]
    for node in range(n_nodes):
        mean, log_scale, slope = sizes * rng.normal(size=(3, n_sites)) * (node != target)
        signal = (1 + slope[env]) * (values @ slopes[:, node])
        values[:, node] = mean[env] + signal + np.exp(log_scale[env]) * rng.normal(size=n)
    parents = np.flatnonzero(edges[:, target])
    data = np.delete(values, target, axis=1)
    return Bunch(data=data, target=values[:, target], env=env, parents=parents, oracle=parents)


def omnibus_graph(run, change, method):
    sample = changing_sites(change, seeded("changing sites", run))
    if method != "causalicp":
        return score_selection(sample, estimator=models.NormalLinearRegressor(), **TESTS[method])
    import causalicp  # only the benchmarks install it

    table = np.column_stack([sample.data, sample.target])
    by_site = [table[sample.env == site] for site in np.unique(sample.env)]
    selected = causalicp.fit(by_site, table.shape[1] - 1, alpha=plan.ALPHA).estimate or set()
    parents = set(sample.parents)
    return {
        "non_parent": not selected <= parents,
        "jaccard": jaccard(selected, parents),
        "untested": False,
    }


def reporter(rows, across, outcomes):
    return lambda runs, stem: report.write_table(
        report.tabulate(runs, [rows], across, outcomes), stem
    )


def report_power(runs, stem):
    for outcome, suffix in (("jaccard", ""), ("non_parent", "_errors")):
        reporter("change", "method", {outcome: "{}"})(runs, stem.with_name(stem.name + suffix))


EXPERIMENTS = {
    "omnibus_level": Experiment(
        [
            Cell(omnibus_parent_set, {"scenario": scenario, "n": n}, LEVEL_RUNS)
            for scenario in scenarios.SCENARIOS
            for n in (300, 2000, 10_000)
        ],
        reporter("scenario", "n", {"rejected": "n = {:,}"}),
    ),
    "omnibus_families": Experiment(
        [
            Cell(omnibus_family, {"family": family, "censoring": censoring}, FAMILY_RUNS)
            for family in FAMILIES
            for censoring in CENSORING
            if censoring == "none" or family not in DISCRETE
        ],
        reporter("family", "censoring", {"rejected": "Censored: {}"}),
    ),
    "omnibus_power": Experiment(
        [
            Cell(omnibus_graph, {"change": change, "method": method}, GRAPH_RUNS)
            for change in CHANGES
            for method in [*TESTS, "causalicp"]
        ],
        report_power,
    ),
}
