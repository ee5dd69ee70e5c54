"""A user's family, which the stored pickles name by this module."""

from scipy import stats

from skeb.families import Family


class OwnFamily(Family):
    def __init__(self, law="laplace"):
        self.law = law

    def log_likelihood(self, cases, parameters):
        if self.law == "poisson":
            return stats.poisson.logpmf(cases.value, parameters)
        return stats.laplace.logpdf(cases.value, parameters)
