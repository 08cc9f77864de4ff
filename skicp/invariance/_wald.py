"""The Wald test of invariance (Algorithm A1 of the paper)."""

import numpy as np
from scipy import special
from sklearn.utils import check_scalar

from .._data import Environment
from .._numerics import submatrix
from .._typing import Floats, Mask
from .._validation import check_option
from ..models._base import ShiftModel
from ..models._fitter import Fitter
from ..models._least_squares import LeastSquares, LeastSquaresModel
from ..models._newton import positive_definite
from ..models._own_residuals import ScoreResidualAdapter
from ..models._subsets import NativeModel, Subset, usable_fit
from ..models._transformation_likelihood import TransformationLikelihood
from ._base import InvarianceTest, SetTest, Study
from ._extended import ExtendedDesign


class WaldTest(InvarianceTest):
    """Add the environment to the model, and test that all its coefficients are zero.

    With g those coefficients and C their covariance from the observed information, g'C⁻¹g is
    compared with χ² on the rank of the added columns (Kook et al., 2024, Algorithm A1).

    It sees changes in the effects as well as shifts, and is valid only if the model is right for
    the true causes: a non-linear effect can make it reject them. Its level is asymptotic, and too
    high with only a few rows for each added column. It needs an unpenalised model with a linear
    shift.

    Parameters
    ----------
    interactions : bool, default=True
        Whether to add every product of a design column and an environment column.
    baseline : {"fixed", "varying"}, default="fixed"
        ``"varying"`` also lets h differ between environments, and so sees changes of scale and
        shape. It needs a transformation model, and an environment that is categorical or one
        continuous column. With a Bernstein basis it is conservative in small samples.
    """

    def __init__(self, interactions: bool = True, baseline: str = "fixed") -> None:
        self.interactions = interactions
        self.baseline = baseline

    def _prepare(self, study: Study) -> SetTest:
        check_scalar(self.interactions, "interactions", (bool, np.bool_))
        check_option(self.baseline, "baseline", ("fixed", "varying"))
        model, estimator = study.model, study.model.estimator
        if study.folds is not None:
            raise self._unsuited(
                "fits one model to all rows, so cv does not apply", "cv=None or test='gcm'"
            )
        if model.is_black_box:
            raise self._unsuited(
                f"needs coefficients with a covariance, which {type(estimator).__name__} lacks"
            )
        if isinstance(estimator, ShiftModel) and (estimator.alpha or estimator.shift != "linear"):
            raise self._unsuited("is not valid with a penalty (alpha > 0) or with shift='spline'")

        extended = ExtendedDesign(study.design, study.environment, self.interactions)
        test: SetTest
        if self.baseline == "varying":
            test = _VaryingWald(
                self._transformation_model(study), extended, self._mixture(study.environment)
            )
        elif isinstance(model, NativeModel):
            test = _NativeWald(model, extended, study.n_sets)
        else:
            assert isinstance(model, ScoreResidualAdapter)
            test = _AdaptedWald(model, extended)
        terms = "main effects" + " and interactions" * bool(self.interactions)
        test.description = f"Wald, {terms}" + ", varying baseline" * (self.baseline == "varying")
        return test

    def _transformation_model(self, study: Study) -> NativeModel:
        model = study.model
        if isinstance(model, NativeModel) and isinstance(
            model.fitter.likelihood, TransformationLikelihood
        ):
            return model
        raise self._unsuited(
            f"with baseline='varying' needs the parameters of h, which "
            f"{type(model.estimator).__name__} does not expose",
            "baseline='fixed', or a transformation model such as SmoothCoxRegressor or "
            "CountRegressor",
        )

    def _mixture(self, environment: Environment) -> Floats:
        """Weights with which each row mixes the baselines of the groups; they keep h monotone."""
        if environment.is_categorical:
            groups = environment.groups
            return (groups == np.arange(groups.max() + 1)[:, None]).astype(float)
        if len(environment.basis) > 1:
            raise self._unsuited(
                "with baseline='varying' needs a categorical environment or one continuous column",
                "baseline='fixed'",
            )
        position = (environment.basis[0] - environment.basis.min()) / np.ptp(environment.basis)
        return np.vstack([1 - position, position])


def _wald_pvalue(information: Floats, tested: Floats) -> float:
    """Test that the last parameters are zero.

    The last block of the Cholesky factor is the root of their inverse covariance, so nothing is
    inverted, and a coefficient without information adds nothing to the statistic.
    """
    root = positive_definite(information)[1][-len(tested) :, -len(tested) :]
    return float(special.chdtrc(len(tested), np.sum((tested @ root) ** 2)))


