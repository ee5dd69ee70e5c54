"""Covariates, rough errors, filters, counts and raw rows, and tables that break the assumptions."""

from functools import partial

import numpy as np
import pandas as pd
from comparison import Scenario, means, run
from report import heading, table
from scipy import special
from sklearn.preprocessing import TargetEncoder
from textbook import TEXTBOOK

import skeb

N, N_GROUPS = 2000, 300


def measured(effects, rng, se=None, **columns):
    se = rng.lognormal(0, 0.4, len(effects)) if se is None else se
    return pd.DataFrame({"estimate": rng.normal(effects, se), "se": se, "true": effects, **columns})


def sparse(rng, n=N):
    return rng.laplace(0, 1.5, n) * (rng.random(n) < 0.4)


def few(rng):
    return measured(rng.normal(0, 1.5, 30), rng)


def growing(rng):
    se = rng.lognormal(0, 0.6, N)
    return measured(sparse(rng) * se, rng, se)


def following_a_number(rng):
    dose = rng.random(N)
    return measured(rng.normal(2 * np.sin(5 * dose), 0.4 + dose), rng, covariate=dose)


def following_groups(rng):
    group = rng.integers(200, size=N)
    return measured(rng.normal(rng.normal(size=200)[group], 0.6), rng, covariate=group.astype(str))


def rough(rng):
    cases = measured(sparse(rng), rng, se_df=3)
    return cases.assign(se=cases.se * np.sqrt(rng.chisquare(3, N) / 3))


def filtered(rng):
    cases = measured(sparse(rng, 4 * N) / 2, rng)
    return cases[abs(cases.estimate) > 1.96 * cases.se].reset_index(drop=True)


def understated(rng):
    cases = measured(sparse(rng), rng)
    return cases.assign(se=0.7 * cases.se)


def correlated(n_blocks, rng):
    effects = sparse(rng)
    noise = rng.normal(size=n_blocks)[np.arange(N) % n_blocks] + rng.normal(size=N)
    return pd.DataFrame({"estimate": effects + noise / 2**0.5, "se": 1.0, "true": effects})


def successes(log_odds, rng):
    chances, trials = special.expit(log_odds(rng)), np.ceil(rng.lognormal(4, 1, N)).astype(int)
    return pd.DataFrame({"count": rng.binomial(trials, chances), "trials": trials, "true": chances})


def events(log_rates, rng):
    rates, exposure = np.exp(log_rates(rng)), rng.lognormal(2, 1, N)
    return pd.DataFrame(
        {"count": rng.poisson(rates * exposure), "exposure": exposure, "true": rates}
    )


def bell(rng):
    return rng.normal(-2, 0.5, N)


def hot_spots(rng):
    return rng.normal(-2, 0.15, N) + 1.5 * (rng.random(N) < 0.05)


def raw_rows(group_means, values, rng):
    case = np.repeat(np.arange(N_GROUPS), rng.geometric(0.1, N_GROUPS))
    true = group_means(rng)[case]
    return pd.DataFrame({"case": case, "value": values(true, rng), "true": true})


scores_by_group = partial(
    raw_rows, lambda rng: rng.normal(50, 4, N_GROUPS), lambda true, rng: rng.normal(true, 10)
)
stars = partial(
    raw_rows,
    lambda rng: 1 + 4 * rng.beta(14, 5, N_GROUPS),
    lambda true, rng: 1 + rng.binomial(4, (true - 1) / 4),
)
revenue = partial(
    raw_rows,
    lambda rng: rng.lognormal(3, 0.4, N_GROUPS),
    lambda true, rng: true * rng.lognormal(-0.5, 1, len(true)),
)


def by_shrink(cases, **options):
    known = {"se_df": cases.get("se_df"), "covariates": cases.get("covariate")}
    return skeb.shrink(cases.estimate, cases.se, **known | options)


def by_counts(cases):
    sizes = {name: cases.get(name) for name in ("trials", "exposure")}
    within = cases.within.astype(str) if "within" in cases else None
    return skeb.shrink_counts(cases["count"], **sizes, covariates=within)


def by_groups(rows):
    return skeb.shrink_groups(rows.value, rows.case).loc[rows.case].set_axis(rows.index)


def by_target_encoder(rows):
    encoder = TargetEncoder(target_type="continuous").fit(rows[["case"]], rows.value)
    return pd.DataFrame({"posterior_mean": encoder.transform(rows[["case"]])[:, 0]})


