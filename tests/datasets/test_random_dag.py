from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skicp.datasets import make_causal_data


def d_separated(adjacency, a, b, given):
    """Whether `given` separates a from b in the moral graph of all their ancestors."""
    kept = {a, b, *given}
    for _ in adjacency:
        kept |= set(np.flatnonzero(adjacency[:, list(kept)].any(axis=1)))
    neighbours = {node: set() for node in kept}
    for child in kept:
        for u, v in combinations([child, *np.flatnonzero(adjacency[:, child])], 2):
            neighbours[u].add(v)
            neighbours[v].add(u)
    reached = {a}
    for _ in kept:
        reached |= {v for u in reached for v in neighbours[u]} - set(given)
    return b not in reached


def invariant_sets(sample):
    columns = [sample.nodes.index(name) for name in sample.feature_names]
    env, y = sample.nodes.index("env"), sample.nodes.index("y")
    return [
        set(subset)
        for size in range(len(columns) + 1)
        for subset in combinations(range(len(columns)), size)
        if d_separated(sample.adjacency, env, y, [columns[j] for j in subset])
    ]


def test_oracle_is_the_intersection_of_the_d_separating_sets():
    some_parents_missed = some_found_unshifted = False
    for graph in range(150):
        sample = make_causal_data(1, n_ancestors=4, edge_probability=0.5, graph_state=graph)
        accepted = invariant_sets(sample)
        assert set(sample.parents) in accepted
        assert set(sample.oracle) == set.intersection(*accepted)
        some_parents_missed |= len(sample.oracle) < len(sample.parents)
        some_found_unshifted |= not sample.adjacency[0, 1 + sample.oracle].all()
    assert some_parents_missed
    assert some_found_unshifted


def bernstein(u, ends, errors):
    """The paper's baseline from its definition, along its tangents beyond the ends."""
    theta = errors.ppf(np.linspace(2.5e-4, 1 - 2.5e-4, 7))
    s = (u - ends[0]) / (ends[1] - ends[0])
    inside = stats.binom.pmf(np.arange(7), 6, s.clip(0, 1)[:, None]) @ theta
    slopes = 6 * np.diff(theta)
    return inside + slopes[0] * np.minimum(s, 0) + slopes[-1] * np.maximum(s - 1, 0)


def thresholds(y, n_classes):
    return stats.logistic.ppf((y + 1) / n_classes)


def count_baseline(y, support):
    h = bernstein(np.log1p(y.clip(min=0)), np.log1p(support), stats.logistic)
    return np.where(y < 0, -np.inf, h)


MODELS = {
    "normal": (stats.norm, lambda y, _: y),
    "boxcox": (stats.norm, lambda y, ends: bernstein(y, ends, stats.norm)),
    "continuous_logistic": (stats.logistic, lambda y, ends: bernstein(y, ends, stats.logistic)),
    "cox": (stats.gumbel_l, lambda y, ends: bernstein(np.log(y), np.log(ends), stats.gumbel_l)),
    "weibull": (stats.gumbel_l, lambda y, _: -22 + 8 * np.log(y)),
    "count": (stats.logistic, count_baseline),
    "ordinal": (stats.logistic, lambda y, _: thresholds(y, 6)),
    "binary": (stats.logistic, lambda y, _: thresholds(y, 2)),
}


@pytest.mark.parametrize("family", MODELS)
def test_response_given_its_parents_is_in_the_family_in_each_environment(family):
    sample = make_causal_data(40_000, family=family, random_state=0)
    errors, baseline = MODELS[family]

    def cdf(y):
        return errors.cdf(baseline(y, sample.support) - sample.data @ sample.coef)

    levels = cdf(sample.target)
    if sample.target.dtype.kind == "i":
        levels = np.random.default_rng(1).uniform(cdf(sample.target - 1), levels)
    for env in (0, 1):
        assert stats.kstest(levels[sample.env == env], "uniform").pvalue > 1e-3


