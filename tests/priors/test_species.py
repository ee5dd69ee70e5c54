import numpy as np
import pytest

from skeb import GModelPrior, TweedieShrinker
from skeb.datasets import load_butterflies
from skeb.families import Poisson
from skeb.priors import expected_new_species, good_toulmin, untruncated_prior


def test_butterflies():
    counts, n_species = load_butterflies()
    prior = GModelPrior(Poisson(support=(1, 24)), 5, 0.1, np.exp(np.linspace(-3, 4, 36)))
    new = expected_new_species(prior.fit(counts, sample_weight=n_species), [0, 0.5])
    assert new.estimate == pytest.approx([0, 47.7], abs=0.05)
    for arguments in [(counts, 0.5, n_species), (counts.repeat(n_species), 0.5)]:
        assert list(good_toulmin(*arguments).values()) == pytest.approx([45.2, 5.9], abs=0.05)


def test_the_standard_error_matches_a_parametric_bootstrap():
    counts, n_species = load_butterflies()
    prior = GModelPrior(Poisson(support=(1, 24)), 5, 0.1, np.exp(np.linspace(-3, 4, 36)))
    se = expected_new_species(prior.fit(counts, sample_weight=n_species), 0.5).se
    tables = np.random.default_rng(0).multinomial(
        501, np.exp(prior.score_samples(counts))[:, 0], 150
    )
    refits = [
        expected_new_species(prior.fit(counts, sample_weight=t), 0.5).estimate for t in tables
    ]
    assert se == pytest.approx(np.std(refits), rel=0.12)  # 150 draws leave their sd uncertain by 6%


def test_a_simulated_survey():
    rng = np.random.default_rng(0)
    rates = rng.gamma(3, 0.5, 20_000)
    first, later = rng.poisson(rates), rng.poisson(2 * rates)
    fit = TweedieShrinker(family=Poisson(support=(1, None))).fit(first[first > 0, None])
    assert expected_new_species(fit, 2).estimate == pytest.approx(
        ((first == 0) & (later > 0)).sum(), rel=0.04
    )


def test_untruncating_recovers_all_the_species():
    rng = np.random.default_rng(0)
    counts = rng.poisson(rng.choice([0.7, 4], 50_000))
    everything = untruncated_prior(
        GModelPrior(Poisson(support=(1, None)), grid=[0.7, 4]).fit(counts[counts > 0, None])
    )
    assert everything.n_species == pytest.approx(50_000, rel=0.003)
    assert everything.weights == pytest.approx([0.5, 0.5], abs=0.01)


def test_what_cannot_be_answered_is_refused():
    with pytest.raises(ValueError, match="support"):
        expected_new_species(
            GModelPrior(Poisson()).fit([[0], [1], [2], [3]], None, [40, 35, 18, 6])
        )
    with pytest.raises(ValueError, match="diverges"):
        good_toulmin([1, 2], 3)
