"""Data from the random structural causal models of the TRAM-ICP paper."""

from numbers import Integral, Real

import numpy as np
from numpy.typing import NDArray
from sklearn.utils import Bunch, check_scalar

from .._data import censored_response
from ._responses import FAMILIES, Family, survival_target

Seed = int | np.random.Generator | None

_PILOT_SIZE = 2000


def make_causal_data(
    n_samples: int = 1000,
    *,
    family: str = "normal",
    n_ancestors: int = 3,
    n_descendants: int = 2,
    edge_probability: float = 0.8,
    censoring: float = 0.0,
    hidden_parent: bool = False,
    hidden_strength: float = 1.0,
    graph_state: Seed = None,
    random_state: Seed = None,
) -> Bunch:
    """Draw a random causal graph, and a sample from it.

    In causal order: a binary environment, potential ancestors of the response, the
    response, and potential descendants. The response given its parents follows the
    transformation model P(Y <= y | x) = F(h(y) - x'beta), and the environment never acts on
    it directly. All other equations are linear with normal noise.

    Parameters
    ----------
    n_samples : int, default=1000
        The number of rows.
    family : str, default="normal"
        The model of the response. Each is exactly the model on the right, where
        ``support`` is the attribute of that name in the result.

        =========================  ==========================================================
        ``"normal"``               ``NormalLinearRegressor()``
        ``"boxcox"``               ``BoxCoxRegressor(support=support)``
        ``"continuous_logistic"``  ``ContinuousLogisticRegressor(support=support)``
        ``"cox"``                  ``SmoothCoxRegressor(support=support)``, ``CoxRegressor()``
        ``"weibull"``              ``WeibullRegressor()``
        ``"count"``                ``CountRegressor(support=support)``
        ``"ordinal"``              ``OrdinalRegressor()``, with six classes
        ``"binary"``               ``BinaryRegressor()``
        =========================  ==========================================================
    n_ancestors : int, default=3
        The number of features that precede the response.
    n_descendants : int, default=2
        The number of features that follow it.
    edge_probability : float, default=0.8
        The probability of each edge that the causal order allows.
    censoring : float, default=0.0
        The expected share of right-censored rows, for a continuous response. Censoring is
        independent of everything else, and descendants depend on the uncensored response.
    hidden_parent : bool, default=False
        Break the method's assumptions: the environment acts on every feature, every
        potential ancestor is a parent, and the first is left out of ``data``. No set of
        features is then invariant.
    hidden_strength : float, default=1.0
        A factor on the hidden parent's coefficient.
    graph_state : int, Generator or None, default=None
        Seeds the graph and its coefficients. Fix it and vary ``random_state`` for several
        samples of one graph. If None, ``random_state`` seeds the graph too.
    random_state : int, Generator or None, default=None
        Seeds the sample.

    Returns
    -------
    Bunch
        With these attributes.

        data : ndarray of shape (n_samples, n_features)
            The features, in causal order.
        target : ndarray of shape (n_samples,)
            The response. With censoring, scikit-survival's structured array for ``"cox"``
            and ``"weibull"``, and otherwise a :func:`~skicp.censored_response`.
        env : ndarray of shape (n_samples,)
            The environment, 0 or 1.
        feature_names : list of str
            The names of the columns of ``data``.
        parents : ndarray of int
            The positions in ``data`` of the response's direct causes.
        oracle : ndarray of int
            The positions that ICP would select with tests that never err.
        coef : ndarray of shape (n_features,)
            beta: positive means a larger response, and 0 that a column is no parent.
        support : tuple of float or None
            The interval of the Bernstein baseline, for the families that have one.
        nodes : list of str
            The nodes in causal order, ``"env"``, ``"y"`` and a hidden parent included.
        adjacency : ndarray of bool, of shape (n_nodes, n_nodes)
            True at ``[i, j]`` where node i is a direct cause of node j.

    See Also
    --------
    skicp.datasets.load_support2 : A real table.

    Notes
    -----
    As in the paper, coefficients are uniform on (0, 1) between features, normal with
    variance 0.9 to and from the response, and normal with variance 10 from the environment.
    Features have mean 0 and variance 1, up to the error of a pilot sample that belongs to
    the graph: scaling a sample by its own moments would make its rows dependent. The
    response enters its children's equations scaled likewise.

    Examples
    --------
    >>> from skicp.datasets import make_causal_data
    >>> sample = make_causal_data(200, family="weibull", censoring=0.3, random_state=0)
    >>> sample.data.shape, sample.target.dtype.names
    ((200, 5), ('event', 'time'))
    """
    if family not in FAMILIES:
        raise ValueError(f"family must be one of {list(FAMILIES)}, got {family!r}.")
    check_scalar(n_samples, "n_samples", Integral, min_val=1)
    check_scalar(n_ancestors, "n_ancestors", Integral, min_val=1)
    check_scalar(n_descendants, "n_descendants", Integral, min_val=0)
    check_scalar(edge_probability, "edge_probability", Real, min_val=0, max_val=1)
    check_scalar(censoring, "censoring", Real, min_val=0, max_val=1, include_boundaries="left")
    response = FAMILIES[family]
    if censoring and response.kind == "discrete":
        raise ValueError(f"Censoring needs a continuous response, and {family!r} is discrete.")

    # Spawning keeps the two streams apart when both seeds are the same number.
    rng = np.random.default_rng(random_state)
    graph_rng = np.random.default_rng(rng if graph_state is None else graph_state).spawn(1)[0]

    y_node = 1 + n_ancestors
    weights = _draw_weights(n_ancestors, n_descendants, edge_probability, hidden_parent, graph_rng)
    if hidden_parent:
        weights[1, y_node] *= hidden_strength
    model = _StructuralModel(weights, y_node, response, graph_rng)
    env, y, values = model.sample(n_samples, rng)

    adjacency = weights != 0
    nodes = [f"x{j}" for j in range(1, 1 + n_ancestors + n_descendants)]
    nodes = ["env", *nodes[:n_ancestors], "y", *nodes[n_ancestors:]]
    observed = [j for j in range(2 if hidden_parent else 1, len(nodes)) if j != y_node]
    # With no invariant set, ICP selects nothing.
    identifiable = _identifiable_parents(adjacency, y_node) & (not hidden_parent)
    return Bunch(
        data=values[:, observed],
        target=model.censor(y, censoring, rng) if censoring else y,
        env=env,
        feature_names=[nodes[j] for j in observed],
        parents=np.flatnonzero(adjacency[observed, y_node]),
        oracle=np.flatnonzero(identifiable[observed]),
        coef=weights[observed, y_node],
        support=response.support,
        nodes=nodes,
        adjacency=adjacency,
    )


