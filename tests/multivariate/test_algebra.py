"""The quick formulas for a pattern, against dense matrices a row at a time."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from skeb._numerics.low_rank import invert_shifted
from skeb.multivariate._climbing import _Chart, _log_likelihood_and_slopes, climb
from skeb.multivariate._estimates import Estimates
from skeb.multivariate._pattern import Pattern
from skeb.multivariate._prior import RowPrior
from skeb.multivariate._rows import Noise
from skeb.multivariate._specific import Specific
from skeb.multivariate._units import Units

SIZE = 4
LAGS = np.abs(np.subtract.outer(np.arange(SIZE), np.arange(SIZE)))
CORRELATIONS = {"none": np.eye(SIZE), "common": 0.5 + 0.5 * np.eye(SIZE), "lagged": (-0.6) ** LAGS}
UNITS = Units(np.zeros(SIZE), np.ones(SIZE), np.ones(SIZE))


@pytest.fixture(params=CORRELATIONS)
def correlation(request):
    return CORRELATIONS[request.param]


@pytest.fixture(params=["equal", "unequal"])
def rows(request, correlation):
    rng = np.random.default_rng(0)
    value, se = rng.normal(0, 2, (SIZE, 12)), np.tile(rng.uniform(0.5, 2, (SIZE, 1)), 12)
    if request.param == "unequal":
        se = rng.uniform(0.3, 3, se.shape)
        value[rng.random(se.shape) < 0.2] = np.nan
    return UNITS.rows(Estimates(value, se, rng.uniform(0.5, 2, 12)), Noise.of(correlation))


@pytest.fixture
def prior():
    rng, null = np.random.default_rng(1), Pattern.null(SIZE)
    mean, own, odds, sizes = rng.normal(size=(4, SIZE))
    scales = np.log([0.7, 2.0])
    patterns = (
        null,
        Pattern(mean, rng.normal(size=(SIZE, 2)), np.abs(own), scales, ("factor", "mean", "own")),
        replace(null, factor=np.ones((SIZE, 1)), own=np.full(SIZE, 0.4)),
        null.learning("mean", -mean),
        Specific(odds, sizes / 3, scales, ("log_odds", "log_sizes")),
    )
    return RowPrior(patterns, rng.dirichlet(np.full(7, 5.0)))


def dense_components(prior):
    for pattern, weights in prior.parts():
        for weight, scale in zip(weights, np.exp(pattern.log_scales), strict=True):
            if isinstance(pattern, Pattern):
                shape = pattern.factor @ pattern.factor.T + np.diag(pattern.own**2)
                yield weight, pattern.mean, scale**2 * shape
                continue
            for column, chance in enumerate(special.softmax(pattern.log_odds)):
                sds = np.eye(SIZE)[column] * scale * np.exp(pattern.log_sizes)
                yield weight * chance, np.zeros(SIZE), np.diag(sds**2)


def dense_posterior(prior, rows, correlation):
    """Yield each row's log density, and its entries' means and variances."""
    errors, masks = (np.broadcast_to(own, rows.value.shape).T for own in (rows.se, rows.seen))
    for value, se, seen in zip(rows.value.T, errors, masks, strict=True):
        logs, means, squares = [], [], []
        for weight, mean, covariance in dense_components(prior):
            total = (covariance + correlation * np.outer(se, se))[np.ix_(seen, seen)]
            gain = covariance[:, seen] @ np.linalg.inv(total)
            logs.append(
                np.log(weight) + stats.multivariate_normal.logpdf(value[seen], mean[seen], total)
            )
            means.append(mean + gain @ (value - mean)[seen])
            squares.append(means[-1] ** 2 + np.diag(covariance - gain @ covariance[seen]))
        shares = special.softmax(logs)
        yield special.logsumexp(logs), shares @ means, shares @ squares - (shares @ means) ** 2


def test_densities_means_and_variances_are_those_of_dense_matrices(prior, rows, correlation):
    logs, means, variances = map(
        np.array, zip(*dense_posterior(prior, rows, correlation), strict=True)
    )
    [(_, _, solutions, shares, found)] = prior.solved(rows)
    np.testing.assert_allclose(found, logs, rtol=1e-10)
    np.testing.assert_allclose(prior.posterior_means(rows).T, means, atol=1e-10)
    squares = 0
    for solution, own in zip(solutions, prior.split(shares), strict=True):
        chances, centers, spreads = solution.entries()
        squares += (own[:, None] * chances * (centers**2 + spreads)).sum(axis=0)
    np.testing.assert_allclose(squares.T - means**2, variances, atol=1e-10)


def test_slopes_are_those_of_finite_differences(prior, rows):
    chart = _Chart(prior, rows)
    start = np.random.default_rng(2).normal(0, 0.1, chart.size)
    slopes = chart.by_step(_log_likelihood_and_slopes(chart.prior_at(start), rows)[1])
    ends = [
        [chart.prior_at(start + sign * step).log_likelihood(rows) for sign in (1, -1)]
        for step in 1e-5 * np.eye(chart.size)
    ]
    np.testing.assert_allclose(slopes, np.subtract(*np.transpose(ends)) / 2e-5, atol=1e-6)


def test_the_expected_scatter_is_the_sum_of_inverse_covariances(prior, rows, correlation):
    pattern, counts = prior.patterns[1], np.outer([1.0, 0.3], rows.weight)
    errors, masks = (np.broadcast_to(own, rows.value.shape).T for own in (rows.se, rows.seen))
    expected = np.zeros((SIZE, SIZE))
    for scale, own in zip(np.exp(pattern.log_scales), counts, strict=True):
        for count, se, seen in zip(own, errors, masks, strict=True):
            total = scale**2 * pattern.shape() + correlation * np.outer(se, se)
            expected[np.ix_(seen, seen)] += count * np.linalg.inv(total[np.ix_(seen, seen)])
    np.testing.assert_allclose(pattern.solve(rows).scatter(counts)[1], expected, atol=1e-10)


def test_the_moments_of_a_prior_add_up_those_of_its_components(prior):
    parts = list(dense_components(prior))
    mean, covariance = prior.moments()
    squares = covariance + np.outer(mean, mean)
    np.testing.assert_allclose(mean, sum(w * m for w, m, _ in parts))
    np.testing.assert_allclose(squares, sum(w * (c + np.outer(m, m)) for w, m, c in parts))


@pytest.mark.parametrize("size", [1.0, 300.0])
def test_a_climb_reaches_the_closed_form_for_one_normal(size):
    rng = np.random.default_rng(3)
    value = size * (np.eye(SIZE) + 0.5) @ rng.normal(1, 1, (SIZE, 500)) + rng.normal(
        size=(SIZE, 500)
    )
    rows = UNITS.rows(Estimates(value, np.ones(value.shape), np.ones(500)), Noise.of(np.eye(SIZE)))
    start = (
        Pattern.null(SIZE).learning("mean", np.zeros(SIZE)).learning("factor", size * np.eye(SIZE))
    )
    prior = RowPrior((start,), np.ones(1))
    for _ in range(2):
        prior = climb(prior, rows, 1e-6, 100)[0]
    [found] = prior.patterns
    np.testing.assert_allclose(found.mean, value.mean(axis=1), rtol=1e-3)
    np.testing.assert_allclose(found.shape(), np.cov(value, bias=True) - np.eye(SIZE), rtol=1e-3)


@pytest.mark.parametrize("rank", [1, 5, 30])
def test_inverses_are_those_of_lapack(rank):
    roots = np.random.default_rng(4).normal(size=(2, 7, rank, rank))
    grams = roots @ roots.swapaxes(2, 3)
    inverses, logs = invert_shifted(np.moveaxis(grams, 1, 3))
    np.testing.assert_allclose(
        np.moveaxis(inverses, 3, 1), np.linalg.inv(grams + np.eye(rank)), atol=1e-10
    )
    np.testing.assert_allclose(logs, np.log(np.linalg.eigvalsh(grams) + 1).sum(axis=2))


def test_a_sample_keeps_the_strongest_rows_and_stands_for_all():
    z = np.random.default_rng(5).standard_t(3, (3, 100_000))
    sample = Estimates(z, np.ones(z.shape), np.ones(z.shape[1])).sample(5000)
    strongest, weight = np.argsort(np.abs(z).max(axis=0))[-30:], sample.weight
    assert set(z[0, strongest]) <= set(sample.value[0]) and len(sample) <= 5000
    assert weight.sum() == pytest.approx(z.shape[1], rel=0.02)
    assert weight @ sample.value[0] ** 2 == pytest.approx(z[0] @ z[0], rel=0.05)
    assert sample.inflation == pytest.approx(weight @ weight / weight.sum(), rel=0.01)


def test_zero_ratios_are_those_of_a_pattern_with_one_entry_removed(prior, rows, correlation):
    pattern = replace(prior.patterns[1], log_scales=np.zeros(1))
    solution = pattern.solve(rows)
    for column, kept in enumerate(1 - np.eye(SIZE)):
        fields = {name: (getattr(pattern, name).T * kept).T for name in ("mean", "factor", "own")}
        zeroed = RowPrior((replace(pattern, **fields),), np.ones(1))
        logs = [log for log, _, _ in dense_posterior(zeroed, rows, correlation)]
        found = solution.log_density + solution.log_zero_ratios()[:, column]
        np.testing.assert_allclose(found[0], logs, rtol=1e-9)
