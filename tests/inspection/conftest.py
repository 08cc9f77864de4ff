import numpy as np
import pandas as pd
import pytest
from sklearn.utils import Bunch

from skicp import TramICPSelector
from skicp.models import NormalLinearRegressor


@pytest.fixture(scope="session")
def data():
    """A cause, an effect and noise, under names that markup languages would read."""
    rng = np.random.default_rng(0)
    site = rng.integers(3, size=400)
    cause = 2 * site + rng.normal(size=400)
    y = cause + rng.normal(size=400)
    X = pd.DataFrame(
        {"$11-$25k": cause, "<b>": y - 2 * site + rng.normal(size=400), "größe": rng.random(400)}
    )
    return Bunch(X=X, y=y, env=site)


@pytest.fixture
def selector():
    """Its alpha is so small that no test depends on the luck of the true set."""
    return TramICPSelector(NormalLinearRegressor(), test="wald", alpha=1e-5)


@pytest.fixture
def fitted(selector, data):
    return selector.fit(data.X, data.y, env=data.env)
