"""Jiang (2019), Tables 1 to 3."""

import numpy as np
from joblib import Parallel, delayed
from report import heading, table
from scipy import stats

import skeb
from skeb.datasets import make_lognormal, make_spike_uniform

SAMPLES = 100

# Coverage and length at each size, as printed in the paper.
TABLE_1 = {
    "Morris": "0.944 3.314 0.951 3.433 0.954 3.537 0.953 3.544",
    "g-model": "0.941 3.145 0.954 3.153 0.961 3.298 0.957 3.415",
    "GMLEB": "0.940 3.069 0.955 3.082 0.961 2.991 0.963 2.894",
    "Oracle": "0.961 2.227 0.950 2.495 0.951 2.545 0.951 2.566",
}
TABLE_2 = {
    "g-model": "0.933 3.125 0.941 3.145",
    "g-model, bootstrap": "0.951 3.507 0.960 3.521",
    "GMLEB": "0.927 2.978 0.940 3.069",
    "GMLEB, bootstrap": "0.953 3.357 0.959 3.385",
}
TABLE_3 = {
    "Morris": "0.944 1.846 0.945 1.873 0.943 1.859 0.941 1.863",
    "g-model": "0.968 1.608 0.967 1.529 0.967 1.483 0.965 1.495",
    "GMLEB": "0.946 1.092 0.951 1.104 0.955 1.050 0.956 1.017",
    "Oracle": "0.963 1.019 0.962 1.036 0.963 1.032 0.962 1.048",
}
OURS = ["Default", "Oracle, shortest", "Default, shortest", "Default, compound", "GMLEB, compound"]


def oracle_interval(x, means, kind):
    """Return the interval under the empirical distribution of the true means."""
    atoms, ends = np.sort(means), []
    for value in x:
        mass = stats.norm.pdf(value - atoms)
        through = np.cumsum(mass) / mass.sum()
        if kind == "equal-tailed":
            ends.append(atoms[np.searchsorted(through, [0.025, 0.975])])
            continue
        last = np.searchsorted(through, through - mass / mass.sum() + 0.95)
        lengths = np.r_[atoms, np.inf][last] - atoms
        ends.append((atoms[lengths.argmin()], atoms[last[lengths.argmin()]]))
    return np.transpose(ends)


def one_sample(make, n, seed, method):
    X, means = make(n, random_state=seed)
    name, _, variant = method.partition(", ")
    atom = 0 if make is make_spike_uniform else None
    kind = variant if variant in ("shortest", "compound") else "equal-tailed"
    if name == "Oracle":
        lower, upper = oracle_interval(X[:, 0], means, kind)
    else:
        prior = {
            "Morris": skeb.NormalPrior(),
            "g-model": skeb.GModelPrior(atom=atom),
            "GMLEB": skeb.NPMLEPrior(roughness=20, atom=atom),
            "Default": skeb.AveragedPrior(),
        }[name]
        if variant == "bootstrap":
            prior = skeb.BootstrapPrior(prior, n_boot=100, random_state=seed)
        lower, upper = np.squeeze(prior.fit(X).posterior(X).interval(0.95, kind))
    return np.mean((lower <= means) & (means <= upper)), np.mean(upper - lower)


def comparison(make, sizes, printed, ours):
    rows = []
    for method in [*printed, *ours]:
        figures, cells = printed.get(method, "").split(), []
        for place, n in enumerate(sizes):
            runs = Parallel(-1)(delayed(one_sample)(make, n, s, method) for s in range(SAMPLES))
            paper = " / ".join(figures[2 * place : 2 * place + 2])
            cells.append(
                "{:.3f} / {:.3f}".format(*np.mean(runs, axis=0)) + (paper and f" ({paper})")
            )
        rows.append([method, *cells])
    return table(["Method", *(f"N = {n}" for n in sizes)], rows)


def sections():
    yield heading("Jiang (2019): intervals")
    yield f"""\
Coverage / length of 95% intervals in {SAMPLES} samples, and the paper's in brackets. GMLEB is
``NPMLEPrior(roughness=20)``, and it and the g-model get ``atom=0`` in Table 3. The bootstrap has
100 replicates, against 500.

Intervals are equal-tailed unless marked. The paper describes shortest ones, but its figures are
those of equal tails. The oracle shows this, since it fits nothing: compare its two rows. The
g-model's and GMLEB's coverage agrees with equal tails too. With few cases the oracle covers more
here, since its ends are true means, and count as inside.

The paper gives no grids, so skeb's defaults are used, and an interval includes its ends. The
g-model's penalty depends on the grid, and so does how much weight stays at zero in Table 3, where
skeb's fitted intervals remain shorter than the paper's. The default is longer there than a prior
that is told of the atom, because it also allows for small effects that are not zero.
"""
    yield "Table 1, lognormal means:\n"
    yield comparison(make_lognormal, [25, 100, 400, 1600], TABLE_1, OURS)
    yield "Table 2, lognormal means and few cases:\n"
    yield comparison(make_lognormal, [15, 25], TABLE_2, OURS[:1])
    yield "Table 3, 90% zeros:\n"
    yield comparison(make_spike_uniform, [200, 400, 800, 1600], TABLE_3, OURS)
