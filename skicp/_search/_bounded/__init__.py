"""Branch and bound: the exhaustive search's selection, without testing every set.

For L ⊆ S ⊆ U, the deviances D of nested fits give LR(S) = D(S) - D(S + env) ≥ D(U) - D(L + env).
So two fits can reject every set between L and U, and one set that is not rejected rules out every
candidate that it lacks.
"""
