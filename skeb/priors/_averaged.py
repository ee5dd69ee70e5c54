"""An average of priors, each weighted by how well it predicts the data."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from skeb._base import Prior, StrOptions, inherited_family, with_family
from skeb._core import Cases, Family, Layout, PriorModel, compress, reference_cases
from skeb._core.grids import diffuse_prior, typical_noise
from skeb._core.selection import blend_seen
from skeb._numerics.arrays import Array
from skeb._storage import record
from skeb._varying import VaryingModel, fit_by_noise
from skeb.priors._candidates import Candidate, fit_candidates, predictive_score
from skeb.priors._odd_cases import setting_odd_cases_apart
from skeb.priors._widths import round_edge, widen_spikes

# A candidate with less of the weight would add only to the size of the fit.
_NEGLIGIBLE_SHARE = 1e-4

# The share of one case that goes to far-reaching tails, for new cases unlike any seen.
_DIFFUSE_CASES = 0.02


@record("averaged_prior", kw_only=True)
class AveragedModel(PriorModel):
    names: tuple[str, ...]
    shares: Array


class AveragedPrior(Prior):
    """An average of many priors, weighted by the evidence for each. It needs no tuning.

    The default candidates run from a single normal curve, through skewed, heavy-tailed, one-sided
    and spike-and-slab shapes and small mixtures, to the nonparametric fit. A simple shape takes the
    weight when it is right, and loses it as the data show it wrong. The data cannot tell a spike
    from a narrow curve, so part of each spike is given the widths that they cannot exclude. A trace
    of weight goes to very wide tails, so a new case far from all the others keeps its own estimate.

    Where the noise differs from case to case, so may the prior: see ``by_noise``.

    Some candidates single out a parameter of zero, so moving the data changes the fit a little.

    Parameters
    ----------
    family : family, default=None
        None means ``Normal()``, or the family of the first of ``priors``.
    priors : list of priors, default=None
        Candidates to use in place of the default ones. They are weighted by approximate
        leave-one-out likelihood, and keep their atoms.
    by_noise : "auto" or bool, default="auto"
        With "auto" or True, the prior's scale and its share of nulls follow a case's standard
        error, trials or exposure, as far as the evidence supports that. Its location may follow
        trials or exposure too, but never a standard error. False gives one prior for all cases.
    n_jobs : int, default=None
        How many columns to fit at once.

    Attributes
    ----------
    candidate_names_ : list of str
        The candidates.
    candidate_weights_ : ndarray of shape (n_columns, n_candidates)
        The weight that each earned.
    support_, spreads_, weights_ : ndarray of shape (n_columns, n_components)
        Each component's mean, standard deviation (zero for an atom) and weight, for a case of
        median noise. ``prior_summary`` describes the prior of any other.

    See Also
    --------
    TweedieShrinker : Uses this prior by default.
    skeb.plotting.PriorDisplay : Draws it.

    Examples
    --------
    >>> from skeb import AveragedPrior, NormalPrior, ScaleMixturePrior
    >>> from skeb.datasets import make_gamnormal
    >>> X, means = make_gamnormal(random_state=0)
    >>> prior = AveragedPrior(priors=[NormalPrior(), ScaleMixturePrior()]).fit(X)
    >>> prior.candidate_weights_.round(2)
    array([[1., 0.]])
    """

    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        **Prior._parameter_constraints,
        "priors": [list, tuple, None],
        "by_noise": [StrOptions({"auto"}), "boolean"],
    }

    # For a stored estimator that is older than this setting.
    by_noise: str | bool = "auto"

    def __init__(
        self,
        family: Family | None = None,
        priors: Sequence[Prior] | None = None,
        *,
        by_noise: str | bool = "auto",
        n_jobs: int | None = None,
    ) -> None:
        self.family = family
        self.priors = priors
        self.by_noise = by_noise
        self.n_jobs = n_jobs

    def _family(self) -> Family:
        is_listed = isinstance(self.priors, list | tuple) and self.priors
        return inherited_family(self.family, self.priors[0] if is_listed and self.priors else None)

    def _check_settings(self, layout: Layout) -> None:
        if self.priors is None:
            return
        if not self.priors or not all(isinstance(prior, Prior) for prior in self.priors):
            raise ValueError(
                f"priors must list one or more priors, such as NPMLEPrior(), not {self.priors!r}."
            )
        for prior in self.priors:
            with_family(prior, self._family())._check_settings(layout)

    def _few_cases_note(self) -> str | None:
        if self.priors is None:
            return "Only the simplest priors are averaged, and intervals may be a little short."
        return super()._few_cases_note()

    def _follows_noise(self) -> bool:
        return bool(self.by_noise)

    def _widens_spikes(self) -> bool:
        return self.priors is None

    def _names_parameters(self) -> bool:
        return any(prior._names_parameters() for prior in self.priors or ())

    def _fit_column(self, summary: Cases, family: Family) -> PriorModel:
        if self.by_noise and summary.noise_differs:
            return fit_by_noise(self, summary, family)
        return self._fit_shared(summary, family)

    @setting_odd_cases_apart
    def _fit_shared(self, summary: Cases, family: Family) -> AveragedModel:
        cases = _compressed(summary, family)
        noise = typical_noise(summary, family, 0.15)
        if self.priors is None:
            candidates = fit_candidates(summary, cases, family, noise)
        else:
            models = [prior._fit_shared(summary, family) for prior in self.priors]
            candidates = [
                Candidate(
                    repr(prior),
                    model.prior,
                    predictive_score(model.log_density(cases), model.leverage(cases), cases),
                )
                for prior, model in zip(self.priors, models, strict=True)
            ]
        scores = np.array([candidate.score for candidate in candidates])
        shares = np.exp(scores - scores.max())
        shares[shares < _NEGLIGIBLE_SHARE] = 0
        shares /= shares.sum()
        parts = [c.prior for c, share in zip(candidates, shares, strict=True) if share and c.prior]
        prior = blend_seen(parts, shares[shares > 0], cases, family)
        atom = prior.mass_at(0.0)
        if self.priors is None:
            one_sided = shares @ [candidate.is_one_sided for candidate in candidates]
            free = shares @ [candidate.is_free for candidate in candidates]
            prior = round_edge(prior, cases, family, noise, one_sided)
            prior = widen_spikes(prior, cases, family, noise, free)
        diffuse = _DIFFUSE_CASES / (1 + summary.total)
        parts = [prior, diffuse_prior(summary, family, noise)]
        return AveragedModel(
            family=family,
            reference=reference_cases(cases, family),
            prior=blend_seen(parts, np.r_[1 - diffuse, diffuse], cases, family),
            atom_kept=prior.mass_at(0.0) / atom if atom else 1.0,
            names=tuple(candidate.name for candidate in candidates),
            shares=shares,
        )

    def _describe(self, model: PriorModel) -> dict[str, Any]:
        return {**super()._describe(model), "candidate_weights_": _average(model).shares}

    def _keep(self, models: list[Any]) -> None:
        super()._keep(models)
        self.candidate_names_ = list(_average(models[0]).names)


def _average(model: Any) -> Any:
    return model.marginal if isinstance(model, VaryingModel) else model


def _compressed(summary: Cases, family: Family) -> Cases:
    """Dozens of candidates read these points. Binned cases are many, and resolve finer detail."""
    if not summary.noise_differs:
        return compress(summary, family, 0.2 if summary.is_binned else 0.4, 400)
    if not summary.is_binned:
        return compress(summary, family, 0.5, 1000)
    # The error falls as the fourth power of the width, and must keep below the sampling error.
    width = np.clip(0.4 * (1e6 / summary.total) ** (1 / 8), 0.25, 0.4)
    max_cells = np.clip(1000 * (summary.total / 20_000) ** (1 / 4), 1000, 4000)
    return compress(summary, family, width, int(max_cells))