class _WaldSetTest(SetTest):
    extended: ExtendedDesign
    caveat = (
        "The Wald test has no level guarantee if the model is wrong for the true causes, for "
        "example if an effect is not linear. test='gcm' is more robust."
    )

    def added_coefficients(self, width: int) -> int:
        return self.extended.n_added(width)


class _NativeWald(_WaldSetTest):
    is_self_contained = True

    def __init__(self, model: NativeModel, extended: ExtendedDesign, n_sets: int) -> None:
        self.extended = extended
        y = model.problem.y if isinstance(model, LeastSquaresModel) else None
        self.least_squares = None if y is None else LeastSquares.if_regular(extended.design, y)
        if self.least_squares is None:
            self.fitter = Fitter(
                model.fitter.likelihood, extended.design, model.fitter.settings, n_sets
            )

    def pvalue(self, subset: Subset) -> float:
        fit = usable_fit(self.fitter, self.extended.columns(subset.columns))
        n_tested = np.count_nonzero(fit.columns >= self.extended.width)
        return _wald_pvalue(fit.information / fit.dispersion, fit.parameters[-n_tested:])

    def pvalue_many(self, columns: Mask) -> Floats | None:
        if (problem := self.least_squares) is None:
            return None
        pvalues = np.empty(len(columns))
        for sets, index, grams in problem.stacks(self.extended.masks(columns)):
            # The factor's last row, squared: what each column in turn explains of y, then the rest.
            shares = np.linalg.cholesky(grams)[:, -1] ** 2
            tested = index >= self.extended.width
            ratio = (shares[:, :-1] * tested).sum(axis=1) / shares[:, -1]
            # The denominator is the price of estimating the scale, by which β is divided.
            pvalues[sets] = special.chdtrc(tested.sum(axis=1), problem.n * ratio / (1 + ratio / 2))
        return pvalues


class _VaryingWald(_WaldSetTest):
    is_self_contained = True

    def __init__(self, model: NativeModel, extended: ExtendedDesign, mixture: Floats) -> None:
        likelihood = model.fitter.likelihood
        assert isinstance(likelihood, TransformationLikelihood)
        self.extended, self.n_groups = extended, len(mixture)
        self.n_slopes = len(likelihood.baseline) - 1
        self.fitter = Fitter(likelihood.mixed(mixture), extended.design, model.fitter.settings)

    def added_coefficients(self, width: int) -> int:
        return super().added_coefficients(width) + (self.n_groups - 1) * self.n_slopes

    def pvalue(self, subset: Subset) -> float:
        fit = usable_fit(self.fitter, self.extended.columns(subset.columns))
        # Write each group's slopes as the first group's plus a difference, and test those too.
        first, others = slice(1, 1 + self.n_slopes), slice(1 + self.n_slopes, fit.linear.start)
        change = np.eye(len(fit.parameters))
        change[others, first] = np.tile(np.eye(self.n_slopes), (self.n_groups - 1, 1))
        tested = np.zeros(len(change), dtype=bool)
        tested[others], tested[fit.linear] = True, fit.columns >= self.extended.width
        information = submatrix(
            change.T @ fit.information @ change, np.argsort(tested, kind="stable")
        )
        return _wald_pvalue(information, np.linalg.solve(change, fit.parameters)[tested])


class _AdaptedWald(_WaldSetTest):
    """For a subclass or a user's model, through its public coef_ and covariance_."""

    def __init__(self, model: ScoreResidualAdapter, extended: ExtendedDesign) -> None:
        self.model, self.extended = model, extended

    def pvalue(self, subset: Subset) -> float:
        columns = self.extended.columns(subset.columns)
        tested = np.flatnonzero(columns >= self.extended.width)
        own = self.model.matrix[np.delete(columns, tested)]
        X = np.vstack([own, self.extended.design.matrix[columns[tested]]])
        fitted = self.model.fit(X.T, subset.seed)
        if np.shape(getattr(fitted, "covariance_", ())) != (len(X), len(X)):
            raise ValueError(
                f"WaldTest needs coef_ and a matching covariance_, which {type(fitted).__name__} "
                "lacks. Use test='gcm'."
            )
        covariance = submatrix(np.asarray(fitted.covariance_), tested)
        coefficients = np.ravel(fitted.coef_)[tested]
        statistic = coefficients @ np.linalg.solve(covariance, coefficients)
        return float(special.chdtrc(len(tested), statistic))
