"""Multiple imputation by chained equations, from the other columns, y and the environment.

Each step draws a regression's coefficients from their posterior, and then the missing values.
scikit-learn's IterativeImputer draws every value on its own, so that its imputations would share
one error of estimation, and Rubin's variance would be too small.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg, special

from .._data import Column, Design, Encoding, Inputs, Response
from .._utils._numerics import weighted_gram
from .._utils._typing import Array, Floats, Ints, Mask

N_IMPUTATIONS = 20
_N_ROUNDS = 10
_MAX_CLASSES = 10  # a number with more distinct values is continuous
_MIN_DONORS = 20
_MAX_PRODUCTS, _ROWS_PER_PRODUCT = 128, 10
# The prior standard deviations of the standardised coefficients. They matter where the data say
# nothing, as of a column that a site never measured: its imputations there then vary widely.
_PRIOR_LINEAR, _PRIOR_LOGISTIC = 1.0, 2.0


def impute(inputs: Inputs, seed: int) -> list[Inputs]:
    """Completed copies of the inputs. No draw depends on the order of the rows."""
    sample, environment = inputs.sample, inputs.environment
    response = sample.response
    keys = [column.values for column in (*sample.columns, *environment.columns)]
    order = np.lexsort([*keys, response.lower, response.upper, sample.weights])
    ordered = inputs.with_rows(order)
    chain, back = _Chain(ordered), np.argsort(order)
    return [
        replace(inputs, sample=replace(sample, columns=[c.take(back) for c in chain.run(rng)]))
        for rng in np.random.default_rng(seed).spawn(N_IMPUTATIONS)
    ]


class _Chain:
    def __init__(self, inputs: Inputs) -> None:
        self.sample, self.incomplete = inputs.sample, inputs.incomplete.tolist()
        self.groups, self.env = inputs.environment.groups, inputs.environment.basis
        main, further = _response_terms(self.sample.response, self.sample.weights)
        main = self._standardized(main)
        # With its products with y, the imputation does not presume the invariance that is tested.
        intercept = 10 * np.ones(len(self.groups))
        self.fixed = np.vstack([intercept, self.env, main, self._by_site(main)])
        self.further = self._standardized(further)

    def run(self, rng: np.random.Generator) -> list[Column]:
        given, weights, clusters = self.sample.columns, self.sample.weights, self.sample.clusters
        if clusters is not None and self.sample.has_clusters:  # a Bayesian bootstrap of them
            weights = weights * rng.exponential(size=clusters.max() + 1)[clusters]
        columns = [column.filled() for column in given]
        blocks = [self._encode(column) for column in columns]
        for j in self.incomplete * (_N_ROUNDS if len(self.incomplete) > 1 else 1):
            others = np.vstack([self.further, *blocks[:j], *blocks[j + 1 :]])
            predictors = self._predictors(others, blocks[j], weights * ~given[j].is_missing)
            columns[j] = replace(given[j], values=self._draw(given[j], predictors, weights, rng))
            blocks[j] = self._encode(columns[j])
        return columns

    def _predictors(self, others: Floats, target: Floats, weights: Floats) -> Floats:
        """A site that changes a column's spread or its causes changes all slopes of its regression.

        If there is no room for all products, those of the most significant terms are taken.
        """
        common = np.vstack([self.fixed, others])
        n_known = int(np.count_nonzero(weights))
        room = min(n_known // _ROWS_PER_PRODUCT, _MAX_PRODUCTS) // len(self.env)
        if room < len(others):
            inverse = np.linalg.inv(weighted_gram(common, weights) + np.eye(len(common)))
            slopes = inverse @ (common @ (weights * target).T)
            strength = ((slopes**2).sum(axis=1) / inverse.diagonal())[len(self.fixed) :]
            others = others[np.sort(np.argsort(-strength, kind="stable")[:room])]
        products = self._by_site(others)
        # Together they get the prior variance of one term.
        return np.vstack([common, products / np.sqrt(max(len(products), 1))])

    def _by_site(self, terms: Floats) -> Floats:
        return (terms[:, None] * self.env).reshape(-1, len(self.groups))

    def _draw(
        self, column: Column, predictors: Floats, weights: Floats, rng: np.random.Generator
    ) -> Array:
        known, values = (
            ~column.is_missing,
            column.values.astype(np.intp if column.is_factor else float),
        )
        classes = np.unique(values[known])
        if column.is_factor or len(classes) <= _MAX_CLASSES:
            values[~known] = _draw_classes(values, classes, known, predictors, weights, rng)
        else:
            values[~known] = _draw_numbers(values, known, predictors, weights, self.groups, rng)
        return values

    def _encode(self, column: Column) -> Floats:
        return self._standardized(Encoding.of([column]).encode([column], len(column.values)))

    def _standardized(self, matrix: Floats) -> Floats:
        return Design.standardize(matrix.astype(float), self.sample.weights).matrix


def _response_terms(response: Response, weights: Floats) -> tuple[Floats, Floats]:
    """Functions of y on which a feature depends about linearly: the main ones, and further ones.

    For censored times, the first are the event and the cumulative hazard (White and Royston, 2009).
    """
    value = np.where(np.isfinite(response.lower), response.lower, response.upper)
    distinct, rank = np.unique(value, return_inverse=True)
    if response.form == "plain" and (len(distinct) <= _MAX_CLASSES or response.has_labels):
        return rank == np.arange(1, len(distinct))[:, None], np.empty((0, len(value)))
    at = np.bincount(rank, weights)
    normal_score = special.ndtri((np.cumsum(at) - at / 2) / at.sum())[rank]
    if response.form == "plain":
        return normal_score[None], value[None]

    event = np.isfinite(response.upper)
    hazard = np.cumsum(np.bincount(rank, weights * event) / np.cumsum(at[::-1])[::-1])[rank]
    further = [normal_score, event * normal_score, event * hazard, np.isfinite(response.lower)]
    if response.entry is not None:
        further.append(
            np.interp(response.entry, distinct, np.bincount(rank, hazard) / np.bincount(rank))
        )
    return np.vstack([event, hazard]), np.vstack(further)


def _draw_numbers(
    values: Floats,
    known: Mask,
    predictors: Floats,
    weights: Floats,
    groups: Ints,
    rng: np.random.Generator,
) -> Floats:
    """A Bayesian linear regression, with errors drawn from the residuals of the same site."""
    seen, weights = predictors[:, known], weights[known]
    center, scale = values[known].mean(), values[known].std()
    target = (values[known] - center) / scale
    sites = groups[known]
    variances, sizes = np.ones(len(target)), np.bincount(sites, weights)
    for _ in range(2):  # the precision depends on each site's variance, which it helps to find
        gram = weighted_gram(seen, weights / variances)
        precision = gram + np.eye(len(gram)) / _PRIOR_LINEAR**2
        cross = seen @ (weights / variances * target)
        solved = linalg.solve(precision, np.column_stack([cross, gram]), assume_a="pos")
        residuals = target - solved[:, 0] @ seen
        free = max(weights.sum() - np.trace(solved[:, 1:]), 1.0)
        squares = np.bincount(sites, weights * residuals**2) * weights.sum() / free
        pooled = max(squares.sum() / weights.sum(), 1e-10)
        variances = ((squares + _MIN_DONORS * pooled) / (sizes + _MIN_DONORS))[sites]

    inflation = np.sqrt(free / rng.chisquare(free))
    coefficients = solved[:, 0] + inflation * _normal(precision, rng)
    errors = np.empty(np.count_nonzero(~known))
    for group in np.unique(groups[~known]):
        is_donor = sites == group
        is_donor |= is_donor.sum() < _MIN_DONORS
        takes, chances = groups[~known] == group, weights[is_donor] / weights[is_donor].sum()
        errors[takes] = rng.choice(residuals[is_donor], takes.sum(), p=chances)
    errors *= inflation * np.sqrt(weights.sum() / free)
    return center + scale * (coefficients @ predictors[:, ~known] + errors)


def _draw_classes(
    values: Array,
    classes: Array,
    known: Mask,
    predictors: Floats,
    weights: Floats,
    rng: np.random.Generator,
) -> Array:
    """One logistic regression for each class, against all later ones."""
    wanted = predictors[:, ~known]
    drawn, is_open = np.full(wanted.shape[1], classes[-1]), np.ones(wanted.shape[1], dtype=bool)
    for value in classes[:-1]:
        rows = known & (values >= value)
        coefficients = _draw_logistic(
            predictors[:, rows], values[rows] == value, weights[rows], rng
        )
        stops = is_open & (rng.logistic(size=len(drawn)) < coefficients @ wanted)
        drawn[stops], is_open = value, is_open & ~stops
    return drawn


def _draw_logistic(
    predictors: Floats, target: Mask, weights: Floats, rng: np.random.Generator
) -> Floats:
    """Coefficients from Laplace's approximation of the posterior."""
    coefficients, prior = np.zeros(len(predictors)), np.eye(len(predictors)) / _PRIOR_LOGISTIC**2
    for _ in range(25):
        chance = special.expit(coefficients @ predictors)
        gradient = predictors @ (weights * (target - chance)) - prior @ coefficients
        precision = weighted_gram(predictors, weights * chance * (1 - chance)) + prior
        step = np.linalg.solve(precision, gradient)
        coefficients += step / max(np.abs(step).max(), 1.0)  # a long step could overshoot
        if step @ gradient < 1e-2:
            break
    return coefficients + _normal(precision, rng)


def _normal(precision: Floats, rng: np.random.Generator) -> Floats:
    return np.linalg.solve(np.linalg.cholesky(precision).T, rng.normal(size=len(precision)))
