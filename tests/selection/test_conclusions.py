"""What a fitted selector concludes: rules, fallbacks, defining sets and intervals."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skicp import TramICPSelector
from skicp.exceptions import DataWarning, EmptySelectionWarning
from skicp.models import BinaryRegressor, BoxCoxRegressor, CoxRegressor, NormalLinearRegressor
from tests.workflows.tables import clinic, planted, selected

may_be_empty = pytest.mark.filterwarnings("ignore::skicp.exceptions.EmptySelectionWarning")


def two_paths():
    """site -> ancestor -> parent -> y -> child, so either of the first two is invariant."""
    rng = np.random.default_rng(0)
    site = rng.integers(2, size=1000)
    ancestor = 2 * site + rng.normal(size=1000)
    parent = ancestor + rng.normal(size=1000)
    y = parent + rng.normal(size=1000)
    X = {"ancestor": ancestor, "parent": parent, "child": y + rng.normal(size=1000)}
    return pd.DataFrame(X), y, site


def least_squares_bic(X, y):
    design = np.column_stack([np.ones(len(y)), X])
    return len(y) * np.log(np.linalg.lstsq(design, y)[1][0]) + design.shape[1] * np.log(len(y))


@may_be_empty
@pytest.mark.parametrize("search", ["exhaustive", "pruned"])
def test_the_rules(search):
    X, y, site = two_paths()
    icp, minimal, predictive = (
        TramICPSelector(NormalLinearRegressor(), rule=rule, search=search, alpha=0.01).fit(
            X, y, env=site
        )
        for rule in ("intersection", "minimal", "predictive")
    )
    assert (selected(icp), icp.status_) == ([], "no_common_feature")
    assert selected(minimal) == ["ancestor", "parent"]
    best = min(predictive.accepted_sets_, key=lambda key: least_squares_bic(X[list(key)], y))
    assert selected(predictive) == list(best) == ["parent", "child"]
    assert len(minimal.set_pvalues_) == len(predictive.set_pvalues_) == 8
    assert_array_equal(minimal.pvalues_, predictive.pvalues_)
    assert "direct cause" not in set(predictive.summary().to_frame()["role"])


@may_be_empty
@pytest.mark.parametrize("seed", range(8))
def test_a_pruned_search_claims_what_an_exhaustive_one_does(seed):
    X, y, site = planted("binary", seed=seed)
    full, pruned = (
        TramICPSelector(search=search).fit(X, y, env=site) for search in ("exhaustive", "pruned")
    )
    assert (selected(pruned), pruned.status_) == (selected(full), full.status_)
    assert all(full.set_pvalues_[key] == p for key, p in pruned.set_pvalues_.items())
    if full.accepted_sets_:
        assert len(pruned.set_pvalues_) < 8
        assert np.all(pruned.conf_int_[:, 0] <= full.conf_int_[:, 0])
        assert np.all(pruned.conf_int_[:, 1] >= full.conf_int_[:, 1])


def test_two_nearly_identical_parents_form_a_defining_set():
    X, y, site = planted(n=1000)
    X["other"] = X["cause"] + 0.01 * np.random.default_rng(1).normal(size=1000)
    with pytest.warns(EmptySelectionWarning, match=r"defining_sets\(\)"):
        icp = TramICPSelector().fit(X, y + X["other"], env=site)
    assert (selected(icp), icp.defining_sets()) == ([], [("cause", "other")])
    assert [icp.true_discoveries(f) for f in (["cause"], "other", ["cause", 3], [])] == [0, 0, 1, 0]
    with pytest.raises(ValueError, match="'others'"):
        icp.true_discoveries(["others"])


def test_an_empty_output_warns_or_raises():
    X, y, site = two_paths()
    with pytest.warns(EmptySelectionWarning, match="no feature in common"):
        icp = TramICPSelector(alpha=0.01).fit(X, y, env=site)
    assert icp.fallback_ is None
    assert icp.transform(X).shape == (1000, 0)
    assert np.ptp(icp.estimator_.predict(icp.transform(X))) == 0
    with pytest.raises(ValueError, match="no feature in common"):
        TramICPSelector(alpha=0.01, on_empty="raise").fit(X, y, env=site)


@pytest.mark.parametrize("search", ["exhaustive", "pruned"])
@pytest.mark.parametrize(
    ("on_empty", "expected"),
    [("all", ["ancestor", "parent", "child"]), ("predictive", ["parent", "child"])],
)
def test_a_fallback_is_no_causal_claim(on_empty, expected, search):
    X, y, site = two_paths()
    icp = TramICPSelector(on_empty=on_empty, search=search, alpha=0.01, env_features=["site"])
    icp.fit(X.assign(site=site), y)
    assert (selected(icp), icp.fallback_, icp.status_) == (expected, on_empty, "no_common_feature")
    assert np.all(icp.pvalues_[:3] > 0.01)
    assert "direct cause" not in set(icp.summary().to_frame()["role"])
    assert icp.estimator_.feature_names_in_.tolist() == expected


@pytest.mark.parametrize("on_empty", ["all", "predictive", "raise"])
def test_no_fallback_is_used_while_a_column_is_left(on_empty):
    X, y, site = two_paths()
    icp = TramICPSelector(on_empty=on_empty, mandatory=["parent"]).fit(X, y, env=site)
    assert (selected(icp), icp.fallback_) == (["parent"], None)


def test_with_no_accepted_set_the_fallback_is_the_least_rejected_one():
    X, y, site = planted()
    icp = TramICPSelector(on_empty="predictive").fit(X, y + 2 * site, env=site)
    assert icp.status_ == "all_rejected"
    assert tuple(selected(icp)) == max(list(icp.set_pvalues_)[1:], key=icp.set_pvalues_.get)
    assert np.isnan(icp.conf_int_).all()


def test_the_fallback_is_neither_the_empty_set_nor_a_constant():
    X, y, site = planted()
    icp = TramICPSelector(test=lambda r, e: 1.0, on_empty="predictive", rule="predictive")
    with pytest.warns(DataWarning, match="constant"):
        icp.fit(X[["noise"]].assign(one=1.0), y, env=site)
    assert (selected(icp), icp.fallback_) == (["noise"], "predictive")

    with pytest.warns(EmptySelectionWarning):
        icp.set_params(max_size=0).fit(X, y, env=site)
    assert icp.fallback_ is None


@may_be_empty
@pytest.mark.parametrize("rule", ["intersection", "minimal", "predictive"])
def test_no_rule_selects_a_twin_or_a_constant(rule):
    X, y, site = planted()
    with pytest.warns(DataWarning, match="constant|identical"):
        icp = TramICPSelector(rule=rule).fit(X.assign(twin=1 - X["cause"], one=1), y, env=site)
    assert selected(icp) == []
    assert icp.defining_sets() == [("cause", "twin")]


@pytest.mark.parametrize(
    ("model", "kind"),
    [
        (NormalLinearRegressor(), "continuous"),
        (BoxCoxRegressor(), "continuous"),
        (BinaryRegressor(), "binary"),
        (CoxRegressor(), "survival"),
    ],
    ids=str,
)
def test_conf_int_is_the_hull_of_the_accepted_sets_intervals(model, kind):
    X, y, site = clinic() if kind == "survival" else planted(kind)
    X = X.assign(extra=np.random.default_rng(1).normal(size=len(X)) * 1e3)
    icp = TramICPSelector(model, alpha=0.02).fit(X, y, env=site)
    assert len(icp.accepted_sets_) > 1
    ends = []
    for key in icp.accepted_sets_:
        model.fit(X[list(key)], y)
        for z in stats.norm.interval(0.98):
            end = pd.Series(model.coef_ + z * model.standard_errors_, model.design_names_)
            ends.append(end.reindex(icp.design_names_, fill_value=0))
    assert_allclose(icp.conf_int_.T, [np.min(ends, axis=0), np.max(ends, axis=0)], rtol=1e-4)
    assert_allclose(icp.estimator_.coef_, model.fit(icp.transform(X), y).coef_)


def test_a_penalised_model_has_no_intervals():
    X, y, site = planted()
    icp = TramICPSelector(NormalLinearRegressor(alpha=0.01)).fit(X, y, env=site)
    assert selected(icp) == ["cause"]
    assert np.isnan(icp.conf_int_).all()


@may_be_empty
@pytest.mark.parametrize("n_runs", [60, pytest.param(300, marks=pytest.mark.simulation)])
def test_conf_int_covers_and_the_selection_is_rarely_wrong(n_runs):
    truth, covered, wrong, informative = np.array([2.0, 0, 0]), 0, 0, 0
    for seed in range(n_runs):
        X, y, site = planted("binary", n=400, seed=seed)
        icp = TramICPSelector().fit(X.to_numpy(), y, env=site)
        lower, upper = icp.conf_int_.T
        covered += np.all((lower <= truth) & (truth <= upper))
        wrong += icp.get_support()[1:].any()
        informative += lower[0] > 0
    assert covered >= 0.9 * n_runs
    assert wrong <= 0.05 * n_runs
    assert informative >= 0.8 * n_runs
