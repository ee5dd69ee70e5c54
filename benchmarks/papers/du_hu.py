"""Du and Hu (2021), an empirical Bayes method for chi-squared data."""

import numpy as np
from joblib import Parallel, delayed
from report import heading, table
from scipy import stats

import skeb
from skeb.datasets import make_chi_squared, make_xor
from skeb.shrinkage import normal_transform_estimates

KINDS = "normal", "equal-tailed"
METHODS = (
    "true prior",
    "default",
    "default, equal-tailed",
    "score matching",
    "normal transformation",
)


def oracle_interval(x):
    """Return the paper's interval, from the true prior of the effects that are not null."""
    points = stats.gamma(2, scale=10).ppf((np.arange(300) + 0.5) / 300)
    weights = stats.ncx2.pdf(x, 7, points)
    mean, square = (weights @ points**power / weights.sum(axis=1) for power in (1, 2))
    return stats.norm(mean, np.sqrt(square - mean**2)).interval(0.9)


def coverage(n, null_share, seed):
    X, truth = make_chi_squared(n, null_share=null_share, random_state=seed)
    rows = truth > 0
    if null_share:
        rows &= stats.false_discovery_control(stats.chi2.sf(X[:, 0], 7)) <= 0.1
    ends = [oracle_interval(X[rows])]
    for marginal, kinds in [(None, KINDS), (skeb.ScoreMatchingDerivative(), KINDS[:1])]:
        fit = skeb.ChiSquaredTweedie(7, marginal).fit(X)
        posterior = fit.nonnull_posterior if null_share else fit.posterior
        ends += [np.squeeze(posterior(X[rows]).interval(0.9, kind)) for kind in kinds]
    baseline = normal_transform_estimates(X[:, 0], 7, nonnull=bool(null_share))[rows]
    ends.append((baseline.lower, baseline.upper))
    return [np.mean((lower <= truth[rows]) & (truth[rows] <= upper)) for lower, upper in ends]


def finds_both(seed):
    screen = skeb.InteractionScreen(3).fit(*make_xor(random_state=seed))
    return {(0, 1), (2, 3, 4)} <= set(screen.interactions_)


def sections():
    rows = []
    for figure, n, null_share, printed in [
        (3, 1000, 0, ["0.902", "0.873"]),
        (4, 5000, 0.9, ["0.912", "0.874"]),
    ]:
        runs = Parallel(-1)(delayed(coverage)(n, null_share, seed) for seed in range(30))
        for method, paper, ours in zip(
            METHODS, ["", "", "", *printed], zip(*runs, strict=True), strict=True
        ):
            spread = f"{np.mean(ours):.3f} ({min(ours):.2f} to {max(ours):.2f})"
            rows.append([f"Figure {figure}, 90% coverage, {method}", paper, spread])
    found = sum(Parallel(-1)(delayed(finds_both)(seed) for seed in range(100)))
    rows.append(["Section 6, both XOR modules found", "in its one draw", f"in {found} of 100"])
    yield heading("Du and Hu (2021): chi-squared data")
    yield table(["Figure", "Paper", "skeb"], rows)
    yield """\
Intervals are the paper's, the mean ± 1.645 standard deviations, unless marked. skeb's figures are
the mean and the range of 30 samples. The paper's come from one, which in Figure 4 has only 285
cases.

Its 0.912 there is above what the true prior averages, and within the range of score matching's
single samples. That range is wide because a variance from four estimated derivatives is fragile,
which is one reason why skeb's default is a prior. skeb also differentiates one fitted slope, where
the paper fits each derivative separately.

Its 0.874 for the normal transformation is not reproduced. The paper does not say how it fitted that
baseline's density, and says that it raised the coverage by an extrapolation that it does not give.
skeb's baseline uses five splines and exact tail areas.

The gene expression data of section 7.1 were not available, and the search of section 7.2 is timed
in :doc:`speed`.
"""
