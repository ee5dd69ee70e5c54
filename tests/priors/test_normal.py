import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from skeb import NormalPrior
from skeb.families import Normal, Poisson


@pytest.mark.parametrize("spread", [0.7, 2.0])
def test_equal_errors_give_james_stein_with_morris_variance(spread):
    k = 20
    X = np.random.default_rng(0).normal(5, spread, (k, 1))
    # Jiang 2019, equation 7 and the sentence after it.
    pull = (k - 3) / (k - 1) / max(X.var(ddof=1), 1)
    variance = 1 - (k - 1) / k * pull + 2 / (k - 3) * pull**2 * (X - X.mean()) ** 2
    posterior = NormalPrior().fit(X).posterior(X)
    assert_allclose(posterior.mean(), X - pull * (X - X.mean()))
    assert_allclose(posterior.var(), variance)


def test_unequal_errors_give_the_restricted_maximum_likelihood_fit():
    rng = np.random.default_rng(0)
    sd = rng.uniform(0.3, 3, 5000)
    x = rng.normal(2, np.hypot(1.5, sd))

    def loss(variance):
        w = 1 / (variance + sd**2)
        return w @ (x - np.average(x, weights=w)) ** 2 - np.log(w).sum() + np.log(w.sum())

    prior = NormalPrior(Normal(sd_column=1)).fit(np.c_[x, sd])
    assert prior.variance_[0] == pytest.approx(
        optimize.minimize_scalar(loss, bounds=(0, 9)).x, rel=2e-3
    )


def test_intervals_from_few_cases_with_unequal_errors_cover():
    rng, covered = np.random.default_rng(0), []
    for _ in range(300):
        means, sd = rng.normal(size=(15, 1)), rng.uniform(0.5, 2, (15, 1))
        X = np.c_[rng.normal(means, sd), sd]
        lower, upper = NormalPrior(Normal(sd_column=1)).fit(X).posterior(X).interval(0.95)
        covered.append((lower <= means) & (means <= upper))
    assert 0.93 < np.mean(covered) < 0.985


def test_other_families_are_sent_to_the_default():
    with pytest.raises(ValueError, match="AveragedPrior"):
        NormalPrior(Poisson()).fit([[1], [2]])
