"""Follow a model's strata and offset from the user's X to the columns of a search."""

from collections.abc import Sequence
from typing import Any

from sklearn.base import clone

from .._data import Column, name_columns
from ..models._base import ShiftModel


def for_columns(estimator: ShiftModel, columns: Sequence[Column]) -> ShiftModel:
    """A clone for a table of only these columns, which still have their labels from X."""
    labels, moved = [column.label for column in columns], {}
    for argument, given in estimator._columns_by_role.items():
        if lost := [item for item in given if item not in labels]:
            raise ValueError(
                f"{argument} holds the position {name_columns(lost)}. In a selector, give the name "
                "of the column if X has names, and else its position counted from the left."
            )
        if given and not isinstance(given[0], str):
            positions = [labels.index(item) for item in given]
            moved[argument] = positions if len(positions) > 1 else positions[0]
    return clone(estimator).set_params(**moved)


def refuse_named_columns(estimator: Any) -> None:
    """For an estimator that is fitted to bare numbers and dummies, where the names are lost."""
    has_parts = hasattr(estimator, "get_params") and not isinstance(estimator, type)
    for part in (estimator, *(estimator.get_params().values() if has_parts else ())):
        if isinstance(part, ShiftModel) and (named := part._named_columns):
            raise ValueError(
                f"{type(part).__name__} takes {name_columns(named)} as strata or offset. In a "
                "selector, that works only with cv=None and the model itself as the estimator: "
                "not inside a Pipeline or a search, nor as a subclass with its own fit."
            )
