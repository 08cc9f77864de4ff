"""The plot of the features' p-values."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from ._checks import check_selector
from ._plotting import BLUE, GREY, clip_pvalues, get_axes, label_rows, pvalue_axis


class FeaturePValueDisplay:
    """The p-value of each feature against alpha, the smallest first.

    Parameters
    ----------
    names : sequence of str
        The features.
    pvalues : array-like of shape (n_features,)
        Their p-values. Features with NaN were not tested, and are not drawn.
    alpha : float
        The level.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes.
    figure_ : matplotlib Figure
        The figure that holds them.
    """

    def __init__(self, names: Sequence[str], pvalues: Any, alpha: float) -> None:
        self.names = names
        self.pvalues = np.asarray(pvalues, dtype=float)
        self.alpha = alpha

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None) -> Self:
        """Plot the ``pvalues_`` of a fitted selector.

        Parameters
        ----------
        estimator : TramICPSelector
            A fitted selector.
        ax : matplotlib Axes, default=None
            Where to draw; by default in a new figure.

        Returns
        -------
        FeaturePValueDisplay
            The display, drawn.
        """
        check_selector(estimator)
        check_is_fitted(estimator)
        names = estimator.summary().table["feature"]
        return cls(names, estimator.pvalues_, estimator._conclusions.alpha).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the plot.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw; by default in a new figure.

        Returns
        -------
        self
            The display.
        """
        order = np.argsort(self.pvalues, kind="stable")
        order = order[~np.isnan(self.pvalues[order])]
        pvalues, rows = self.pvalues[order], np.arange(len(order))
        ax = get_axes(ax, (6.4, 1.4 + 0.26 * len(order)))

        colors = np.where(pvalues <= self.alpha, BLUE, GREY).tolist()
        ax.hlines(rows, clip_pvalues(pvalues), 1, colors=colors, linewidth=1)
        ax.scatter(clip_pvalues(pvalues), rows, c=colors, zorder=3)
        pvalue_axis(ax, "x", pvalues, self.alpha)
        label_rows(ax, [self.names[j] for j in order])
        ax.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False, borderaxespad=0)
        self.ax_, self.figure_ = ax, ax.figure
        return self
