"""The pictures of ideas.rst."""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import skeb
from skeb.plotting._base import BLUE, DARK, GREY, ORANGE


def panels(**options):
    axes = plt.subplots(1, 2, figsize=(7.5, 3.2), layout="constrained", **options)[1]
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return axes


def learning():
    rng, at = np.random.default_rng(0), np.linspace(-8, 8, 200)
    titles = {0.5: "A table of small effects", 2.5: "A table of large effects"}
    for ax, (spread, title) in zip(panels(sharey=True), titles.items(), strict=True):
        X = rng.normal(rng.normal(0, spread, (3000, 1)))
        mean = skeb.TweedieShrinker().fit(X).transform([[3.0]]).item()
        ax.hist(X, at[::5], density=True, color=GREY, label="Estimates")
        ax.plot(at, stats.norm.pdf(at), color=DARK, ls="--", lw=1, label="Noise alone")
        ax.plot(3, 0.2, "x", color=ORANGE, label="One estimate")
        ax.plot(mean, 0.2, "o", color=BLUE, label="Its posterior mean")
        ax.annotate(f"from 3 to {mean:.1f}", (3, 0.22), ha="left")
        ax.hlines(0.2, mean, 3, color=BLUE, lw=1)
        ax.set(title=title, xlabel="Raw estimate", yticks=[])
    ax.figure.legend(
        *ax.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False
    )


def intervals():
    rng = np.random.default_rng(0)
    effects = rng.normal(size=3000)
    table = skeb.shrink(rng.normal(effects)).assign(effect=effects).nlargest(40, "estimate")
    kinds = {
        "Estimate ± 1.96 errors": (table.estimate - 1.96, table.estimate + 1.96),
        "skeb's intervals": (table.lower, table.upper),
    }
    places = np.arange(1, 41)
    for ax, (name, (lower, upper)) in zip(panels(sharey=True), kinds.items(), strict=True):
        misses = (table.effect < lower) | (upper < table.effect)
        ax.vlines(places, lower, upper, color=np.where(misses, ORANGE, BLUE), alpha=0.6, lw=2)
        ax.plot(places, table.effect, ".", color=DARK, label="True effect")
        ax.set(title=f"{name}: {misses.sum()} miss", xlabel="The 40 largest of 3000 estimates")
    ax.figure.axes[0].set(ylabel="Effect")
    ax.legend(frameon=False)


def false_discoveries():
    rng = np.random.default_rng(0)
    is_real = rng.random(20_000) < 0.1
    z = rng.normal(3.0 * is_real)
    rates = skeb.false_discovery_rates(stats.norm.sf(z)).assign(z=z).sort_values("z")
    cut = rates.z[rates.q_value <= 0.1].min()
    left, right = panels(sharex=True)
    parts, labels = [z[~is_real], z[is_real]], ["Null cases", "Real effects"]
    left.hist(parts, np.arange(1, 6, 0.1), stacked=True, color=[GREY, BLUE], label=labels)
    right.plot(rates.z, rates.local_fdr, color=ORANGE, label="Local fdr")
    right.plot(rates.z, rates.q_value, color=BLUE, label="q-value")
    for ax, ylabel in (left, "Cases"), (right, "Chance or share of false"):
        ax.axvline(cut, color=DARK, ls="--", lw=1, label="Cut at a q-value of 0.1")
        ax.set(xlim=(1, 6), xlabel="Estimate / standard error", ylabel=ylabel)
        ax.legend(frameon=False, fontsize="small")
