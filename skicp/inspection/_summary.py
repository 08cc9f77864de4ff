"""A fitted selector's result, in a table and in plain words."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._report import Summary
from .._search._conclusions import Conclusions
from .._search._task import Task
from .._search._warnings import Notice
from .._typing import Floats, Mask
from ..exceptions import ConvergenceWarning, DataWarning, FailedSetWarning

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
class Findings:
    """What a summary says about a fit, beyond its p-values."""

    names: list[str]
    roles: list[str]  # for each input column: "candidate", or why it was not tested
    groups: list[str | None]  # for each input column, the candidate that it shares with others
    facts: dict[str, str]
    rule: str
    fallback: str | None
    caveats: list[str]

    @classmethod
    def of(cls, selector: Any, inputs: Any, screened: Any, task: Task) -> Self:
        roles = np.full(len(inputs.labels), "environment", dtype=object)
        roles[inputs.positions] = "screened out"
        roles[screened.positions] = np.where(
            screened.candidates.owners < 0, "mandatory", "candidate"
        )

        groups: list[str | None] = [None] * len(roles)
        candidates = screened.candidates
        for label, features in zip(candidates.labels, candidates.features, strict=True):
            for feature in features if len(features) > 1 else ():
                groups[screened.positions[feature]] = str(label)

        caveats = [task.test.caveat] if task.test.caveat else []
        if len(screened.candidates) < len(inputs.candidates):
            caveats.append(
                f"The screener kept {len(screened.candidates)} of {len(inputs.candidates)} "
                "candidates. The guarantee holds only if it kept every direct cause."
            )
        if task.family.max_size < task.family.n_candidates:
            caveats.append(
                f"With max_size={task.family.max_size}, the guarantee holds only if no more "
                "candidates than that are direct causes."
            )
        model = " ".join(repr(task.model.estimator).split())
        facts = {
            "Model": model + (", picked from y" if selector.estimator is None else ""),
            "Test": f"{task.test.description}, at alpha = {selector.alpha:g}",
            "Environment": inputs.environment.describe(),
            "Observations": f"{inputs.sample.weights.sum():,.10g}",
        }
        names = [label if isinstance(label, str) else f"x{label}" for label in inputs.labels]
        return cls(names, roles.tolist(), groups, facts, selector.rule, selector.fallback_, caveats)


def summarize(
    findings: Findings, conclusions: Conclusions, pvalues: Floats, support: Mask
) -> Summary:
    table = conclusions.table
    n_tested, n_failed = int(table.tested.sum()), len(table.reasons)
    counts = {"tested": n_tested, "accepted": len(conclusions.accepted)}
    extra = {"failed": n_failed, "skipped": len(table.family) - n_tested}
    counts |= {name: count for name, count in extra.items() if count}

    claim = {"intersection": "direct cause", "minimal": "ancestor", "predictive": "predictive"}[
        findings.rule
    ]
    kept_as = "fallback, not causal" if findings.fallback else claim
    roles = [
        kept_as if kept and role != "mandatory" else "" if role == "candidate" else role
        for role, kept in zip(findings.roles, support, strict=True)
    ]
    # What is found for a group holds for the group, and not for each of its columns.
    chosen: dict[str, None] = {}
    for j, group in enumerate(findings.groups):
        if roles[j] == kept_as:
            chosen[findings.names[j] if group is None else f"the group {group}"] = None
            roles[j] += "" if group is None else f", as part of {group}"

    notes = [
        *_explain_selection(findings, conclusions, list(chosen)),
        _NULL_HYPOTHESIS,
        *findings.caveats,
    ]
    if n_failed:
        notes.append(_describe_failures(conclusions))
    if "skipped" in counts:
        notes.append(
            "The search was pruned, so the p-values of unselected features are lower bounds."
        )
    selected = ", ".join(np.array(findings.names, dtype=object)[support]) or "nothing"
    return Summary(
        title="Invariant causal prediction",
        facts={
            **findings.facts,
            "Sets": ", ".join(f"{count:,} {name}" for name, count in counts.items()),
            "Status": conclusions.status,
            "Selected": selected,
        },
        table={
            "feature": findings.names,
            "p-value": pvalues.tolist(),
            "selected": support.tolist(),
            "role": roles,
        },
        notes=notes,
    )


def _explain_selection(
    findings: Findings, conclusions: Conclusions, chosen: list[str]
) -> list[str]:
    names, confidence = ", ".join(chosen), f"{100 * (1 - conclusions.alpha):g}%"
    if not chosen:
        return [explain_status(conclusions)]
    if findings.fallback:
        return [
            f"No cause was found, so on_empty={findings.fallback!r} kept columns for prediction "
            "only. They are not a causal claim.",
            explain_status(conclusions),
        ]
    if findings.rule == "predictive":
        return [f"Of the accepted sets, {names} predicts best. This has no causal guarantee."]
    if findings.rule == "minimal":
        return [
            f"The minimal accepted sets hold {names}. In large samples these are ancestors of y, "
            f"not necessarily direct causes, if {_ASSUMPTIONS}."
        ]
    return [
        f"Every set that was not rejected contains {names}. With {confidence} confidence, "
        f"{'it is a direct cause' if len(chosen) == 1 else 'all are direct causes'} of y, if "
        f"{_ASSUMPTIONS}. Other features may be causes too."
    ]


def explain_status(conclusions: Conclusions) -> str:
    """Why the intersection is as it is, and what to try."""
    if not conclusions.table.labels and len(conclusions.accepted):
        return "There is no candidate to test; the model without any is accepted as invariant."
    if conclusions.status == "no_common_feature" and _is_emptied_by_failures(conclusions):
        return (
            "The accepted sets have features in common, but sets that could not be tested lack "
            "them, and count as not rejected. Remove the reasons in failed_sets_, and fit again."
        )
    return {
        "identified": (
            "Some features are in every accepted set, but the rule found no set to keep. Try "
            "rule='intersection'."
        ),
        "empty_set_invariant": (
            "The model without any candidate is already invariant, so the environments do not "
            "differ enough to tell causes from other features. This does not mean that there are "
            "no causes. Try more varied environments, which shift the suspected causes, or more "
            "rows."
        ),
        "no_common_feature": (
            "The sets that were not rejected have no feature in common, as happens when features "
            "stand in for each other. Try defining_sets() for groups that each hold a cause, more "
            "varied environments, or more rows."
        ),
        "all_rejected": (
            "No set was accepted as invariant. Unless this is chance (probability at most alpha), "
            "the model is wrong, a cause is missing, or the environment acts on y directly. Try "
            "another model, such as one with shift='spline', further features, or another "
            "environment."
        ),
    }[conclusions.status]


def _is_emptied_by_failures(conclusions: Conclusions) -> bool:
    common = ~conclusions.unclaimable
    for _, members in conclusions.table.family.in_chunks(conclusions.accepted):
        common &= members.all(axis=0)
    return bool(conclusions.table.reasons) and bool(common.any())


def _describe_failures(conclusions: Conclusions) -> str:
    table = conclusions.table
    reasons = Counter(table.reasons[number] for number in sorted(table.reasons))
    causes = "; ".join(f"in {count:,}, {reason}" for reason, count in reasons.most_common(3))
    return (
        f"{len(table.reasons):,} of {int(table.tested.sum()):,} sets could not be tested and count "
        f"as not rejected, which can only shrink the selection: {causes}. See failed_sets_."
    )


def merge_notices(notices: Iterable[Notice], conclusions: Conclusions) -> list[Notice]:
    """One warning for all failed sets, or else one for all fits that did not converge."""
    notices = list(notices)
    # The selector has named constant and identical columns before any model does.
    merged = [
        (category, message)
        for category, message in notices
        if category is not ConvergenceWarning
        and not (category is DataWarning and "coefficient 0" in message)
    ]
    unconverged = [notice for notice in notices if notice[0] is ConvergenceWarning]
    if conclusions.table.reasons:
        return [*merged, (FailedSetWarning, _describe_failures(conclusions))]
    return (
        merged
        + sorted(unconverged, key=lambda notice: not notice[1].startswith("In some sets"))[:1]
    )
