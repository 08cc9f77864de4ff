"""Write down what a summary will say about a fit."""

import numpy as np

from .._data import Inputs
from .._results._summary import FitRecord
from .._search._evaluator import SetEvaluator
from ._options import Options


def record_fit(
    options: Options,
    inputs: Inputs,
    screened: Inputs,
    evaluator: SetEvaluator,
    fallback: str | None,
) -> FitRecord:
    candidates = screened.candidates
    roles = np.full(len(inputs.labels), "environment", dtype=object)
    roles[inputs.positions] = "screened out"
    roles[screened.positions] = np.where(candidates.candidate_of < 0, "mandatory", "candidate")

    groups: list[str | None] = [None] * len(roles)
    for label, features in zip(candidates.labels, candidates.features, strict=True):
        for feature in features if len(features) > 1 else ():
            groups[screened.positions[feature]] = str(label)

    caveats = [evaluator.test.caveat] if evaluator.test.caveat else []
    if len(candidates) < len(inputs.candidates):
        caveats.append(
            f"The screener kept {len(candidates)} of {len(inputs.candidates)} "
            "candidates. The guarantee holds only if it kept every direct cause."
        )
    if options.max_size is not None and options.max_size < len(candidates):
        caveats.append(
            f"With max_size={options.max_size}, the guarantee holds only if no more "
            "candidates than that are direct causes."
        )
    model = " ".join(repr(evaluator.model.estimator).split())
    facts = {
        "Model": model + (", picked from y" if options.estimator is None else ""),
        "Test": f"{evaluator.test.description}, at alpha = {options.alpha:g}",
        "Environment": inputs.environment.describe(),
        "Observations": f"{inputs.sample.weights.sum():,.10g}",
    }
    names = [label if isinstance(label, str) else f"x{label}" for label in inputs.labels]
    return FitRecord(names, roles.tolist(), groups, facts, options.rule, fallback, caveats)
