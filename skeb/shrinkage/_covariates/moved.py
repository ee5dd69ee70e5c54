"""A prior that stands at another place for each case."""

from dataclasses import replace

from skeb._core import Cases, Mixture, Moments, View
from skeb._numerics.arrays import Array
from skeb._storage import record


@record("moved_prior", kw_only=True)
class MovedModel(View):
    """A located case has two covariates: the offset of its prior, and that offset's error.

    A case that has none gets ``inner``'s prior where it stands.
    """

    def prior_at(self, cases: Cases) -> Mixture | Moments:
        prior = self.inner.prior_at(_residuals(cases))
        return prior if cases.covariates is None else prior.moved(cases.covariates[:, 0])

    def position_errors(self, cases: Cases) -> list[Array]:
        own = [] if cases.covariates is None else [cases.covariates[:, 1:]]
        return self.inner.position_errors(_residuals(cases)) + own

    def log_density(self, cases: Cases) -> Array:
        return self.inner.log_density(_residuals(cases))

    def regret(self, cases: Cases) -> Array:
        return self.inner.regret(_residuals(cases))


def _residuals(cases: Cases) -> Cases:
    if cases.covariates is None:
        return cases
    return replace(cases, value=cases.value - cases.covariates[:, 0], covariates=None)
