"""Keep some columns of any table: what is common to our selectors."""

from typing import Any

import numpy as np
from sklearn.base import TransformerMixin
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import get_tags
from sklearn.utils.validation import check_is_fitted, validate_data

from .._data import Inputs, as_table, column_labels, convert_frame, is_frame, take_columns
from .._utils._pickling import StoredEstimator
from .._utils._typing import Array, Ints, Mask


class _Identity(TransformerMixin):
    def transform(self: Any, X: Any) -> Any:
        return X


class ColumnSelector(SelectorMixin, StoredEstimator):
    def _keep_columns(self, X: Any, inputs: Inputs, kept: Ints) -> None:
        """The last step of a fit; `kept` are positions in X."""
        validate_data(self, X, skip_check_array=True)
        self._labels = inputs.labels
        self._feature_positions = inputs.positions  # all columns but the environment
        self._support = np.isin(np.arange(len(inputs.labels)), kept)

    def transform(self, X: Any) -> Any:
        """Keep the selected columns.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            Data with the columns that :meth:`fit` saw. A frame may leave out ``env_features``.

        Returns
        -------
        ndarray or data frame of shape (n_samples, n_selected_features)
            A frame comes back as the same kind of frame, with its dtypes and index.
        """
        check_is_fitted(self)
        X = as_table(X)
        if self._lacks_only_environment(X):
            kept = np.flatnonzero(self._support[self._feature_positions])
        else:
            finite = "allow-nan" if get_tags(self).input_tags.allow_nan else True
            X = validate_data(
                self,
                X,
                reset=False,
                dtype=None,
                ensure_all_finite=finite,
                skip_check_array=is_frame(X),
            )
            kept = self.get_support(indices=True)
        X = take_columns(X, kept)
        # scikit-learn would convert another library's frame through one array, and lose the dtypes.
        return convert_frame(X, self._output_library()) if is_frame(X) else X

    def inverse_transform(self, X: Any) -> Array:
        """Put columns of zeros in the place of those that :meth:`transform` removed.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_selected_features)
            The output of :meth:`transform`, which may have no columns.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            The columns in their original positions.
        """
        if not self.get_support().any() and np.shape(X)[1:] == (0,):
            return np.zeros((np.shape(X)[0], self.n_features_in_))
        return super().inverse_transform(X)

    def _output_library(self) -> str:
        """What ``set_output`` has asked for. It has no getter, so see what it makes of an array."""
        output = _Identity.transform(self, np.empty((0, np.count_nonzero(self._support))))
        return type(output).__module__.partition(".")[0] if is_frame(output) else "default"

    def _lacks_only_environment(self, X: Any) -> bool:
        """New rows need no environment, but only names can show which columns are missing."""
        if not (is_frame(X) and hasattr(self, "feature_names_in_")):
            return False
        return column_labels(X) == [self._labels[j] for j in self._feature_positions]

    def _get_support_mask(self) -> Mask:
        check_is_fitted(self)
        return self._support.copy()

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_support")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        # Not `categorical`, which tells scikit-learn that X must be rounded to codes.
        tags.input_tags.string = True
        tags.target_tags.required = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
