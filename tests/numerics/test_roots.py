import numpy as np
import pytest
from numpy.testing import assert_allclose

from skeb._numerics.root_finding import root, roots

TARGETS, CUBE_ROOTS = np.array([-8.0, 0, 2, 27, 64]), [0, 0, 2 ** (1 / 3), 3, 3]


def test_many_roots_are_found_or_kept_to_their_bracket():
    assert_allclose(roots(lambda x, target: x**3 - target, 0.0, 3.0, TARGETS), CUBE_ROOTS)


@pytest.mark.parametrize(("target", "expected"), list(zip(TARGETS, CUBE_ROOTS, strict=True)))
def test_one_root_is_found_or_kept_to_its_bracket(target, expected):
    assert root(lambda x: x**3 - target, 0.0, 3.0) == pytest.approx(expected)
