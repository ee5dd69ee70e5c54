"""SelectLocalFdr knows two warnings of LocalFdr by their wording, which these tests hold fixed."""

import numpy as np
import pytest
from scipy import stats

from skeb import LocalFdr
from skeb.exceptions import DataWarning
from skeb.feature_selection._select import _pass_on

Z = stats.norm.ppf((np.arange(5000) + 0.5) / 5000)


def warning_of(z, words):
    with pytest.warns(DataWarning) as caught:
        LocalFdr("theoretical").fit(z[:, None])
    (found,) = [own.message for own in caught if words in str(own.message)]
    return found


def test_a_wide_centre_gets_the_selectors_advice_unless_it_permuted():
    warning = warning_of(1.5 * Z, "times as wide")
    with pytest.warns(DataWarning, match="times as wide.*null='permutation'"):
        _pass_on(warning, is_permuted=False, may_pile_up=False)
    _pass_on(warning, is_permuted=True, may_pile_up=False)


def test_an_edge_is_reported_unless_scores_may_pile_up():
    warning = warning_of(2 * Z[np.abs(2 * Z) > 1.96], "filtered")
    with pytest.warns(DataWarning, match="filtered"):
        _pass_on(warning, is_permuted=False, may_pile_up=False)
    _pass_on(warning, is_permuted=False, may_pile_up=True)
