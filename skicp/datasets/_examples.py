"""The small structural causal models that the TRAM-ICP paper uses as examples."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit
from sklearn.utils import Bunch

from ._random_dag import Seed
from ._responses import survival_target


def make_binary_example(n_samples: int = 500, *, random_state: Seed = None) -> Bunch:
    """Draw the paper's introductory example: a binary response with a cause and an effect.

    With a fair coin E, standard normal N1 and N2, and standard logistic Z::

        x1 = -E + N1
        y  = 1 if 0.5 x1 > Z else 0
        x2 = y + 0.8 E + N2

    Both features predict y, but only the model with x1 alone is invariant.

    Parameters
    ----------
    n_samples : int, default=500
        The number of rows.
    random_state : int, Generator or None, default=None
        Seeds the sample.

    Returns
    -------
    Bunch
        ``data`` (an array), ``target``, ``env`` and ``feature_names``; ``parents`` and
        ``oracle``, the positions of the direct causes and of those that ICP can identify.
    """
    rng = np.random.default_rng(random_state)
    env = rng.integers(2, size=n_samples)
    x1 = -env + rng.normal(size=n_samples)
    y = (0.5 * x1 > rng.logistic(size=n_samples)).astype(int)
    x2 = y + 0.8 * env + rng.normal(size=n_samples)
    return _example([x1, x2], y, env, parents=[0], oracle=[0])


def make_nonlinear_example(n_samples: int = 300, *, random_state: Seed = None) -> Bunch:
    """Draw the paper's example of an effect that a linear model misses.

    With a fair coin E and standard normal noise::

        x1 = E + N1
        x2 = N2
        y  = 0.5 x1 + sin(pi x1) exp(-x1^2 / 2) + 0.5 x2 + Z
        x3 = y - E + N3

    The set of x1 alone is invariant, yet the Wald test of a linear model rejects it too often.

    Parameters
    ----------
    n_samples : int, default=300
        The number of rows.
    random_state : int, Generator or None, default=None
        Seeds the sample.

    Returns
    -------
    Bunch
        ``data`` (an array), ``target``, ``env`` and ``feature_names``; ``parents`` and
        ``oracle``, the positions of the direct causes and of those that ICP can identify.
    """

    def wave(x: NDArray) -> NDArray:
        return 0.5 * x + np.sin(np.pi * x) * np.exp(-(x**2) / 2)

    return _additive_example(n_samples, wave, n_irrelevant=0, random_state=random_state)


def make_penalized_example(n_samples: int = 300, *, random_state: Seed = None) -> Bunch:
    """Draw the paper's example for penalised models.

    It is :func:`make_nonlinear_example` with the linear effect 0.5 x1, and nine more features
    of pure noise. The set of all features but x3 is invariant, yet a penalty leaves some of
    x1's effect in the residuals, which are then correlated with the environment.

    Parameters
    ----------
    n_samples : int, default=300
        The number of rows.
    random_state : int, Generator or None, default=None
        Seeds the sample.

    Returns
    -------
    Bunch
        ``data`` (an array), ``target``, ``env`` and ``feature_names``; ``parents`` and
        ``oracle``, the positions of the direct causes and of those that ICP can identify.
    """
    return _additive_example(
        n_samples, lambda x: 0.5 * x, n_irrelevant=9, random_state=random_state
    )


def make_survival_forest_example(n_samples: int = 80, *, random_state: Seed = None) -> Bunch:
    """Draw the paper's example of censored times whose hazards are far from proportional.

    The environment is continuous, and times are censored at 4::

        x1 = N1
        E  = 2 x1 + NE
        x2 = 2 E + N2
        t  = (1 + expit(1.5 + 3 x1 + 3 x2 [x2 < 0.2] + 2 [x2 > 0.2] [x1 > 0] + NY))^3
        x3 = -6 E + 2 t + N3

    All noise is logistic with scale 0.1. The paper says so for N1, N2 and N3; for NE and NY,
    the source is its replication script.

    Parameters
    ----------
    n_samples : int, default=80
        The number of rows.
    random_state : int, Generator or None, default=None
        Seeds the sample.

    Returns
    -------
    Bunch
        ``data`` (an array), ``target``, ``env`` and ``feature_names``; ``parents`` and
        ``oracle``, the positions of the direct causes and of those that ICP can identify.
    """
    rng = np.random.default_rng(random_state)
    x1, env_noise, x2_noise, y_noise, x3_noise = rng.logistic(scale=0.1, size=(5, n_samples))
    env = 2 * x1 + env_noise
    x2 = 2 * env + x2_noise
    signal = 1.5 + 3 * x1 + 3 * x2 * (x2 < 0.2) + 2 * (x2 > 0.2) * (x1 > 0)
    time = (1 + expit(signal + y_noise)) ** 3
    x3 = -6 * env + 2 * time + x3_noise
    target = survival_target(time <= 4, np.minimum(time, 4))
    return _example([x1, x2, x3], target, env, parents=[0, 1], oracle=[0, 1])


def _additive_example(
    n_samples: int, effect: Callable[[NDArray], NDArray], n_irrelevant: int, random_state: Seed
) -> Bunch:
    rng = np.random.default_rng(random_state)
    env = rng.integers(2, size=n_samples)
    x1_noise, x2, y_noise, x3_noise, *irrelevant = rng.normal(size=(4 + n_irrelevant, n_samples))
    x1 = env + x1_noise
    y = effect(x1) + 0.5 * x2 + y_noise
    x3 = y - env + x3_noise
    return _example([x1, x2, x3, *irrelevant], y, env, parents=[0, 1], oracle=[0])


def _example(
    columns: list[NDArray], target: NDArray, env: NDArray, parents: list[int], oracle: list[int]
) -> Bunch:
    return Bunch(
        data=np.column_stack(columns),
        target=target,
        env=env,
        feature_names=[f"x{j + 1}" for j in range(len(columns))],
        parents=np.array(parents),
        oracle=np.array(oracle),
    )
