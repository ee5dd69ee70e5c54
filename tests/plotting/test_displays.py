import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import skeb
from skeb import plotting
from skeb.families import Binomial, ChiSquared, Gamma, Normal, Poisson
from skeb.metrics import neg_eb_regret

X = skeb.datasets.make_spike_uniform(3000, random_state=0)[0]
rng = np.random.default_rng(0)
SIZES = rng.integers(5, 30, 500)
COUNTS = np.c_[rng.binomial(SIZES, rng.beta(2, 5, 500)), SIZES]


def test_the_shrinkage_curve_is_the_posterior():
    fit, ax = skeb.TweedieShrinker().fit(X), plt.subplots()[1]
    display = plotting.ShrinkageDisplay.from_estimator(fit, X, level=0.8, ax=ax)
    grid, means = ax.lines[0].get_data()
    assert display.ax_ is ax and "80% interval" in ax.get_legend_handles_labels()[1]
    assert_allclose(means, fit.transform(np.c_[grid])[:, 0])
    assert_allclose(display.curve.upper, fit.posterior(np.c_[grid]).interval(0.8)[1][:, 0])


@pytest.mark.parametrize(
    ("family", "cases"),
    [
        (Normal(), X),
        (Normal(sd_column=1), np.c_[rng.normal(0, np.hypot(2, SIZES / 20)), SIZES / 20]),
        (Poisson(), COUNTS[:, :1]),
        (Poisson(exposure_column=1), COUNTS),
        (Binomial(trials_column=1), COUNTS),
        (ChiSquared(4), 2 * rng.chisquare(4, (500, 1))),
        (Gamma(5), rng.gamma(3, size=(500, 1))),
    ],
)
def test_every_family_draws_and_its_densities_have_unit_mass(family, cases):
    fit = skeb.TweedieShrinker(family=family).fit(cases)
    marginal, prior = (
        plotting.MarginalDisplay.from_estimator(fit, cases),
        plotting.PriorDisplay.from_estimator(fit),
    )
    assert marginal.heights @ np.diff(marginal.edges) == pytest.approx(1)
    assert marginal.density.sum() * np.diff(marginal.grid).mean() == pytest.approx(1, abs=0.012)
    atoms = sum(weight for _, weight, _ in prior.atoms)
    assert integrate.trapezoid(prior.heights, prior.grid) + atoms == pytest.approx(1, abs=0.012)
    assert np.all(
        np.diff(plotting.ShrinkageDisplay.from_estimator(fit, cases).curve.posterior_mean) > -1e-9
    )


def test_a_grid_prior_shows_its_standard_errors_and_marks_its_atom():
    fit = skeb.GModelPrior(atom=0).fit(X)
    display, is_atom = plotting.PriorDisplay.from_estimator(fit), fit.support_[0] == 0
    assert_allclose(display.errors, fit.weights_se_[0, ~is_atom])
    assert display.atoms[0, 1] == fit.weights_[0, is_atom]


def test_the_local_fdr_is_the_null_part_of_the_marginal():
    fit = skeb.LocalFdr("mle", skeb.LindseyDensity(), Normal(2)).fit(1 + 3 * X)
    display = plotting.LocalFdrDisplay.from_estimator(fit, 1 + 3 * X)
    density = np.exp(fit.marginal_.score_samples(np.c_[display.grid]))[:, 0]
    assert_allclose(display.local_fdr, np.minimum(display.null_density / density, 1))


def test_intervals_of_a_named_column_through_a_pipeline():
    frame = pd.DataFrame(X.reshape(-1, 2), columns=["a", "b"]).rename("gene{}".format)
    model = make_pipeline(FunctionTransformer(np.negative), skeb.NormalPrior()).fit(frame)
    display = plotting.IntervalDisplay.from_estimator(model, frame, column="b", top=4)
    assert {label.get_text() for label in display.ax_.get_yticklabels()} == set(
        frame.b.abs().nlargest(4).index
    )


def test_regret_curves():
    grid, cv = (
        {"marginal__df": [2, 4, 6], "marginal__penalty": [0, 1]},
        KFold(3, shuffle=True, random_state=0),
    )
    search = GridSearchCV(
        skeb.TweedieShrinker(skeb.LindseyDensity()), grid, cv=cv, scoring=neg_eb_regret
    ).fit(X)
    display = plotting.RegretDisplay.from_estimator(search)
    assert display.regret.min() == -search.best_score_ and display.ax_.get_xlabel() == "df"
    assert len(display.ax_.containers) == 2
    assert (
        plotting.RegretDisplay.from_estimator(skeb.ScoreMatchingDerivative().fit(X)).regret.min()
        == 0
    )


@pytest.mark.parametrize("scoring", [None, {"regret": neg_eb_regret, "other": lambda *_: 0.0}])
def test_the_circle_marks_what_a_function_chose(scoring):
    cv = KFold(3, shuffle=True, random_state=0)
    search = GridSearchCV(
        skeb.LindseyDensity(), {"df": [2, 4, 6]}, cv=cv, scoring=scoring, refit=lambda _: 0
    )
    display = plotting.RegretDisplay.from_estimator(search.fit(X))
    circle = next(line for line in display.ax_.lines if line.get_label() == "Chosen")
    assert circle.get_xdata() == [2] and circle.get_ydata() == [display.regret.max()]


def test_what_cannot_be_drawn_is_refused():
    density = skeb.LindseyDensity().fit(X)
    for draw, message in [
        (lambda: plotting.PriorDisplay.from_estimator(density), "no prior"),
        (lambda: plotting.RegretDisplay.from_estimator(density), "Nothing was tuned"),
        (lambda: plotting.LocalFdrDisplay.from_estimator(density, X), "needs a LocalFdr"),
        (lambda: plotting.MarginalDisplay.from_estimator(density, X, column=3), "column must be"),
    ]:
        with pytest.raises(ValueError, match=message):
            draw()