def test_baseline_is_inverted_exactly_even_beyond_its_support():
    # Both families have normal errors, so the same seed gives them the same h(y).
    options = {"n_samples": 5000, "n_ancestors": 8, "random_state": 0}
    plain = make_causal_data(family="normal", **options)
    curved = make_causal_data(family="boxcox", **options)
    assert curved.target.min() < curved.support[0] < curved.support[1] < curved.target.max()
    assert_allclose(bernstein(curved.target, curved.support, stats.norm), plain.target, atol=1e-9)


@pytest.mark.parametrize("graph", range(5))
def test_each_feature_depends_on_its_parents_alone(graph):
    sample = make_causal_data(20_000, edge_probability=0.5, graph_state=graph, random_state=0)
    values = np.column_stack([sample.env, np.insert(sample.data, 3, sample.target, axis=1)])
    values -= values.mean(axis=0)
    for node in range(1, len(sample.nodes)):
        earlier = values[:, :node]
        coef, squares, *_ = np.linalg.lstsq(earlier, values[:, node])
        errors = np.sqrt(np.diag(np.linalg.inv(earlier.T @ earlier)) * squares / len(values))
        assert (np.abs(coef / errors)[~sample.adjacency[:node, node]] < 4).all()


def test_features_are_standardised_but_not_by_the_sample():
    large = make_causal_data(50_000, family="count", graph_state=0, random_state=0).data
    assert_allclose(large.mean(axis=0), 0, atol=0.1)
    assert_allclose(large.std(axis=0), 1, atol=0.1)
    small = make_causal_data(5, family="count", graph_state=0, random_state=0).data
    assert np.abs(small.mean(axis=0)).max() > 0.01


def test_graph_and_sample_have_their_own_seeds():
    first = make_causal_data(10, graph_state=0, random_state=0)
    resampled = make_causal_data(10, graph_state=0, random_state=1)
    redrawn = make_causal_data(10, graph_state=1, random_state=0)
    assert_array_equal(first.coef, resampled.coef)
    assert not np.allclose(first.data, resampled.data)
    assert not np.allclose(first.coef, redrawn.coef)


def test_random_state_alone_fixes_everything():
    assert_array_equal(*(make_causal_data(10, random_state=3).data for _ in range(2)))


@pytest.mark.parametrize("share", [0.2, 0.8])
@pytest.mark.parametrize("family", ["cox", "weibull"])
def test_censoring_hides_the_requested_share_and_changes_nothing_else(family, share):
    full = make_causal_data(20_000, family=family, random_state=0)
    censored = make_causal_data(20_000, family=family, censoring=share, random_state=0)
    event, time = censored.target["event"], censored.target["time"]
    assert 1 - event.mean() == pytest.approx(share, abs=0.03)
    assert_array_equal(time[event], full.target[event])
    assert (time[~event] < full.target[~event]).all()
    assert_array_equal(censored.data, full.data)


def test_a_censored_real_response_has_bounds():
    target = make_causal_data(5000, family="boxcox", censoring=0.4, random_state=0).target
    assert np.isinf(target["upper"]).mean() == pytest.approx(0.4, abs=0.04)
    assert (target["lower"] == target["upper"]).mean() == pytest.approx(0.6, abs=0.04)


def test_a_hidden_parent_leaves_no_invariant_set():
    sample = make_causal_data(10, hidden_parent=True, random_state=0)
    assert sample.feature_names == ["x2", "x3", "x4", "x5"]
    assert list(sample.parents) == [0, 1]
    assert invariant_sets(sample) == []
    assert len(sample.oracle) == 0


def test_hidden_strength_multiplies_the_hidden_effect():
    none, single, triple = (
        make_causal_data(10, hidden_parent=True, hidden_strength=strength, random_state=0).target
        for strength in (0, 1, 3)
    )
    assert not np.allclose(none, single)
    assert_allclose(triple - none, 3 * (single - none))


def test_descendants_are_optional():
    assert make_causal_data(10, n_descendants=0, random_state=0).data.shape == (10, 3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "poisson"}, "family must be one of"),
        ({"family": "binary", "censoring": 0.2}, "needs a continuous response"),
        ({"censoring": 1.0}, "censoring"),
        ({"edge_probability": 1.5}, "edge_probability"),
        ({"n_ancestors": 0}, "n_ancestors"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        make_causal_data(**options)
