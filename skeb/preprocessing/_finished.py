"""Posteriors that are worked out already, in the form from which intervals are read."""

import numpy as np
import pandas as pd

from skeb._core import Cases, Conditional
from skeb._core.finished import Finished
from skeb._core.sampling import even_sample
from skeb._numerics.arrays import Array
from skeb._storage import record
from skeb.families import Normal
from skeb.posterior import Posterior


def as_posterior(posteriors: Conditional, estimates: Array) -> Posterior:
    places = np.arange(len(estimates))
    cases = Cases(estimates, np.ones(len(places)), covariates=places[:, None])
    reference = even_sample(cases[np.argsort(posteriors.std())])
    model = _Finished(family=Normal(), reference=reference, posteriors=posteriors)
    return Posterior([(model, cases)], ["values"], pd.Index(places))


@record("finished_posteriors", kw_only=True)
class _Finished(Finished):
    posteriors: Conditional

    @property
    def width(self) -> int:
        return self.posteriors.means.shape[1]

    def posterior(self, cases: Cases) -> Conditional:
        return self.posteriors[cases.covariates[:, 0]]
