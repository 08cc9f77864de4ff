"""Refuse what a bounded search cannot do. Its test refuses the models that break the bound."""

from .._data import Inputs, name_columns
from ..invariance import InvarianceTest, LikelihoodRatioTest
from ._options import Options

_SAME_ROWS = "search='bound' compares fits, which must all have the same rows and values"


def check_bounded_options(options: Options, test: InvarianceTest) -> None:
    if not isinstance(test, LikelihoodRatioTest):
        raise ValueError(
            f"search='bound' needs test='lr', because {type(test).__name__} has no bound. That "
            "test is valid only if the model is right for the true causes."
        )
    for name, usual in (("rule", "intersection"), ("on_empty", "warn")):
        if (value := getattr(options, name)) in ("minimal", "predictive"):
            raise ValueError(
                f"{name}={value!r} compares all accepted sets, and search='bound' finds only a "
                f"few. Use {name}={usual!r}, or search='exhaustive' with a screener."
            )
    if options.exempt_envs:
        raise ValueError(
            f"{_SAME_ROWS}, and exempt_envs leaves out different ones. Drop the rows of the odd "
            "levels, or use tolerance."
        )
    if options.missing == "impute":
        raise ValueError(f"{_SAME_ROWS}, so missing='impute' cannot work. Use missing='complete'.")


def check_shared_rows(inputs: Inputs) -> None:
    if len(inputs.incomplete):
        names = name_columns(inputs.sample.columns[j].label for j in inputs.incomplete)
        raise ValueError(
            f"{_SAME_ROWS}, but values are missing in {names}. Use missing='complete', which keeps "
            "the rows that have all of them, and consider leaving out the emptiest columns."
        )
