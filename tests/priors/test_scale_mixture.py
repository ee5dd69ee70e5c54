import numpy as np
from numpy.testing import assert_allclose
from scipy import stats

from skeb import ScaleMixturePrior


def test_a_spike_and_slab_is_recovered():
    rng = np.random.default_rng(0)
    X = 3 + rng.normal(0, np.where(rng.random((100_000, 1)) < 0.8, 1, np.sqrt(5)))
    z = np.quantile(X - 3, np.linspace(0.005, 0.995, 100))[:, None]
    slab = 0.2 * stats.norm.pdf(z, scale=np.sqrt(5))
    bayes = 3 + 0.8 * z * slab / (slab + 0.8 * stats.norm.pdf(z))
    assert_allclose(ScaleMixturePrior(center=3).fit(X).transform(3 + z), bayes, atol=0.08)


def test_the_bonus_goes_to_the_atom():
    X = np.random.default_rng(0).normal(0, 1.02, (3000, 1))
    plain, cautious = (ScaleMixturePrior(atom_bonus=bonus).fit(X) for bonus in (0, 10))
    assert plain.spreads_[0, 0] == 0 and cautious.weights_[0, 0] > max(plain.weights_[0, 0], 0.9)
