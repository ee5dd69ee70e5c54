"""ShrinkageEncoder beside scikit-learn's TargetEncoder."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn import config_context
from sklearn.linear_model import Ridge
from sklearn.model_selection import GroupKFold, KFold, ShuffleSplit, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import TargetEncoder

from skeb import ShrinkageEncoder, shrink_groups
from skeb.exceptions import DataWarning

RNG = np.random.default_rng(0)
CODES = RNG.integers(8, size=300)
X = pd.DataFrame(
    {
        "text": np.array([*"abcdefg", np.nan], object)[CODES],
        "number": RNG.choice([1.5, 2, np.nan], 300),
        "category": pd.Categorical(RNG.choice(["x", "y"], 300), ["y", "unused", "x"]),
        "flag": RNG.random(300) < 0.5,
    }
)
Y = RNG.normal(CODES / 4)
TARGETS = {
    "continuous": Y,
    "binary": np.where(Y > 1, "yes", "no"),
    "multiclass": np.digitize(Y, [0, 1.5]),
}


@pytest.mark.parametrize("kind", TARGETS)
def test_it_has_the_attributes_and_columns_of_target_encoder(kind):
    ours, theirs = (
        own().set_output(transform="pandas").fit(X, TARGETS[kind])
        for own in (ShrinkageEncoder, TargetEncoder)
    )
    assert ours.target_type_ == theirs.target_type_ == kind
    np.testing.assert_array_equal(ours.classes_, theirs.classes_)
    np.testing.assert_allclose(ours.target_mean_, theirs.target_mean_)
    assert [str(own.tolist()) for own in ours.categories_] == [
        str(own.tolist()) for own in theirs.categories_
    ]
    assert list(map(len, ours.encodings_)) == list(map(len, theirs.encodings_))
    pd.testing.assert_frame_equal(ours.transform(X[::-1]), theirs.transform(X[::-1]), atol=0.2)
    assert list(ours.fit_transform(X, TARGETS[kind])) == list(theirs.get_feature_names_out())


@pytest.mark.parametrize("y", [Y, np.exp(2 * Y), Y > 1])
@pytest.mark.filterwarnings("ignore:The values have long tails")
def test_the_codes_are_the_posterior_means_of_shrink_groups(y):
    encoder = ShrinkageEncoder().fit(CODES[:, None], y)
    np.testing.assert_allclose(encoder.encodings_[0], shrink_groups(y, CODES).posterior_mean)


def test_each_class_is_encoded_against_the_rest():
    y = TARGETS["multiclass"]
    codes = ShrinkageEncoder().fit(X, y).transform(X)
    for own in range(3):
        np.testing.assert_allclose(
            codes[:, own::3], ShrinkageEncoder().fit(X, y == own).transform(X)
        )


@pytest.mark.parametrize("kind", TARGETS)
def test_a_cross_fitted_code_comes_from_the_other_folds_alone(kind):
    rare, y = X.assign(rare=np.arange(300) // 2), TARGETS[kind]
    folds = list(KFold(3, shuffle=True, random_state=0).split(X))
    codes = ShrinkageEncoder(cv=folds).fit_transform(rare, y)
    for train, test in folds:
        expected = ShrinkageEncoder().fit(rare.iloc[train], y[train]).transform(rare.iloc[test])
        np.testing.assert_allclose(codes[test], expected)


def test_the_folds_follow_shuffle_and_random_state():
    def codes(**settings):
        return ShrinkageEncoder(**settings).fit_transform(X[["text"]], Y)

    np.testing.assert_array_equal(codes(shuffle=False, random_state=1), codes(cv=KFold(5)))
    np.testing.assert_array_equal(codes(random_state=1), codes(random_state=1))
    assert not np.allclose(codes(random_state=1), codes(random_state=2))


@pytest.mark.parametrize("routes", [False, True])
def test_groups_reach_the_splitter(routes):
    with config_context(enable_metadata_routing=routes):
        codes = ShrinkageEncoder(cv=GroupKFold(8)).fit_transform(CODES[:, None], Y, groups=CODES)
    np.testing.assert_allclose(codes[:, 0], [Y[own != CODES].mean() for own in CODES])


def test_unseen_categories_get_the_mean_and_missing_ones_their_own_code():
    encoder = ShrinkageEncoder().fit(X[["text"]].to_numpy(), Y)
    codes = encoder.transform([["new"], ["other"], [None], [np.nan], [pd.NA]])[:, 0]
    np.testing.assert_array_equal(codes, [Y.mean()] * 2 + [encoder.encodings_[0][-1]] * 3)
    assert ShrinkageEncoder().fit(CODES[:, None], Y).transform([[np.nan]]) == Y.mean()


def test_listed_categories_keep_their_order_and_leave_the_rest_out():
    encoder = ShrinkageEncoder([["c", "z", "a", "b"]]).fit(X[["text"]], Y)
    listed = X.text.isin(["a", "b", "c"])
    a, b, c = shrink_groups(Y[listed], X.text[listed]).posterior_mean
    np.testing.assert_allclose(encoder.encodings_[0], [c, Y.mean(), a, b])
    assert (encoder.transform(X[["text"]])[~listed] == Y.mean()).all()


@pytest.mark.parametrize(("seen", "given"), [("int", "float"), ("Int64", "O"), ("bool", "float")])
def test_labels_match_across_numeric_types(seen, given):
    frame = pd.DataFrame({"a": CODES // 4})
    encoder = ShrinkageEncoder().fit(frame.astype(seen), Y)
    expected = encoder.encodings_[0][CODES // 4]
    np.testing.assert_array_equal(encoder.transform(frame.astype(given))[:, 0], expected)


def test_labels_of_another_type_are_reported():
    encoder = ShrinkageEncoder().fit(CODES[:, None], Y)
    with pytest.warns(DataWarning, match="holds labels like '1'.*like 0"):
        encoder.transform([["1"]])


def test_a_column_of_noise_gets_nearly_one_code():
    noise = np.random.default_rng(1).integers(100, size=(300, 1))
    ours, theirs = (own().fit(noise, Y).encodings_[0] for own in (ShrinkageEncoder, TargetEncoder))
    assert ours.std() < 0.3 * theirs.std()


def test_odd_columns_pass_quietly_through_a_pipeline():
    odd = X.assign(constant="a", empty=np.nan, identifier=np.arange(300))
    pipeline = make_pipeline(ShrinkageEncoder(random_state=0), Ridge())
    assert cross_val_score(pipeline, odd, Y, cv=3).mean() > 0.1


def test_a_pickle_holds_no_other_estimator():
    encoder = ShrinkageEncoder().set_output(transform="pandas").fit(X, TARGETS["multiclass"])
    stored = pickle.dumps(encoder)
    assert b"skeb.preprocessing" not in stored and b"sklearn." not in stored
    pd.testing.assert_frame_equal(pickle.loads(stored).transform(X), encoder.transform(X))


@pytest.mark.parametrize(
    ("settings", "y", "message"),
    [
        ({}, np.r_[Y[:-1], np.nan], "known and finite.*row 299"),
        ({}, ["a", "b", None] * 100, "known and finite.*row 2"),
        ({}, pd.Series([True, False, None] * 100, dtype="boolean"), "known and finite.*row 2"),
        ({}, Y[1:], "X has 300 rows"),
        ({}, np.c_[Y, Y], "one target a row"),
        ({}, pd.Series(Y)[::-1], "indexes of X and y"),
        ({"target_type": "binary"}, CODES, "y has 8 classes"),
        ({"target_type": "continuous"}, TARGETS["binary"], "Text in place of a number"),
        ({"categories": [["a"]]}, Y, "one list for each column"),
        ({"categories": [["a", "a"]] * 4}, Y, "duplicate"),
        ({"categories": list("abcd")}, Y, "must list the categories"),
        ({"cv": ShuffleSplit(random_state=0)}, Y, "each row exactly once"),
    ],
)
def test_impossible_input_is_refused_and_leaves_no_fit(settings, y, message):
    encoder = ShrinkageEncoder(**settings)
    with pytest.raises(ValueError, match=message):
        encoder.fit_transform(X, y)
    assert not hasattr(encoder, "encodings_")


def test_sample_weight_is_refused_by_name():
    with pytest.raises(TypeError, match="ShrinkageEncoder does not take sample_weight"):
        ShrinkageEncoder().fit_transform(X, CODES / 3, sample_weight=np.ones(300))
