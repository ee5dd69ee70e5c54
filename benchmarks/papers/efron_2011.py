"""Efron (2011), Tweedie's formula and selection bias."""

import numpy as np
from report import heading, numbers, public_data, table
from scipy import stats

import skeb

POINTS = np.array([-2.57, -1.81, -1.08, -0.67, 2.79, 3.50, 5.09, 7.23])[:, None]
TABLE_1 = {
    125: "0.62, 0.52, 0.35, 0.22, 0.24, 0.31, 4.60, 4.89",
    250: "0.42, 0.35, 0.23, 0.15, 0.18, 0.17, 3.29, 6.40",
    500: "0.29, 0.24, 0.16, 0.11, 0.11, 0.10, 0.78, 3.53",
    1000: "0.21, 0.17, 0.11, 0.07, 0.09, 0.08, 0.22, 1.48",
}


def table_1():
    rng, true_slope = (
        np.random.default_rng(0),
        stats.norm.pdf(POINTS - 1) / stats.norm.cdf(POINTS - 1) - 1,
    )
    for n, printed in TABLE_1.items():
        samples = rng.normal(rng.exponential(size=(400, n, 1)))
        errors = [skeb.LindseyDensity().fit(Z).transform(POINTS) - true_slope for Z in samples]
        yield (
            f"Table 1, N = {n}",
            printed,
            numbers(np.sqrt(np.mean(np.square(errors), axis=0))[:, 0]),
        )
    z = np.linspace(-3.4, 9, 63)
    expected = 200 * np.exp(0.5 - z) * stats.norm.cdf(z - 1)
    information = skeb.LindseyDensity().fit(z[:, None], sample_weight=expected).information(POINTS)
    printed = "0.21, 0.18, 0.12, 0.08, 0.08, 0.07, 0.20, 0.58"
    yield "Table 1, theory at N = 1000", printed, numbers((1000 * information[:, 0]) ** -0.5)


def remarks():
    flat = np.arange(-9, 9.01, 0.1)[:, None]
    interval = skeb.SkewedTweedie(0.2).fit(flat).posterior([[0.0]]).interval(0.95)
    yield "Remark B, exact interval", "-1.51, 2.58", numbers(np.ravel(interval))
    z = np.arange(0, 6.01, 0.1)
    fit = skeb.VariableVarianceTweedie(t_df=20).fit(z[:, None], sample_weight=1e3 * np.exp(-z))
    center = fit.stable_estimate([[3.0]])[0, 0]
    yield "Remark G, sd at a mean of 4.01", "0.71", numbers([fit.noise_sd(4.01)])
    yield "Remark G, stable estimate and sd", "2.20, 0.89", numbers([center, fit.noise_sd(center)])
    fdr = skeb.LocalFdr(pi0=1).fit(public_data("prostate_z.csv").to_numpy())
    yield "Prostate, tail Fdr at z = 3", "0.138", numbers(fdr.tail_fdr([[3.0]], "right")[0], 3)


def sections():
    yield heading("Efron (2011): Tweedie's formula")
    yield table(["Figure", "Paper", "skeb"], [*table_1(), *remarks()])
    yield """\
Table 1 is the root regret at eight quantiles of z, over 400 samples. At the two outer points on
each side there are few cases or none, so the figures measure the rule past the edge of the data.
skeb's rule lets the correction fade, which avoids the paper's very large errors on the right and
does worse on the far left, where the true correction keeps growing. These rows use skeb's default
bins, which cover each sample's range. With the paper's fixed bins the middle four columns agree
with it within 25%. The theoretical row depends on the range of the bins, here -3.4 to 9.

Remark B can be worked by hand. With a skewness of 0.2, the natural parameter η has the mean 0.1 and
the variance 1 - γ²/4, and the effect is η / (1 - 0.1 η), which gives -1.56 and 2.58. Equation 2.13
prints 1 + γ²/4, which would give -1.57 and 2.61, so the paper's upper end was computed with the
right sign. No variance gives both of its ends, and -1.51 is probably a misprint.

The paper's 0.138 does not follow from its own count of 49 among 6033. The copy-number data of
section 5 were not available.
"""
