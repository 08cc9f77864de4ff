"""Which columns are candidates, alone or in groups, and which are mandatory."""

import difflib
import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._utils._typing import Ints, Label, Mask
from .._utils._warnings import warn
from ..exceptions import DataWarning
from ._columns import name_columns


@dataclass(frozen=True)
class Candidates:
    """The units that enter and leave a set, as positions among the features."""

    labels: tuple[Label, ...]
    features: tuple[tuple[int, ...], ...]
    mandatory: tuple[int, ...]
    n_features: int

    def __len__(self) -> int:
        return len(self.labels)

    def keep(self, kept: Iterable[int]) -> "Candidates":
        kept = sorted(kept)
        labels = tuple(self.labels[j] for j in kept)
        return replace(self, labels=labels, features=tuple(self.features[j] for j in kept))

    @property
    def candidate_of(self) -> Ints:
        """The candidate of each feature, or -1."""
        candidate_of = np.full(self.n_features, -1)
        for candidate, features in enumerate(self.features):
            candidate_of[list(features)] = candidate
        return candidate_of

    @property
    def used(self) -> Ints:
        """The features that are mandatory or part of a candidate."""
        return np.flatnonzero(self.expand(np.ones(len(self), dtype=bool)))

    def expand(self, members: Mask) -> Mask:
        """From masks over the candidates to masks over the features, mandatory ones included."""
        absent = np.zeros((*members.shape[:-1], 1), dtype=bool)
        features = np.concatenate([members, absent], axis=-1)[..., self.candidate_of]
        features[..., list(self.mandatory)] = True
        return features

    def compact(self) -> "Candidates":
        """The same candidates, as positions among the `used` features."""
        new = {old: position for position, old in enumerate(self.used.tolist())}
        features = tuple(tuple(new[j] for j in group) for group in self.features)
        return Candidates(self.labels, features, tuple(new[j] for j in self.mandatory), len(new))


def as_list(features: Any) -> list[Any]:
    if features is None:
        return []
    return [features] if isinstance(features, str | numbers.Integral) else list(features)


def locate(features: Any, labels: Sequence[Label], argument: str) -> list[int]:
    """The positions of features given by name, by position or as a boolean mask."""
    given = as_list(features)
    if given and all(isinstance(item, bool | np.bool_) for item in given):
        if len(given) != len(labels):
            raise ValueError(
                f"{argument} is a mask of length {len(given)}, but X has {len(labels)} columns."
            )
        return np.flatnonzero(given).tolist()

    names = {label: j for j, label in enumerate(labels) if isinstance(label, str)}
    positions = set()
    for item in given:
        if isinstance(item, str) and item in names:
            positions.add(names[item])
        elif isinstance(item, numbers.Integral) and -len(labels) <= int(item) < len(labels):
            positions.add(int(item) % len(labels))
        elif isinstance(item, str) and names:
            folded = {name.casefold(): name for name in names}
            close = [folded[name] for name in difflib.get_close_matches(item.casefold(), folded)]
            hint = (
                f"Did you mean {name_columns(close)}?" if close else f"X has {name_columns(names)}."
            )
            raise ValueError(f"{argument} names {item!r}, which is not a column of X. {hint}")
        else:
            raise ValueError(
                f"{argument} holds {item!r}, but X has {len(labels)} feature(s)"
                + ("" if names else " and no column names")
                + f". Give {'a name or ' if names else ''}a position from 0 to {len(labels) - 1}."
            )
    return sorted(positions)


def check_label_or_position(features: Any, labels: Sequence[int], argument: str) -> None:
    """Integers are positions. Speak up where one is also the label of another column."""
    for item in as_list(features):
        if isinstance(item, bool) or not isinstance(item, numbers.Integral) or item not in labels:
            continue
        number = int(item)
        if (position := labels.index(number)) == number:
            continue
        found = f"{argument} holds {number}, which is read as a position, not as a label"
        advice = (
            f"For the column labelled {number}, pass X.rename(columns=str) and name it '{number}', "
            f"or give its position, {position}."
        )
        if not -len(labels) <= number < len(labels):
            raise ValueError(f"{found}, and X has only {len(labels)} columns. {advice}")
        warn(f"{found}: it means the column labelled {labels[number]}. {advice}", DataWarning)


def resolve_candidates(
    labels: Sequence[Label],
    environment: Sequence[int],
    feature_groups: Any,
    mandatory: Any,
    of_model: Sequence[Any] = (),
) -> Candidates:
    """Every column outside the environment is mandatory, in a group, or a candidate of its own."""
    groups = _resolve_groups(labels, environment, feature_groups)
    given = as_list(mandatory)
    known = {j for name in given if isinstance(name, str) for j in groups.get(name, ())}
    known |= set(
        locate([f for f in given if not (isinstance(f, str) and f in groups)], labels, "mandatory")
    )
    named = set(locate(of_model, labels, "The estimator"))
    if both := named.intersection(environment):
        raise ValueError(
            f"{name_columns(labels[j] for j in both)} is in env_features, and the estimator takes "
            "it as its strata or offset. That would absorb the differences that are to be tested."
        )
    known |= named
    if both := known.intersection(environment):
        raise ValueError(
            f"{name_columns(labels[j] for j in both)} is in both mandatory and env_features. "
            "A column is either a cause or the environment."
        )

    units = {}
    for name, members in groups.items():
        if known.isdisjoint(members):
            units[members] = name
        elif not known.issuperset(members):
            raise ValueError(
                f"mandatory holds only a part of the group {name!r}, whose columns enter and leave "
                "together. Make the whole group mandatory, or split it."
            )
    taken = known.union(environment, *groups.values())
    units.update({(j,): label for j, label in enumerate(labels) if j not in taken})
    features = tuple(sorted(units))
    return Candidates(
        tuple(units[f] for f in features), features, tuple(sorted(known)), len(labels)
    )


def _resolve_groups(
    labels: Sequence[Label], environment: Sequence[int], feature_groups: Any
) -> dict[Label, tuple[int, ...]]:
    if feature_groups is None:
        return {}
    if not isinstance(feature_groups, Mapping):
        raise TypeError(f"feature_groups must be a dict {{name: columns}}, not {feature_groups!r}.")
    groups = {}
    owner = dict.fromkeys(environment, "env_features")
    for name, features in feature_groups.items():
        groups[name] = members = tuple(locate(features, labels, f"feature_groups[{name!r}]"))
        if not members:
            raise ValueError(f"feature_groups[{name!r}] has no columns.")
        for j in members:
            if j in owner:
                raise ValueError(
                    f"feature_groups overlap: column {labels[j]!r} is in the group {name!r} and "
                    f"in {owner[j]}. Put it in one of them."
                )
            owner[j] = f"the group {name!r}"
    for name, members in groups.items():
        if name in labels and labels.index(name) not in members:
            raise ValueError(
                f"feature_groups has a group named like the column {name!r}. Rename it."
            )
    return groups
