"""The words for an empty result, where the test looks for effect modifiers."""

from ._conclusions import Conclusions

_BY_STATUS = {
    "identified": "Some features are in every accepted set. Try rule='intersection'.",
    "empty_set_invariant": (
        "The effect of the mandatory features does not differ detectably between the environments, "
        "so no effect modifier is needed to explain a difference. There may be some all the same."
    ),
    "no_common_feature": (
        "Several sets explain why the effect differs between the environments, and they have no "
        "feature in common. Try defining_sets() for groups that each hold an effect modifier."
    ),
    "all_rejected": (
        "No set explains why the effect differs between the environments. Unless this is chance, "
        "an effect modifier is missing from X, or the model is wrong."
    ),
}


def explain_for_modifiers(conclusions: Conclusions) -> str:
    return _BY_STATUS[conclusions.status]
