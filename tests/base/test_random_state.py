import numpy as np
import pytest
from numpy.testing import assert_array_equal

import skeb

X = skeb.datasets.make_two_towers(80, random_state=0)[0]


def bootstrap(random_state):
    return skeb.BootstrapPrior(skeb.NormalPrior(), n_boot=3, random_state=random_state)


CALLS = {
    "bootstrap": lambda random_state: bootstrap(random_state).fit_transform(X),
    "nested": lambda random_state: skeb.TweedieShrinker(bootstrap(random_state)).fit_transform(X),
    "rvs": lambda random_state: skeb.NormalPrior().fit(X).posterior(X).rvs(2, random_state),
    **{
        name: lambda random_state, name=name: getattr(skeb.datasets, name)(
            20, random_state=random_state
        )[0]
        for name in skeb.datasets.__all__
        if name.startswith("make_")
    },
}


@pytest.mark.parametrize("name", CALLS)
def test_a_generator_decides_the_result(name):
    first, again, other = (CALLS[name](np.random.default_rng(seed)) for seed in (1, 1, 2))
    assert_array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize("name", ["bootstrap", "rvs"])
def test_an_integer_seeds_a_random_state(name):
    assert_array_equal(CALLS[name](3), CALLS[name](np.random.RandomState(3)))