def by_case(cases, answer):
    """An answer to raw rows has a line for each row, of which each group's first will do."""
    is_first = ~cases.case.duplicated() if "case" in cases else np.ones(len(cases), bool)
    return cases[is_first], answer[is_first]


def judge(cases, answer):
    cases, answer = by_case(cases, answer)
    scores = {"error": np.mean((answer.posterior_mean - cases.true) ** 2)}
    if "lower" in answer:
        covered = (answer.lower <= cases.true) & (cases.true <= answer.upper)
        winners = answer.estimate.nlargest(len(cases) // 10).index
        scores["raw"] = np.mean((answer.estimate - cases.true) ** 2)
        scores |= {"all": covered.mean(), "winners": covered[winners].mean()}
    return scores


def scenario(name, draw, method, peer=None, n_samples=10, **others):
    return Scenario(
        name, draw, judge, {"skeb": method, **others}, (peer,) if peer else (), n_samples
    )


ENCODER = {"TargetEncoder": by_target_encoder}
SCENARIOS = [
    scenario(
        "30 estimates of normal effects", few, by_shrink, None, 100, normal=TEXTBOOK["normal"]
    ),
    scenario("Effects that grow with the errors", growing, by_shrink, "ashr"),
    scenario("A number as covariate", following_a_number, by_shrink, "ashr"),
    scenario("200 groups as covariate", following_groups, by_shrink, "ashr"),
    scenario("Errors on 3 degrees of freedom", rough, by_shrink, "ashr"),
    scenario("Only the significant", filtered, partial(by_shrink, z_cutoff=1.96), "ashr"),
    scenario("Successes, normal log odds", partial(successes, bell), by_counts, "lme4"),
    scenario("Successes, 5% far higher", partial(successes, hot_spots), by_counts, "lme4"),
    scenario("Events, normal log rates", partial(events, bell), by_counts, "lme4"),
    scenario("Events, 5% far higher", partial(events, hot_spots), by_counts, "lme4"),
    scenario("Raw rows, all normal", scores_by_group, by_groups, "lme4", 30, **ENCODER),
    scenario("Raw rows, one to five stars", stars, by_groups, "lme4", 30, **ENCODER),
    scenario("Raw rows, skewed revenue", revenue, by_groups, "lme4", 30, **ENCODER),
]
BROKEN = [
    scenario("Errors stated 30% too small", understated, by_shrink),
    scenario(
        "Errors on 3 degrees of freedom, without ``se_df``", rough, partial(by_shrink, se_df=None)
    ),
    scenario("Only the significant, without ``z_cutoff``", filtered, by_shrink),
    scenario("Half of the noise shared, in 100 blocks", partial(correlated, 100), by_shrink),
    scenario("Half of the noise shared by all", partial(correlated, 1), by_shrink, None, 30),
]


def against_peers(scores):
    """Return skeb's error over each other method's, as text."""
    ratios = scores.error["skeb"] / scores.error.drop("skeb")
    return ", ".join(f"{ratio:.2f} ({peer})" for peer, ratio in ratios.items())


def cells(ours):
    return f"{ours.error / ours.raw:.2f}", f"{ours['all']:.1%}", f"{ours.winners:.1%}"


def sections():
    scores = means(run(SCENARIOS + BROKEN))
    header = ["Over the raw estimates'", "Coverage", "Of the 10% largest"]
    yield heading("Other kinds of table")
    yield f"""\
The first two columns are skeb's squared error over another's, and the last two the coverage of its
95% intervals. There are {N:,} cases or {N_GROUPS} groups, and 10 to 100 samples. ashr gets the
degrees of freedom, but has no way to take a covariate or a filter. lme4 fits a random intercept.
"""
    rows = [
        [own.name, against_peers(scores.loc[own.name]), *cells(scores.loc[own.name, "skeb"])]
        for own in SCENARIOS
    ]
    yield table(["Table", "Over the peer's", *header], rows)
    yield heading("When the assumptions fail")
    yield "The same figures, for tables that break :ref:`a condition <when-it-fails>`:\n"
    broken = {own.name: scores.loc[own.name, "skeb"] for own in BROKEN}
    rows = [[name, *cells(ours), f"{ours.warns:.0%}"] for name, ours in broken.items()]
    yield table(["Table", *header, "Tables with a warning"], rows)
