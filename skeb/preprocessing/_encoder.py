"""Encode each category by the shrunken mean of the target."""

from numbers import Integral
from typing import Any, ClassVar

import numpy as np
from sklearn import get_config
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.model_selection import KFold, StratifiedKFold, check_cv
from sklearn.utils import Tags
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing
from sklearn.utils.validation import check_is_fitted

from skeb._base import StrOptions, all_or_nothing, check_feature_names_in, run_jobs
from skeb._core.reading.containers import both_in_memory, in_memory
from skeb._core.reading.pairing import check_no_conflict
from skeb._core.reading.table import check_names, read_table
from skeb._numerics.arrays import Array
from skeb._storage import Storable
from skeb.preprocessing._categories import find_categories, match_categories, read_categories
from skeb.preprocessing._means import fit_means
from skeb.preprocessing._rows import group_rows
from skeb.preprocessing._target import KINDS, Target


class ShrinkageEncoder(Storable, TransformerMixin, BaseEstimator):
    """Encode each category by the posterior mean of the target, as ``shrink_groups`` finds it.

    It takes the place of scikit-learn's ``TargetEncoder``, and has nothing to tune. It learns for
    each column how far the categories really differ, so one that tells nothing of the target gets
    nearly the same code throughout.

    ``fit_transform`` gives each row a code that was learned from the other folds alone, so it
    differs from ``fit`` followed by ``transform``. Use it for training data, as a Pipeline does.

    Parameters
    ----------
    categories : "auto" or list of array-like, default="auto"
        The categories of each column. "auto" takes those that occur. All kinds of missing value are
        one more category. A category that is not listed, or was not seen, gets ``target_mean_``.
    target_type : {"auto", "continuous", "binary", "multiclass"}, default="auto"
        A multiclass target gives a column for each class. "auto" takes whole numbers for classes,
        as scikit-learn does, so set "continuous" for counts and ratings.
    cv : int, splitter or iterable of splits, default=5
        The folds of ``fit_transform``, which must hold out each row once. A number of folds is
        stratified by class.
    shuffle : bool, default=True
        Whether the rows are shuffled before they are cut into a number of folds.
    random_state : int, RandomState or None, default=None
        The seed of that shuffle.

    Attributes
    ----------
    encodings_ : list of ndarray
        The code of each category, for each column, and within a column for each class.
    categories_ : list of ndarray
        The categories of each column.
    target_type_ : str
        The type that the target was taken for.
    target_mean_ : float or ndarray of shape (n_classes,)
        The mean of the target, or the share of the second class, or of each class.
    classes_ : ndarray or None
        The classes, unless the target is continuous.

    See Also
    --------
    shrink_groups : The same estimates as a table, with intervals.
    SelectLocalFdr : Screens the numeric features of the same Pipeline.

    References
    ----------
    Morris (1983). Parametric empirical Bayes inference: theory and applications.

    Examples
    --------
    >>> import numpy as np
    >>> from skeb import ShrinkageEncoder
    >>> shop = np.repeat(["north", "south", "new"], [100, 100, 2])[:, None]
    >>> bought = np.repeat([1, 0, 1, 0, 1], [20, 80, 40, 60, 2])
    >>> encoder = ShrinkageEncoder().fit(shop, bought)
    >>> encoder.transform([["north"], ["south"], ["new"], ["unseen"]]).round(2).ravel()
    array([0.22, 0.39, 0.45, 0.31])
    """

    feature_names_in_: Array

    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        "categories": [StrOptions({"auto"}), list],
        "target_type": [StrOptions({"auto", *KINDS})],
        "cv": ["cv_object"],
        "shuffle": ["boolean"],
        "random_state": ["random_state"],
    }

    def __init__(
        self,
        categories: str | list[Any] = "auto",
        target_type: str = "auto",
        *,
        cv: Any = 5,
        shuffle: bool = True,
        random_state: Any = None,
    ) -> None:
        self.categories = categories
        self.target_type = target_type
        self.cv = cv
        self.shuffle = shuffle
        self.random_state = random_state

    def fit(self, X: Any, y: Any) -> "ShrinkageEncoder":
        """Learn the code of each category from all the rows.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            Categories of any type.
        y : array-like of shape (n_rows,)
            The target.

        Returns
        -------
        self
        """
        with all_or_nothing(self):
            self._fit(*both_in_memory(X, y))
        return self

    def fit_transform(self, X: Any, y: Any, **params: Any) -> Array:
        """Fit, and return each row's codes as the other folds imply them.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            Categories of any type.
        y : array-like of shape (n_rows,)
            The target.
        **params : dict
            For the ``split`` method of ``cv``, such as ``groups``.

        Returns
        -------
        ndarray of shape (n_rows, n_features) or (n_rows, n_features * n_classes)
        """
        if params.pop("sample_weight", None) is not None:
            raise TypeError(
                "ShrinkageEncoder does not take sample_weight, because it judges a category's "
                "noise by its number of rows. Leave it out, or repeat the rows that it counts."
            )
        X, y = both_in_memory(X, y)
        with all_or_nothing(self):
            columns, target = self._fit(X, y)
            result = np.empty((len(target.values), len(self.encodings_)), order="F")
            for train, test in self._folds(X, target, params):
                fitted = self._learn([codes[train] for codes in columns], target, train)
                result[test] = _look_up([codes[test] for codes in columns], *fitted)
        return result

    def transform(self, X: Any) -> Array:
        """Return the codes that were learned from all the rows of ``fit``.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            Categories, in the columns seen in ``fit``.

        Returns
        -------
        ndarray of shape (n_rows, n_features) or (n_rows, n_features * n_classes)
        """
        check_is_fitted(self)
        table = read_table(X := in_memory(X))
        check_names(self, table.labels, len(table.columns), reset=False)
        columns = [match_categories(X, table, *own) for own in enumerate(self.categories_)]
        return _look_up(columns, self.encodings_, np.atleast_1d(self.target_mean_))

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the names of the columns, each followed by a class if there are many."""
        check_is_fitted(self)
        names = check_feature_names_in(self, input_features)
        if self.target_type_ != "multiclass":
            return names
        return np.array([f"{name}_{own}" for name in names for own in self.classes_], object)

    def get_metadata_routing(self) -> MetadataRouter:
        """Return the route by which ``fit_transform`` hands metadata to its splitter."""
        mapping = MethodMapping().add(caller="fit_transform", callee="split")
        return MetadataRouter(type(self).__name__).add(splitter=self.cv, method_mapping=mapping)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.categorical = tags.input_tags.allow_nan = True
        tags.target_tags.required = True
        return tags

    def _fit(self, X: Any, y: Any) -> tuple[list[Array], Target]:
        """Also return each row's position among the categories of each column, and the target."""
        self._validate_params()
        table = read_table(X)
        places = range(len(table.columns))
        check_names(self, table.labels, len(places), reset=True)
        target = Target.read(y, self.target_type, len(table.index))
        check_no_conflict(X, y, "X", "y")
        if isinstance(self.categories, str):
            found = [find_categories(X, table, place) for place in places]
            columns, self.categories_ = [own[0] for own in found], [own[1] for own in found]
        elif len(self.categories) == len(places):
            self.categories_ = [read_categories(self.categories[own], own) for own in places]
            columns = [match_categories(X, table, *own) for own in enumerate(self.categories_)]
        else:
            raise ValueError(
                f"categories has {len(self.categories)} list(s), but X has {len(places)} "
                "column(s). Give one list for each column."
            )
        self.encodings_, means = self._learn(columns, target, slice(None))
        self.target_mean_ = means if target.kind == "multiclass" else means[0]
        self.target_type_ = target.kind
        self.classes_: Any = target.classes
        return columns, target

    def _learn(self, columns: list[Array], target: Target, rows: Any) -> tuple[list[Array], Array]:
        """Return the encodings that some rows imply, and their mean of each outcome."""
        sizes, by_outcome, means = map(len, self.categories_), [], []
        pairs = list(zip(columns, sizes, strict=True))
        for values in target.outcomes(rows):
            by_outcome.append(list(run_jobs(_encode, [(values, *own) for own in pairs], 1)))
            means.append(values.mean())
        return [own for column in zip(*by_outcome, strict=True) for own in column], np.array(means)

    def _folds(self, X: Any, target: Target, params: dict[str, Any]) -> list[tuple[Array, Array]]:
        if self.cv is None or isinstance(self.cv, Integral):
            kind = KFold if target.classes is None else StratifiedKFold
            seed = self.random_state if self.shuffle else None
            splitter = kind(
                5 if self.cv is None else self.cv, shuffle=self.shuffle, random_state=seed
            )
        else:
            splitter = check_cv(self.cv)
        if get_config()["enable_metadata_routing"] and params:
            params = process_routing(self, "fit_transform", **params).splitter.split
        folds = list(splitter.split(X, target.values, **params))
        times = np.bincount(
            np.concatenate([test for _, test in folds]), minlength=len(target.values)
        )
        if (times != 1).any():
            row = int((times != 1).argmax())
            raise ValueError(
                f"cv must hold out each row exactly once, but holds out row {row} {times[row]} "
                "times. Use a number of folds, or a splitter such as KFold or GroupKFold."
            )
        return folds


def _encode(values: Array, codes: Array, n_categories: int) -> Array:
    """A category without rows gets the mean of all of them, listed or not."""
    encoding = np.full(n_categories, values.mean())
    if codes.min() < 0:
        values, codes = values[codes >= 0], codes[codes >= 0]
    if len(codes):
        rows, is_seen = group_rows(values, codes, n_categories)
        encoding[is_seen] = fit_means(rows, widths=False).mean()
    return encoding


def _look_up(columns: list[Array], encodings: list[Array], means: Array) -> Array:
    result = np.empty((len(columns[0]), len(encodings)), order="F")
    for place, encoding in enumerate(encodings):
        column, outcome = divmod(place, len(means))
        result[:, place] = np.r_[encoding, means[outcome]][columns[column]]
    return result
