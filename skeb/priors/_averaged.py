"""An average of priors, each weighted by how well it predicts the data."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from skeb._base.layout import Layout
from skeb._base.marginal import check_inner, inherited_family, with_family
from skeb._numerics.arrays import Array
from skeb._numerics.compression import compress
from skeb._numerics.mixture import Mixture
from skeb._numerics.summary import Summary
from skeb.families._base import Family, Likelihood
from skeb.families._grids import credible_positions, typical_noise
from skeb.posterior._prior_model import PriorModel, UncertainMixture, blend_uncertain
from skeb.priors._base import Prior, reference_cases
from skeb.priors._candidates import Candidate, fit_candidates, predictive_score
from skeb.priors._widths import round_edge, widen_spikes

_NEGLIGIBLE_SHARE = 1e-4

# The share of one case that goes to far-reaching tails, for new cases unlike any seen.
_DIFFUSE_CASES = 0.02


@dataclass(frozen=True, kw_only=True)
class AveragedModel(PriorModel):
    names: tuple[str, ...]
    shares: Array


class AveragedPrior(Prior[AveragedModel]):
    """An average of many priors, weighted by the evidence for each. It needs no tuning.

    The default candidates run from a single normal curve, through skewed, heavy-tailed, one-sided
    and spike-and-slab shapes and small mixtures, to the nonparametric fit. A simple shape takes the
    weight when it is right, and loses it as the data show it wrong. The data cannot tell a spike
    from a narrow bump, so part of each spike is given the widths that they cannot exclude. A trace
    of weight goes to very wide tails, so a new case far from all the others keeps its own estimate.

    Some candidates single out a parameter of zero, so moving the data changes the fit a little.

    Parameters
    ----------
    family : family, default=None
        None means ``Normal()``, or the family of the first of ``priors``.
    priors : list of priors, default=None
        Candidates to use in place of the default ones. They are weighted by approximate
        leave-one-out likelihood, and keep their atoms.
    n_jobs : int, default=None
        How many columns to fit at once.

    Attributes
    ----------
    candidate_names_ : list of str
        The candidates.
    candidate_weights_ : ndarray of shape (n_columns, n_candidates)
        The weight that each earned.
    support_, spreads_, weights_ : ndarray of shape (n_columns, n_components)
        Each component's mean, standard deviation (zero for an atom) and weight.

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
    }

    def __init__(
        self,
        family: Family | None = None,
        priors: Sequence[Prior[Any]] | None = None,
        *,
        n_jobs: int | None = None,
    ) -> None:
        self.family = family
        self.priors = priors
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
            check_inner(with_family(prior, self._family()), layout)

    def _few_cases_note(self) -> str | None:
        if self.priors is None:
            return "Only the simplest priors are averaged, and intervals may be a little short."
        return super()._few_cases_note()

    def _fit_prior(self, summary: Summary, likelihood: Likelihood) -> AveragedModel:
        if summary.companion is None:
            cases = compress(summary, likelihood, 0.2 if summary.is_binned else 0.4, 400)
        else:
            cases = compress(
                summary, likelihood, *((0.25, 4000) if summary.is_binned else (0.5, 1000))
            )
        noise = typical_noise(summary, likelihood, 0.15)
        if self.priors is None:
            candidates = list(fit_candidates(summary, cases, likelihood, noise))
        else:
            models = [prior._fit_model(summary, likelihood) for prior in self.priors]
            candidates = [
                Candidate(repr(prior), model.prior, predictive_score(model, cases))
                for prior, model in zip(self.priors, models, strict=True)
            ]
        scores = np.array([candidate.score for candidate in candidates])
        shares = np.exp(scores - scores.max())
        shares[shares < _NEGLIGIBLE_SHARE] = 0
        shares /= shares.sum()
        parts = [c.prior for c, share in zip(candidates, shares, strict=True) if share and c.prior]
        prior = blend_uncertain(parts, shares[shares > 0])
        atom = prior.mixture.mass_at(0.0)
        if self.priors is None:
            one_sided = shares @ [candidate.is_one_sided for candidate in candidates]
            free = shares @ [candidate.is_free for candidate in candidates]
            prior = round_edge(prior, cases, likelihood, noise, one_sided)
            prior = widen_spikes(prior, cases, likelihood, noise, free)
        diffuse = _DIFFUSE_CASES / (1 + summary.total)
        return AveragedModel(
            likelihood=likelihood,
            reference=reference_cases(cases, likelihood),
            prior=blend_uncertain(
                [prior, _diffuse_prior(summary, likelihood, noise)], np.r_[1 - diffuse, diffuse]
            ),
            atom_kept=prior.mixture.mass_at(0.0) / atom if atom else 1.0,
            names=tuple(candidate.name for candidate in candidates),
            shares=shares,
        )

    def _describe(self, model: AveragedModel) -> dict[str, Any]:
        return {**super()._describe(model), "candidate_weights_": model.shares}

    def _publish(self, models: list[AveragedModel]) -> None:
        super()._publish(models)
        self.candidate_names_ = list(models[0].names)


def _diffuse_prior(cases: Summary, likelihood: Likelihood, noise: float) -> UncertainMixture:
    positions = credible_positions(cases, likelihood)
    width = max(np.ptp(positions), 6 * noise)
    return UncertainMixture.unbiased(Mixture(*likelihood.diffuse(cases.mean(positions), width)))
