import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from skeb import GModelPrior, OptOutShrinker
from skeb.datasets import make_gamnormal

X, AT = make_gamnormal(200, random_state=0)[0], np.array([[3.0], [5.0], [7.0]])


def solve_equation_95(density):
    return optimize.brentq(lambda c: np.mean(1 / (1 + c * 19 * density)) - 0.05, 1e-3, 1e4)


def test_equations_93_to_95_and_the_mixed_posterior():
    prior, fit = GModelPrior().fit(X), OptOutShrinker(GModelPrior()).fit(X)
    chance = 1 / (
        1 + solve_equation_95(np.exp(prior.score_samples(X))) * 19 * np.exp(prior.score_samples(AT))
    )
    assert_allclose(fit.opt_out_probability(AT), chance)
    assert_allclose(fit.transform(AT), (1 - chance) * prior.transform(AT) + chance * AT)
    assert_allclose(
        fit.posterior(AT).sf(5),
        (1 - chance) * prior.posterior(AT).sf(5) + chance * stats.norm.sf(5 - AT),
    )


def test_refining_is_the_limit_of_remark_j():
    overall = np.exp(GModelPrior().fit(X).score_samples(X))
    main = overall
    for _ in range(200):
        c = solve_equation_95(main)
        main = np.maximum(overall - 0.05 / c, 0) / 0.95
    chances = OptOutShrinker(GModelPrior(), refine=True).fit(X).opt_out_probability(X)
    assert_allclose(chances, 1 / (1 + c * 19 * main), atol=1e-6)
    assert chances.mean() == pytest.approx(0.05)
