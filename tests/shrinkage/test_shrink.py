import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skeb
from skeb.families import Normal

x = skeb.datasets.make_exponential(300, random_state=0)[0][:, 0]
se = np.linspace(0.5, 1.5, 300)


@pytest.mark.parametrize("container", [list, np.array, pd.Series])
def test_shrink_is_the_default_shrinker(container):
    posterior = (
        skeb.TweedieShrinker(family=Normal(sd_column=1)).fit(np.c_[x, se]).posterior(np.c_[x, se])
    )
    table = skeb.shrink(container(x), container(se), level=0.8)
    expected = [
        x[:, None],
        posterior.mean(),
        posterior.std(),
        *posterior.interval(0.8),
        posterior.lfsr(),
    ]
    assert_allclose(table, np.hstack(expected))


def test_a_marginal_with_its_own_noise_is_refused():
    with pytest.raises(ValueError, match="noise from se"):
        skeb.shrink(x, marginal=skeb.NormalPrior(Normal(2.5)))


def test_the_index_is_kept_and_one_error_serves_all():
    series = pd.Series(x, index=[f"gene{i // 2}" for i in range(300)])
    table = skeb.shrink(series, se=0.8)
    assert table.index.equals(series.index)
    assert_allclose(table, skeb.shrink(x, se=np.full(300, 0.8)))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((x, se[:5]), "300 estimates but 5"),
        ((x, -se), "column 'se', row 0"),
        ((x, -1), "positive"),
        ((x, se > 1), "True and False"),
        ((x, pd.array([True] * 299 + [None])), "True and False"),
        ((x, ["1,5"] * 300), "Text in place"),
        ((x, 1, 95), "level"),
        ((np.c_[x, x],), "one non-empty column"),
        (([],), "one non-empty column"),
        ((pd.Series(x), pd.Series(se)[::-1]), "indexes of estimates and se"),
    ],
)
def test_wrong_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        skeb.shrink(*arguments)


@pytest.mark.parametrize(
    "limits",
    [
        [(x - se, x + se)],
        [np.c_[x - se, x + se]],
        [pd.DataFrame({"lower": x - se, "upper": x + se})],
        [pd.Series(list(zip(x - se, x + se, strict=True)))],
        [pd.arrays.IntervalArray.from_arrays(x - se, x + se)],
        [(0.2, 1.4)],
        [x - se, x + se],
        *([[text] * 300] for text in ["(-0.2, 1.4)", "[0.2;1.4]", "0.2 to 1.4", "0.2-1.4"]),
    ],
)
def test_confidence_limits_are_not_errors(limits):
    with pytest.raises(ValueError, match=r"confidence limits.*3\.92"):
        skeb.shrink(x, *limits)


def test_two_errors_and_errors_in_text_are_not_limits():
    prior = skeb.NormalPrior()
    assert_allclose(
        skeb.shrink(x, ["5e-1"] * 300, marginal=prior), skeb.shrink(x, 0.5, marginal=prior)
    )
    assert list(skeb.shrink([1, 5], (0.5, 2), marginal=prior).estimate) == [1, 5]
