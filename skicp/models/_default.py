"""Pick a response model from the kind of y."""

import numpy as np

from .._data import Response
from ._base import ShiftModel
from ._cox import CoxRegressor
from ._multinomial import MultinomialClassifier
from ._named import BoxCoxRegressor, CountRegressor, SmoothCoxRegressor
from ._ordinal import BinaryRegressor, OrdinalRegressor

_MAX_ORDINAL_VALUES = 10


def default_model(response: Response) -> ShiftModel:
    if response.form != "plain":
        if response.smallest < 0:
            return BoxCoxRegressor()
        return CoxRegressor() if response.is_right_censored else SmoothCoxRegressor()
    n_values = len(np.unique(response.lower))
    if n_values == 2:
        return BinaryRegressor()
    if response.column is not None and response.has_labels and not response.column.ordered:
        return MultinomialClassifier()
    if response.has_labels or (response.is_whole and n_values <= _MAX_ORDINAL_VALUES):
        return OrdinalRegressor()
    return CountRegressor() if response.is_whole and response.smallest >= 0 else BoxCoxRegressor()
