"""A fitted selector's result, in a table and in plain words."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._report import Summary
from .._search._conclusions import Conclusions
from .._search._explanations import describe_failures, explain_status
from .._search._task import Task
from .._typing import Floats, Mask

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

    kept_as = "fallback, not causal" if findings.fallback else _CLAIMS[findings.rule]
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
        notes.append(describe_failures(conclusions))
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
