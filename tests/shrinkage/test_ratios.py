"""The warning that ratios were given in place of their logs."""

import numpy as np
import pytest

import skeb
from skeb._warnings import held_warnings
from skeb.exceptions import DataWarning
from skeb.shrinkage._ratios import report_ratios


def is_reported(estimates, se):
    with held_warnings() as held:
        report_ratios(np.asarray(estimates), np.asarray(se))
    return bool(held)


def observed(means, rng, low=0.1, high=0.4):
    se = rng.uniform(low, high, len(means))
    return rng.normal(means, se), se


def poisson_rates(rng, n):
    exposure = rng.uniform(20, 100, n)
    counts = rng.poisson(exposure * rng.gamma(10, 0.1, n))
    return counts / exposure, np.sqrt(counts) / exposure


LOG_RATIOS = {
    "null": lambda rng, n: observed(np.zeros(n), rng),
    "odds ratios": lambda rng, n: observed(rng.normal(0.2, 0.4, n), rng),
    "hazard ratios": lambda rng, n: observed(rng.normal(-0.2, 0.15, n), rng, 0.08, 0.3),
    "fold changes": lambda rng, n: observed(rng.normal(0, 1, n) * (rng.random(n) < 0.2), rng),
}
OTHERS = {
    "means near 1": lambda rng, n: observed(rng.normal(1, 0.15, n), rng, 0.05, 0.2),
    "heavy tails near 1": lambda rng, n: observed(1 + rng.standard_t(3, n) / 20, rng, 0.03, 0.1),
    "rates near 1": poisson_rates,
    "ratings": lambda rng, n: observed(rng.uniform(1.5, 4.5, n), rng),
    "prices": lambda rng, n: np.outer([1, 0.1], rng.lognormal(3, 0.8, n)),
}


@pytest.mark.filterwarnings("ignore:The estimates rise|The cases vary|The list looks|Many cases")
@pytest.mark.parametrize("is_of_logs", [True, False])
def test_shrink_warns_of_ratios_and_not_of_their_logs(is_of_logs):
    logs, se = LOG_RATIOS["odds ratios"](np.random.default_rng(0), 400)
    ratios = np.r_[np.nan, 0, np.exp(logs[2:]).round(2)]
    with pytest.warns(DataWarning, match=r"look like ratios.*np\.log.*standard_errors"):
        skeb.shrink(ratios, se if is_of_logs else se * np.exp(logs))
    assert not is_reported(logs, se)


@pytest.mark.parametrize("name", OTHERS)
def test_other_positive_quantities_pass(name):
    assert not is_reported(*OTHERS[name](np.random.default_rng(1), 1000))


@pytest.mark.parametrize("se", [0.0, 1e-200, 0.3, 1e200, np.inf, np.nan, -1.0])
def test_ties_and_odd_errors_raise_nothing(se):
    assert not is_reported(np.tile([0.9, 1, 1, 1, 1.1], 20), np.r_[np.full(50, se), np.ones(50)])


def test_real_tables(data):
    study, genes, batters = map(data, ["gwas_sle.csv", "deseq2_airway.csv.gz", "woba.csv"])
    for ratios, se in (study.OR, study.se), (2**genes.log2FoldChange, np.log(2) * genes.lfcSE):
        assert is_reported(ratios, se) and is_reported(ratios, se * ratios)
    assert not is_reported(batters.x, batters.s)
    assert not is_reported(batters.x / batters.x.median(), batters.s / batters.x.median())


@pytest.mark.slow
@pytest.mark.parametrize(("n_cases", "least"), [(50, 0.3), (200, 0.8), (1000, 0.95)])
def test_how_often_it_is_right(n_cases, least):
    rng = np.random.default_rng(2)
    tables = [draw(rng, n_cases) for draw in LOG_RATIOS.values() for _ in range(50)]
    of_logs = np.mean([is_reported(np.exp(logs), se) for logs, se in tables])
    of_ratios = np.mean([is_reported(np.exp(logs), se * np.exp(logs)) for logs, se in tables])
    false = np.mean([is_reported(*own(rng, n_cases)) for own in OTHERS.values() for _ in range(80)])
    print(f"{n_cases} cases: found {of_logs:.2f} and {of_ratios:.2f}, false alarms {false:.3f}")
    assert min(of_logs, of_ratios) >= least and false <= 0.01
