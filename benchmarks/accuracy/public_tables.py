"""Public tables, each estimated on one half and scored on the other, and their discoveries."""

from functools import partial

import discoveries
import numpy as np
import pandas as pd
from comparison import Scenario, means, run
from kinds_of_table import (
    ENCODER,
    against_peers,
    by_case,
    by_counts,
    by_groups,
    by_shrink,
)
from report import heading, public_data, table
from textbook import TEXTBOOK


def with_second_half(first, halves, variances):
    second = {"true": halves.estimate_b, "true_noise": variances, "true_weight": halves.n_b}
    return pd.DataFrame(first | second).dropna().reset_index(drop=True)


def lifts(_):
    halves = public_data("splits/upworthy_lifts.csv.gz").query("se_a > 0")
    first = {"estimate": halves.estimate_a, "se": halves.se_a}
    return with_second_half(first, halves, halves.se_b**2)


def successes(name, within, rng, reshuffle=False):
    halves = public_data(f"splits/{name}.csv.gz").query("n_a > 0 and n_b > 1")
    if reshuffle:
        total = halves.successes_a + halves.successes_b
        first = rng.hypergeometric(total, halves.n_a + halves.n_b - total, halves.n_a)
        halves = halves.assign(successes_a=first, successes_b=total - first)
    first = {"count": halves.successes_a, "trials": halves.n_a}
    first |= {"within": halves[within]} if within else {}
    halves["estimate_b"] = rates = halves.successes_b / halves.n_b
    return with_second_half(first, halves, rates * (1 - rates) / (halves.n_b - 1))


def deaths(_):
    halves = public_data("splits/kidney.csv.gz")
    halves["estimate_b"] = rates = halves.count_b / halves.n_b
    first = {"count": halves.count_a, "exposure": halves.n_a}
    return with_second_half(first, halves, rates / halves.n_b)


def raw_rows(name, group, value, rng):
    rows = public_data(f"{name}.csv.gz").rename(columns={group: "case", value: "value"})
    is_first = rng.random(len(rows)) < 0.5
    second = rows[~is_first].groupby("case").value.agg(["mean", "var", "size"])
    first = rows[is_first]
    beside = second.reindex(first.case).set_axis(first.index)
    halves = beside.rename(columns={"mean": "estimate_b", "size": "n_b"})
    return with_second_half(dict(first[["case", "value"]]), halves, beside["var"] / beside["size"])


def judge_on_second_half(cases, answer):
    cases, answer = by_case(cases, answer)

    def error(estimates):
        excess = (estimates - cases.true) ** 2 - cases.true_noise
        return np.average(excess, weights=cases.true_weight)

    scores = {"error": error(answer.posterior_mean)}
    if "lower" in answer:
        stated = np.average(answer.posterior_sd**2, weights=cases.true_weight)
        scores |= {"raw": error(answer.estimate), "stated": stated}
    return scores


def halved(name, draw, method, peer, n_samples=1, **others):
    methods = {"skeb": method, **others}
    return Scenario(name, draw, judge_on_second_half, methods, (peer,), n_samples)


def p_values(name, p_value, covariate, _):
    study = public_data(name)
    return pd.DataFrame({"p_value": study[p_value], "covariate": study[covariate]}).dropna()


def count_found(_, answer):
    return {"found": (answer.q_value <= discoveries.LEVEL).sum()}


batting = partial(successes, "baseball", None)
lecturers = partial(raw_rows, "lecturers", "lecturer", "rating")
schools = partial(raw_rows, "schools", "school", "score")
HALVED = [
    halved("Upworthy lifts", lifts, by_shrink, "ashr", normal=TEXTBOOK["normal"]),
    halved("Upworthy clicks", partial(successes, "upworthy_arms", None), by_counts, "lme4"),
    halved("The same, by test", partial(successes, "upworthy_arms", "test"), by_counts, "lme4"),
    halved("Batting, by half season", batting, by_counts, "lme4"),
    halved("Batting, split at random", partial(batting, reshuffle=True), by_counts, "lme4", 5),
    halved("Kidney cancer by county", deaths, by_counts, "lme4"),
    halved("Ratings of lecturers", lecturers, by_groups, "lme4", 5, **ENCODER),
    halved("Scores by school", schools, by_groups, "lme4", 5, **ENCODER),
]
STUDIES = [
    Scenario(
        name, partial(p_values, *columns), count_found, discoveries.METHODS, ("qvalue", "IHW"), 1
    )
    for name, columns in {
        "Airway RNA-seq, by mean count": ("deseq2_airway.csv.gz", "pvalue", "baseMean"),
        "Bottomly RNA-seq, by mean count": ("bottomly_voom.csv.gz", "pvalue", "baseMean"),
        "Proteomics, by number of peptides": ("proteomics.csv", "pvalue", "peptides"),
        "Estrogen, by rank at a high dose": ("estrogen.csv.gz", "pvals", "ord_high"),
    }.items()
]
SCENARIOS = HALVED + STUDIES


def sections():
    scores = means(run(SCENARIOS))
    yield heading("Predicting the other half")
    yield """\
Each case is estimated from half of its data. The error is the squared distance from the other
half's estimate, less that half's own noise, weighted by its size. The first two columns are skeb's
error over another's. The last is its error over what ``posterior_sd`` claims, which is near 1 if
that is honest. With one to five splits, differences of a few percent are chance.
"""
    rows = []
    for own in HALVED:
        ours = scores.loc[own.name, "skeb"]
        ratios = (f"{ours.error / other:.2f}" for other in (ours.raw, ours.stated))
        rows.append([own.name, against_peers(scores.loc[own.name]), *ratios])
    yield table(["Table", "Over the peer's", "Over the raw estimates'", "Over the claim"], rows)
    yield """\
Batting is where the claim fails, above all from one half of a season to the next. Players change,
and who bats follows how they have done. An interval is for the effect that was measured, and is no
forecast.
"""
    yield heading("Discoveries")
    yield """\
The length of the list at a q-value of 0.1. Only skeb and IHW use the covariate. Nobody knows which
entries are real, so the share that is false can be checked only :doc:`in simulations <accuracy>`.
"""
    columns = ["skeb", "BH", "qvalue", "IHW"]
    rows = [[own.name, *(f"{scores.found[own.name, x]:,.0f}" for x in columns)] for own in STUDIES]
    yield table(["Study", *columns], rows)
