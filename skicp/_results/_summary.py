"""A fitted selector's result, in a table and in plain words."""

from dataclasses import dataclass

import numpy as np

from .._utils._report import Summary
from .._utils._typing import Floats, Mask
from ._conclusions import Conclusions
from ._explanations import describe_failures, explain_status

_CLAIMS = {"intersection": "direct cause", "minimal": "ancestor", "predictive": "predictive"}
_NULL_HYPOTHESIS = (
    "The null hypothesis for a set is that y depends on it in the same way in every environment: a "
    "small set p-value means that the set is not invariant. A feature's p-value is the largest of "
    "any set without it, so a small one is evidence of a direct cause, and a large one is no "
    "evidence against."
)
_ASSUMPTIONS = (
    "the model is right for the true causes, all of them are among the features, and the "
    "environment acts on y only through them"
)


@dataclass(frozen=True)
class FitRecord:
    """What a summary says about a fit, beyond its p-values."""

    names: list[str]
    roles: list[str]  # for each input column: "candidate", or why it was not tested
    groups: list[str | None]  # for each input column, the candidate that it shares with others
    facts: dict[str, str]
    rule: str
    fallback: str | None
    caveats: list[str]


def summarize(
    record: FitRecord, conclusions: Conclusions, pvalues: Floats, support: Mask
) -> Summary:
    table = conclusions.table
    n_tested, n_failed = int(table.tested.sum()), len(table.reasons)
    counts = {"tested": n_tested, "accepted": len(conclusions.accepted)}
    extra = {"failed": n_failed, "skipped": len(table.family) - n_tested}
    counts |= {name: count for name, count in extra.items() if count}

    kept_as = "fallback, not causal" if record.fallback else _CLAIMS[record.rule]
    roles = [
        kept_as if kept and role != "mandatory" else "" if role == "candidate" else role
        for role, kept in zip(record.roles, support, strict=True)
    ]
    # What is found for a group holds for the group, and not for each of its columns.
    chosen: dict[str, None] = {}
    for j, group in enumerate(record.groups):
        if roles[j] == kept_as:
            chosen[record.names[j] if group is None else f"the group {group}"] = None
            roles[j] += "" if group is None else f", as part of {group}"

    notes = [
        *_explain_selection(record, conclusions, list(chosen)),
        _NULL_HYPOTHESIS,
        *record.caveats,
    ]
    if n_failed:
        notes.append(describe_failures(conclusions))
    if "skipped" in counts:
        notes.append(
            "The search was pruned, so the p-values of unselected features are lower bounds."
        )
    selected = ", ".join(np.array(record.names, dtype=object)[support]) or "nothing"
    return Summary(
        title="Invariant causal prediction",
        facts={
            **record.facts,
            "Sets": ", ".join(f"{count:,} {name}" for name, count in counts.items()),
            "Status": conclusions.status,
            "Selected": selected,
        },
        table={
            "feature": record.names,
            "p-value": pvalues.tolist(),
            "selected": support.tolist(),
            "role": roles,
        },
        notes=notes,
    )


def _explain_selection(record: FitRecord, conclusions: Conclusions, chosen: list[str]) -> list[str]:
    names, confidence = ", ".join(chosen), f"{100 * (1 - conclusions.alpha):g}%"
    if not chosen:
        return [explain_status(conclusions)]
    if record.fallback:
        return [
            f"No cause was found, so on_empty={record.fallback!r} kept columns for prediction "
            "only. They are not a causal claim.",
            explain_status(conclusions),
        ]
    if record.rule == "predictive":
        return [f"Of the accepted sets, {names} predicts best. This has no causal guarantee."]
    if record.rule == "minimal":
        return [
            f"The minimal accepted sets hold {names}. In large samples these are ancestors of y, "
            f"not necessarily direct causes, if {_ASSUMPTIONS}."
        ]
    return [
        f"Every set that was not rejected contains {names}. With {confidence} confidence, "
        f"{'it is a direct cause' if len(chosen) == 1 else 'all are direct causes'} of y, if "
        f"{_ASSUMPTIONS}. Other features may be causes too."
    ]
