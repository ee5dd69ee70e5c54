"""A column's posteriors given whole rows, in the form from which intervals and ranks are read."""

from dataclasses import replace

import numpy as np

from skeb._core import Cases, Conditional, Model
from skeb._core.finished import Finished
from skeb._numerics.arrays import TINY, Array
from skeb._storage import record

# An entry's posterior keeps its atom, its heaviest components, and one for all the others.
N_COMPONENTS = 11


def thinned(parts: Array) -> Array:
    """Cut down stacked weights, means and variances, keeping each row's mean and variance."""
    smooth, n_kept = parts[:, :, 1:], N_COMPONENTS - 2
    if (n_short := n_kept + 1 - smooth.shape[2]) > 0:
        smooth = np.pad(smooth, [(0, 0), (0, 0), (0, n_short)], "edge")
        smooth[0, :, -n_short:] = 0
    order = np.argsort(-smooth[0], axis=1, kind="stable")
    smooth = np.take_along_axis(smooth, order[None], axis=2)
    weights, means, variances = smooth[:, :, n_kept:]
    total = weights.sum(axis=1)
    shares = weights / (total[:, None] + TINY)
    mean = means[:, 0] + np.einsum("nk,nk->n", shares, means - means[:, :1])
    variance = np.einsum("nk,nk->n", shares, variances + (means - mean[:, None]) ** 2)
    rest = np.array([total, mean, variance])[:, :, None]
    return np.concatenate([parts[:, :, :1], smooth[:, :, :n_kept], rest], axis=2)


def as_model(
    parts: Array, trust: Array, alone: Model, cases: Cases, reference: Cases
) -> tuple[Model, Cases]:
    """Wrap the posteriors of some cases, which are followed by those of the reference."""
    places = np.arange(parts.shape[1])[:, None]
    reference = replace(reference, covariates=places[len(cases) :])
    is_present = ~np.isnan(reference.value)
    # A column may be so sparse that no reference row has it. Its predictions then stand in.
    reference = reference[is_present] if is_present.any() else _unseen(reference)
    cases = replace(cases, covariates=places[: len(cases)])
    blended = alone if trust.min() < 1 else None
    model = _GivenRows(
        family=alone.family, reference=reference, parts=parts, trust=trust, alone=blended
    )
    return model, cases


def _unseen(cases: Cases) -> Cases:
    return replace(cases, value=np.zeros(len(cases)), se=np.full(len(cases), np.inf))


@record("posteriors_given_rows", kw_only=True)
class _GivenRows(Finished):
    """A case has the joint posterior in ``parts`` with the chance ``trust``, or else its own."""

    parts: Array
    trust: Array
    alone: Model | None

    @property
    def width(self) -> int:
        return N_COMPONENTS + (0 if self.alone is None else self.alone.width)

    def posterior(self, cases: Cases) -> Conditional:
        weights, means, variances = self.parts[:, cases.covariates[:, 0]]
        family, trust = self.family, self.trust[cases.covariates]
        joint = Conditional(weights, means, np.sqrt(variances), 1, family._kernel, family._bounds)
        if self.alone is None:
            return joint
        alone = self.alone.posterior(replace(cases, covariates=None))
        # There is one atom, which is the entry itself if that is known exactly.
        atom = np.where(np.reshape(cases.is_exact, (-1, 1)), alone.means[:, :1], joint.means[:, :1])
        at_atom = alone.weights * ((alone.means == atom) & (alone.sds == 0))
        weights = np.c_[trust * joint.weights, (1 - trust) * (alone.weights - at_atom)]
        weights[:, :1] += (1 - trust) * at_atom.sum(axis=1, keepdims=True)
        means, sds = np.c_[atom, joint.means[:, 1:], alone.means], np.c_[joint.sds, alone.sds]
        return replace(joint, weights=weights, means=means, sds=sds)
