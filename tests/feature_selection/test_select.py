import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from sklearn.feature_selection import SelectFdr, f_classif, mutual_info_classif
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import RepeatedStratifiedKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skeb import SelectLocalFdr
from skeb.exceptions import FallbackWarning


def problem(n_classes=2, n_features=1000, shift=1.0):
    y = np.arange(120) % n_classes
    X = np.random.default_rng(0).standard_normal((120, n_features))
    X[:, : n_features // 20] += shift * y[:, None]
    return X, y


def chi2_p(x, y):
    return stats.chi2_contingency(pd.crosstab(x, y), correction=False).pvalue


TESTS = {
    "t": (2, lambda x, y: stats.ttest_ind(x[y == 1], x[y == 0]).pvalue),
    "welch": (2, lambda x, y: stats.ttest_ind(x[y == 1], x[y == 0], equal_var=False).pvalue),
    "f": (3, lambda x, y: stats.f_oneway(*(x[y == c] for c in range(3))).pvalue),
    "correlation": (4, lambda x, y: stats.pearsonr(x, y).pvalue),
    "chi2": (3, chi2_p),
}


@pytest.mark.parametrize("container", [np.array, sparse.csr_matrix, sparse.csc_array, pd.DataFrame])
@pytest.mark.parametrize("statistic", TESTS)
def test_p_values_match_scipy_despite_gaps_constants_and_offsets(statistic, container):
    n_classes, reference = TESTS[statistic]
    X, y = problem(n_classes, 120)
    X = X.round()
    X[:, 7] += 1e9
    X[np.random.default_rng(1).random(X.shape) < 0.1] = np.nan
    X[:, -3:] = 0.1, 0, np.nan
    fit = SelectLocalFdr(statistic).fit(container(X), y)
    expected = [reference(x[x == x] - np.nanmin(x), y[x == x]) for x in X.T[:-3]]
    assert_allclose(fit.pvalues_[:-3], expected, rtol=1e-6)
    assert (fit.local_fdr_[-3:] == 1).all() and not fit.get_support()[-3:].any()
    assert fit.summary().notna().all().all()


def test_auto_and_callables():
    for n_classes, statistic in [(2, "t"), (3, "f"), (60, "correlation")]:
        X, y = problem(n_classes, shift=1 / n_classes)
        assert_array_equal(
            SelectLocalFdr().fit(X, y).scores_, SelectLocalFdr(statistic).fit(X, y).scores_
        )
    X, y = problem()
    assert_allclose(
        SelectLocalFdr(f_classif).fit(X, y).scores_,
        SelectLocalFdr().fit(X, y).scores_ ** 2,
        atol=1e-8,
    )
    with pytest.raises(ValueError, match="p-values"):
        SelectLocalFdr(mutual_info_classif).fit(X[:, :5], y)


def test_text_categories():
    X, y = problem(n_features=100)
    labels = pd.DataFrame(np.where(X > 0, "high", "low"))
    assert_allclose(
        SelectLocalFdr("chi2").fit(labels, y).scores_, SelectLocalFdr("chi2").fit(X > 0, y).scores_
    )


def test_each_rule_of_selection():
    X, y = problem()
    by_local, by_tail, top = (
        SelectLocalFdr(**rule).fit(X, y) for rule in ({}, {"fdr": 0.1}, {"k": 7})
    )
    assert_array_equal(by_local.get_support(), by_local.local_fdr_ <= 0.2)
    assert_array_equal(by_tail.get_support(), by_tail.qvalues_ <= 0.1)
    assert set(top.get_support(indices=True)) == set(np.argsort(top.scores_)[-7:])
    odds = stats.norm.pdf(top.scores_, 5) / stats.norm.pdf(top.scores_) / 19
    assert (by_local.get_support() != (odds >= 4)).sum() <= 3


def test_effects_are_free_of_the_curse_and_named():
    X, y = problem(n_features=5000, shift=0.6)
    table = (
        SelectLocalFdr()
        .fit(pd.DataFrame(X).add_prefix("gene"), np.array(["no", "yes"])[y])
        .summary()
    )
    truth, top = 0.6 * np.sqrt(30), table.head(30)
    assert top.index.str.startswith("gene").all() and top.selected.all()
    assert top.score.mean() - truth > 1 and abs(top.effect_size.mean() - truth) < 0.4
    assert ((top.lower < top.effect_size) & (top.effect_size < top.upper)).all()


def test_perfect_separation_ranks_first():
    X, y = problem()
    X[:, 500] = y
    assert SelectLocalFdr(k=1).fit(X, y).get_support(indices=True).tolist() == [500]


def test_few_features_fall_back_to_benjamini_hochberg():
    X, y = problem(n_features=40)
    with pytest.warns(FallbackWarning, match="Benjamini-Hochberg is used at level 0.1"):
        support = SelectLocalFdr().fit(X, y).get_support()
    assert_array_equal(support, SelectFdr(alpha=0.1).fit(X, y).get_support())


def test_min_features_keeps_a_pipeline_alive():
    X, y = problem(shift=0)
    model = make_pipeline(SelectLocalFdr(threshold=1e-3, min_features=2), LogisticRegression()).fit(
        X, y
    )
    assert model[-1].n_features_in_ == 2


@pytest.mark.filterwarnings("ignore::skeb.exceptions.DataWarning")
@pytest.mark.parametrize("statistic", ["t", "chi2"])
def test_sparse_input_is_never_made_dense(statistic):
    X = sparse.random(20_000, 5000, 1e-3, "csr", random_state=np.random.default_rng(0)).ceil()
    tracemalloc.start()
    kept = SelectLocalFdr(statistic, k=5).fit_transform(X, np.arange(20_000) % 2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert sparse.issparse(kept) and peak < 20_000 * 5000 / 2


def test_infinity_is_located():
    X, y = problem()
    X[4, 9] = np.inf
    with pytest.raises(ValueError, match=r"infinity.*column 9, row 4"):
        SelectLocalFdr().fit(X, y)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The centre of the data")
@pytest.mark.parametrize(("name", "least"), [("prostate", 0.80), ("leukemia", 0.90)])
def test_accuracy_with_selection_inside_the_cross_validation(name, least, data):
    X = data(f"{name}_matrix.csv.gz")
    y = X.pop("label")
    screens = [SelectLocalFdr(), SelectFdr(alpha=0.1), "passthrough"]
    for n_folds in (5, 10):
        cv = RepeatedStratifiedKFold(n_splits=n_folds, n_repeats=5, random_state=0)
        models = [
            make_pipeline(screen, StandardScaler(), LogisticRegression()) for screen in screens
        ]
        accuracy = np.mean(
            [cross_val_score(model, X.to_numpy(), y, cv=cv) for model in models], axis=1
        )
        print(f"{name}, {n_folds} folds: skeb, SelectFdr, no selection {accuracy.round(3)}")
        assert accuracy[0] >= least


def test_integer_labels_in_another_order_are_refused():
    rng = np.random.default_rng(0)
    X, y = pd.DataFrame(rng.normal(size=(100, 80))), np.arange(100) % 2
    selector = SelectLocalFdr(k=3).fit(X, y)
    assert selector.transform(X).shape == (100, 3)
    with pytest.raises(ValueError, match="another order"):
        selector.transform(X.iloc[:, ::-1])
