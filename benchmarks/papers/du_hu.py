"""Du and Hu (2021), an empirical Bayes method for chi-squared data."""

import numpy as np
from joblib import Parallel, delayed
from report import heading, numbers, table
from scipy import stats

import skeb
from skeb.datasets import make_chi_squared, make_xor
from skeb.shrinkage import normal_transform_estimates


def coverage(n, null_share, seed):
    X, truth = make_chi_squared(n, null_share=null_share, random_state=seed)
    rows = truth > 0
    if null_share:
        rows &= stats.false_discovery_control(stats.chi2.sf(X[:, 0], 7)) <= 0.1
    ends = []
    for marginal, kind in [(None, "equal-tailed"), (skeb.ScoreMatchingDerivative(), "normal")]:
        fit = skeb.ChiSquaredTweedie(7, marginal).fit(X)
        posterior = fit.nonnull_posterior if null_share else fit.posterior
        ends.append(np.squeeze(posterior(X[rows]).interval(0.9, kind)))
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
        methods = ["skeb's default", "score matching", "normal transformation"]
        for method, paper, ours in zip(methods, ["", *printed], np.mean(runs, axis=0), strict=True):
            rows.append([f"Figure {figure}, 90% coverage, {method}", paper, numbers([ours], 3)])
    found = sum(Parallel(-1)(delayed(finds_both)(seed) for seed in range(100)))
    rows.append(["Section 6, both XOR modules found", "in its one draw", f"in {found} of 100"])
    yield heading("Du and Hu (2021): chi-squared data")
    yield table(["Figure", "Paper", "skeb"], rows)
    yield """\
Coverage is the mean of 30 samples, against the paper's one. skeb's score matching differentiates
one fitted slope where the paper fits each derivative separately. A variance from four estimated
derivatives is fragile: in Figure 4 it covers less than the paper reports, which is one reason why
the default is a prior. The gene expression data of section
7.1 were not available, and the search of section 7.2 is timed in :doc:`figures`.
"""