def _draw_weights(
    n_ancestors: int,
    n_descendants: int,
    edge_probability: float,
    hidden_parent: bool,
    rng: np.random.Generator,
) -> NDArray:
    """Draw the coefficient of every edge, from row to column; node 0 is the environment."""
    y_node, n_nodes = 1 + n_ancestors, 2 + n_ancestors + n_descendants
    edges = rng.random((n_nodes, n_nodes)) < edge_probability
    if hidden_parent:
        edges[0] = edges[:, y_node] = True
    edges[0, y_node] = False

    weights = rng.random((n_nodes, n_nodes))
    weights[:, y_node] = weights[y_node] = rng.normal(scale=np.sqrt(0.9), size=n_nodes)
    weights[0] = rng.normal(scale=np.sqrt(10), size=n_nodes)
    return np.triu(np.where(edges, weights, 0.0), k=1)


def _identifiable_parents(adjacency: NDArray, y_node: int) -> NDArray:
    """Mark pa(Y) & (ch(E) | pa(an(Y) & ch(E))), after Mogensen et al. (2022)."""
    parents, shifted = adjacency[:, y_node], adjacency[0]
    ancestors = parents.copy()
    for node in reversed(range(y_node)):
        ancestors[node] |= (adjacency[node] & ancestors).any()
    return parents & (shifted | adjacency[:, ancestors & shifted].any(axis=1))


class _StructuralModel:
    """The equations of one graph, with the scale of each node fixed by a pilot sample."""

    def __init__(
        self, weights: NDArray, y_node: int, family: Family, rng: np.random.Generator
    ) -> None:
        self.weights, self.y_node, self.family = weights, y_node, family
        self._moments: dict[str, tuple[NDArray, NDArray]] = {}
        _, self._pilot_y, _ = self.sample(_PILOT_SIZE, rng)

    def sample(self, n_samples: int, rng: np.random.Generator) -> tuple[NDArray, NDArray, NDArray]:
        """Draw the environment, the response, and a column of scaled values for each node."""
        env = rng.integers(2, size=n_samples)
        values = env[:, None].astype(float)
        ancestors = self._linear_block(values, self.y_node, rng)
        values = np.column_stack([values, self._scale("ancestors", ancestors)])
        y = self.family.sample(values @ self.weights[: self.y_node, self.y_node], rng)
        values = np.column_stack([values, self._scale("response", y)])
        descendants = self._linear_block(values, len(self.weights), rng)
        return env, y, np.column_stack([values, self._scale("descendants", descendants)])

    def censor(self, y: NDArray, share: float, rng: np.random.Generator) -> NDArray:
        """Censor the given share of the responses from the right, in expectation."""
        # The U^k quantile of Y lies below an independent Y with probability k / (k + 1).
        levels = rng.random(len(y)) ** (share / (1 - share))
        limit = np.interp(levels, np.linspace(0, 1, _PILOT_SIZE), np.sort(self._pilot_y))
        event, seen = y <= limit, np.minimum(y, limit)
        if self.family.kind == "time":
            return survival_target(event, seen)
        return censored_response(seen, np.where(event, seen, np.inf))

    def _linear_block(self, earlier: NDArray, stop: int, rng: np.random.Generator) -> NDArray:
        """Draw the nodes that follow the columns of ``earlier``, up to node ``stop``."""
        n_samples, start = earlier.shape
        noise = rng.normal(size=(n_samples, stop - start))
        total_effects = np.linalg.inv(np.eye(stop - start) - self.weights[start:stop, start:stop])
        return (earlier @ self.weights[:start, start:stop] + noise) @ total_effects

    def _scale(self, block: str, values: NDArray) -> NDArray:
        """Standardise by the moments of the first values seen, which are the pilot's."""
        if block not in self._moments:
            self._moments[block] = values.mean(axis=0), values.std(axis=0)
        mean, deviation = self._moments[block]
        return (values - mean) / deviation
